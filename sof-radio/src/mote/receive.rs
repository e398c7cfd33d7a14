//! What a mote does with a frame that it hears, and a sink with a packet from the controller.

use sof_table::Instant;
use sof_wire::bare::forwarding::{self, TTL_AT};
use sof_wire::bare::{Buffer, after};
use sof_wire::directed::{Hops, Phase, Stamp};
use sof_wire::openflow::Port;
use sof_wire::sdwsn::CONTROLLER;

use super::queue::Hop;
use super::{Application, Mote, MoteAgent, Node, count};
use crate::access::{self, DataFrame, EVERYONE, Sequence};
use crate::channel::route::Routed;
use crate::config::is_mote;
use crate::discovery::{Heard, Numbered, Offer};
use crate::packet::{self, MAX_PACKET_LEN, PacketBuffer, protocol};

impl<A: MoteAgent, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Takes a frame that ended at `now`, without its FCS, and its strength in dBm.
    ///
    /// The radio checks the FCS, and acknowledges the frames for this mote that ask for it. Frames
    /// for other motes are welcome too, since they show who is in range.
    #[inline(never)]
    pub fn handle_frame(
        &mut self,
        now: Instant,
        frame: &[u8],
        rssi: i8,
        application: &mut dyn Application,
    ) {
        let node = &mut self.node;
        node.advance(now);
        let Some(frame) = &DataFrame::parse(frame) else { return };
        let is_ours = frame.pan == node.pan
            && is_mote(frame.sender)
            && frame.sender != node.address
            && frame.payload.len() <= MAX_PACKET_LEN;
        if !is_ours
            || !node.sleep.end.is_due()
            || node.access.handle_call(frame.sender, frame.payload)
        {
            return;
        }
        let Some(packet) = forwarding::check(frame.payload) else {
            return count(&mut node.losses.refused);
        };
        let is_broadcast = frame.receiver == EVERYONE;
        if !node.hear(frame, packet, rssi) || !is_broadcast && frame.receiver != node.address {
            return;
        }
        if let Some(routed) = Routed::of(packet).filter(|_| !is_broadcast) {
            node.take_segment(&routed, application);
        } else if !packet::is_control(packet)
            && (!is_broadcast || node.floods.hear(node.neighbours.now, packet))
        {
            self.forward(frame.sender, packet, application);
        }
    }

    /// Sends a neighbour's packet through the table, with one hop less to live.
    #[inline(never)]
    fn forward(&mut self, sender: u16, packet: &[u8], application: &mut dyn Application) {
        let copy: &mut PacketBuffer = &mut Buffer::new();
        copy.put(packet);
        if let Some(ttl) = copy.get_mut(TTL_AT) {
            *ttl = ttl.saturating_sub(1);
        }
        forwarding::seal(copy);
        // A mote's address is never the 0 that has a port of another number.
        self.run_table(Port(sender.into()), copy, application);
    }

    /// Takes a packet that the controller has sent to this sink. Any other mote ignores it.
    pub fn handle_controller_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.node.advance(now);
        match forwarding::check(packet).and_then(Routed::of) {
            Some(routed) if self.node.tree.is_sink() && routed.source == CONTROLLER => {
                self.node.take_segment(&routed, application);
            }
            _ => count(&mut self.node.losses.refused),
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Learns what a frame shows of its sender, and returns whether its packet is new.
    #[inline(never)]
    fn hear(&mut self, frame: &DataFrame<'_>, packet: &[u8], rssi: i8) -> bool {
        let (sequence, is_for_us) = (Sequence(frame.sequence), frame.receiver == self.address);
        if is_for_us && frame.has_more {
            self.access.linger();
        }
        let offer = packet::read_offer(packet, self.address);
        let attempts = if frame.wants_ack { self.access.max_attempts() } else { 1 };
        let heard = Heard {
            sender: frame.sender,
            rssi,
            numbered: match frame.receiver {
                EVERYONE => Numbered::Broadcast(sequence),
                _ if is_for_us => Numbered::Unicast(sequence, attempts),
                _ => Numbered::Overheard,
            },
            interval: packet::read_interval(packet),
            is_needed: is_for_us || offer.as_ref().is_some_and(|offer| self.tree.needs(offer)),
        };
        if self.neighbours.admit(&heard, &self.tree) {
            self.beacons.announce_neighbour();
        }
        let is_new = self.neighbours.hear(&heard);
        if let Some(stamp) = packet::read_stamp(after(frame.payload, packet.len())) {
            self.watch_phase(frame, stamp);
        }
        if let Some(offer) = offer {
            self.take_offer(frame.sender, offer, is_new);
        }
        is_new
    }

    #[inline(never)]
    fn take_offer(&mut self, sender: u16, offer: Offer, is_new: bool) {
        let Some(neighbour) = self.neighbours.get_mut(sender) else { return };
        // One that has just restarted has heard nobody yet, and so cannot name us.
        let has_lost_way = offer.hops == Hops::UNREACHABLE && neighbour.offer.hops != offer.hops;
        neighbour.offer = offer;
        self.choose_parent();
        if (has_lost_way || is_new && offer.is_plea()) && self.tree.has_way() {
            self.beacons.announce_way();
        }
    }

    #[inline(never)]
    fn watch_phase(&mut self, frame: &DataFrame<'_>, stamp: Stamp) {
        let (now, age) = (self.neighbours.now, access::airtime(frame.len()));
        let is_one_way = frame.receiver == self.address && !frame.wants_ack;
        if let Some(cycle) = &self.access.cycle
            && let Some(neighbour) = self.neighbours.get_mut(frame.sender)
            && let Some(Phase(shift)) =
                neighbour.phase.observe((cycle, now), age, stamp, is_one_way)
        {
            self.tell(protocol::PHASE_REPORT, &[frame.sender, self.address, shift], 0);
        }
    }

    /// Takes a segment of our channel, or passes on another mote's.
    #[inline(never)]
    fn take_segment(&mut self, routed: &Routed<'_>, application: &mut dyn Application) {
        let is_taken = match routed.destination == self.address {
            true => self.channel.receive(routed.segment),
            false => self.relay(routed, application),
        };
        if is_taken.is_none() {
            count(&mut self.losses.refused);
        }
    }

    #[inline(never)]
    fn relay(&mut self, routed: &Routed<'_>, application: &mut dyn Application) -> Option<()> {
        let (passes, is_upward) = (routed.passes(self.address), routed.destination == CONTROLLER);
        let next = if !is_upward {
            // A route that named a relay twice would go round for ever.
            let is_simple = passes == 1 && routed.passes(routed.destination) == 0;
            Some(routed.next_hop(self.address)).filter(|&next| is_simple && is_mote(next))?
        } else if passes > 0 || routed.source == self.address {
            count(&mut self.losses.looped);
            // The parent's way has led back here.
            if let Some(parent) = self.neighbours.get_mut(self.tree.parent) {
                parent.offer = Offer::NONE;
                self.choose_parent();
            }
            return Some(());
        } else if !self.tree.has_way() {
            // The sender has missed our last beacon.
            self.beacons.announce_way();
            count(&mut self.losses.undelivered);
            return Some(());
        } else {
            self.tree.parent
        };
        let packet = &mut Buffer::new();
        routed.write(is_upward.then_some(self.address), packet)?;
        if next == CONTROLLER {
            application.send_to_controller(packet);
        } else if !self.segments.push(&Hop::to(next), packet) {
            count(&mut self.losses.queue_full);
        }
        Some(())
    }
}
