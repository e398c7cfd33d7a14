//! The schema of a scenario file, as serde types. `docs/simulation.md` says what each key means.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;

use super::consumers::RawConsumer;
use super::driver::Driver;
use super::energy::EnergyTable;
use super::value::{
    Address, At, Between, Choice, Count, Dbm, Factor, Joules, Metres, PacketLen, Ppm, Reading,
    Share, Time,
};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RawScenario {
    #[serde(rename = "version")]
    _version: u32,
    #[serde(default)]
    pub name: String,
    #[serde(default)]
    pub description: String,
    pub duration: Spanned<Time>,
    pub warm_up: Option<Spanned<Time>>,
    #[serde(default)]
    pub stop_at_first_death: bool,
    pub policy: Option<Spanned<String>>,
    /// Each policy's options, which the policy reads itself.
    #[serde(default, rename = "policies")]
    _policies: BTreeMap<String, IgnoredAny>,
    #[serde(default)]
    pub controller: ControllerSettings,
    pub sinks: Option<Spanned<Vec<Address>>>,
    pub layout: Spanned<Layout>,
    #[serde(default)]
    pub radio: Radio,
    pub energy: Option<Spanned<EnergyTable>>,
    #[serde(default)]
    pub motes: Motes,
    #[serde(default)]
    pub mote: Vec<Mote>,
    #[serde(default)]
    pub link: Vec<Link>,
    #[serde(default)]
    pub traffic: Vec<Traffic>,
    /// The names that consumers may use, each with its type and offset.
    #[serde(default)]
    pub attributes: BTreeMap<String, Spanned<String>>,
    #[serde(default)]
    pub consumer: Vec<RawConsumer>,
    #[serde(default)]
    pub flows: Vec<Flows>,
    #[serde(default)]
    pub event: Vec<Spanned<Event>>,
}

/// The `[controller]` table: settings that apply under every policy.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ControllerSettings {
    pub window: Option<Count>,
    pub route_lifetime: Option<Time>,
    pub ungated_round: Option<Time>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
pub enum Layout {
    Grid {
        columns: Count,
        rows: Count,
        spacing_m: Metres,
    },
    Random {
        motes: Count,
        width_m: Metres,
        height_m: Metres,
    },
    /// A file of positions, whose content tells whether it is a table or a simulation of Cooja.
    #[serde(alias = "cooja")]
    Csv {
        file: Spanned<String>,
    },
    K7 {
        file: Spanned<String>,
        channel: Option<u8>,
    },
    /// The network consists of the `[[mote]]` entries alone.
    Listed,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Radio {
    pub range_m: Between<Metres>,
    pub interference: Factor,
    pub loss: Share,
    pub loss_at_edge: Share,
    pub one_way: Share,
    pub double_range: Share,
    pub drift_ppm: Ppm,
    pub carrier_sense_dbm: Option<Dbm>,
    pub wake_sense_dbm: Dbm,
    pub duty_cycle: Option<Spanned<DutyCycle>>,
    pub driver: Vec<Spanned<Driver>>,
    pub ack_wait: Option<Spanned<Time>>,
    pub max_burst: Option<Spanned<Time>>,
}

impl Radio {
    /// The duty cycle, converted to the type in a mote's configuration.
    pub fn cycle(&self) -> Option<sof_radio::DutyCycle> {
        self.duty_cycle.as_ref()?.get_ref().to_config()
    }
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            range_m: Between::exactly(Metres(50.0)),
            interference: Factor(1.0),
            loss: Share(0.0),
            loss_at_edge: Share(0.0),
            one_way: Share(0.0),
            double_range: Share(0.0),
            drift_ppm: Ppm(40.0),
            carrier_sense_dbm: None,
            wake_sense_dbm: Dbm::FAINTEST,
            duty_cycle: None,
            driver: Vec::new(),
            ack_wait: None,
            max_burst: None,
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DutyCycle {
    pub period: Time,
    pub window: Time,
}

impl DutyCycle {
    /// Converts to the mote's own type, or returns `None` if a mote does not support these times.
    pub const fn to_config(self) -> Option<sof_radio::DutyCycle> {
        sof_radio::DutyCycle::new(self.period.0, self.window.0)
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Motes {
    pub agent: AgentKind,
    pub format: Format,
    pub leaves: Option<Spanned<Choice<Leaves>>>,
    pub poll: Option<Spanned<Time>>,
    pub battery_j: Between<Joules>,
    pub boot_within: Time,
    pub beacons: Option<Spanned<Intervals>>,
    pub reports: Option<Spanned<Intervals>>,
    pub quench_timeout: Option<Time>,
    pub sleep_below: Option<Share>,
}

impl Default for Motes {
    fn default() -> Self {
        /// The energy of two AA cells of 2,500 mAh.
        const TWO_CELLS: Joules = Joules(27_000.0);

        Self {
            agent: AgentKind::Full,
            format: Format::Sdwsn,
            leaves: None,
            poll: None,
            battery_j: Between::exactly(TWO_CELLS),
            boot_within: Time::seconds(1),
            beacons: None,
            reports: None,
            quench_timeout: None,
            sleep_below: None,
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Leaves {
    /// Every mote but the sinks.
    All,
}

/// The format of the motes' data packets.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    #[default]
    Sdwsn,
    MiniFlow,
    Attributes,
}

/// Which OpenFlow agent the motes run, and with it their capacities.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub enum AgentKind {
    Full,
    Lean,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Intervals {
    pub shortest: Time,
    pub longest: Time,
}

impl Intervals {
    /// Converts to the mote's own type. Returns `None` unless `shortest` and `longest` are whole
    /// seconds from 1 to 65535, in the right order.
    pub fn to_config(self) -> Option<sof_radio::Intervals> {
        let (shortest, longest) = (self.shortest.whole_seconds()?, self.longest.whole_seconds()?);
        (shortest <= longest).then_some(sof_radio::Intervals { shortest, longest })
    }
}

/// A `[[mote]]` entry, which overrides the defaults for one mote.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mote {
    pub address: Spanned<Address>,
    pub name: Option<String>,
    pub at: Option<At>,
    pub range_m: Option<Metres>,
    pub battery_j: Option<Joules>,
    #[serde(default)]
    pub wrong_key: bool,
}

/// A `[[link]]` entry, which overrides the layout for one direction of a link.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub from: Spanned<Address>,
    pub to: Spanned<Address>,
    pub loss: Share,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Traffic {
    pub from: Option<Spanned<Choice<Senders>>>,
    pub to: Option<Spanned<Choice<Receivers>>>,
    #[serde(default)]
    pub start: Time,
    pub stop: Option<Spanned<Time>>,
    pub mode: Option<Spanned<Mode>>,
    pub every: Option<Spanned<Time>>,
    pub ready: Option<Spanned<Share>>,
    pub spread: Option<Time>,
    pub burst: Option<Count>,
    #[serde(default)]
    pub spacing: Time,
    pub bytes: Option<Spanned<PacketLen>>,
    #[serde(default)]
    pub confirmed: bool,
    pub first_reading: Option<Between<Reading>>,
    pub second_reading: Option<Between<Reading>>,
}

impl Traffic {
    pub fn mode(&self) -> Mode {
        self.mode.as_ref().map_or(Mode::Blocking, |mode| *mode.get_ref())
    }
}

/// When a `[[traffic]]` entry's sensor is read: the modes of [`sof_agent::Source`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    Blocking,
    Callback,
    RoundRobin,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Senders {
    All,
    Any,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Receivers {
    Sink,
    Any,
    /// Whoever has asked for the reading.
    Consumers,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Flows {
    pub on: Option<Spanned<Choice<Holders>>>,
    pub text: Spanned<String>,
}

/// Which motes a `[[flows]]` entry is installed on.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Holders {
    All,
    Motes,
    Sinks,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    pub at: Time,
    pub stop: Option<Spanned<Choice<Controller>>>,
    pub start: Option<Spanned<Choice<Controller>>>,
    pub restart: Option<Spanned<Choice<Controller>>>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Controller {
    Controller,
}
