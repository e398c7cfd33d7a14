//! The numbers that a run ends with. Each is named, described and computed in one place.

use std::collections::BTreeMap;

use sof_table::Instant;

use super::Simulation;

/// Something that is measured of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metric {
    /// Its name for programs, such as `delivery_ratio`. `docs/simulation.md` defines each.
    pub key: &'static str,
    /// Its name for people.
    pub label: &'static str,
    /// What its values are.
    pub unit: Unit,
}

/// What the values of a [`Metric`] are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Whole numbers.
    Count,
    /// From 0 to 1.
    Share,
    /// Seconds.
    Seconds,
    /// Joules.
    Joules,
}

pub type Figures = Vec<(Metric, Option<f64>)>;

/// The state of a run at the end of its warm-up.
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

        let (network, readings) = (&self.network, self.ledger.counted);
        let count = |count: usize| Some(count as f64);
        let used = network.charges().flatten().fold(0.0, |sum, it| sum + (it.full - it.left));
        let longest_delay =
            (readings.delivered > 0).then_some(readings.longest_delay.as_secs_f64());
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
            ("joined", "joined", Count, count(self.desk.joined.len())),
            ("dead", "dead", Count, count(self.deaths.len())),
            ("settled_s", "all tables in", Seconds, self.settled.ok().map(seconds)),
            ("readings", "readings", Count, Some(readings.made as f64)),
            ("delivered", "delivered", Count, Some(readings.delivered as f64)),
        ];
        let counts = self.counts().map(|(key, label, count)| {
            let before = self.baseline.as_ref().map(|it| it.counts.get(key).map_or(0, |&it| it));
            (key, label, Count, Some(count.saturating_sub(before.unwrap_or(count)) as f64))
        });
        let all = states.into_iter().chain(counts);
        all.map(|(key, label, unit, value)| (Metric { key, label, unit }, value)).collect()
    }

    /// From the start of the run.
    fn counts(&self) -> impl Iterator<Item = (&'static str, &'static str, u64)> {
        let (talk, air, drops) = (&self.desk.talk, self.sniffer.air, self.network.drops());
        let counts = [
            ("control_packets", "control packets", talk.packets),
            ("control_bytes", "control bytes", talk.bytes),
            ("sessions", "sessions opened", talk.sessions),
            ("reports", "neighbour reports", talk.reports),
            ("batches", "batches of flows", self.desk.batches()),
            ("packet_ins", "packet-ins", talk.packet_ins),
            ("beacons", "beacons", air.beacons),
            ("control_transmissions", "control transmissions", air.channel_transmissions),
            ("data_transmissions", "data transmissions", air.data_transmissions),
            ("waits", "waits for a receiver", air.waits()),
            ("redundant", "redundant answers", air.redundant()),
            ("frames", "frames", air.frames),
            ("collisions", "collisions", self.network.collisions()),
            ("dropped_unacknowledged", "dropped on a hop", drops.undelivered),
            ("dropped_queue_full", "dropped at a full queue", drops.queue_full),
            ("dropped_looping", "dropped in a loop", drops.looped),
        ];
        let of_policy = self.desk.policy_counts().into_iter().map(|(key, count)| (key, key, count));
        counts.into_iter().chain(of_policy)
    }

    /// When the first battery would be empty, if each went on as it has since the warm-up.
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
