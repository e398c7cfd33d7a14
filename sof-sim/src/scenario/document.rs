//! Merges a scenario's text and the `key=value` settings that override it into one TOML table, and
//! traces errors back to their line or setting.

use std::borrow::Cow;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{Place, ScenarioError, SpanError};

/// A scenario's text and the `key=value` settings that override it. Each setting is parsed as
/// though it stood after the text and the earlier settings, so a span's offset tells which of them
/// the span is in.
pub(super) struct Document<'t> {
    text: &'t str,
    settings: Vec<Setting<'t>>,
}

struct Setting<'t> {
    given: &'t str,
    offset: usize,
    /// The `key=value` setting as TOML, after `offset` spaces. The spaces put its spans past those
    /// of the scenario's text, so that an error's span identifies the setting.
    padded: String,
}

impl<'t> Document<'t> {
    pub fn new(text: &'t str, settings: &[&'t str]) -> Self {
        let mut end = text.len();
        let settings = settings.iter().map(|&given| {
            let (offset, padded) = (end + 1, " ".repeat(end + 1) + &quoted(given));
            end = padded.len();
            Setting { given, offset, padded }
        });
        Self { text, settings: settings.collect() }
    }

    pub fn table(&self) -> Result<Spanned<DeTable<'_>>, SpanError> {
        self.merged(false)
    }

    /// Refuses a setting that removes a key which `read` does not know, since it is likely a typo.
    pub fn check_removed_keys<T>(
        &self,
        read: impl FnOnce(Spanned<DeTable<'_>>) -> Result<T, toml::de::Error>,
    ) -> Result<(), SpanError> {
        let removes = self.settings.iter().any(|setting| setting.padded.ends_with("\"\""));
        match removes.then(|| self.merged(true).ok()).flatten().map(read) {
            Some(Err(error)) if error.message().starts_with("unknown field") => Err(error.into()),
            _ => Ok(()),
        }
    }

    /// With `keeps_removals`, a key that a setting removes and the text lacks is added, empty.
    fn merged(&self, keeps_removals: bool) -> Result<Spanned<DeTable<'_>>, SpanError> {
        let mut table = DeTable::parse(self.text)?;
        normalise_table(table.get_mut())?;
        for setting in &self.settings {
            let mut changes = DeTable::parse(&setting.padded)?.into_inner();
            normalise_table(&mut changes)?;
            merge_tables(table.get_mut(), changes, keeps_removals)?;
        }
        Ok(table)
    }

    /// Makes an error that points into a multi-line TOML string. `line` counts from 1 within the
    /// string.
    pub fn error_within(&self, string: &Spanned<String>, line: usize, message: &str) -> SpanError {
        let written = self.text.get(string.span()).unwrap_or_default();
        // TOML drops a line break that follows the opening quotes.
        let skipped = written.get(3..).is_some_and(|rest| rest.starts_with(['\r', '\n']));
        let breaks = written.match_indices('\n').take(line - 1 + usize::from(skipped));
        let start = string.span().start + breaks.last().map_or(0, |(at, _)| at + 1);
        SpanError { span: Some(start..string.span().end), message: message.to_owned() }
    }

    /// Converts an error's byte span to a line number, or to the `key=value` override that contains
    /// it.
    pub fn locate(&self, SpanError { span, message }: SpanError) -> ScenarioError {
        let place = span.map_or(Place::Whole, |span| {
            match self.settings.iter().rfind(|setting| setting.offset <= span.start) {
                Some(setting) => Place::Setting(setting.given.to_owned()),
                None => {
                    let before = self.text.bytes().take(span.start);
                    Place::Line(1 + before.filter(|&byte| byte == b'\n').count())
                }
            }
        });
        ScenarioError { place, message }
    }
}

/// Puts quotes around a setting's value unless it is valid TOML, since a shell strips the quotes
/// from `duration="1h"`.
fn quoted(setting: &str) -> String {
    match setting.split_once('=') {
        Some((key, value)) if DeValue::parse(value.trim()).is_err() => {
            format!("{key}=\"{}\"", value.trim().replace('\\', "\\\\").replace('"', "\\\""))
        }
        _ => setting.to_owned(),
    }
}

/// Lowercases and trims all keys, and all strings except free text such as names and flows.
fn normalise_table(table: &mut DeTable<'_>) -> Result<(), SpanError> {
    const FREE_TEXT: [&str; 4] = ["name", "description", "file", "text"];

    for (mut key, mut value) in std::mem::take(table) {
        normalise_word(key.get_mut());
        if table.contains_key(&key) {
            return Err(SpanError::at(&key, "this key is given twice, in different letter case"));
        }
        if !FREE_TEXT.contains(&&**key.get_ref()) {
            normalise(value.get_mut())?;
        }
        table.insert(key, value);
    }
    Ok(())
}

fn normalise(value: &mut DeValue<'_>) -> Result<(), SpanError> {
    match value {
        DeValue::Table(table) => normalise_table(table)?,
        DeValue::Array(list) => list.iter_mut().try_for_each(|entry| normalise(entry.get_mut()))?,
        DeValue::String(word) => normalise_word(word),
        _ => {}
    }
    Ok(())
}

fn normalise_word(word: &mut Cow<'_, str>) {
    *word = word.trim().to_lowercase().into();
}

/// Applies `changes` to `table`. An empty string as a value removes an existing key.
fn merge_tables<'i>(
    table: &mut DeTable<'i>,
    changes: DeTable<'i>,
    keeps_removals: bool,
) -> Result<(), SpanError> {
    for (key, value) in changes {
        match table.get_mut(&key) {
            Some(_) if value.get_ref().as_str() == Some("") => _ = table.remove(&key),
            Some(old) => merge(old, value, keeps_removals)?,
            None if !keeps_removals && is_removal(value.get_ref()) => {}
            None => _ = table.insert(key, value),
        }
    }
    Ok(())
}

/// Whether a setting's value is the empty string, perhaps under dotted keys.
fn is_removal(value: &DeValue<'_>) -> bool {
    match value {
        DeValue::Table(table) => {
            table.len() == 1 && table.values().all(|it| is_removal(it.get_ref()))
        }
        _ => value.as_str() == Some(""),
    }
}

/// Merges `new` into `old`. Tables merge key by key, a numeric key indexes into an array, and any
/// other value is replaced.
fn merge<'i>(
    old: &mut Spanned<DeValue<'i>>,
    new: Spanned<DeValue<'i>>,
    keeps_removals: bool,
) -> Result<(), SpanError> {
    let span = new.span();
    match (old.get_mut(), new.into_inner()) {
        (DeValue::Table(table), DeValue::Table(changes)) => {
            merge_tables(table, changes, keeps_removals)?;
        }
        (DeValue::Array(list), DeValue::Table(changes)) => {
            for (key, value) in changes {
                let length = list.len();
                let entry = key.get_ref().parse().ok().and_then(|at: usize| list.get_mut(at));
                let expected = || SpanError::at(&key, format!("expected an index below {length}"));
                merge(entry.ok_or_else(expected)?, value, keeps_removals)?;
            }
        }
        (_, value) => *old = Spanned::new(span, value),
    }
    Ok(())
}
