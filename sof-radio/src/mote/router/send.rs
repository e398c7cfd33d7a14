//! A router's transmit path: choosing the next packet, handing it to the MAC, and what to do when
//! its receiver does not acknowledge it.
//!
//! In the queues, the controller's address stands for whichever neighbour is the parent when the
//! packet is sent. Such a packet waits while there is none.

use sof_wire::bare::forwarding::{self, PROTOCOL_AT};
use sof_wire::bare::u8_at;
use sof_wire::sdwsn::CONTROLLER;

use super::Router;
use crate::discovery::Route;
use crate::format::{Carrier, control_part, is_for_sink};
use crate::mac::{Listener, MAC_BROADCAST, MAX_ROUNDS, Mac, Outcome, Target};
use crate::mote::queue::NextHop;
use crate::mote::{Application, Node, count};
use crate::packet::{self, protocol, start_beacon};
use crate::time::{MILLISECOND, Micros};

impl<const N: usize, const B: usize, const L: usize> Router<N, B, L> {
    pub(super) fn enqueue<C: Carrier>(
        &mut self,
        node: &mut Node<N, B>,
        address: u16,
        packet: &[u8],
    ) -> bool {
        if address == MAC_BROADCAST && !self.floods.may_send::<C>(node.mac.now, packet) {
            count(&mut node.losses.floods);
            return false;
        }
        if node.is_resolving_anycast && node.mac.candidates.is_awake(address) && node.mac.is_idle()
        {
            // The neighbour that has answered the anycast stays awake only briefly, so this packet
            // bypasses the queue.
            node.mac.load(packet);
            (node.mac.job.listener, node.mac.job.frame_pending) = (Listener::Unknown, false);
            node.mac.start(Target::TwoWay, address);
            return true;
        }
        if self.leaves.has(address) && !self.may_hold(node, packet) {
            count(&mut node.losses.queue_full);
            return false;
        }
        node.queue_packet(address, packet)
    }

    /// Gives the MAC its next packet, if it is idle. In order of priority: a probe (to learn
    /// whether a would-be parent hears us), our own segment for the controller, a beacon, relayed
    /// segments, and data.
    pub(super) fn start_job<C: Carrier>(
        &mut self,
        node: &mut Node<N, B>,
        application: &mut dyn Application,
    ) -> Option<NextHop> {
        if node.mac.is_idle() && self.tree.probe != 0 {
            self.send_probe::<C>(node);
        }
        if node.load_segment(application).is_some() {
            self.send::<C>(node, CONTROLLER);
        }
        if !node.mac.is_idle() || self.send_beacon(node).is_some() {
            return None;
        }
        let hop = self.take_packet(node)?;
        let Some(address) = hop.address() else { return Some(hop) };
        self.send::<C>(node, address);
        None
    }

    /// Moves a queued packet into the MAC's buffer, and returns its next hop. It picks the packet
    /// whose receiver wakes first, which avoids head-of-line blocking.
    fn take_packet(&mut self, node: &mut Node<N, B>) -> Option<NextHop> {
        let wait = |address| {
            let address = if address == CONTROLLER { node.route.parent } else { address };
            if address == Route::NONE.parent || self.leaves.has(address) {
                Micros::MAX
            } else {
                node.mac.wait_for(address, &self.listener(&node.mac, address))
            }
        };
        let (queue, at) = match self.segments.soonest(&wait) {
            Some(at) => (&mut self.segments, at),
            None => {
                let at = node.packets.soonest(&wait)?;
                (&mut node.packets, at)
            }
        };
        Some(queue.take(at, &mut node.mac.packet))
    }

    /// When the node at `address` listens.
    #[inline(never)]
    fn listener(&self, mac: &Mac<N>, address: u16) -> Listener {
        match self.neighbours.get(address) {
            Some(sink) if sink.advert.hops.0 == 0 => Listener::AlwaysOn,
            neighbour => mac.listener(address, neighbour.and_then(|it| it.phase.wake())),
        }
    }

    /// Makes the MAC send the packet in its buffer to `address`. If that neighbour is dead and the
    /// packet is bound for a sink, it goes to the parent instead, until the controller mends the
    /// flow.
    #[inline(never)]
    fn send<C: Carrier>(&mut self, node: &mut Node<N, B>, mut address: u16) {
        // A full neighbour table soon evicts a dead neighbour, so with a full table a node without
        // an entry may be dead too. With room in the table, such a node is the far end of a one-way
        // link.
        let is_known = self.neighbours.is_full() || self.neighbours.get(address).is_some();
        let is_dead = is_known && !self.is_reachable(node, address);
        if address == CONTROLLER || is_dead && node.route.exists() && is_upward::<C, N, B>(node) {
            address = node.route.parent;
        }
        node.mac.job.frame_pending = node.mac.has_short_window()
            && (self.has_packet(node, address)
                || address == node.route.parent && self.has_packet(node, CONTROLLER));
        node.mac.job.listener = self.listener(&node.mac, address);
        let neighbour = self.neighbours.get(address);
        node.mac.job.handicap = neighbour.map_or(0, |it| it.handicap());
        let target = if address == MAC_BROADCAST {
            self.beacons.postpone(node.route.exists());
            Target::Broadcast
        } else if neighbour.is_some() || self.is_reachable(node, address) {
            Target::TwoWay
        } else {
            Target::OneWay
        };
        node.mac.start(target, address);
    }

    /// Whether a segment or a data packet is queued for `address`.
    #[inline(never)]
    fn has_packet(&self, node: &Node<N, B>, address: u16) -> bool {
        self.segments.has(address) || node.packets.has(address)
    }

    /// Sends the neighbour that may become the parent a plain beacon as a unicast, to learn whether
    /// it hears us.
    fn send_probe<C: Carrier>(&mut self, node: &mut Node<N, B>) {
        start_beacon(node.address, self.beacons.longest_interval(), None, &mut node.mac.packet);
        forwarding::seal(&mut node.mac.packet);
        self.send::<C>(node, self.tree.probe);
        if !node.route.exists() {
            // Every mote that has heard the same beacon may be about to test whether its sender
            // hears it (a probe), so spread the probes over a longer backoff.
            let neighbours = 4 + self.neighbours.len() as u32;
            node.mac.schedule(neighbours * (node.broadcast_time + 10 * MILLISECOND));
        }
    }

    /// Starts a beacon. `None` if none is due.
    fn send_beacon(&mut self, node: &mut Node<N, B>) -> Option<()> {
        // A mote that is about to sleep withdraws its route, so that its children find another
        // parent. It adds the sleep to the beacon interval that it states, so that its neighbours
        // do not forget it as silent.
        if let Some(seconds) = self.segments.is_empty().then(|| node.begin_sleep()).flatten() {
            let interval = seconds.saturating_add(self.beacons.longest_interval());
            start_beacon(node.address, interval, Some(&Route::NONE), &mut node.mac.packet);
        } else {
            let (beacon, out) = (self.beacons.take(node.route.exists())?, &mut node.mac.packet);
            let route = beacon.is_controller_beacon.then_some(&node.route);
            if start_beacon(node.address, beacon.interval, route, out) {
                self.neighbours.links().for_each(|link| out.put_u16(link.sender));
            }
        }
        forwarding::seal(&mut node.mac.packet);
        node.mac.start(Target::Broadcast, MAC_BROADCAST);
        Some(())
    }

    /// Updates the receiver's entry in the neighbour table after a series (round) of attempts. A
    /// packet that has failed gets another round, or goes to the parent if it is for a sink
    /// (*salvaging*, as in DSR), or is counted as lost.
    pub(super) fn note_outcome<C: Carrier>(&mut self, node: &mut Node<N, B>, outcome: Outcome) {
        let Outcome { target, has_succeeded } = outcome;
        if target == Target::Reply {
            return self.note_reply(node, has_succeeded);
        }
        let (receiver, rounds) = (node.mac.job.receiver, node.mac.job.failed_rounds + 1);
        let is_probe = u8_at(control_part::<C>(&node.mac.packet), PROTOCOL_AT) == protocol::BEACON;
        let mut may_retry = false;
        if target == Target::TwoWay {
            let most = if is_probe && receiver != node.route.parent { 1 } else { MAX_ROUNDS };
            may_retry = self.note_round(node, has_succeeded, is_probe, rounds < most);
        } else if target == Target::OneWay && is_probe {
            // The would-be parent was evicted from the neighbour table before its probe (a test of
            // whether it hears us) could start.
            self.choose_parent(node);
        }
        if has_succeeded {
            return;
        }
        let has_other_parent = node.route.exists() && node.route.parent != receiver;
        if is_upward::<C, N, B>(node) && target != Target::Broadcast && has_other_parent {
            self.send::<C>(node, CONTROLLER);
        } else if may_retry {
            node.mac.retry();
        } else if is_upward::<C, N, B>(node) && target == Target::TwoWay {
            let is_segment = packet::is_control(control_part::<C>(&node.mac.packet));
            let queue = if is_segment { &mut self.segments } else { &mut node.packets };
            if !queue.push(&NextHop::to(CONTROLLER), &node.mac.packet) {
                count(&mut node.losses.queue_full);
            }
        } else if !is_probe {
            count(&mut node.losses.undelivered);
        }
    }

    /// Records a series (round) of attempts to send one packet on a two-way link, and chooses the
    /// parent again if the best one may have changed. Returns whether the receiver deserves another
    /// round, given that the packet `has_rounds_left`.
    fn note_round(
        &mut self,
        node: &mut Node<N, B>,
        has_succeeded: bool,
        is_probe: bool,
        has_rounds_left: bool,
    ) -> bool {
        let job = node.mac.job;
        let Some(neighbour) = self.neighbours.get_mut(job.receiver) else {
            let may_retry = job.failed_rounds == 0 && !is_probe;
            if !has_succeeded && !may_retry {
                node.mac.assume_one_way();
            }
            // The receiver has no entry in the neighbour table. It may be a would-be parent that
            // was evicted while we tested (probed) whether it hears us.
            self.choose_parent(node);
            return may_retry;
        };
        let (was_unresponsive, was_proven) =
            (neighbour.is_unresponsive(), neighbour.advert.hears_us);
        neighbour.note_delivery(node.mac.now, job.failures, has_succeeded);
        let may_retry = has_rounds_left && !neighbour.is_unresponsive();
        if !has_succeeded && !may_retry {
            (neighbour.advert.hears_us, neighbour.is_probed) = (false, true);
        }
        if neighbour.is_unresponsive() && !was_unresponsive {
            node.reports.note_urgent();
        }
        if job.failures > 0 || !was_proven || is_probe {
            self.choose_parent(node);
        }
        may_retry
    }
}

/// Whether the packet in the MAC's buffer is on its way to a sink or the controller, so that the
/// parent could take it.
#[inline(never)]
fn is_upward<C: Carrier, const N: usize, const B: usize>(node: &Node<N, B>) -> bool {
    is_for_sink::<C>(&node.mac.packet) && !node.route.is_sink()
}
