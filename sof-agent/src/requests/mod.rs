//! Answering controllers.

mod changes;
mod check;
mod features;
mod multipart;
mod pager;

use sof_table::{Instant, Store};
use sof_wire::List;
use sof_wire::openflow::{
    Body, ConfigFlags, ErrorCode, ErrorMessage, Header, Hello, Message, Port, PortReason, Role,
    SOF_EXPERIMENTER, TableId, VERSION,
};

use crate::agent::Switch;
use crate::{Agent, ConnectionId, Memory, Transport};

/// How far [`Agent::handle_message`] got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The message is dealt with.
    Done,
    /// Its reply is long and the connection [congested](Transport::is_congested). Once that has
    /// passed, hand over the same message again, before any later one, and the reply goes on.
    Paused,
}

/// A request in hand.
struct Request<'a> {
    now: Instant,
    connection: ConnectionId,
    xid: u32,
    transport: &'a mut dyn Transport,
}

impl Request<'_> {
    fn reply(&mut self, body: Body<'_>) {
        self.transport.send_message(self.connection, &Message::new(self.xid, body));
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// Takes one message from a controller, as a [`Framer`](sof_wire::openflow::Framer) cuts them.
    ///
    /// A message that is malformed or refused gets an error reply and changes nothing. For one that
    /// is too long to hold, hand over just its header, and the controller is told so.
    pub fn handle_message(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        bytes: &[u8],
        transport: &mut dyn Transport,
    ) -> Progress {
        if let Some(connection) = self.switch.connections.get_mut(connection) {
            connection.hear(now);
        }
        self.handle_timeout(now, transport);
        let (Some(state), Ok(header)) =
            (self.switch.connections.get_mut(connection), Header::parse(bytes))
        else {
            return Progress::Done;
        };
        let request = &mut Request { now, connection, xid: header.xid, transport };
        let message = Message::parse(bytes);

        if !state.has_greeted {
            state.has_greeted = speaks_1_3(header, message.as_ref().ok());
            if !state.has_greeted {
                self.refuse_greeting(request, header);
            }
            return Progress::Done;
        }
        let is_slave = state.role == Role::SLAVE;
        let result = match &message {
            // To answer an error with an error could go on for ever.
            _ if header.kind == Body::Error(INCOMPATIBLE).kind() => Ok(Progress::Done),
            _ if header.version != VERSION => Err(ErrorCode::REQUEST_BAD_VERSION),
            Ok(_) if header.kind == HELLO => Ok(Progress::Done),
            Err(error) => Err((*error).into()),
            Ok(message) if is_slave && changes_the_switch(&message.body) => {
                Err(ErrorCode::REQUEST_IS_SLAVE)
            }
            Ok(Message { body: Body::MultipartRequest(multipart), .. }) => {
                self.multipart(request, multipart)
            }
            Ok(message) => self.obey(request, &message.body).map(|()| Progress::Done),
        };
        result.unwrap_or_else(|code| {
            request.reply(ErrorMessage::quoting(code, bytes).into());
            Progress::Done
        })
    }

    fn refuse_greeting(&mut self, request: &mut Request<'_>, header: Header) {
        // In an older version's own number, which its controllers can read.
        let version = header.version.clamp(1, VERSION);
        let error = Message { version, ..Message::new(header.xid, INCOMPATIBLE) };
        request.transport.send_message(request.connection, &error);
        request.transport.close(request.connection);
        self.disconnect(request.connection);
    }

    fn obey(&mut self, request: &mut Request<'_>, body: &Body<'_>) -> Result<(), ErrorCode> {
        match body {
            Body::EchoReply { .. } => {}
            Body::EchoRequest { data } => request.reply(Body::EchoReply { data }),
            // Every message has taken full effect before the next is read.
            Body::BarrierRequest => request.reply(Body::BarrierReply),
            Body::FeaturesRequest => request.reply(features::of_switch(&self.switch).into()),
            Body::FlowMod(flow_mod) => self.flow_mod(request.now, flow_mod, request.transport)?,
            Body::GroupMod(group_mod) => {
                self.group_mod(request.now, group_mod, request.transport)?;
            }
            Body::PacketOut(packet_out) => {
                self.packet_out(request.now, packet_out, request.transport)?;
            }
            Body::GatedBatch(batch) => {
                let reply = self.apply_batch(request.now, batch, request.transport);
                request.reply(reply.into());
            }
            Body::Experimenter(extension) if extension.experimenter != SOF_EXPERIMENTER => {
                return Err(ErrorCode::REQUEST_BAD_EXPERIMENTER);
            }
            Body::Experimenter(_) | Body::GateReply(_) => {
                return Err(ErrorCode::REQUEST_BAD_EXP_TYPE);
            }
            _ => return self.administer(request, body),
        }
        Ok(())
    }

    /// Obeys the requests that forwarding can do without.
    fn administer(&mut self, request: &mut Request<'_>, body: &Body<'_>) -> Result<(), ErrorCode> {
        let switch = &mut self.switch;
        match *body {
            Body::GetConfigRequest => request.reply(Body::GetConfigReply(switch.settings)),
            Body::SetConfig(settings) if ConfigFlags::FRAG_DROP.contains(settings.flags) => {
                // Controllers send this as they connect, so a slave is ignored and not refused.
                let sender = switch.connections.get_mut(request.connection);
                if sender.is_some_and(|sender| sender.role != Role::SLAVE) {
                    switch.settings = settings;
                }
            }
            Body::SetConfig(_) => return Err(ErrorCode::SWITCH_CONFIG_BAD_FLAGS),
            Body::RoleRequest(role) => {
                request.reply(Body::RoleReply(switch.connections.elect(request.connection, role)?));
            }
            Body::GetAsyncRequest | Body::SetAsync(_) => {
                let connection = switch.connections.get_mut(request.connection);
                let events = &mut connection.ok_or(ErrorCode::REQUEST_EPERM)?.events;
                match *body {
                    Body::SetAsync(wanted) => *events = wanted,
                    _ => request.reply(Body::GetAsyncReply(*events)),
                }
            }
            Body::QueueGetConfigRequest { port } => {
                switch.check_port(port, ErrorCode::QUEUE_OP_BAD_PORT)?;
                request.reply(Body::QueueGetConfigReply { port, queues: List::EMPTY });
            }
            Body::TableMod(table_mod) => {
                // These two bits chose what a miss does until OpenFlow 1.2, and now mean nothing.
                const DEPRECATED: u32 = 0b11;

                Switch::<M>::check_table(table_mod.table, ErrorCode::TABLE_MOD_BAD_TABLE)?;
                if table_mod.config & !DEPRECATED != 0 {
                    return Err(ErrorCode::TABLE_MOD_BAD_CONFIG);
                }
            }
            Body::PortMod(port_mod) => {
                let entry =
                    switch.ports.get_mut(port_mod.port).ok_or(ErrorCode::PORT_MOD_BAD_PORT)?;
                if entry.modify(&port_mod)? {
                    self.report_port(PortReason::MODIFY, port_mod.port, request.transport);
                }
            }
            Body::MeterMod(meter_mod) => {
                self.meter_mod(request.now, &meter_mod, request.transport)?;
            }
            _ => return Err(ErrorCode::REQUEST_BAD_TYPE),
        }
        Ok(())
    }
}

impl<M: Memory> Switch<M> {
    /// Checks that a request names one of our ports, or all.
    fn check_port(&self, port: Port, code: ErrorCode) -> Result<(), ErrorCode> {
        if port == Port::ANY || self.ports.get(port).is_some() { Ok(()) } else { Err(code) }
    }

    /// Checks that a request names one of our tables, or all.
    fn check_table(table: TableId, code: ErrorCode) -> Result<(), ErrorCode> {
        if table == TableId::ALL || table.0 < Self::TABLES { Ok(()) } else { Err(code) }
    }
}

const HELLO: u8 = Body::Hello(Hello::ONLY_1_3).kind();

const INCOMPATIBLE: ErrorMessage<'_> =
    ErrorMessage { code: ErrorCode::HELLO_INCOMPATIBLE, data: b"only OpenFlow 1.3 is spoken here" };

/// Version negotiation (OpenFlow 1.3, section 6.3.1). Without a readable bitmap, the header decides.
#[inline(always)]
fn speaks_1_3(header: Header, first: Option<&Message<'_>>) -> bool {
    let offer = match first.map(|message| message.body) {
        Some(Body::Hello(hello)) => hello.offers(VERSION),
        _ => None,
    };
    header.kind == HELLO && offer.unwrap_or(header.version >= VERSION)
}

fn changes_the_switch(body: &Body<'_>) -> bool {
    match body {
        Body::GatedBatch(batch) => !batch.changes.is_empty() || batch.base != batch.target,
        Body::FlowMod(_)
        | Body::GroupMod(_)
        | Body::MeterMod(_)
        | Body::PortMod(_)
        | Body::TableMod(_)
        | Body::PacketOut(_) => true,
        _ => false,
    }
}
