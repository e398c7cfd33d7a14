//! The router: a mote that listens, sends beacons, relays, and is a parent to leaves.

mod flood_cache;
mod leaf_load;
mod leaves;
mod receive;
mod send;

use core::fmt;

use sof_wire::directed::Link;
use sof_wire::openflow::Port;
use sof_wire::sdwsn::{BROADCAST, CONTROLLER};

use super::queue::{NextHop, Queue};
use super::role::{Role, Routing};
use super::{Application, Node};
use crate::channel::source_route::Routed;
use crate::discovery::{Beacons, Neighbours, Route, Tree};
use crate::format::Carrier;
use crate::mac::{DataFrame, Outcome};
use crate::time::{Elapsed, Timer};
use crate::{Config, MAX_FRAME_LEN, Transmission};
use flood_cache::FloodCache;
use leaf_load::LeafLoad;
use leaves::Leaves;

/// The role of a mote that relays for others, which is a [`Mote`](crate::Mote)'s default.
///
/// It can be the parent of `LEAVES` [leaves](crate::Leaf), at 4 bytes each. The other parameters are
/// those of the mote: `Mote<A, 10, 256, 384, Router<10, 256, 0>>` takes no leaves.
// Field order matters: a Cortex-M0 reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Router<const NEIGHBOURS: usize, const BUFFER: usize, const LEAVES: usize = 100> {
    /// Whether the mote could forward data (`can_forward`) when the route was last chosen.
    could_forward: bool,
    /// Whether the mote has ever had a route. From then on, packets for the parent wait while it
    /// has none.
    has_had_route: bool,
    tree: Tree,
    leaf_load: LeafLoad,
    beacons: Beacons,
    neighbours: Neighbours<NEIGHBOURS>,
    floods: FloodCache,
    /// Other motes' control channel segments, waiting to be relayed. They have their own queue, so
    /// that data traffic cannot crowd them out.
    segments: Queue<BUFFER>,
    leaves: Leaves<LEAVES>,
}

impl<const N: usize, const B: usize, const L: usize> Role<N, B> for Router<N, B, L> {}

impl<const N: usize, const B: usize, const L: usize> Routing<N, B> for Router<N, B, L> {
    const IS_LEAF: bool = false;

    #[inline(always)]
    fn new(config: &Config, seed: u32) -> Self {
        let intervals = config.beacon_intervals();
        Self {
            could_forward: false,
            has_had_route: false,
            tree: Tree::NEW,
            leaf_load: LeafLoad::NONE,
            beacons: Beacons::new(intervals, config.broadcast_time(), seed),
            neighbours: Neighbours::new(intervals.longest, config.duty_cycle.is_some()),
            floods: FloodCache::NONE,
            segments: Queue::EMPTY,
            leaves: Leaves::new(),
        }
    }

    fn poll_interval(&self) -> u16 {
        0
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn advance(&mut self, node: &Node<N, B>, elapsed: Elapsed) {
        self.tree.hold_down.run(elapsed);
        self.beacons.advance(elapsed, self.neighbours.len());
        self.neighbours.advance(node.mac.now, elapsed);
        self.leaves.advance(elapsed);
        self.leaf_load.review.run(elapsed);
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn due(&self, node: &Node<N, B>) -> Timer {
        (self.neighbours.next_check().min(self.tree.hold_down).min(self.leaf_load.review))
            .min(if node.mac.is_radio_free() { self.leaves.due() } else { Timer::STOPPED })
            .min(if node.mac.is_idle() { self.beacons.due() } else { Timer::STOPPED })
    }

    fn run(&mut self, node: &mut Node<N, B>) {
        let has_changed = self.neighbours.expire(node.route.parent)
            || self.tree.hold_down.is_due()
            || self.could_forward != node.can_forward;
        if has_changed {
            self.choose_parent(node);
        }
        if core::mem::take(&mut node.has_new_generation) {
            self.beacons.announce_route();
        }
        self.expire_leaves(node);
        self.leaf_load.run(&mut node.mac.cycle);
    }

    fn hear<C: Carrier>(
        &mut self,
        node: &mut Node<N, B>,
        frame: &DataFrame<'_>,
        packet: &[u8],
        rssi: i8,
    ) -> bool {
        self.hear::<C>(node, frame, packet, rssi)
    }

    fn relay(
        &mut self,
        node: &mut Node<N, B>,
        routed: &Routed<'_>,
        application: &mut dyn Application,
    ) -> Option<()> {
        self.relay(node, routed, application)
    }

    fn enqueue<C: Carrier>(&mut self, node: &mut Node<N, B>, address: u16, packet: &[u8]) -> bool {
        self.enqueue::<C>(node, address, packet)
    }

    fn start_job<C: Carrier>(
        &mut self,
        node: &mut Node<N, B>,
        application: &mut dyn Application,
    ) -> Option<NextHop> {
        self.start_job::<C>(node, application)
    }

    fn transmit<'b>(
        &mut self,
        node: &mut Node<N, B>,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
    ) -> Option<Transmission<'b>> {
        if self.leaves.is_reply_due() && node.mac.is_radio_free() {
            self.reply_to_leaf(node, buffer)
        } else {
            node.mac.transmit(buffer, false)
        }
    }

    fn note_outcome<C: Carrier>(&mut self, node: &mut Node<N, B>, outcome: Outcome) {
        self.note_outcome::<C>(node, outcome);
    }

    fn route_normally(&self, node: &Node<N, B>, destination: u16) -> Port {
        let is_child = self.neighbours.get(destination).is_some_and(|it| it.advert.is_child);
        match node.route.parent {
            _ if destination == BROADCAST => Port::FLOOD,
            _ if is_child || self.leaves.has(destination) => Port(destination.into()),
            CONTROLLER => Port::ANY,
            BROADCAST if self.has_had_route => Port(CONTROLLER.into()),
            BROADCAST => Port::ANY,
            parent => Port(parent.into()),
        }
    }

    fn is_live(&self, node: &Node<N, B>, address: u16) -> bool {
        self.is_reachable(node, address) || self.leaves.has(address)
    }

    fn links(&self) -> impl Iterator<Item = Link> {
        self.neighbours.links()
    }

    fn has_changes(&self) -> bool {
        self.neighbours.has_changes()
    }

    fn note_report(&mut self) {
        self.neighbours.note_report();
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn resume_after_sleep(&mut self) {
        self.neighbours.resume_after_sleep();
        self.beacons.announce_route();
    }
}

impl<const N: usize, const B: usize, const L: usize> Router<N, B, L> {
    /// Whether the router at `address` is likely to acknowledge a packet. One that is missing from a
    /// full neighbour table may be in range all the same, which is assumed until a packet has failed.
    #[inline(never)]
    fn is_reachable(&self, node: &Node<N, B>, address: u16) -> bool {
        match self.neighbours.get(address) {
            Some(neighbour) => !neighbour.is_unresponsive(),
            None => self.neighbours.is_full() && !node.mac.is_one_way(address),
        }
    }

    /// Chooses the parent again from the neighbours' advertised routes. A change is announced in a
    /// beacon if the neighbours need it, and reported to the controller.
    #[inline(never)]
    fn choose_parent(&mut self, node: &mut Node<N, B>) {
        /// How many retransmission timeouts a mote allows for opening its first session, before it
        /// advertises its route anyway, marked as not ready to carry data.
        const TIMEOUTS_TO_JOIN: u32 = 16;

        let (old, pause) = (node.route, self.beacons.time_to_spread());
        self.could_forward = node.can_forward;
        let new: Route =
            self.tree.choose((node.address, node.can_forward), old, pause, &mut self.neighbours);
        if new == old {
            return;
        }
        node.set_route(new);
        self.has_had_route = true;
        // Descendants must learn of a longer route, which may be a loop. A new parent or a shorter
        // route can wait for the next periodic beacon.
        let is_news = new.distance() > old.distance()
            || (new.is_ready, new.generation) != (old.is_ready, old.generation)
            || !old.exists();
        if !new.exists() {
            self.beacons.reset_interval();
        }
        if !old.exists() && !node.can_forward {
            self.beacons.announce_route_after(node.round_trip().saturating_mul(TIMEOUTS_TO_JOIN));
        } else if is_news || self.beacons.are_cheap() {
            self.beacons.announce_route();
        }
    }
}

impl<const N: usize, const B: usize, const L: usize> fmt::Debug for Router<N, B, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Router").field("tree", &self.tree).finish_non_exhaustive()
    }
}
