//! A gateway's settings.

use std::time::Duration;

use sof_control::hub::Keys;
use sof_control::policy::Choice;
use sof_radio::channel::Epoch;

/// A gateway's keys and settings. Start from [`Config::new`] and change what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub(super) keys: Keys,
    pub(super) epoch: Epoch,
    /// The keys of [devices](sof_radio::device). By default they are the motes' keys.
    pub device_keys: Option<Keys>,
    /// The built-in routing algorithm (policy) that fills the motes' flow tables. By default there
    /// is none, and outside controllers fill them.
    pub policy: Option<Choice>,
    /// After this long without a message, a controller gets an echo request; after twice as long,
    /// its connection ends. It is 15 s by default.
    pub keepalive: Option<Duration>,
    /// The most motes whose tables are kept; 5,000 by default. To make room for another, the mote
    /// that has been absent longest is forgotten.
    pub max_motes: usize,
    /// For a network with neither a policy nor controllers: the gateway owns the motes' tables, and
    /// gives each a flow of priority 0 to `NORMAL`, so that packets follow the motes' own routes to
    /// a sink. It is off by default.
    pub is_standalone: bool,
    /// Whether the gateway passes [readings](crate::Output::Reading) to its caller. By default it does
    /// not, and refuses those that motes want confirmed.
    pub takes_readings: bool,
    /// How much traffic the gateway may cause to refresh the counters that controllers poll for, in
    /// per cent of its other packets to and from the motes; 50 by default. With `None`, every
    /// request for statistics waits for its mote.
    pub statistics_budget: Option<u32>,
    /// Whether controllers see flows without Sensor OpenFlow's fields and actions, which stock
    /// tools cannot read. It is off by default.
    pub shows_plain_fields: bool,
}

impl Config {
    /// The defaults. `epoch` keeps encryption nonces from repeating, so it must differ at each
    /// start of the gateway, as a [random](crate::random_epoch) one does.
    pub const fn new(keys: Keys, epoch: Epoch) -> Self {
        let keepalive = Some(Duration::from_secs(15));
        let (is_standalone, takes_readings) = (false, false);
        Self {
            keys,
            epoch,
            device_keys: None,
            policy: None,
            keepalive,
            max_motes: 5000,
            is_standalone,
            takes_readings,
            statistics_budget: Some(50),
            shows_plain_fields: false,
        }
    }
}
