//! Sending a packet to the controllers, unless it is quenched.

use sof_table::Store;
use sof_wire::openflow::{
    Action, BufferId, Field, MatchFields, Message, Oxm, PacketIn, PacketInReason, PortConfig,
};

use super::flight::Context;
use super::{Flight, Origin, Pipeline};
use crate::memory::Lists;
use crate::quench::{Key, Miss};

/// A packet-in takes 66 bytes with the longest match that we send.
const MAX_DATA_LEN: usize = Message::MAX_LEN - 66;

impl<S: Store, M: Lists> Pipeline<'_, S, M> {
    pub(super) fn packet_in(
        &mut self,
        flight: &Flight<'_, M>,
        reason: PacketInReason,
        max_len: u16,
        origin: Origin,
    ) {
        let switch = &mut *self.switch;
        let audience = switch.connections.packet_in_audience(reason);
        let in_port = switch.ports.get(flight.context.in_port);
        if audience.clone().next().is_none()
            || in_port.is_some_and(|port| port.config.contains(PortConfig::NO_PACKET_IN))
        {
            return;
        }
        let is_heard = audience.clone().any(|connection| !self.transport.is_congested(connection));

        let quenching = &switch.config.quenching;
        // A combined packet cannot wait, since it could not start again from the first table.
        let may_wait = reason == PacketInReason::NO_MATCH && !self.fate.is_combined;
        let packet = flight.packet().filter(|_| may_wait);
        if let Some(key) = packet.and_then(|packet| Key::of::<M>(&packet, quenching)) {
            // The key is held even if nobody can be asked now, so that its timeout tries again.
            if !switch.keys.hold(key, self.now + quenching.timeout) || !is_heard {
                self.fate.held_back = Some(Miss { key, table: origin.table });
                return;
            }
            self.fate.has_asked = true;
        }
        if !is_heard {
            return;
        }

        let (frame, Context { in_port, metadata, tunnel_id, .. }) =
            (flight.frame(), flight.context);
        let wants_buffer = max_len != Action::WHOLE_PACKET;
        let buffer = wants_buffer.then(|| switch.buffers.keep(self.now, in_port, frame)).flatten();
        let data_len = buffer.map_or(MAX_DATA_LEN, |_| MAX_DATA_LEN.min(max_len.into()));

        let in_port = in_port.0.to_be_bytes();
        let others = [(Field::Metadata, metadata), (Field::TunnelId, tunnel_id)]
            .map(|(field, value)| (field, value.to_be_bytes()));
        let mut context = heapless::Vec::<_, 3>::from_array([Oxm::new(Field::InPort, &in_port)]);
        let told = others.iter().filter(|(_, value)| *value != [0; 8]);
        context.extend(told.map(|(field, value)| Oxm::new(*field, value)));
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
        for connection in audience {
            if !self.transport.is_congested(connection) {
                self.transport.send_message(connection, &message);
            }
        }
        switch.counts.packet_ins += 1;
        self.fate.is_forwarded = true;
    }
}
