//! The receive path: frames from the radio, and on a sink, packets from the controller.

use sof_table::Instant;
use sof_wire::bare::Buffer;
use sof_wire::bare::forwarding::{self, TTL_AT};
use sof_wire::openflow::Port;
use sof_wire::sdwsn::CONTROLLER;

use super::{Application, Mote, MoteAgent, Role, count};
use crate::channel::source_route::Routed;
use crate::config::is_mote;
use crate::format::{Carrier, Framed, control_part};
use crate::mac::DataFrame;
use crate::packet::{self, MAX_PACKET_LEN, PacketBuffer};

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// Handles a received frame, given without its FCS. `now` is when the frame ended, and `rssi`
    /// is its signal strength in dBm.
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
        self.advance(now);
        let node = &mut self.node;
        let Some(frame) = &DataFrame::parse(frame) else { return };
        node.last_pan = frame.pan;
        let is_ours = frame.pan == node.pan
            && is_mote(frame.sender)
            && frame.sender != node.address
            && frame.payload.len() <= MAX_PACKET_LEN;
        if !is_ours
            || !node.sleep.end.is_due()
            || !R::IS_LEAF && node.mac.handle_anycast(frame.sender, frame.payload)
        {
            return;
        }
        let packet = match A::Carrier::MAY_BE_OTHER {
            true => Framed::parse(frame.payload).map(|framed| framed.as_bytes()),
            false => forwarding::check(frame.payload),
        };
        let Some(packet) = packet else {
            // Anycast packets have no forwarding header, and a leaf has not filtered them out
            // above. So a leaf counts a packet as malformed only if it is the addressee.
            if !R::IS_LEAF || frame.receiver == node.address {
                count(&mut node.losses.refused);
            }
            return;
        };
        if !self.role.hear::<A::Carrier>(node, frame, packet, rssi) {
            return;
        }
        let control = control_part::<A::Carrier>(packet);
        if let Some(routed) = Routed::of(control) {
            self.handle_segment(&routed, application);
        } else if !packet::is_control(control) {
            // Run the timers before `forward` copies this packet to the stack. A timer may retry a
            // packet that was held for the controller's answer (quenched), and two copies at once
            // would need more stack.
            self.run_timers(application);
            match A::Carrier::MAY_BE_OTHER {
                true => self.forward_any_format(frame.sender, packet, application),
                false => self.forward(frame.sender, packet, application),
            }
        }
    }

    /// Decrements the TTL of a neighbour's packet, and runs the packet through the flow table.
    #[inline(never)]
    pub(super) fn forward(
        &mut self,
        sender: u16,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        let copy: &mut PacketBuffer = &mut Buffer::new();
        copy.put(packet);
        if let Some(ttl) = copy.get_mut(TTL_AT) {
            *ttl = ttl.saturating_sub(1);
        }
        forwarding::seal(copy);
        // A neighbour's OpenFlow port number is its address. Only address 0 maps to another number,
        // and no mote has that address.
        self.run_table(Port(sender.into()), copy, application);
    }

    /// Handles a packet that the controller has sent over the serial line to this sink. A mote that
    /// is not a sink drops it, and counts it as refused.
    pub fn handle_controller_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.advance(now);
        match forwarding::check(packet).and_then(Routed::of) {
            Some(routed) if self.node.route.is_sink() && routed.source == CONTROLLER => {
                self.handle_segment(&routed, application);
            }
            _ => count(&mut self.node.losses.refused),
        }
    }

    /// Passes a segment to our own control channel if it is addressed to us, and otherwise relays
    /// it.
    fn handle_segment(&mut self, routed: &Routed<'_>, application: &mut dyn Application) {
        let node = &mut self.node;
        let is_taken = match routed.destination == node.address {
            true => node.channel.receive(routed.segment),
            false => self.role.relay(node, routed, application),
        };
        if is_taken.is_none() {
            count(&mut node.losses.refused);
        }
    }
}
