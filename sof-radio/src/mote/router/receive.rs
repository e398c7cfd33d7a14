//! A router's receive path: what it learns from its neighbours' frames, and relaying their
//! segments.

use sof_wire::bare::{Buffer, u8_at};
use sof_wire::directed::Phase;
use sof_wire::sdwsn::CONTROLLER;

use super::Router;
use crate::channel::source_route::Routed;
use crate::config::is_mote;
use crate::discovery::{Advert, FrameNumber, Heard};
use crate::format::{Carrier, control_part};
use crate::mac::{DataFrame, MAC_BROADCAST, Sequence};
use crate::mote::{Application, Node, count};
use crate::packet::{self, LEAF_MARK, MAX_PACKET_LEN, RENUMBERED, protocol};

impl<const N: usize, const B: usize, const L: usize> Router<N, B, L> {
    /// Updates the sender's link estimate, phase and advertised route from a frame. Returns whether
    /// its packet is for this mote, and not a duplicate.
    #[inline(never)]
    pub(super) fn hear<C: Carrier>(
        &mut self,
        node: &mut Node<N, B>,
        frame: &DataFrame<'_>,
        packet: &[u8],
        rssi: i8,
    ) -> bool {
        let control = control_part::<C>(packet);
        let (sequence, flags) = (Sequence(frame.sequence), u8_at(frame.trailer(packet), 0));
        let number = match frame.receiver {
            MAC_BROADCAST => FrameNumber::Broadcast(sequence),
            receiver if receiver != node.address => FrameNumber::Overheard,
            _ if flags & RENUMBERED != 0 => FrameNumber::Renumbered(sequence),
            _ => FrameNumber::Unicast(sequence),
        };
        // The longest packet leaves no room for the trailer that marks a leaf's frames. So assume
        // that it is a leaf's if its sender is a known leaf, or if it was only overheard.
        let may_be_leaf = packet.len() == MAX_PACKET_LEN
            && (matches!(number, FrameNumber::Overheard) || self.leaves.has(frame.sender));
        if may_be_leaf || flags == LEAF_MARK {
            return self.hear_leaf(node, frame, control);
        }
        self.leaves.remove(frame.sender);
        let (interval, advert) =
            (packet::read_interval(control), packet::read_advert(control, node.address));
        let heard = Heard { sender: frame.sender, rssi, number, interval, advert };
        if self.neighbours.admit(&heard, &node.route) {
            self.beacons.announce_neighbour();
        }
        let is_new_train = self.neighbours.hear(&heard);
        self.track_phase(node, frame, packet);
        match number {
            FrameNumber::Unicast(_) | FrameNumber::Renumbered(_) => node.mac.receive(frame, packet),
            FrameNumber::Broadcast(_) if is_new_train => {
                self.beacons.hear_broadcast(advert.is_some_and(|advert| advert.is_ready));
                if let Some(advert) = advert {
                    self.handle_advert(node, frame.sender, advert);
                }
                !packet::is_control(control) && self.floods.hear::<C>(node.mac.now, packet)
            }
            _ => false,
        }
    }

    /// Stores a neighbour's advertised route and chooses the parent again. If the neighbour needs a
    /// route and we have one, it schedules a beacon.
    fn handle_advert(&mut self, node: &mut Node<N, B>, sender: u16, mut advert: Advert) {
        if let Some(neighbour) = self.neighbours.get_mut(sender) {
            // The parent's neighbour table may have no room for us, so that its beacon omits us.
            // But its acknowledgements show that it hears us.
            advert.hears_us |= sender == node.route.parent && neighbour.advert.hears_us;
            (neighbour.advert, neighbour.is_probed) = (advert, false);
            self.choose_parent(node);
        }
        // A mote that is still joining need not answer a request for a route: it will advertise its
        // own anyway, once it can forward data.
        let is_joining = !node.can_forward && self.beacons.is_announcing();
        if !advert.has_route() && node.route.exists() && !is_joining {
            self.beacons.answer_solicitation();
        }
    }

    /// Learns when a frame's sender wakes from its stamp, its position in its duty cycle. If the
    /// sender cannot hear us and needs our phase, this reports the shift between the two to the
    /// controller.
    #[inline(never)]
    fn track_phase(&mut self, node: &mut Node<N, B>, frame: &DataFrame<'_>, packet: &[u8]) {
        let is_asked = frame.receiver == node.address
            && !frame.wants_ack
            && packet::read_stamp(frame.trailer(packet)).is_some_and(|stamp| !stamp.knows_phase);
        if let Some(wake) = node.mac.wake_of(frame, packet)
            && let Some(cycle) = &node.mac.cycle
            && let Some(neighbour) = self.neighbours.get_mut(frame.sender)
            && let Some(Phase(shift)) = neighbour.phase.observe(cycle, wake, is_asked)
        {
            node.queue_body(protocol::PHASE_REPORT, &[frame.sender, node.address, shift], 0);
        }
    }

    /// Forwards another mote's segment: up to the parent, or down along its source route. `None` if
    /// the route is invalid or too long; other drops are counted here.
    #[inline(never)]
    pub(super) fn relay(
        &mut self,
        node: &mut Node<N, B>,
        routed: &Routed<'_>,
        application: &mut dyn Application,
    ) -> Option<()> {
        let (passes, is_upward) = (routed.passes(node.address), routed.destination == CONTROLLER);
        let next = if !is_upward {
            // A source route that named a node twice would loop for ever.
            let is_simple = passes == 1 && routed.passes(routed.destination) == 0;
            Some(routed.next_hop(node.address)).filter(|&next| is_simple && is_mote(next))?
        } else if passes > 0 || routed.source == node.address {
            count(&mut node.losses.looped);
            // The segment has been here before, so the route through our parent is a loop.
            if let Some(parent) = self.neighbours.get_mut(node.route.parent) {
                parent.advert = Advert::NONE;
                self.choose_parent(node);
            }
            return Some(());
        } else if !node.route.exists() {
            // The sender still takes us for its parent, so it missed the beacon that withdrew our
            // route.
            self.beacons.announce_route();
            count(&mut node.losses.undelivered);
            return Some(());
        } else {
            // A segment for the controller comes from a child, so it reveals a new child long
            // before that child's next beacon does.
            let child = routed.relays().next_back().unwrap_or(routed.source);
            if let Some(child) = self.neighbours.get_mut(child) {
                child.advert.is_child = true;
            }
            CONTROLLER
        };
        let packet = &mut Buffer::new();
        routed.write(is_upward.then_some(node.address), packet)?;
        if is_upward && node.route.is_sink() {
            application.send_to_controller(packet);
        } else if !self.queue_segment(next, packet) {
            count(&mut node.losses.queue_full);
        }
        Some(())
    }
}
