//! The route discoveries in progress, with their timeouts and the messages that they send.

use core::num::NonZeroU16;
use core::time::Duration;
use std::collections::BTreeMap;

use sof_table::Instant;
use sof_wire::List;
use sof_wire::sd_ear::Message;

use super::discovery::{Discovery, Handover};
use super::graph::{Graph, Id};
use crate::{Plan, Topology};

/// After the first node of a zone has reported a route request from another zone, how long the
/// controller waits for the other nodes that were sent it.
const GATHER: Duration = Duration::from_millis(500);
/// The wait for a zone's other nodes to report a route request, in periods of the duty cycle. The
/// wait is never shorter than [`GATHER`].
const GATHER_PERIODS: u32 = 2;

/// How long a request may make no progress before it starts again. The timeout doubles at each
/// restart, up to [`MAX_DOUBLINGS`] times.
const TIMEOUT: Duration = Duration::from_secs(10);
/// How long a route request may make no progress before it starts again, in periods of the duty
/// cycle. The time is never shorter than [`TIMEOUT`].
const TIMEOUT_PERIODS: u32 = 40;
const MAX_DOUBLINGS: u32 = 8;

/// The most route replies, and the most silence messages (orders to drop a route request), that may
/// be pending. Any more are not sent.
pub const MAX_WAITING: usize = 4096;

/// The source and destination addresses that identify a route request.
pub type Pair = (u16, u16);

#[derive(Clone, Debug, Default)]
pub struct Requests {
    under_way: BTreeMap<Pair, Request>,
    /// The nodes that will be told to drop a route request (silenced), each with that request. They
    /// reported receiving it, but discovery will not continue from them.
    to_silence: Vec<(Pair, u16)>,
    /// The count of messages that took route requests across zone borders: the orders to the
    /// senders, the packets themselves, and the receivers' reports.
    pub messages: u64,
    /// The count of packets that carried a route request from one zone into the next.
    pub handovers: u64,
    /// The count of silence messages, which tell a node to drop a route request.
    pub silences: u64,
}

#[derive(Clone, Debug)]
struct Request {
    discovery: Discovery,
    /// When the controller stops waiting for more nodes of a zone to report receiving the route
    /// request, and continues route discovery from those that have. `None` while none has.
    gather_end: Option<Instant>,
    /// When route discovery for this request starts again, if it has made no progress.
    expiry: Instant,
    restarts: u32,
    /// Whether the current plan still needs this route, and so has continued its discovery. If not,
    /// [`Requests::finish`] drops it.
    is_in_use: bool,
}

impl Request {
    fn new(now: Instant, source: u16, restarts: u32) -> Self {
        Self {
            discovery: Discovery::new(source),
            gather_end: None,
            expiry: now,
            restarts,
            is_in_use: true,
        }
    }
}

impl Requests {
    /// Records that node `entry` has received a request from a neighbour in another zone.
    pub fn note_arrival(&mut self, pair: Pair, entry: u16) {
        self.messages += 1;
        let request = self.under_way.get_mut(&pair);
        if !request.is_some_and(|it| it.discovery.note_arrival(entry))
            && self.to_silence.len() < MAX_WAITING
        {
            self.to_silence.push((pair, entry));
        }
    }

    pub fn is_under_way(&self, pair: Pair) -> bool {
        self.under_way.contains_key(&pair)
    }

    /// Starts or continues the discovery for `pair`. Returns the route once it is found, and `None`
    /// until then.
    pub fn advance(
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
        request.is_in_use = true;
        if request.discovery.has_arrivals() {
            let gather_end =
                *request.gather_end.get_or_insert(now + topology.at_least(GATHER, GATHER_PERIODS));
            if request.discovery.awaits_any() && now < gather_end {
                plan.plan_again(gather_end);
                return None;
            }
            let ends = graph.ends(topology, destination);
            let step = request.discovery.advance(graph, &ends, exits.get().into());
            self.to_silence.extend(step.silenced.iter().map(|&router| (pair, router)));
            // Forget a finished discovery. Also forget one that failed within the source's zone: it
            // sent no packets, so every plan can retry it.
            if step.route.is_some() || !request.discovery.has_left_its_zone() {
                self.under_way.remove(&pair);
                return step.route;
            }
            let timeout = topology.at_least(TIMEOUT, TIMEOUT_PERIODS) * (1 << request.restarts);
            (request.gather_end, request.expiry) = (None, now + timeout);
            let timestamp = (now.as_micros() / 1_000) as u32;
            for Handover { exit, entries, zones } in &step.handovers {
                let zones = List::new(zones);
                let select = Message::RouteSelect { source, destination, timestamp, zones };
                if let Some(exit) = topology.node(*exit) {
                    plan.hand_over(exit, entries, &select);
                }
                self.handovers += entries.len() as u64;
                self.messages += 1 + entries.len() as u64;
            }
        }
        plan.plan_again(request.expiry);
        None
    }

    /// Ends a plan: sends the silence messages, which tell nodes to drop a route request, and
    /// forgets the requests that the plan did not advance.
    pub fn finish(&mut self, plan: &mut Plan) {
        self.under_way.retain(|_, request| core::mem::take(&mut request.is_in_use));
        for ((source, destination), router) in self.to_silence.drain(..) {
            plan.tell(router, &Message::Silence { source, destination, router });
            self.silences += 1;
        }
    }
}
