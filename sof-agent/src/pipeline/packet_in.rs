//! Sending a packet to the controllers, unless it is a table miss that must wait for the answer to
//! an earlier packet-in (is quenched).

use sof_table::Store;
use sof_wire::openflow::{
    Action, BufferId, Field, MatchFields, Message, Oxm, PacketIn, PacketInReason, PortConfig,
};

use super::in_flight::Context;
use super::{InFlight, Origin, Pipeline};
use crate::memory::Lists;
use crate::quench::Key;

/// The most packet bytes in a packet-in, whose header and longest match take 66 bytes.
const MAX_DATA_LEN: usize = Message::MAX_LEN - 66;

impl<S: Store, M: Lists> Pipeline<'_, S, M> {
    pub(super) fn packet_in(
        &mut self,
        flight: &InFlight<'_, M>,
        reason: PacketInReason,
        max_len: u16,
        origin: Origin,
    ) {
        let switch = &mut *self.switch;
        let subscribers = switch.connections.packet_in_subscribers(reason);
        let in_port = switch.ports.get(flight.context.in_port);
        if subscribers.clone().next().is_none()
            || in_port.is_some_and(|port| port.config.contains(PortConfig::NO_PACKET_IN))
        {
            return;
        }
        let can_send =
            subscribers.clone().any(|connection| !self.transport.is_congested(connection));

        let quenching = &switch.config.quenching;
        // Only a table miss may wait for the answer to an earlier packet-in (be quenched), and
        // never a packet of combined readings: a waiting packet is later retried from the first
        // table, but that packet has already passed part of the pipeline.
        let may_wait = reason == PacketInReason::NO_MATCH && !self.outcome.is_combined;
        let packet = flight.packet().filter(|_| may_wait);
        if let Some(key) = packet.and_then(|packet| Key::of::<M>(&packet, quenching)) {
            // Record the destination as awaiting an answer even if all controllers are congested
            // and no packet-in can go out, so that the waiting packet is retried when that answer
            // times out.
            if !switch.keys.hold(key, self.now + quenching.timeout) || !can_send {
                self.outcome.held_back = Some((key, origin.table));
                return;
            }
            self.outcome.has_sent_packet_in = true;
        }
        if !can_send {
            return self.transport.note_lost_packet_in();
        }

        let (frame, Context { in_port, metadata, tunnel_id, .. }) =
            (flight.frame(), flight.context);
        let wants_buffer = max_len != Action::WHOLE_PACKET && switch.config.may_buffer;
        let buffer = wants_buffer.then(|| switch.buffers.keep(self.now, in_port, frame)).flatten();
        let data_len = buffer.map_or(MAX_DATA_LEN, |_| MAX_DATA_LEN.min(max_len.into()));

        let in_port = in_port.0.to_be_bytes();
        let others = [(Field::Metadata, metadata), (Field::TunnelId, tunnel_id)]
            .map(|(field, value)| (field, value.to_be_bytes()));
        let mut context = heapless::Vec::<_, 3>::from_array([Oxm::new(Field::InPort, &in_port)]);
        let nonzero = others.iter().filter(|(_, value)| *value != [0; 8]);
        context.extend(nonzero.map(|(field, value)| Oxm::new(*field, value)));
        let message = Message::new(
            0,
            PacketIn {
                buffer: buffer.unwrap_or(BufferId::NONE),
                total_len: frame.len().try_into().unwrap_or(u16::MAX),
                reason,
                table: origin.table,
                cookie: origin.cookie,
                match_fields: MatchFields::new(context.as_slice()),
                data: frame.get(..data_len).unwrap_or(frame),
            },
        );
        for connection in subscribers {
            if !self.transport.is_congested(connection) {
                self.transport.send_message(connection, &message);
            }
        }
        switch.counts.packet_ins += 1;
        self.outcome.is_forwarded = true;
    }
}
