//! What is kept of a run.

use std::collections::BTreeMap;

use super::Simulation;
use super::figures::{Figures, Metric, seconds};
use super::ledger::Deliveries;
use crate::field::Point;
use crate::network::Charge;

/// What was measured of one run.
#[derive(Clone, Debug)]
pub struct Outcome {
    seed: u64,
    figures: Figures,
    pub(crate) policy: Option<&'static str>,
    pub(crate) samples: Vec<Sample>,
    /// In the scenario's order.
    pub(crate) motes: Vec<MoteOutcome>,
    /// The transmissions of data from one mote to another.
    pub(crate) routes: BTreeMap<(u16, u16), u64>,
}

/// The state of a run at one moment. Counts are from its start.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub seconds: f64,
    pub readings: Deliveries,
    pub control_packets: u64,
    pub motes_on: usize,
    /// The shares of their energy that the emptiest battery and all together have left.
    pub least_charge: Option<f64>,
    pub mean_charge: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct MoteOutcome {
    pub position: Option<Point>,
    /// The fewest to a sink, were every mote on.
    pub hops: Option<u16>,
    pub charge: Option<Charge>,
    pub death: Option<f64>,
    pub is_on: bool,
    pub has_joined: bool,
    pub parent: Option<u16>,
    pub flows: usize,
    pub readings: Deliveries,
}

impl Outcome {
    /// The seed that decided it.
    pub const fn seed(&self) -> u64 {
        self.seed
    }

    /// Every metric with its value. One may have none, as `lifetime_s` if no mote has died.
    pub fn figures(&self) -> impl Iterator<Item = (Metric, Option<f64>)> {
        self.figures.iter().copied()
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
            let mote = network.mote(address);
            MoteOutcome {
                position,
                hops,
                charge,
                death: self.deaths.iter().find(|it| it.1 == address).map(|it| seconds(it.0)),
                is_on: mote.is_some(),
                has_joined: self.desk.joined.contains(&address),
                parent: mote.and_then(|mote| mote.parent()),
                flows: mote.map_or(0, |mote| mote.agent().table().len()),
                readings: self.ledger.counted_of(index),
            }
        });
        Outcome {
            seed: self.seed,
            policy: self.policy,
            figures: self.figures(),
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
            readings: self.ledger.all,
            control_packets: self.desk.talk.packets,
            motes_on: network.scenario().addresses().filter_map(|it| network.mote(it)).count(),
            least_charge: shares.iter().copied().min_by(f64::total_cmp),
            mean_charge: (!shares.is_empty())
                .then(|| shares.iter().sum::<f64>() / shares.len() as f64),
        }
    }
}
