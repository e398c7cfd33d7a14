//! Turns flows as people paste them, with prompts, whole commands and the names of ports, into a
//! plain flow file. Each flow keeps its line and column, so that errors point into the paste.
//!
//! ```
//! use sof_files::flows::{Options, unwrap};
//!
//! let pasted = "mininet> sh ovs-ofctl add-flow s1 actions=output:s1-eth2";
//! assert_eq!(unwrap(pasted, &Options::default())?.text.trim(), "add actions=output:2");
//! # Ok::<(), std::io::Error>(())
//! ```

mod command;
mod ports;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::io;

use crate::input::{after_prompt, invalid};
use command::Command;
use ports::Ports;

/// What a paste leaves open.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Ports' names, each with its number.
    pub port_names: Vec<(String, u32)>,
    /// The switch whose flows are wanted, where the text has those of several.
    pub bridge: Option<String>,
}

/// A flow file without what was around its flows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Unwrapped {
    /// The flow file, with as many lines as the original.
    pub text: String,
    /// What was assumed or skipped, which the user should be told.
    pub notes: Vec<String>,
}

/// Unwraps `text`, whose lines end with LF. A plain flow file stays as it is.
pub fn unwrap(text: &str, options: &Options) -> io::Result<Unwrapped> {
    let (mut session, mut ports) = (Session::new(options), Ports::new(&options.port_names));
    let mut plain = String::with_capacity(text.len());
    let mut lines = (1..).zip(text.lines());
    while let Some((number, line)) = lines.next() {
        let at_line = |problem| invalid(format_args!("line {number}: {problem}"));
        let (mut breaks, typed) = (1, after_prompt(line));
        let statement = if typed.is_some() || command::starts(line) {
            let more = lines.by_ref().map(|(_, line)| line).inspect(|_| breaks += 1);
            let words = command::words(typed.unwrap_or(line), more).map_err(at_line)?;
            let command = Command::parse(&words).map_err(at_line)?;
            session.run(command, line, typed.is_some())
        } else {
            session.read(number, line).into()
        };
        if !code(&statement).is_empty() && session.is_wanted().map_err(at_line)? {
            plain += &ports.numbered(&statement);
        } else if code(&statement).is_empty() {
            plain += &statement;
        }
        plain.extend(std::iter::repeat_n('\n', breaks));
    }
    let notes = session.finish().map_err(invalid)?.into_iter().chain(ports.note()).collect();
    Ok(Unwrapped { text: plain, notes })
}

/// What the commands so far say about the lines that follow them.
struct Session<'a> {
    wanted: Option<&'a str>,
    /// The switch that the current line belongs to, if a command or a heading has named one.
    bridge: Option<String>,
    /// The switch whose flows have been taken.
    taken: Option<String>,
    /// Whether the current line follows a command that prints something other than flows.
    in_other_output: bool,
    skipped: Tally,
    commented: Tally,
}

impl<'a> Session<'a> {
    fn new(options: &'a Options) -> Self {
        let (wanted, [skipped, commented]) = (options.bridge.as_deref(), <_>::default());
        Self { wanted, bridge: None, taken: None, in_other_output: false, skipped, commented }
    }

    /// Returns the line of a flow file that has the effect of `command`, which `line` starts.
    fn run(&mut self, command: Command, line: &str, has_prompt: bool) -> String {
        self.in_other_output = has_prompt && matches!(command, Command::Other);
        match command {
            Command::Change { bridge, keyword, argument } => {
                self.bridge = bridge;
                let column = line.rfind(&argument).map_or(0, |at| line[..at].chars().count());
                format!("{:>column$}{argument}", format!("{keyword} "))
            }
            Command::Dump { bridge } => {
                self.bridge = bridge;
                String::new()
            }
            Command::Other => String::new(),
        }
    }

    /// Returns a line that is not a command, or nothing if it is to be skipped.
    fn read<'l>(&mut self, number: usize, line: &'l str) -> &'l str {
        if let Some(bridge) = mininet_heading(line) {
            (self.bridge, self.in_other_output) = (Some(bridge.into()), false);
            return "";
        }
        if line.starts_with("[sudo] ") {
            return "";
        }
        if let Some(comment) = line.trim_start().strip_prefix('#')
            && command::starts(comment)
            && comment.contains('=')
        {
            self.commented.add(number);
        }
        if self.in_other_output && !code(line).is_empty() && !resembles_statement(line) {
            self.skipped.add(number);
            return "";
        }
        // The heading of an empty dump does not make its switch one that has flows.
        let is_heading = code(line).starts_with(['O', 'N']) && code(line).contains("ST_");
        if is_heading && code(line).ends_with("):") { "" } else { line }
    }

    /// Whether the current line's switch is the one to read. Flows of two switches would make no
    /// sense in one table.
    fn is_wanted(&mut self) -> Result<bool, String> {
        let Some(bridge) = &self.bridge else { return Ok(true) };
        if self.wanted.is_some_and(|wanted| wanted != bridge) {
            return Ok(false);
        }
        match self.taken.get_or_insert_with(|| bridge.clone()) {
            taken if taken == bridge => Ok(true),
            taken => Err(format!(
                "this is for the switch `{}`, and earlier lines are for `{}`; keep one, or choose \
                 it with the --bridge of `sof replay` or `sof ctl`",
                bridge.escape_debug(),
                taken.escape_debug()
            )),
        }
    }

    fn finish(self) -> Result<Vec<String>, String> {
        if let (Some(wanted), None) = (self.wanted, self.taken) {
            return Err(format!("no line is for the switch `{wanted}`"));
        }
        let notes = [
            self.skipped.note("skipped as the output of another command"),
            self.commented.note("skipped as a comment; if `#` is a prompt, write `$`"),
        ];
        Ok(notes.into_iter().flatten().collect())
    }
}

/// Counts the lines that one note is about.
#[derive(Default)]
struct Tally {
    first: Option<usize>,
    count: usize,
}

impl Tally {
    fn add(&mut self, line: usize) {
        self.first.get_or_insert(line);
        self.count += 1;
    }

    fn note(&self, what: impl Display) -> Option<String> {
        Some(match (self.first?, self.count - 1) {
            (line, 0) => format!("line {line} is {what}"),
            (line, more) => format!("line {line} and {more} more are {what}"),
        })
    }
}

/// A line without its comment and outer spaces.
fn code(line: &str) -> &str {
    line.split_once('#').map_or(line, |(code, _)| code).trim()
}

/// The switch in a line such as `*** s1 -----`, which Mininet's `dpctl` prints above each dump.
fn mininet_heading(line: &str) -> Option<&str> {
    let (bridge, rule) = line.trim().strip_prefix("***")?.trim_start().split_once(' ')?;
    rule.trim_start().chars().all(|letter| "-–—".contains(letter)).then_some(bridge)
}

/// Whether `line` may be meant as a flow, group, meter or attribute, and so must not be skipped.
fn resembles_statement(line: &str) -> bool {
    const OPENINGS: [&str; 7] = ["attribute", "add ", "mod", "del", "meter=", "type=", "table="];
    const PARTS: [&str; 5] = ["action=", "actions=", "actions =", "priority=", "group_id="];

    let line = code(line).to_ascii_lowercase();
    OPENINGS.iter().any(|it| line.starts_with(it)) || PARTS.iter().any(|it| line.contains(it))
}
