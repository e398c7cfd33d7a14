//! Handles controllers' messages: version negotiation, role checks, and dispatch by message type.

mod changes;
pub mod check;
mod consistency;
mod features;
mod multipart;
mod pager;
mod parts;

use sof_table::{Instant, Store};
use sof_wire::List;
use sof_wire::openflow::{
    Body, ConfigFlags, ErrorCode, ErrorMessage, Header, Hello, Message, Port, Role,
    SOF_EXPERIMENTER, TableId, VERSION,
};

use crate::agent::Switch;
use crate::{Agent, ConnectionId, Memory, Transport};

/// How far [`Agent::handle_message`] got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The message has been handled completely.
    Done,
    /// A multipart reply is incomplete because the connection is
    /// [congested](Transport::is_congested), or the transport has asked for long work to be done in
    /// slices. Once the connection is not congested, pass the same message again, before any later
    /// one, and the work resumes.
    Paused,
}

/// The request being handled: who sent it and when, and how to reply.
struct Request<'a> {
    now: Instant,
    connection: ConnectionId,
    xid: u32,
    transport: &'a mut dyn Transport,
}

impl Request<'_> {
    /// The most flows that the request may visit before it is paused.
    fn slice_len(&self) -> Option<usize> {
        #[cfg(feature = "alloc")]
        return Some(self.transport.slice_len().max(1));
        #[cfg(not(feature = "alloc"))]
        None
    }

    fn reply(&mut self, body: Body<'_>) {
        self.transport.send_message(self.connection, &Message::new(self.xid, body));
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// Handles one whole message from a controller, such as a
    /// [`Framer`](sof_wire::openflow::Framer) yields.
    ///
    /// A message that is malformed or refused gets an error reply and changes nothing. If a message
    /// is too long for your buffer, pass just its header, and the controller gets a length error.
    pub fn handle_message(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        bytes: &[u8],
        transport: &mut dyn Transport,
    ) -> Progress {
        if let Some(connection) = self.switch.connections.get_mut(connection) {
            connection.note_activity(now);
        }
        self.handle_timeout(now, transport);
        #[cfg(feature = "alloc")]
        if self.is_deleting_for(connection) {
            return Progress::Paused;
        }
        let (Some(state), Ok(header)) =
            (self.switch.connections.get_mut(connection), Header::parse(bytes))
        else {
            return Progress::Done;
        };
        let request = &mut Request { now, connection, xid: header.xid, transport };
        let message = Message::parse(bytes);

        if !state.is_negotiated {
            state.is_negotiated = speaks_1_3(header, message.as_ref().ok());
            if !state.is_negotiated {
                self.refuse_hello(request, header);
            }
            return Progress::Done;
        }
        let is_slave = state.role == Role::SLAVE;
        let is_admitted = state.admit(bytes);
        let result = match &message {
            _ if is_admitted != Ok(true) => is_admitted.map(|_| Progress::Done),
            // Never reply to an error message: the two ends could exchange errors for ever.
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
            #[cfg(feature = "alloc")]
            Ok(Message { body, .. }) if Self::is_for_bundles(body) => {
                self.handle_bundle_message(request.now, connection, bytes, request.transport);
                Ok(Progress::Done)
            }
            Ok(message) => self.dispatch(request, &message.body).map(|()| Progress::Done),
        };
        result.unwrap_or_else(|code| {
            request.reply(ErrorMessage::quoting(code, bytes).into());
            Progress::Done
        })
    }

    fn refuse_hello(&mut self, request: &mut Request<'_>, header: Header) {
        // Send the error with the controller's own version if that is older, so that it can parse
        // it.
        let version = header.version.clamp(1, VERSION);
        let error = Message { version, ..Message::new(header.xid, INCOMPATIBLE) };
        request.transport.send_message(request.connection, &error);
        request.transport.close(request.connection);
        self.disconnect(request.connection);
    }

    fn dispatch(&mut self, request: &mut Request<'_>, body: &Body<'_>) -> Result<(), ErrorCode> {
        check::consistency::<M>(body)?;
        match body {
            Body::EchoReply { .. } => {}
            Body::EchoRequest { data } => request.reply(Body::EchoReply { data }),
            // A barrier can be answered at once: every message has taken full effect before the
            // next is read.
            Body::BarrierRequest => request.reply(Body::BarrierReply),
            Body::FeaturesRequest => request.reply(features::of_switch(&self.switch).into()),
            #[cfg(feature = "alloc")]
            Body::FlowMod(delete) if delete.command == sof_wire::openflow::FlowCommand::DELETE => {
                self.begin_delete(request.now, request.connection, delete, request.transport)?;
            }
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
            _ => return self.dispatch_configuration(request, body),
        }
        Ok(())
    }

    /// Handles the requests that configure the switch: settings, roles, queues, tables, ports and
    /// meters.
    fn dispatch_configuration(
        &mut self,
        request: &mut Request<'_>,
        body: &Body<'_>,
    ) -> Result<(), ErrorCode> {
        let switch = &mut self.switch;
        match *body {
            Body::GetConfigRequest => request.reply(Body::GetConfigReply(switch.settings)),
            Body::SetConfig(settings) if ConfigFlags::FRAG_DROP.contains(settings.flags) => {
                // Controllers send a set-config as soon as they connect, whatever their role. So
                // one from a slave is ignored, instead of being answered with an error.
                let sender = switch.connections.get_mut(request.connection);
                if sender.is_some_and(|sender| sender.role != Role::SLAVE) {
                    switch.settings = settings;
                }
            }
            Body::SetConfig(_) => return Err(ErrorCode::SWITCH_CONFIG_BAD_FLAGS),
            Body::RoleRequest(role) => {
                request.reply(Body::RoleReply(
                    switch.connections.change_role(request.connection, role)?,
                ));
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
                // These two bits set the table-miss behaviour up to OpenFlow 1.2, and are ignored
                // in 1.3.
                const DEPRECATED: u32 = 0b11;

                Switch::<M>::check_table(table_mod.table, ErrorCode::TABLE_MOD_BAD_TABLE)?;
                if table_mod.config & !DEPRECATED != 0 {
                    return Err(ErrorCode::TABLE_MOD_BAD_CONFIG);
                }
            }
            Body::PortMod(port_mod) => self.port_mod(&port_mod, request.transport)?,
            Body::MeterMod(meter_mod) => {
                self.meter_mod(request.now, &meter_mod, request.transport)?;
            }
            _ => return Err(ErrorCode::REQUEST_BAD_TYPE),
        }
        Ok(())
    }
}

impl<M: Memory> Switch<M> {
    /// Returns the error `code` unless `port` exists or is `ANY`.
    fn check_port(&self, port: Port, code: ErrorCode) -> Result<(), ErrorCode> {
        if port == Port::ANY || self.ports.get(port).is_some() { Ok(()) } else { Err(code) }
    }

    /// Returns the error `code` unless `table` exists or is `ALL`.
    fn check_table(table: TableId, code: ErrorCode) -> Result<(), ErrorCode> {
        if table == TableId::ALL || table.0 < Self::TABLES { Ok(()) } else { Err(code) }
    }
}

const HELLO: u8 = Body::Hello(Hello::ONLY_1_3).kind();

const INCOMPATIBLE: ErrorMessage<'_> =
    ErrorMessage { code: ErrorCode::HELLO_INCOMPATIBLE, data: b"only OpenFlow 1.3 is spoken here" };

/// Whether a controller's first message is a hello that offers OpenFlow 1.3 (section 6.3.1).
/// Without a readable version bitmap, the header's version decides.
#[inline(always)]
fn speaks_1_3(header: Header, first: Option<&Message<'_>>) -> bool {
    let offer = match first.map(|message| message.body) {
        Some(Body::Hello(hello)) => hello.offers(VERSION),
        _ => None,
    };
    header.kind == HELLO && offer.unwrap_or(header.version >= VERSION)
}

/// Whether a request is one that a controller in the slave role may not send.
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
