//! Who may sleep, and who must (section 4.2.4).

use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet};

use sof_table::Instant;
use sof_wire::sd_ear::Message;

use super::Options;
use super::graph::{Graph, Id};
use crate::{Plan, Topology};

/// A grant waits so long, for the routes around its mote to be put in first.
const NOTICE_S: u16 = 10;

#[derive(Clone, Debug, Default)]
pub struct Sleeps {
    pub requests: BTreeSet<u16>,
    /// The motes that will be told of their grants, and when.
    leaving: BTreeMap<u16, Instant>,
    pub granted: u64,
    pub denied: u64,
    pub forced: u64,
}

impl Sleeps {
    /// Answers the requests, and marks in `graph` all that are asleep or about to be.
    pub fn decide(
        &mut self,
        options: &Options,
        topology: &Topology,
        graph: &mut Graph,
        plan: &mut Plan,
    ) {
        let now = topology.now();
        self.leaving.retain(|&mote, _| graph.id(mote).is_some());
        for station in &mut graph.0 {
            station.is_asleep |= self.leaving.contains_key(&station.address);
        }
        for mote in core::mem::take(&mut self.requests) {
            let Some(id) = graph.id(mote).filter(|&id| !graph.0[id].is_asleep) else { continue };
            let may_sleep = !topology[mote].is_sink()
                && options.is_exhausted(&graph.0[id])
                && (!is_router(topology, plan, mote) || graph.alternatives(id).next().is_some());
            if may_sleep {
                graph.0[id].is_asleep = true;
                self.granted += 1;
                self.leaving.insert(mote, now + Duration::from_secs(NOTICE_S.into()));
                self.force_neighbours(options, topology, graph, id, plan);
            } else {
                self.denied += 1;
            }
        }
        self.leaving.retain(|&node, &mut when| {
            if when <= now {
                plan.tell(node, &Message::SleepGrant { node, seconds: options.sleep_s });
            } else {
                plan.plan_again(when);
            }
            now < when
        });
    }

    /// A node whose last neighbour is leaving is told at once, while that can still pass it on.
    fn force_neighbours(
        &mut self,
        options: &Options,
        topology: &Topology,
        graph: &Graph,
        leaver: Id,
        plan: &mut Plan,
    ) {
        for station in graph.0[leaver].neighbours.iter().map(|&(id, _)| &graph.0[id]) {
            let (node, seconds) = (station.address, options.sleep_s.saturating_add(NOTICE_S));
            let is_alone = station.neighbours.iter().all(|&(id, _)| graph.0[id].is_asleep);
            if is_alone && !station.is_asleep && !topology[node].is_sink() {
                self.forced += 1;
                plan.tell(node, &Message::SleepGrant { node, seconds });
            }
        }
    }
}

/// Whether a neighbour sends through it to another.
fn is_router(topology: &Topology, plan: &Plan, mote: u16) -> bool {
    let destinations = topology.demands().iter().map(|demand| demand.destination);
    destinations.filter(|&destination| destination != mote).any(|destination| {
        let mut senders = topology[mote].inbound.iter().map(|link| link.from);
        senders.any(|sender| plan.previous_hop(sender, destination) == Some(mote))
    })
}
