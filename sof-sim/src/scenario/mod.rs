//! A scenario: what is simulated, read from TOML and checked.

mod check;
pub(crate) mod consumers;
mod csv_table;
mod document;
mod driver;
pub(crate) mod energy;
mod error;
mod flows;
mod positions;
pub(crate) mod schema;
pub(crate) mod trace;
pub(crate) mod value;

use std::io::{self, Read};
use std::time::Duration;

use serde::Deserialize;
use sof_control::policy;
use sof_table::Instant;
use toml::Spanned;
use toml::de::{DeTable, Deserializer, ValueDeserializer};

use crate::topology::Point;
use consumers::Consumer;
use csv_table::Table;
use document::Document;
use energy::{Board, Energy, EnergyTable};
pub use error::ScenarioError;
use error::{SpanError, TableError};
use positions::Survey;
use schema::{Layout, Leaves, Radio, RawScenario};
use trace::Trace;
use value::{Address, At, Between, Choice, Dbm, Factor, Joules, Metres};

/// A network and what happens to it. `docs/simulation.md` describes the file format.
///
/// Whatever the scenario leaves to chance, such as the positions in a random layout, is drawn anew
/// for each seed.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) raw: RawScenario,
    /// The motes, sorted by address. A mote's position in this list is its index throughout the
    /// simulator.
    pub(crate) motes: Vec<MoteSpec>,
    pub(crate) trace: Option<Trace>,
    pub(crate) consumers: Vec<Consumer>,
    policy: policy::Choice,
}

/// The properties of one mote that the scenario states. Those that are `None` come from the
/// defaults and the seed.
#[derive(Clone, Debug)]
pub(crate) struct MoteSpec {
    pub address: u16,
    pub name: String,
    pub is_sink: bool,
    pub is_leaf: bool,
    pub has_wrong_key: bool,
    pub position: Option<Point>,
    pub range: Option<Metres>,
    pub battery: Option<Joules>,
}

impl MoteSpec {
    const fn new(Address(address): Address) -> Self {
        let name = String::new();
        Self {
            address,
            name,
            is_sink: false,
            is_leaf: false,
            has_wrong_key: false,
            position: None,
            range: None,
            battery: None,
        }
    }
}

/// A scheduled event that switches a mote or the controller on or off.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PowerEvent {
    pub at: Instant,
    /// The mote's address, or `None` for the controller.
    pub mote: Option<u16>,
    pub is_on: bool,
}

type Open<'a, 'f> = &'a mut dyn FnMut(&str) -> io::Result<Box<dyn Read + 'f>>;

impl Scenario {
    /// The version of the file format, which every scenario must state as `version`.
    pub const VERSION: u32 = 1;

    /// The largest number of motes in a scenario, sinks included.
    pub const MAX_MOTES: usize = 5_000;

    /// The largest size of a scenario's text, in bytes.
    pub const MAX_LEN: usize = 4 << 20;

    /// Reads a scenario that names no files.
    pub fn parse(text: &str) -> Result<Self, ScenarioError> {
        Self::parse_with(text, &[], |_| {
            Err::<io::Empty, _>(io::Error::other("no files can be read here"))
        })
    }

    /// Reads a scenario, and calls `open` for any file that it names. The file must be UTF-8 with
    /// LF or CRLF line ends, and is read only up to its first mistake.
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
            Err(SpanError { span: None, message })
        } else {
            Self::read(&document, &mut |name| Ok(Box::new(open(name)?)))
        };
        scenario.map_err(|error| document.locate(error))
    }

    fn read(document: &Document<'_>, open: Open<'_, '_>) -> Result<Self, SpanError> {
        let table = document.table()?;
        check_version(table.get_ref())?;
        let raw = RawScenario::deserialize(Deserializer::from(table.clone()))?;
        document.check_removed_keys(|table| RawScenario::deserialize(Deserializer::from(table)))?;
        let policy = choose_policy(&raw, table.get_ref())?;
        let mut scenario =
            Self { raw, motes: Vec::new(), trace: None, consumers: Vec::new(), policy };
        scenario.lay_out(open, table.get_ref())?;
        scenario.apply_mote_entries()?;
        scenario.mark_leaves()?;
        scenario.read_consumers()?;
        scenario.check(document)?;
        Ok(scenario)
    }

    /// Creates the motes that the `layout` key describes.
    fn lay_out(&mut self, open: Open<'_, '_>, table: &DeTable<'_>) -> Result<(), SpanError> {
        let layout = &self.raw.layout;
        let numbered = |count: usize| match count {
            ..=Self::MAX_MOTES => Ok(Address::all().take(count).map(MoteSpec::new)),
            _ => Err(SpanError::at(layout, Self::too_many_motes())),
        };
        self.motes = match layout.get_ref() {
            Layout::Grid { columns, rows, spacing_m: Metres(spacing) } => {
                let (columns, rows) = (usize::from(columns.0), usize::from(rows.0));
                let place = |(at, spec): (usize, MoteSpec)| {
                    let (x, y) = ((at % columns) as f64 * spacing, (at / columns) as f64 * spacing);
                    MoteSpec { position: Some(Point::flat(x, y)), ..spec }
                };
                numbered(columns * rows)?.enumerate().map(place).collect()
            }
            Layout::Random { motes, .. } => numbered(motes.0.into())?.collect(),
            Layout::Csv { file } => {
                let survey = read_table(file, open, positions::read)?;
                adopt_ranges(&mut self.raw.radio, &survey, table);
                survey.motes
            }
            Layout::K7 { file, channel } => {
                let trace = read_table(file, open, |table| trace::read(table, *channel))?;
                self.trace.insert(trace).addresses.iter().copied().map(MoteSpec::new).collect()
            }
            Layout::Listed => {
                numbered(self.raw.mote.len()).map(drop)?;
                self.raw.mote.iter().map(|mote| MoteSpec::new(*mote.address.get_ref())).collect()
            }
        };
        self.motes.sort_by_key(|spec| spec.address);
        self.motes.dedup_by_key(|spec| spec.address);
        if self.motes.is_empty() {
            return Err(SpanError::at(layout, "the layout has no motes"));
        }
        Ok(())
    }

    /// Marks the sinks, and applies each `[[mote]]`.
    fn apply_mote_entries(&mut self) -> Result<(), SpanError> {
        let mut is_described = vec![false; self.motes.len()];
        for mote in &self.raw.mote {
            let index = self.find(&mote.address, *mote.address.get_ref())?;
            if std::mem::replace(&mut is_described[index], true) {
                return Err(SpanError::at(&mote.address, "this mote has an entry already"));
            }
            if mote.at.is_none() && matches!(self.raw.layout.get_ref(), Layout::Listed) {
                return Err(SpanError::at(&mote.address, "a listed mote needs `at = [x, y]`"));
            }
            let spec = &mut self.motes[index];
            let position = mote.at.map(|At(point)| point);
            spec.position = position.or(spec.position);
            (spec.range, spec.battery) = (mote.range_m, mote.battery_j);
            spec.has_wrong_key = mote.wrong_key;
            if let Some(name) = &mote.name {
                spec.name.clone_from(name);
            }
        }
        match &self.raw.sinks {
            None => self.motes[0].is_sink = true,
            Some(sinks) if sinks.get_ref().is_empty() => {
                return Err(SpanError::at(sinks, "a network needs a sink"));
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

    fn mark_leaves(&mut self) -> Result<(), SpanError> {
        let Some(leaves) = &self.raw.motes.leaves else { return Ok(()) };
        if let Choice::Word(Leaves::All) = leaves.get_ref() {
            self.motes.iter_mut().for_each(|spec| spec.is_leaf = !spec.is_sink);
        }
        for &address in leaves.get_ref().addresses() {
            let index = self.find(leaves, address)?;
            if self.motes[index].is_sink {
                let message = format!("mote {} is a sink, so it cannot be a leaf", address.0);
                return Err(SpanError::at(leaves, message));
            }
            self.motes[index].is_leaf = true;
        }
        Ok(())
    }

    fn find<T>(
        &self,
        named_in: &Spanned<T>,
        Address(address): Address,
    ) -> Result<usize, SpanError> {
        let absent = || SpanError::at(named_in, format!("the layout has no mote {address}"));
        self.index_of(address).ok_or_else(absent)
    }

    fn too_many_motes() -> String {
        format!("a scenario may have {} motes at most", Self::MAX_MOTES)
    }

    /// The scenario's `name`, or the empty string if it has none.
    pub fn name(&self) -> &str {
        &self.raw.name
    }

    /// The longest that a [`Simulation`](crate::Simulation) runs. A bare
    /// [`Network`](crate::Network) ignores this, and runs for as long as its caller asks.
    pub fn duration(&self) -> Duration {
        self.raw.duration.get_ref().0
    }

    /// The policy that the scenario chooses, with the options that it gives for that policy.
    pub const fn policy(&self) -> &policy::Choice {
        &self.policy
    }

    /// The addresses of its motes, sinks included, from the lowest.
    pub fn addresses(&self) -> impl Iterator<Item = u16> {
        self.motes.iter().map(|spec| spec.address)
    }

    /// The addresses of its sinks, from the lowest.
    pub fn sinks(&self) -> impl Iterator<Item = u16> {
        self.motes.iter().filter(|spec| spec.is_sink).map(|spec| spec.address)
    }

    pub(crate) fn index_of(&self, address: u16) -> Option<usize> {
        self.motes.binary_search_by_key(&address, |spec| spec.address).ok()
    }

    pub(crate) fn is_sink(&self, address: u16) -> bool {
        self.index_of(address).is_some_and(|index| self.motes[index].is_sink)
    }

    pub(crate) fn warm_up(&self) -> Instant {
        self.raw.warm_up.as_ref().map_or(Instant::ZERO, |time| time.get_ref().instant())
    }

    pub(crate) fn energy(&self) -> Energy {
        self.energy_table().model()
    }

    fn energy_table(&self) -> EnergyTable {
        self.raw.energy.as_ref().map(|it| *it.get_ref()).unwrap_or_default()
    }

    /// The weakest signal for which clear channel assessment finds the channel busy.
    pub(crate) fn carrier_sense(&self) -> Dbm {
        let of_driver = self.capabilities(0).map(|_| Dbm(self.driver_settings().threshold_dbm));
        let of_board = self.energy_table().board.map(Board::carrier_sense);
        self.raw.radio.carrier_sense_dbm.or(of_driver).or(of_board).unwrap_or(Dbm::FAINTEST)
    }

    /// Every switching on or off of a mote or the controller that the `[[event]]` entries ask for,
    /// in order of time. A restart becomes a stop followed by a start.
    pub(crate) fn power_events(&self) -> Vec<PowerEvent> {
        let mut power_events = Vec::new();
        for event in self.raw.event.iter().map(Spanned::get_ref) {
            let schema::Event { at, stop, start, restart } = event;
            for (whom, is_on) in [(stop, false), (restart, false), (restart, true), (start, true)] {
                let switch = |mote| PowerEvent { at: at.instant(), mote, is_on };
                match whom.as_ref().map(Spanned::get_ref) {
                    Some(Choice::Motes(motes)) => {
                        power_events.extend(motes.iter().map(|mote| switch(Some(mote.0))));
                    }
                    Some(Choice::Word(_)) => power_events.push(switch(None)),
                    None => {}
                }
            }
        }
        power_events.sort_by_key(|power_event| power_event.at);
        power_events
    }
}

/// Takes the ranges that a file of positions has, unless the scenario's `table` gives its own.
fn adopt_ranges(radio: &mut Radio, survey: &Survey, table: &DeTable<'_>) {
    let Some(range) = survey.range else { return };
    let is_unset = |key| table.get("radio").and_then(|radio| radio.get_ref().get(key)).is_none();
    if is_unset("range_m") {
        radio.range_m = Between::exactly(Metres(range));
    }
    if let Some(interference) = survey.interference.filter(|_| is_unset("interference")) {
        radio.interference = Factor((interference / range).max(1.0));
    }
}

/// Checks the `version` key. This runs before any other check, so that a file in a later format is
/// refused for its version and not for its unknown keys.
fn check_version(table: &DeTable<'_>) -> Result<(), SpanError> {
    let known = Scenario::VERSION.to_string();
    match table.get("version") {
        Some(version) if version.get_ref().as_integer().is_some_and(|it| it.as_str() == known) => {
            Ok(())
        }
        Some(version) => {
            Err(SpanError::at(version, format!("this sof reads only `version = {known}`")))
        }
        None => Err(SpanError {
            span: None,
            message: format!("a scenario starts with `version = {known}`"),
        }),
    }
}

/// Returns the chosen policy with its options. The other policies' options are checked too, so that
/// a mistake shows before its policy is used.
fn choose_policy(raw: &RawScenario, table: &DeTable<'_>) -> Result<policy::Choice, SpanError> {
    let by_name = |name: &str, span| {
        let unknown =
            |error: policy::UnknownPolicyError| SpanError { span, message: error.to_string() };
        name.parse::<policy::Choice>().map_err(unknown)
    };
    let mut chosen = match &raw.policy {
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
) -> Result<T, SpanError> {
    let name = file.get_ref();
    let table = open(name).and_then(Table::open).map_err(TableError::from);
    table.and_then(read).map_err(|error| SpanError::at(file, format!("{name}: {error}")))
}
