//! A file of flows, groups, meters, attribute names and comments.

use sof_wire::openflow::{Attribute, Body, FlowMod, GroupMod, TableChange};

use super::{Attributes, Buffer, Scanner, comparison, flow, group, matches, meter, read_match};
use crate::Match;
use crate::text::error::{Problem, Result};
use crate::text::{SyntaxError, spreadsheet_error};

/// The message names that start the heading lines which `ovs-ofctl` prints above its dumps.
const HEADINGS: &[&str] = &[
    "OFPST_FLOW",
    "NXST_FLOW",
    "OFPST_GROUP_DESC",
    "OFPT_FLOW_MOD",
    "OFPT_GROUP_MOD",
    "OFPST_METER_CONFIG",
    "OFPT_METER_MOD",
];

/// Reads the flows, groups and meters of a file, one a line.
///
/// It skips a title (a first line of plain words), blank lines and comments, and remembers the
/// names that `attribute` lines declare. The output of `ovs-ofctl dump-flows`, `dump-groups` and
/// `dump-meters` is such a file.
///
/// ```
/// use sof_match::text::{FlowFile, Text};
///
/// let mut file = FlowFile::new(
///     "attribute temperature i32@48  # in degrees
///      priority=30, 30 < temperature < 60, actions=controller",
/// );
/// let mut buffer = [0; 128];
/// while let Some(change) = file.next_change(&mut buffer) {
///     assert_eq!(
///         Text(change?).to_string(),
///         "priority=30,eth_type=0x0808,cav=i32@48<60,cav=i32@48>30,actions=controller",
///     );
///     assert_eq!(file.line(), 2);
/// }
/// # Ok::<(), sof_match::text::SyntaxError>(())
/// ```
#[derive(Clone, Debug)]
pub struct FlowFile<'t> {
    rest: &'t str,
    lines_taken: usize,
    /// The line on which the last item starts. Only a meter can have several.
    line: usize,
    attributes: Attributes<'t>,
}

impl<'t> FlowFile<'t> {
    /// Starts at the first line of `text`, after any byte-order mark.
    pub fn new(text: &'t str) -> Self {
        let rest = text.strip_prefix('\u{feff}').unwrap_or(text);
        Self { rest, lines_taken: 0, line: 0, attributes: Attributes::default() }
    }

    /// The next flow or group, which borrows `buffer`, or `None` at the end. A meter is an error;
    /// [`next_message`](Self::next_message) reads those too.
    ///
    /// After an error it goes on with the next line.
    pub fn next_change<'b>(
        &mut self,
        buffer: &'b mut [u8],
    ) -> Option<core::result::Result<TableChange<'b>, SyntaxError>> {
        self.next_with(|file, scanner| match file.meter_opening(scanner) {
            Some(word) => Err(Problem::Rule("cannot stand here: only flows and groups").at(word)),
            None => file.read_change(scanner, buffer, TableChange::FlowMod, TableChange::GroupMod),
        })
    }

    /// The next flow-mod, group-mod or meter-mod, which borrows `buffer`, or `None` at the end.
    ///
    /// After an error it goes on with the next line.
    pub fn next_message<'b>(
        &mut self,
        buffer: &'b mut [u8],
    ) -> Option<core::result::Result<Body<'b>, SyntaxError>> {
        self.next_with(|file, scanner| match file.meter_opening(scanner) {
            Some(_) => {
                let bands = core::iter::from_fn(|| file.next_bands());
                meter::read(scanner, bands, Buffer::new(buffer)).map(Body::from)
            }
            None => file.read_change(scanner, buffer, Body::FlowMod, Body::GroupMod),
        })
    }

    /// Finds the next line that holds a flow, group or meter, and gives it to `read`.
    fn next_with<T>(
        &mut self,
        read: impl FnOnce(&mut Self, Scanner<'t>) -> Result<'t, T>,
    ) -> Option<core::result::Result<T, SyntaxError>> {
        loop {
            let text = self.rest;
            let line = self.next_line()?;
            self.line = self.lines_taken;
            let (code, comment) = split_comment(line);
            let mut scanner = Scanner::new(without_heading(code));
            let read = if let Some(word) = spreadsheet_error(comment) {
                Err(Problem::Rule("is a spreadsheet's error").at(word))
            } else if scanner.keyword(|word| is_declaration(word).then_some(())).is_some() {
                let Err(fault) = self.declare(&mut scanner) else { continue };
                Err(fault)
            } else if scanner.is_at_end() || self.is_title(code) {
                continue;
            } else {
                read(self, scanner)
            };
            return Some(read.map_err(|fault| fault.locate(text, self.line)));
        }
    }

    fn read_change<'b, T>(
        &self,
        mut scanner: Scanner<'t>,
        buffer: &'b mut [u8],
        of_flow: fn(FlowMod<'b>) -> T,
        of_group: fn(GroupMod<'b>) -> T,
    ) -> Result<'t, T> {
        match is_group(scanner) {
            true => group::read(&mut scanner, Buffer::new(buffer)).map(of_group),
            false => flow::read(&mut scanner, &self.attributes, Buffer::new(buffer)).map(of_flow),
        }
    }

    /// The word `meter` that opens a meter's line, unless the file has named an attribute so.
    fn meter_opening(&self, scanner: Scanner<'t>) -> Option<&'t str> {
        meter::opening(scanner).filter(|word| self.attributes.get(word).is_none())
    }

    /// Takes the next line that is not blank, if it has further bands of a meter.
    fn next_bands(&mut self) -> Option<Scanner<'t>> {
        let before = (self.rest, self.lines_taken);
        let lines = core::iter::from_fn(|| self.next_line());
        let next = lines.map(split_comment).find(|it| !it.0.trim().is_empty() || !it.1.is_empty());
        let bands = next.map(|(code, _)| Scanner::new(code)).filter(|&it| meter::is_band(it));
        if bands.is_none() {
            (self.rest, self.lines_taken) = before;
        }
        bands
    }

    /// The number of the line that was read last, counted from 1. Of a meter, its first line.
    pub const fn line(&self) -> usize {
        self.line
    }

    /// The attribute called `name` by an `attribute` line read so far, if any.
    pub fn attribute(&self, name: &str) -> Option<Attribute> {
        self.attributes.get(name)
    }

    /// The names and attributes of all the `attribute` lines read so far, in the file's order.
    pub fn attributes(&self) -> impl Iterator<Item = (&'t str, Attribute)> {
        self.attributes.iter()
    }

    /// Reads `text` as a match, in which the attributes named so far may be used.
    #[doc(hidden)]
    pub fn parse_match(&self, text: &str) -> core::result::Result<Match, SyntaxError> {
        read_match(&mut Scanner::new(text), &self.attributes).map_err(|fault| fault.locate(text, 1))
    }

    /// Takes the next line. Unlike [`str::lines`], this ends a line at a lone carriage return too,
    /// or a `#` comment could hide the rest of a file that has such line endings.
    fn next_line(&mut self) -> Option<&'t str> {
        if self.rest.is_empty() {
            return None;
        }
        let end = self.rest.find(['\r', '\n']).unwrap_or(self.rest.len());
        let (line, rest) = self.rest.split_at(end);
        let rest = rest.strip_prefix('\r').unwrap_or(rest);
        self.rest = rest.strip_prefix('\n').unwrap_or(rest);
        self.lines_taken += 1;
        Some(line)
    }

    /// Whether `line` is a file's title, to be skipped: the first of several lines, without any
    /// operator or keyword. With one of those it may be a mistyped flow, which must give an error.
    fn is_title(&self, line: &str) -> bool {
        let mut words = line.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        self.lines_taken == 1
            && !self.rest.trim().is_empty()
            && !line.contains(['=', '<', '>', '@'])
            && !words.any(is_reserved)
    }

    fn declare(&mut self, scanner: &mut Scanner<'t>) -> Result<'t, ()> {
        let name = scanner.word("a name for the attribute")?;
        if is_reserved(name) {
            return Err(Problem::Rule("already has a meaning: choose another name").at(name));
        }
        scanner.assigns();
        let attribute = comparison::attribute(scanner.word("a type and offset such as i32@48")?)?;
        if !scanner.is_at_end() {
            return Err(scanner.expected("the end of the line"));
        }
        self.attributes.declare(name, attribute)
    }
}

fn split_comment(line: &str) -> (&str, &str) {
    line.split_at(line.find('#').unwrap_or(line.len()))
}

fn is_declaration(word: &str) -> bool {
    word.eq_ignore_ascii_case("attribute")
}

/// Whether `word` is a keyword of the part of a line before its actions, and so cannot name an
/// attribute. A keyword that a later release adds must not be listed here, and must yield to an
/// attribute of its name, or existing files would break.
fn is_reserved(word: &str) -> bool {
    is_declaration(word)
        || matches::is_reserved(word)
        || flow::is_reserved(word)
        || group::is_setting(word)
}

fn is_group(mut scanner: Scanner<'_>) -> bool {
    scanner.keyword(|word| flow::is_command(word).then_some(()));
    scanner.item().is_ok_and(|first| first.is_some_and(group::is_setting))
}

/// Strips from `line` any heading that `ovs-ofctl` prints, such as
/// `OFPST_FLOW reply (OF1.3) (xid=0x2): flags=[more]`.
fn without_heading(line: &str) -> &str {
    let first = Scanner::new(line).next_token();
    let is_heading = HEADINGS.iter().any(|heading| heading.eq_ignore_ascii_case(first));
    match is_heading.then(|| line.split_once("):")).flatten() {
        Some((_, rest)) => rest.trim_end().trim_end_matches("flags=[more]"),
        None => line,
    }
}
