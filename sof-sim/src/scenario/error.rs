//! What is wrong with a scenario, and where.

use std::ops::Range;
use std::{fmt, io};

use toml::Spanned;

/// A mistake in a scenario. It displays as `line 3: ` and then what is wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ScenarioError {
    pub(super) place: Place,
    pub(super) message: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Place {
    Line(usize),
    Setting(String),
    Whole,
}

impl ScenarioError {
    /// Its line in the scenario, counted from 1. A mistake in a setting has none.
    pub const fn line(&self) -> Option<usize> {
        match self.place {
            Place::Line(line) => Some(line),
            Place::Setting(_) | Place::Whole => None,
        }
    }
}

impl fmt::Display for ScenarioError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Place::Line(line) => write!(f, "line {line}: ")?,
            Place::Setting(setting) => write!(f, "setting `{}`: ", Printable(setting))?,
            Place::Whole => {}
        }
        Printable(&self.message).fmt(f)
    }
}

/// Keeps a file's text from controlling the terminal.
struct Printable<'a>(&'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter.is_control() {
            true => letter.escape_default().fmt(f),
            false => letter.fmt(f),
        })
    }
}

/// A mistake that knows its place as a range of bytes in the [`Document`](super::Document).
#[derive(Debug)]
pub(super) struct Fault {
    pub span: Option<Range<usize>>,
    pub message: String,
}

impl Fault {
    pub fn at<T>(value: &Spanned<T>, message: impl fmt::Display) -> Self {
        Self { span: Some(value.span()), message: message.to_string() }
    }
}

impl From<toml::de::Error> for Fault {
    fn from(error: toml::de::Error) -> Self {
        // What the top level lacks is no line's fault.
        let span = error.span().filter(|span| *span != (0..0));
        let message = match error.message().starts_with("wanted exactly 1 element") {
            // That is the parser's word for a table that should name one variant.
            true => "this table must name exactly one kind".to_owned(),
            false => error.message().replace('\n', "; "),
        };
        Self { span, message }
    }
}

/// A mistake in a file that a scenario names.
#[derive(Debug, thiserror::Error)]
pub(super) enum TableError {
    #[error("line {0}: {1}")]
    Row(u64, String),
    #[error("{0}")]
    Whole(String),
    #[error(transparent)]
    Unreadable(#[from] io::Error),
}
