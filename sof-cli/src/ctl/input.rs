//! Parses the flows, groups and meters of an argument or a file.
//!
//! The verb supplies the command that a line of a flow file would start with, and `--attributes`
//! supplies declarations. Both are spliced into one flow file, and an error's position is mapped
//! back to the text that the user wrote.

use anyhow::{Context, anyhow, bail, ensure};
use sof_files::input::Lines;
use sof_files::replay::read_flows;
use sof_match::Match;
use sof_match::text::{FlowFile, SyntaxError};
use sof_net::controller::Change;
use sof_wire::openflow::{Body, Field, FlowCommand, FlowMod, GroupCommand, GroupId, Message, Port};

use super::args::{Args, Operand};
use crate::source::Source;

/// The words that are refused in a filter of flows, since OpenFlow ignores them in a selection that
/// is not strict. Accepting them would make `del-flows priority=5` delete every flow.
const NOT_SELECTING: &[&str] =
    &["priority", "actions", "action", "idle_timeout", "idle", "hard_timeout", "hard"];

/// The text, from an argument or a file, that a subcommand (verb) of `sof ctl` works on.
#[derive(Clone)]
pub struct Input {
    /// The file's name or `the argument`, for error messages.
    pub name: String,
    /// The text, with LF line endings. It is empty if no argument was given.
    pub text: String,
    /// Whether the text was read from a file. Unlike an argument, a file may be empty, and may
    /// start with a title line, which is skipped.
    is_file: bool,
    /// The `attribute` lines from `--attributes`, already checked.
    declarations: String,
}

/// What the lines of an [`Input`] may hold (flows, groups or meters), and the keyword that they
/// imply.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Syntax {
    /// The flow file keyword to put before each line, such as `delete` and a space. Empty if lines
    /// may have their own.
    command: &'static str,
    /// The only kind of line that is allowed, or `None` for all.
    kind: Option<Kind>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Flow,
    Group,
    Meter,
}

impl Kind {
    const fn of(body: &Body<'_>) -> Self {
        match body {
            Body::GroupMod(_) => Self::Group,
            Body::MeterMod(_) => Self::Meter,
            _ => Self::Flow,
        }
    }

    const fn name(self) -> &'static str {
        match self {
            Self::Flow => "flow",
            Self::Group => "group",
            Self::Meter => "meter",
        }
    }
}

impl Syntax {
    pub const FLOW_FILE: Self = Self { command: "", kind: None };
    /// Matches that select flows, parsed as deletes that are not strict.
    pub const SELECTION: Self = Self::flows("delete ");

    pub const fn flows(command: &'static str) -> Self {
        Self { command, kind: Some(Kind::Flow) }
    }

    pub const fn groups(command: &'static str) -> Self {
        Self { command, kind: Some(Kind::Group) }
    }

    pub const fn meters(command: &'static str) -> Self {
        Self { command, kind: Some(Kind::Meter) }
    }
}

impl Input {
    pub fn read(args: &Args) -> anyhow::Result<Self> {
        let declarations =
            args.attributes.as_ref().map(|it| read_declarations(it, args)).transpose()?;
        let argument = args.argument.clone().unwrap_or_default();
        let is_file = args.verb.operand() == Operand::File || argument == "-";
        let (name, text) = if is_file {
            let source = Source::from(argument);
            (source.to_string(), read_file(&source)?)
        } else {
            let text = argument.to_string_lossy().replace("\r\n", "\n").replace('\r', "\n");
            ("the argument".into(), text)
        };
        let text = args.pasted.unwrap(&text, &name)?;
        Ok(Self { name, text, is_file, declarations: declarations.unwrap_or_default() })
    }

    /// An input that holds `text` as if it were a command-line argument, with this input's name and
    /// attribute declarations.
    pub fn with_text(&self, text: &str) -> Self {
        let (name, declarations) = (self.name.clone(), self.declarations.clone());
        Self { name, text: text.into(), is_file: false, declarations }
    }

    /// Says where `line` is, for an error message: the input's name and the line number. The number
    /// is left out for a command-line argument of one line.
    pub fn place(&self, line: usize) -> String {
        let has_lines = self.is_file || self.text.trim_end().contains('\n');
        if has_lines { format!("{}: line {line}", self.name) } else { self.name.clone() }
    }

    /// The messages of all lines. An argument must have at least one.
    pub fn changes(&self, syntax: Syntax) -> anyhow::Result<Vec<Change>> {
        let changes = self.parse(syntax)?;
        let what = syntax.kind.unwrap_or(Kind::Flow).name();
        ensure!(self.is_file || !changes.is_empty(), "{} has no {what}", self.name);
        Ok(changes)
    }

    /// Like [`changes`](Self::changes), but refuses a meter, and a line that modifies or deletes.
    pub fn additions(&self, syntax: Syntax) -> anyhow::Result<Vec<Change>> {
        let changes = self.changes(syntax)?;
        let is_addition = |change: &&Change| match change.body() {
            Body::FlowMod(flow) => flow.command == FlowCommand::ADD,
            Body::GroupMod(group) => group.command == GroupCommand::ADD,
            _ => false,
        };
        let Some(other) = changes.iter().find(|it| !is_addition(it)) else { return Ok(changes) };
        let place = self.place(other.line.unwrap_or_default());
        match other.body() {
            Body::MeterMod(_) => bail!("{place}: a replacement cannot hold meters; use add-meter"),
            _ => bail!("{place}: a replacement cannot modify or delete"),
        }
    }

    /// Parses the text as one filter of flows, held as a flow-mod that would delete them. An empty
    /// text selects all flows.
    pub fn filter(&self) -> anyhow::Result<Change> {
        let mut selections = self.parse(Syntax::SELECTION)?;
        ensure!(selections.len() <= 1, "{} has more than one filter", self.name);
        Ok(selections.pop().unwrap_or(Change::new(FlowMod::DELETE_ALL, None)?))
    }

    /// The group that the text names as `N` or `group_id=N`. An empty text names all groups.
    pub fn group(&self) -> anyhow::Result<GroupId> {
        let command = if self.text.contains('=') { "delete " } else { "delete group_id=" };
        let changes = self.parse(Syntax::groups(command))?;
        match changes.iter().map(Change::body).collect::<Vec<_>>()[..] {
            [] => Ok(GroupId::ALL),
            [Body::GroupMod(delete)] => Ok(delete.group),
            _ => bail!("{} has more than one group", self.name),
        }
    }

    fn parse(&self, syntax: Syntax) -> anyhow::Result<Vec<Change>> {
        let mut buffer = vec![0; Message::MAX_LEN];
        // The flow file parser skips a first line without keywords or operators, as a title. Start
        // with an empty line, so that a mistyped argument is reported and not skipped.
        let mut spliced = format!("\n{}", self.declarations);
        let lines_before = spliced.lines().count();
        let has_title = self.is_file && starts_with_title(&self.text, &mut buffer);
        for (index, line) in self.text.lines().enumerate() {
            if is_declaration(line) || code(line).trim().is_empty() {
                spliced.extend([line, "\n"]);
            } else if index == 0 && has_title {
                spliced.push('\n');
            } else {
                if syntax == Syntax::SELECTION {
                    check_selection(line).with_context(|| self.place(index + 1))?;
                }
                spliced.extend([syntax.command, line, "\n"]);
            }
        }

        let (mut file, mut changes) = (FlowFile::new(&spliced), Vec::new());
        while let Some(change) = file.next_message(&mut buffer) {
            let line = file.line().saturating_sub(lines_before);
            let body = change.map_err(|error| self.locate(error, lines_before, syntax))?;
            let found = Kind::of(&body);
            if let Some(wanted) = syntax.kind.filter(|&wanted| wanted != found) {
                bail!(
                    "{}: expected a {}, found a {}",
                    self.place(line),
                    wanted.name(),
                    found.name()
                );
            }
            changes.push(Change::new(body, Some(line))?);
        }
        Ok(changes)
    }

    /// Rewrites a syntax error so that it points into the text that the user wrote, and not into the
    /// flow file that was assembled for the parser, which has `lines_before` more at its start.
    fn locate(&self, error: SyntaxError, lines_before: usize, syntax: Syntax) -> anyhow::Error {
        let line = error.line().saturating_sub(lines_before);
        let text = self.text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        let has_command = !is_declaration(text) && !code(text).trim().is_empty();
        let shift = if has_command { syntax.command.len() } else { 0 };
        let column = error.column().saturating_sub(shift).max(1);
        let problem = problem(error);
        let hint = match problem.ends_with("a declared attribute") && self.declarations.is_empty() {
            true => "; --attributes FILE takes names from a flow file",
            false => "",
        };
        anyhow!("{}, column {column}: {problem}{hint}", self.place(line))
    }
}

/// Parses a port's number or name.
pub fn port(text: &str) -> anyhow::Result<Port> {
    let matches =
        format!("in_port={}", text.trim()).parse::<Match>().map_err(|it| anyhow!(problem(it)))?;
    let (number, _) = matches.get(Field::InPort).context("expected a port")?;
    Ok(Port(number.try_into()?))
}

fn read_file(source: &Source) -> anyhow::Result<String> {
    source.open(|input| read_flows(Lines::new(input)?))
}

/// The `attribute` lines of a flow file, once the whole file has been checked.
fn read_declarations(source: &Source, args: &Args) -> anyhow::Result<String> {
    let text = args.pasted.unwrap(&read_file(source)?, source)?;
    let (mut file, mut buffer) = (FlowFile::new(&text), vec![0; Message::MAX_LEN]);
    while let Some(change) = file.next_message(&mut buffer) {
        change.with_context(|| source.to_string())?;
    }
    Ok(text.lines().filter(|line| is_declaration(line)).flat_map(|line| [line, "\n"]).collect())
}

/// Whether the parser takes the first line of the flow file `text` for a title, and skips it.
fn starts_with_title(text: &str, buffer: &mut [u8]) -> bool {
    let mut file = FlowFile::new(text);
    file.next_message(buffer).is_none() || file.line() > 1
}

fn check_selection(line: &str) -> anyhow::Result<()> {
    let is_ignored = |word: &&str| NOT_SELECTING.iter().any(|it| it.eq_ignore_ascii_case(word));
    match words(line).find(is_ignored) {
        Some(word) if word.eq_ignore_ascii_case("priority") => {
            bail!("`{word}` selects a flow only with --strict, in del-flows and mod-flows")
        }
        Some(word) => bail!("`{word}` does not select flows"),
        None => Ok(()),
    }
}

fn is_declaration(line: &str) -> bool {
    words(line).next().is_some_and(|word| word.eq_ignore_ascii_case("attribute"))
}

/// Splits a line of a flow file into its words (names and numbers), without its comment.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let is_in_word = |letter: char| letter.is_alphanumeric() || "_.@+-".contains(letter);
    code(line).split(move |letter| !is_in_word(letter)).filter(|word| !word.is_empty())
}

/// A line without its comment.
fn code(line: &str) -> &str {
    line.split_once('#').map_or(line, |(code, _)| code)
}

/// The text of a syntax error without its position.
fn problem(error: SyntaxError) -> String {
    let text = error.to_string();
    text.split_once(": ").map_or(text.as_str(), |(_, problem)| problem).into()
}
