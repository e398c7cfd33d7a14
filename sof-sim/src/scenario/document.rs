//! A scenario's text with the settings that override it, as one TOML table.

use std::borrow::Cow;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{Fault, Place, ScenarioError};

/// Each setting is parsed at an offset past all that came before, so a span tells its source.
pub(super) struct Document<'t> {
    text: &'t str,
    settings: Vec<Setting<'t>>,
}

struct Setting<'t> {
    given: &'t str,
    offset: usize,
    /// So many spaces, and then the setting as TOML.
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

    pub fn table(&self) -> Result<Spanned<DeTable<'_>>, Fault> {
        let mut table = DeTable::parse(self.text)?;
        fold_table(table.get_mut())?;
        for setting in &self.settings {
            let mut changes = DeTable::parse(&setting.padded)?.into_inner();
            fold_table(&mut changes)?;
            merge_tables(table.get_mut(), changes)?;
        }
        Ok(table)
    }

    /// Blames a line of a string's own text, counted from 1.
    pub fn fault_within(&self, string: &Spanned<String>, line: usize, message: &str) -> Fault {
        let written = self.text.get(string.span()).unwrap_or_default();
        // TOML drops a line break that follows the opening quotes.
        let skipped = written.get(3..).is_some_and(|rest| rest.starts_with(['\r', '\n']));
        let breaks = written.match_indices('\n').take(line - 1 + usize::from(skipped));
        let start = string.span().start + breaks.last().map_or(0, |(at, _)| at + 1);
        Fault { span: Some(start..string.span().end), message: message.to_owned() }
    }

    pub fn locate(&self, Fault { span, message }: Fault) -> ScenarioError {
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

/// Quotes a value that is no TOML, since a shell would have eaten the quotes of `duration="1h"`.
fn quoted(setting: &str) -> String {
    match setting.split_once('=') {
        Some((key, value)) if DeValue::parse(value.trim()).is_err() => {
            format!("{key}=\"{}\"", value.trim().replace('\\', "\\\\").replace('"', "\\\""))
        }
        _ => setting.to_owned(),
    }
}

/// Takes the letter case and the outer spaces from keys, and from all strings but free text.
fn fold_table(table: &mut DeTable<'_>) -> Result<(), Fault> {
    const FREE_TEXT: [&str; 4] = ["name", "description", "file", "text"];

    for (mut key, mut value) in std::mem::take(table) {
        fold_word(key.get_mut());
        if table.contains_key(&key) {
            return Err(Fault::at(&key, "this key is given twice, in different letter case"));
        }
        if !FREE_TEXT.contains(&&**key.get_ref()) {
            fold(value.get_mut())?;
        }
        table.insert(key, value);
    }
    Ok(())
}

fn fold(value: &mut DeValue<'_>) -> Result<(), Fault> {
    match value {
        DeValue::Table(table) => fold_table(table)?,
        DeValue::Array(list) => list.iter_mut().try_for_each(|entry| fold(entry.get_mut()))?,
        DeValue::String(word) => fold_word(word),
        _ => {}
    }
    Ok(())
}

fn fold_word(word: &mut Cow<'_, str>) {
    *word = word.trim().to_lowercase().into();
}

/// An empty value removes its key.
fn merge_tables<'i>(table: &mut DeTable<'i>, changes: DeTable<'i>) -> Result<(), Fault> {
    for (key, value) in changes {
        match table.get_mut(&key) {
            Some(_) if value.get_ref().as_str() == Some("") => _ = table.remove(&key),
            Some(old) => merge(old, value)?,
            None => _ = table.insert(key, value),
        }
    }
    Ok(())
}

/// Tables merge key by key, a number as a key picks from a list, and all else is replaced.
fn merge<'i>(old: &mut Spanned<DeValue<'i>>, new: Spanned<DeValue<'i>>) -> Result<(), Fault> {
    let span = new.span();
    match (old.get_mut(), new.into_inner()) {
        (DeValue::Table(table), DeValue::Table(changes)) => merge_tables(table, changes)?,
        (DeValue::Array(list), DeValue::Table(changes)) => {
            for (key, value) in changes {
                let length = list.len();
                let entry = key.get_ref().parse().ok().and_then(|at: usize| list.get_mut(at));
                let expected = || Fault::at(&key, format!("expected an index below {length}"));
                merge(entry.ok_or_else(expected)?, value)?;
            }
        }
        (_, value) => *old = Spanned::new(span, value),
    }
    Ok(())
}
