//! What is fixed when a controller starts.

use core::time::Duration;

use sof_radio::channel::Epoch;

use crate::hub::Keys;

/// A controller's keys and habits. Start from [`Config::new`] and change what differs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub(super) keys: Keys,
    pub(super) epoch: Epoch,
    /// The most motes that may have a session; 4,096 by default.
    pub max_motes: usize,
    /// How many motes are sent changes at a time, so that the radio near a sink is not swamped;
    /// 4 by default, and at least 1.
    pub window: usize,
    /// How long a route stays after it was last asked for; a day by default. The controller does
    /// not see a route being used, so a busy one is asked for again after this.
    pub route_lifetime: Duration,
    /// Turns the gate off, for comparison: every mote is sent its whole table once in this time,
    /// and whenever the table changes. By default a mote is sent only what it lacks.
    pub ungated_round: Option<Duration>,
}

impl Config {
    /// The defaults. `epoch` must differ at each start of the program.
    pub const fn new(keys: Keys, epoch: Epoch) -> Self {
        Self {
            keys,
            epoch,
            max_motes: 4096,
            window: 4,
            route_lifetime: Duration::from_secs(24 * 3600),
            ungated_round: None,
        }
    }
}
