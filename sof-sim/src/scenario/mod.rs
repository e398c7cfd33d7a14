//! A scenario: what is simulated, read from TOML and checked.

mod check;
mod document;
mod error;
pub(crate) mod form;
mod positions;
mod table;
pub(crate) mod trace;
pub(crate) mod value;

use std::io::{self, Read};
use std::time::Duration;

use serde::Deserialize;
use sof_control::policy;
use sof_table::Instant;
use toml::Spanned;
use toml::de::{DeTable, Deserializer, ValueDeserializer};

use crate::field::Point;
use document::Document;
pub use error::ScenarioError;
use error::{Fault, TableError};
use form::{Energy, Form, Layout};
use table::Table;
use trace::Trace;
use value::{Address, Choice, Coordinate, Joules, Metres};

/// A network and what happens to it. `docs/simulation.md` is the reference of its text.
///
/// What is random in it, such as the places in a random field, is drawn anew for each seed.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) form: Form,
    /// In order of address.
    pub(crate) motes: Vec<Plan>,
    pub(crate) trace: Option<Trace>,
    policy: policy::Choice,
}

/// What a scenario fixes of one mote. A seed decides the rest.
#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub address: u16,
    pub name: String,
    pub is_sink: bool,
    pub position: Option<Point>,
    pub range: Option<Metres>,
    pub battery: Option<Joules>,
}

impl Plan {
    const fn new(Address(address): Address) -> Self {
        let name = String::new();
        Self { address, name, is_sink: false, position: None, range: None, battery: None }
    }
}

/// A mote or the controller is switched on or off.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Switching {
    pub at: Instant,
    /// `None` for the controller.
    pub mote: Option<u16>,
    pub is_on: bool,
}

type Open<'a, 'f> = &'a mut dyn FnMut(&str) -> io::Result<Box<dyn Read + 'f>>;

impl Scenario {
    /// The version of the format, which a scenario states.
    pub const VERSION: u32 = 1;

    /// The most motes, sinks included.
    pub const MAX_MOTES: usize = 5_000;

    /// The longest text, in bytes.
    pub const MAX_LEN: usize = 4 << 20;

    /// Reads a scenario that names no files.
    pub fn parse(text: &str) -> Result<Self, ScenarioError> {
        Self::parse_with(text, &[], |_| {
            Err::<io::Empty, _>(io::Error::other("no files can be read here"))
        })
    }

    /// Reads a scenario, and asks `open` for any file that it names, as UTF-8 with LF or CRLF.
    /// Such a file is read no further than its first mistake.
    ///
    /// Each of the `settings`, such as `radio.range_m=60` or `traffic.0.every=1min`, overrides the
    /// text. One without a value, such as `radio.duty_cycle=`, removes its key.
    pub fn parse_with<R: Read>(
        text: &str,
        settings: &[&str],
        mut open: impl FnMut(&str) -> io::Result<R>,
    ) -> Result<Self, ScenarioError> {
        let document = Document::new(text.trim_start_matches('\u{feff}'), settings);
        let scenario = if text.len() > Self::MAX_LEN {
            let message = format!("a scenario may take {} MiB at most", Self::MAX_LEN >> 20);
            Err(Fault { span: None, message })
        } else {
            Self::read(&document, &mut |name| Ok(Box::new(open(name)?)))
        };
        scenario.map_err(|fault| document.locate(fault))
    }

    fn read(document: &Document<'_>, open: Open<'_, '_>) -> Result<Self, Fault> {
        let table = document.table()?;
        check_version(table.get_ref())?;
        let form = Form::deserialize(Deserializer::from(table.clone()))?;
        let policy = choose_policy(&form, table.get_ref())?;
        let mut scenario = Self { form, motes: Vec::new(), trace: None, policy };
        scenario.lay_out(open)?;
        scenario.single_out()?;
        scenario.check(document)?;
        Ok(scenario)
    }

    fn lay_out(&mut self, open: Open<'_, '_>) -> Result<(), Fault> {
        let layout = &self.form.layout;
        let numbered = |count: usize| match count {
            ..=Self::MAX_MOTES => Ok(Address::all().take(count).map(Plan::new)),
            _ => Err(Fault::at(layout, Self::too_many_motes())),
        };
        self.motes = match layout.get_ref() {
            Layout::Grid { columns, rows, spacing_m: Metres(spacing) } => {
                let (columns, rows) = (usize::from(columns.0), usize::from(rows.0));
                let place = |(at, plan): (usize, Plan)| {
                    let (x, y) = ((at % columns) as f64 * spacing, (at / columns) as f64 * spacing);
                    Plan { position: Some(Point { x, y }), ..plan }
                };
                numbered(columns * rows)?.enumerate().map(place).collect()
            }
            Layout::Random { motes, .. } => numbered(motes.0.into())?.collect(),
            Layout::Csv { file } => read_table(file, open, positions::read)?,
            Layout::K7 { file, channel } => {
                let trace = read_table(file, open, |table| trace::read(table, *channel))?;
                self.trace.insert(trace).addresses.iter().copied().map(Plan::new).collect()
            }
            Layout::Listed => {
                numbered(self.form.mote.len()).map(drop)?;
                self.form.mote.iter().map(|mote| Plan::new(*mote.address.get_ref())).collect()
            }
        };
        self.motes.sort_by_key(|plan| plan.address);
        self.motes.dedup_by_key(|plan| plan.address);
        if self.motes.is_empty() {
            return Err(Fault::at(layout, "the layout has no motes"));
        }
        Ok(())
    }

    /// Marks the sinks, and applies each `[[mote]]`.
    fn single_out(&mut self) -> Result<(), Fault> {
        let mut is_described = vec![false; self.motes.len()];
        for mote in &self.form.mote {
            let index = self.find(&mote.address, *mote.address.get_ref())?;
            if std::mem::replace(&mut is_described[index], true) {
                return Err(Fault::at(&mote.address, "this mote has an entry already"));
            }
            if mote.at.is_none() && matches!(self.form.layout.get_ref(), Layout::Listed) {
                return Err(Fault::at(&mote.address, "a listed mote needs `at = [x, y]`"));
            }
            let plan = &mut self.motes[index];
            let position = mote.at.map(|(Coordinate(x), Coordinate(y))| Point { x, y });
            plan.position = position.or(plan.position);
            (plan.range, plan.battery) = (mote.range_m, mote.battery_j);
            if let Some(name) = &mote.name {
                plan.name.clone_from(name);
            }
        }
        match &self.form.sinks {
            None => self.motes[0].is_sink = true,
            Some(sinks) if sinks.get_ref().is_empty() => {
                return Err(Fault::at(sinks, "a network needs a sink"));
            }
            Some(sinks) => {
                for &address in sinks.get_ref() {
                    let index = self.find(sinks, address)?;
                    self.motes[index].is_sink = true;
                }
            }
        }
        Ok(())
    }

    fn find<T>(&self, named_in: &Spanned<T>, Address(address): Address) -> Result<usize, Fault> {
        let absent = || Fault::at(named_in, format!("the layout has no mote {address}"));
        self.index_of(address).ok_or_else(absent)
    }

    fn too_many_motes() -> String {
        format!("a scenario may have {} motes at most", Self::MAX_MOTES)
    }

    /// What it calls itself, or the empty string.
    pub fn name(&self) -> &str {
        &self.form.name
    }

    /// How long a run lasts at most. A [`Network`](crate::Network) goes on for as long as it is run.
    pub fn duration(&self) -> Duration {
        self.form.duration.get_ref().0
    }

    /// The policy that it names, with the options that it gives for that one.
    pub const fn policy(&self) -> &policy::Choice {
        &self.policy
    }

    /// The addresses of its motes, sinks included, from the lowest.
    pub fn addresses(&self) -> impl Iterator<Item = u16> {
        self.motes.iter().map(|plan| plan.address)
    }

    /// The addresses of its sinks, from the lowest.
    pub fn sinks(&self) -> impl Iterator<Item = u16> {
        self.motes.iter().filter(|plan| plan.is_sink).map(|plan| plan.address)
    }

    pub(crate) fn index_of(&self, address: u16) -> Option<usize> {
        self.motes.binary_search_by_key(&address, |plan| plan.address).ok()
    }

    pub(crate) fn is_sink(&self, address: u16) -> bool {
        self.index_of(address).is_some_and(|index| self.motes[index].is_sink)
    }

    pub(crate) fn warm_up(&self) -> Instant {
        self.form.warm_up.as_ref().map_or(Instant::ZERO, |time| time.get_ref().instant())
    }

    pub(crate) fn energy(&self) -> Energy {
        let default = Energy::States(form::Currents::default());
        self.form.energy.as_ref().map_or(default, |energy| *energy.get_ref())
    }

    /// In order of time. A restart is a stop and a start.
    pub(crate) fn switchings(&self) -> Vec<Switching> {
        let mut switchings = Vec::new();
        for event in self.form.event.iter().map(Spanned::get_ref) {
            let form::Event { at, stop, start, restart } = event;
            for (whom, is_on) in [(stop, false), (restart, false), (restart, true), (start, true)] {
                let switch = |mote| Switching { at: at.instant(), mote, is_on };
                match whom.as_ref().map(Spanned::get_ref) {
                    Some(Choice::Motes(motes)) => {
                        switchings.extend(motes.iter().map(|mote| switch(Some(mote.0))));
                    }
                    Some(Choice::Word(_)) => switchings.push(switch(None)),
                    None => {}
                }
            }
        }
        switchings.sort_by_key(|switching| switching.at);
        switchings
    }
}

/// Comes first, since a later format's keys would otherwise be called mistakes.
fn check_version(table: &DeTable<'_>) -> Result<(), Fault> {
    let known = Scenario::VERSION.to_string();
    match table.get("version") {
        Some(version) if version.get_ref().as_integer().is_some_and(|it| it.as_str() == known) => {
            Ok(())
        }
        Some(version) => {
            Err(Fault::at(version, format!("this sof reads only `version = {known}`")))
        }
        None => Err(Fault {
            span: None,
            message: format!("a scenario starts with `version = {known}`"),
        }),
    }
}

/// Checks the options of every policy, so that a mistake does not wait until its policy is used.
fn choose_policy(form: &Form, table: &DeTable<'_>) -> Result<policy::Choice, Fault> {
    let by_name = |name: &str, span| {
        let unknown =
            |error: policy::UnknownPolicyError| Fault { span, message: error.to_string() };
        name.parse::<policy::Choice>().map_err(unknown)
    };
    let mut chosen = match &form.policy {
        Some(name) => by_name(name.get_ref(), Some(name.span()))?,
        None => by_name("shortest-path", None)?,
    };
    for (name, options) in
        table.get("policies").and_then(|it| it.get_ref().as_table()).into_iter().flatten()
    {
        let name = by_name(name.get_ref(), Some(name.span()))?.name();
        let choice = policy::Choice::with_options(name, ValueDeserializer::from(options.clone()))?;
        if name == chosen.name() {
            chosen = choice;
        }
    }
    Ok(chosen)
}

fn read_table<'f, T>(
    file: &Spanned<String>,
    open: Open<'_, 'f>,
    read: impl FnOnce(Table<Box<dyn Read + 'f>>) -> Result<T, TableError>,
) -> Result<T, Fault> {
    let name = file.get_ref();
    let table = open(name).and_then(Table::open).map_err(TableError::from);
    table.and_then(read).map_err(|error| Fault::at(file, format!("{name}: {error}")))
}
