//! The metrics of a run. Each one's key, label, unit and computation are in one place.

use std::collections::BTreeMap;

use sof_table::Instant;

use super::Simulation;
use crate::cause::Cause;
use crate::scenario::schema::Receivers;
use crate::scenario::value::Choice;

/// A quantity that is measured in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metric {
    /// The metric's name for programs, such as `delivery_ratio`. `docs/simulation.md` defines every
    /// key. The readings lost for each cause have keys such as `lost.queue_full`.
    pub key: &'static str,
    /// The metric's name for people, such as `mean delay`.
    pub label: &'static str,
    /// The unit of the metric's values.
    pub unit: Unit,
}

/// The unit of a [`Metric`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Whole numbers.
    Count,
    /// A fraction from 0 to 1.
    Share,
    /// Seconds.
    Seconds,
    /// Joules.
    Joules,
}

pub type Figures = Vec<(Metric, Option<f64>)>;

/// The counters and battery levels at the end of the warm-up, which later values are measured from.
pub struct Baseline {
    at: Instant,
    counts: BTreeMap<&'static str, u64>,
    joules_left: Vec<Option<f64>>,
}

impl Simulation {
    pub(super) fn take_baseline(&self) -> Baseline {
        Baseline {
            at: self.network.now(),
            counts: self.counts().map(|(key, _, count)| (key, count)).collect(),
            joules_left: self.network.charges().map(|it| Some(it?.left)).collect(),
        }
    }

    pub(super) fn figures(&self) -> Figures {
        use Unit::{Count, Joules, Seconds, Share};

        let (network, readings) = (&self.network, self.delivery_log.counted);
        let count = |count: usize| Some(count as f64);
        let used = network.charges().flatten().fold(0.0, |sum, it| sum + (it.full - it.left));
        let longest_delay =
            (readings.delivered > 0).then_some(readings.longest_delay.as_secs_f64());
        let held = network.held_readings().chain(self.host.misses.readings());
        let missing = self.delivery_log.missing(&held.collect());
        #[rustfmt::skip]
        let states = [
            ("delivery_ratio", "delivery", Share, readings.ratio()),
            ("mean_delay_s", "mean delay", Seconds, readings.mean_delay()),
            ("max_delay_s", "longest delay", Seconds, longest_delay),
            ("lifetime_s", "first death", Seconds, self.deaths.first().map(|it| seconds(it.0))),
            ("projected_lifetime_s", "first death, projected", Seconds, self.projected_lifetime()),
            ("lifetime_bound_s", "first death, upper bound", Seconds, network.lifetime_bound()),
            ("energy_j", "energy used", Joules, Some(used)),
            ("radio_on_ratio", "radios on", Share, network.radio_on_ratio()),
            ("motes", "motes", Count, count(network.scenario().motes.len())),
            ("reachable", "with a two-way path", Count, count(network.connected_by_layout())),
            ("joined", "joined", Count, count(self.host.joined.len())),
            ("dead", "dead", Count, count(self.deaths.len())),
            ("settled_s", "all tables installed", Seconds, self.settled.ok().map(seconds)),
            ("readings", "readings", Count, Some(readings.made as f64)),
            ("delivered", "delivered", Count, Some(readings.delivered as f64)),
            ("under_way", "under way", Count, Some(missing.under_way as f64)),
        ];
        let lost = Cause::METRICS.iter().zip(missing.lost);
        let lost = lost.map(|(&(key, label), count)| (key, label, Count, Some(count as f64)));
        let counts = self.counts().map(|(key, label, count)| {
            let before = self.baseline.as_ref().map(|it| it.counts.get(key).map_or(0, |&it| it));
            (key, label, Count, Some(count.saturating_sub(before.unwrap_or(count)) as f64))
        });
        let widened = self.controller().map(|it| it.widened_motes().count() as f64);
        let widened =
            self.has_consumers().then_some(("widened", "motes with wider filters", Count, widened));
        let all = states.into_iter().chain(lost).chain(counts).chain(widened);
        all.map(|(key, label, unit, value)| (Metric { key, label, unit }, value)).collect()
    }

    /// Every counter as its key, label and total since the start of the run, warm-up included.
    fn counts(&self) -> impl Iterator<Item = (&'static str, &'static str, u64)> {
        let (control, air, drops) = (&self.host.counts, self.sniffer.air, self.network.drops());
        let counts = [
            ("control_packets", "control packets", control.packets),
            ("control_bytes", "control bytes", control.bytes),
            ("sessions", "sessions opened", control.sessions),
            ("reports", "neighbour reports", control.reports),
            ("batches", "batches of flows", self.host.batches()),
            ("packet_ins", "packet-ins", control.packet_ins),
            ("beacons", "beacons", air.beacons),
            ("polls", "polls and their answers", air.polls),
            ("control_transmissions", "control transmissions", air.channel_transmissions),
            ("data_transmissions", "data transmissions", air.data_transmissions),
            ("waits", "waits for a receiver", air.waits()),
            ("redundant", "redundant answers", air.redundant()),
            ("frames", "frames", air.frames),
            ("collisions", "collisions", self.network.collisions()),
            ("dropped_unacknowledged", "dropped unacknowledged", drops.undelivered),
            ("dropped_queue_full", "dropped at a full queue", drops.queue_full),
            ("dropped_looping", "dropped in a loop", drops.looped),
        ];
        let of_policy = self.host.policy_counts().into_iter().map(|(key, count)| (key, key, count));
        let log = &self.delivery_log;
        let of_confirmed = [
            ("unconfirmed_queue_full", "readings lost at a full queue", log.lost_queue_full),
            ("unconfirmed_power_off", "readings lost at power-off", log.lost_power_off),
        ];
        let has_confirmed = self.network.scenario().raw.traffic.iter().any(|it| it.confirmed);
        let of_confirmed = of_confirmed.into_iter().filter(move |_| has_confirmed);
        let unwanted = self.has_consumers().then_some((
            "unwanted",
            "readings nobody asked for",
            log.consumers.unwanted,
        ));
        counts.into_iter().chain(unwanted).chain(of_confirmed).chain(of_policy)
    }

    /// Whether the scenario has consumers, or readings for them.
    fn has_consumers(&self) -> bool {
        let scenario = self.network.scenario();
        let mut receivers = scenario.raw.traffic.iter().filter_map(|it| it.to.as_ref());
        !scenario.consumers.is_empty()
            || receivers.any(|to| matches!(to.get_ref(), Choice::Word(Receivers::Consumers)))
    }

    /// The time in seconds at which the first battery would be empty, if each kept its mean drain
    /// since the warm-up. `None` during the warm-up, after a death, or if no battery has drained.
    fn projected_lifetime(&self) -> Option<f64> {
        let baseline = self.baseline.as_ref().filter(|_| self.deaths.is_empty())?;
        let (now, start) = (seconds(self.network.now()), seconds(baseline.at));
        let ends =
            self.network.charges().zip(&baseline.joules_left).filter_map(|(charge, &before)| {
                let (left, used) = (charge?.left, before? - charge?.left);
                (used > 0.0).then(|| now + left / used * (now - start))
            });
        ends.min_by(f64::total_cmp)
    }
}

pub fn seconds(time: Instant) -> f64 {
    time.as_micros() as f64 / 1e6
}
