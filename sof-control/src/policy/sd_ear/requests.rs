//! The discoveries that are under way, with their timers and their messages.

use core::num::NonZeroU16;
use core::time::Duration;
use std::collections::BTreeMap;

use sof_table::Instant;
use sof_wire::List;
use sof_wire::sd_ear::Message;

use super::discovery::{Discovery, Handover};
use super::graph::{Graph, Id};
use crate::{Plan, Topology};

/// A controller that has heard of a request waits so long for others that were sent it too.
const GATHER: Duration = Duration::from_millis(500);

/// A request that is not heard of for so long starts again. Each time doubles that, up to a limit.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_DOUBLINGS: u32 = 8;

/// The most words of requests that wait for one plan. More are ignored.
pub const MAX_WAITING: usize = 4096;

/// A source and a destination.
pub type Pair = (u16, u16);

#[derive(Clone, Debug, Default)]
pub struct Requests {
    under_way: BTreeMap<Pair, Request>,
    /// The nodes that have told of a request, and are owed a silence.
    unwanted: Vec<(Pair, u16)>,
    /// The orders to pass a request on, the packets that do, and the words of their receivers.
    pub messages: u64,
    pub handovers: u64,
    pub silences: u64,
}

#[derive(Clone, Debug)]
struct Request {
    discovery: Discovery,
    /// When its arrivals are answered, even if others are awaited.
    gathered: Option<Instant>,
    expiry: Instant,
    restarts: u32,
    is_wanted: bool,
}

impl Request {
    fn new(now: Instant, source: u16, restarts: u32) -> Self {
        Self {
            discovery: Discovery::new(source),
            gathered: None,
            expiry: now,
            restarts,
            is_wanted: true,
        }
    }
}

impl Requests {
    /// Takes a node's word that a neighbour has handed it a request.
    pub fn note_arrival(&mut self, pair: Pair, entry: u16) {
        self.messages += 1;
        let request = self.under_way.get_mut(&pair);
        if !request.is_some_and(|it| it.discovery.note_arrival(entry))
            && self.unwanted.len() < MAX_WAITING
        {
            self.unwanted.push((pair, entry));
        }
    }

    pub fn is_under_way(&self, pair: Pair) -> bool {
        self.under_way.contains_key(&pair)
    }

    /// Starts a discovery or takes it further, and gives its route once there is one.
    pub fn pursue(
        &mut self,
        topology: &Topology,
        graph: &Graph,
        pair @ (source, destination): Pair,
        exits: NonZeroU16,
        plan: &mut Plan,
    ) -> Option<Vec<Id>> {
        let now = topology.now();
        let request = self.under_way.entry(pair).or_insert_with(|| Request::new(now, source, 0));
        if !request.discovery.has_arrivals() && request.expiry <= now {
            *request = Request::new(now, source, (request.restarts + 1).min(MAX_DOUBLINGS));
        }
        request.is_wanted = true;
        if request.discovery.has_arrivals() {
            let gathered = *request.gathered.get_or_insert(now + GATHER);
            if request.discovery.awaits_any() && now < gathered {
                plan.plan_again(gathered);
                return None;
            }
            let ends = graph.ends(topology, destination);
            let step = request.discovery.advance(graph, &ends, exits.get().into());
            self.unwanted.extend(step.silenced.iter().map(|&router| (pair, router)));
            // One that has cost no packet may as well start afresh in each plan.
            if step.route.is_some() || !request.discovery.has_left_its_zone() {
                self.under_way.remove(&pair);
                return step.route;
            }
            (request.gathered, request.expiry) = (None, now + PATIENCE * (1 << request.restarts));
            let timestamp = (now.as_micros() / 1_000) as u32;
            for Handover { exit, entries, zones } in &step.handovers {
                let zones = List::new(zones);
                let select = Message::RouteSelect { source, destination, timestamp, zones };
                plan.hand_over(*exit, entries, &select);
                self.handovers += entries.len() as u64;
                self.messages += 1 + entries.len() as u64;
            }
        }
        plan.plan_again(request.expiry);
        None
    }

    /// Sends the silences, and forgets the requests that this plan has not pursued.
    pub fn finish(&mut self, plan: &mut Plan) {
        self.under_way.retain(|_, request| core::mem::take(&mut request.is_wanted));
        for ((source, destination), router) in self.unwanted.drain(..) {
            plan.tell(router, &Message::Silence { source, destination, router });
            self.silences += 1;
        }
    }
}
