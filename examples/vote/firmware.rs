//! A smoke detector's firmware, without its board. A traffic generator says when to read its sensors.

use core::time::Duration;

use sof_radio::driver::{Firmware, NEVER};
use sof_radio::sof_wire::sdwsn::CONTROLLER;
use sof_radio::{Application, Instant, LeanAgent, Processed, Source, TrafficGenerator};

use crate::vote::{ALARM, Vote};

pub type Mote = sof_radio::Mote<Processed<LeanAgent, Vote>>;

/// The first byte of the payload by which a detector shows each minute that it is alive.
pub const HEARTBEAT: u8 = 0;

/// The number of the smoke sensor in the generator.
const SMOKE: usize = 0;

pub struct Detector {
    /// Set by the smoke sensor's interrupt.
    pub has_smoke: bool,
    /// How many readings the mote did not take, as before it has its flows.
    pub refused: u32,
    traffic: TrafficGenerator<2>,
}

impl Detector {
    pub fn new(first_heartbeat: Instant) -> Self {
        let sources = [Source::Callback, Source::Blocking(Duration::from_secs(60))];
        Self {
            has_smoke: false,
            refused: 0,
            traffic: TrafficGenerator::new(first_heartbeat, sources),
        }
    }
}

impl Firmware<Mote> for Detector {
    fn work(&mut self, mote: &mut Mote, now: Instant) -> Instant {
        if core::mem::take(&mut self.has_smoke) {
            self.traffic.signal(now, SMOKE);
        }
        while let Some(sensor) = self.traffic.poll_sensor(now) {
            let payload = [if sensor == SMOKE { ALARM } else { HEARTBEAT }];
            self.refused += u32::from(mote.send_payload(now, CONTROLLER, &payload, self).is_err());
        }
        self.traffic.poll_timeout().unwrap_or(NEVER)
    }
}

impl Application for Detector {
    fn receive(&mut self, _packet: &[u8]) {}
}
