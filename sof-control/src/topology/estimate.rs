//! What a series of reports says of a link and of a battery.

use core::time::Duration;

use sof_table::Instant;
use sof_wire::directed;

use super::Battery;

/// A link's loss, as seen by its receiver.
#[derive(Clone, Copy, Debug)]
pub struct LinkEstimate {
    pub sender: u16,
    pub rssi: i8,
    pub loss: f64,
    pub is_poor: bool,
    /// What was last reported, which rests on 16 frames at most.
    reported: f64,
    /// The average of that over time.
    measured: f64,
    first_seen: Instant,
    updated: Instant,
}

impl LinkEstimate {
    const POOR_ABOVE: f64 = 0.35;
    const GOOD_BELOW: f64 = 0.2;

    /// No link is taken to lose everything, which would make its cost infinite.
    const MAX_LOSS: f64 = 0.95;

    pub fn new(now: Instant, link: directed::Link, before: Option<&Self>) -> Self {
        let (sender, rssi, reported) = (link.sender, link.rssi, f64::from(link.loss) / 100.0);
        let Some(mut before) = before.copied() else {
            // A newcomer has to show that it is good.
            let (loss, measured, is_poor) = (reported, reported, true);
            return Self {
                sender,
                rssi,
                loss,
                is_poor,
                reported,
                measured,
                first_seen: now,
                updated: now,
            };
        };
        before.update(now);
        Self { rssi, reported, ..before }
    }

    /// Weighs what was measured against what the signal suggests, by how many frames the receiver
    /// may have counted. Reports do not say, but an idle neighbour sends about one a minute.
    pub fn update(&mut self, now: Instant) {
        /// The seconds over which losses are averaged. A burst of collisions is shorter, and to
        /// answer one with new routes would only prolong it.
        const MEMORY: f64 = 600.0;
        const FRAME_INTERVAL: f64 = 60.0;
        const SIGNALS_WORTH: f64 = 4.0;

        let age = now.since(self.first_seen).as_secs_f64();
        let span = now.since(core::mem::replace(&mut self.updated, now)).as_secs_f64();
        let kept = (-span / (age + FRAME_INTERVAL).min(MEMORY)).exp();
        self.measured = kept * self.measured + (1.0 - kept) * self.reported;

        let frames = (2.0 + age / FRAME_INTERVAL).min(64.0);
        let lost = frames * self.measured + SIGNALS_WORTH * typical_loss(self.rssi);
        self.loss = (lost / (frames + SIGNALS_WORTH)).min(Self::MAX_LOSS);
        self.is_poor = self.loss > if self.is_poor { Self::GOOD_BELOW } else { Self::POOR_ABOVE };
    }
}

/// The common 2.4 GHz radios lose next to nothing at -80 dBm, and about half at -90.
fn typical_loss(rssi: i8) -> f64 {
    1.0 / (1.0 + ((f64::from(rssi) + 90.0) / 2.5).exp())
}

/// The metres over which 0 dBm at 2.4 GHz fades to `rssi` in free space.
pub fn distance(rssi: i8) -> f64 {
    const LOSS_AT_ONE_METRE: f64 = 40.0;

    10_f64.powf((-f64::from(rssi) - LOSS_AT_ONE_METRE) / 20.0)
}

/// A battery, and the report from which its drain is next measured.
#[derive(Clone, Copy, Debug)]
pub struct BatteryEstimate {
    pub battery: Battery,
    mark: (Instant, f64),
}

impl BatteryEstimate {
    /// Over less than this, a single packet would look like a heavy load.
    const SHORTEST_SPAN: Duration = Duration::from_secs(30);

    pub fn new(now: Instant, millijoules: u32, before: Option<Self>) -> Self {
        let left = f64::from(millijoules) / 1e3;
        let fresh = Battery { left, full: left, drain: None, reported: now };
        let Some(Self { battery, mut mark }) = before else {
            return Self { battery: fresh, mark: (now, left) };
        };
        let (span, mut drain) = (now.since(mark.0), battery.drain);
        if span >= Self::SHORTEST_SPAN {
            let latest = (mark.1 - left).max(0.0) / span.as_secs_f64();
            (drain, mark) = (Some(drain.map_or(latest, |old| old.midpoint(latest))), (now, left));
        }
        Self { battery: Battery { full: battery.full.max(left), drain, ..fresh }, mark }
    }
}
