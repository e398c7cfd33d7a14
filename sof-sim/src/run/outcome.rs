//! The results of a run: its metrics, samples over time, and each mote's final state.

use std::collections::BTreeMap;

use super::delivery_log::Deliveries;
use super::metrics::{Figures, Metric, seconds};
use super::{ConsumerOutcome, Simulation};
use crate::network::Charge;
use crate::topology::Point;

/// What was measured of one run.
#[derive(Clone, Debug)]
pub struct Outcome {
    seed: u64,
    figures: Figures,
    consumers: Vec<ConsumerOutcome>,
    pub(crate) policy: Option<&'static str>,
    pub(crate) samples: Vec<Sample>,
    /// Each mote's final state, in the order of the scenario's motes.
    pub(crate) motes: Vec<MoteOutcome>,
    /// The number of unicast data transmissions, by the addresses of sender and receiver.
    pub(crate) routes: BTreeMap<(u16, u16), u64>,
}

/// The state of a run at one moment. Counts are from its start.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub seconds: f64,
    pub readings: Deliveries,
    pub control_packets: u64,
    pub motes_on: usize,
    /// The share of its capacity that the emptiest battery has left. `None` if there are no
    /// batteries.
    pub least_charge: Option<f64>,
    /// The mean share of their capacity that the batteries have left. `None` if there are no
    /// batteries.
    pub mean_charge: Option<f64>,
}

/// One mote's state at the end of a run.
#[derive(Clone, Copy, Debug)]
pub struct MoteOutcome {
    pub position: Option<Point>,
    /// The hop count to the nearest sink if every mote were on, or `None` if there is no path.
    pub hops: Option<u16>,
    pub charge: Option<Charge>,
    /// When the battery ran out, in seconds from the start.
    pub death: Option<f64>,
    pub is_on: bool,
    pub has_joined: bool,
    pub parent: Option<u16>,
    pub flows: usize,
    pub readings: Deliveries,
}

impl Outcome {
    /// The run's random seed.
    pub const fn seed(&self) -> u64 {
        self.seed
    }

    /// Every metric with its value. A value may be `None`, such as `lifetime_s` if no mote has
    /// died.
    pub fn figures(&self) -> impl Iterator<Item = (Metric, Option<f64>)> {
        self.figures.iter().copied()
    }

    /// What each of the scenario's consumers has got, in the scenario's order.
    pub fn consumers(&self) -> &[ConsumerOutcome] {
        &self.consumers
    }

    /// The value of the metric with this [key](Metric::key), if it has one.
    pub fn get(&self, key: &str) -> Option<f64> {
        self.figures().find(|(metric, _)| metric.key == key)?.1
    }
}

impl Simulation {
    /// What has been measured so far.
    pub fn outcome(&self) -> Outcome {
        let network = &self.network;
        let states = network.scenario().addresses().zip(network.charges()).zip(network.places());
        let motes = states.enumerate().map(|(index, ((address, charge), (position, hops)))| {
            let mote = network.status(address);
            MoteOutcome {
                position,
                hops,
                charge,
                death: self.deaths.iter().find(|it| it.1 == address).map(|it| seconds(it.0)),
                is_on: mote.is_some(),
                has_joined: self.host.joined.contains(&address),
                parent: mote.and_then(|mote| mote.parent),
                flows: mote.map_or(0, |mote| mote.flows),
                readings: self.delivery_log.counted_of(index),
            }
        });
        Outcome {
            seed: self.seed,
            policy: self.policy,
            figures: self.figures(),
            consumers: self.delivery_log.consumers.outcomes(self.controller()),
            samples: self.samples.iter().copied().chain([self.sample()]).collect(),
            motes: motes.collect(),
            routes: self.sniffer.routes.clone(),
        }
    }

    pub(super) fn sample(&self) -> Sample {
        let network = &self.network;
        let shares: Vec<_> = network.charges().flatten().map(Charge::share).collect();
        Sample {
            seconds: seconds(network.now()),
            readings: self.delivery_log.all,
            control_packets: self.host.counts.packets,
            motes_on: network.motes_on(),
            least_charge: shares.iter().copied().min_by(f64::total_cmp),
            mean_charge: (!shares.is_empty())
                .then(|| shares.iter().sum::<f64>() / shares.len() as f64),
        }
    }
}
