//! What controllers talk to in a mote's place: an OpenFlow agent in the gateway, with the mote's
//! address, ports and limits.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use sof_agent::{
    Config, ConnectionId, Departure, HeapAgent, PacketFormat, PortSpec, Transport, neighbour,
};
use sof_match::Addresses;
use sof_table::{IndexedTable, Instant};
use sof_wire::directed::{Introduction, Link};
use sof_wire::openflow::{
    Body, Description, ErrorCode, ErrorMessage, Features, GroupFeatures, Header, Message,
    MessageBuf, MultipartFlags, MultipartReply, Port, PortStats, ReplyBody, Role, TableFeatures,
    TableId, TableProperty,
};
use sof_wire::{Encode, List, Name};
use tracing::warn;

use super::request::Request;
use super::{Latency, NOT_KEPT, Output};

#[derive(Debug)]
pub struct ControllerSide {
    /// Handles hellos, roles, ports and descriptions. It has no room for flows, groups or meters.
    agent: HeapAgent,
    outbox: Outbox,
    /// The ports to the nodes that the mote has reported hearing.
    neighbours: BTreeSet<Port>,
    /// The ports to the leaves that have reported the mote as their parent. One may also be among
    /// the `neighbours`, if that leaf was a relaying mote (a router) until lately.
    leaves: BTreeSet<Port>,
}

/// The agent's transport, which collects its messages as the gateway's outputs.
#[derive(Debug)]
struct Outbox {
    mote: u16,
    limits: Introduction,
    latency: Latency,
    open: BTreeSet<ConnectionId>,
    outputs: VecDeque<Output>,
}

impl ControllerSide {
    pub fn new(now: Instant, mote: u16, limits: Introduction, keepalive: Option<Duration>) -> Self {
        let mut config = Config::new(mote.into());
        (config.hardware, config.keepalive) = ("mote", keepalive);
        let no_room = IndexedTable::with_capacity(IndexedTable::new().used());
        let (latency, open, outputs, neighbours, leaves) = Default::default();
        let outbox = Outbox { mote, limits, latency, open, outputs };
        let mut controllers =
            Self { agent: HeapAgent::with_table(config, no_room), outbox, neighbours, leaves };
        controllers.add_port(now, Port::LOCAL, "application");
        controllers
    }

    pub const fn mote(&self) -> u16 {
        self.outbox.mote
    }

    pub const fn latency(&self) -> Latency {
        self.outbox.latency
    }

    pub const fn set_latency(&mut self, latency: Latency) {
        self.outbox.latency = latency;
    }

    pub fn connect(&mut self, now: Instant) -> Option<ConnectionId> {
        let connection = self.agent.connect(now, &mut self.outbox)?;
        self.outbox.open.insert(connection);
        Some(connection)
    }

    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.agent.disconnect(connection);
        self.outbox.open.remove(&connection);
    }

    pub fn disconnect_all(&mut self) {
        std::mem::take(&mut self.outbox.open).into_iter().for_each(|it| self.agent.disconnect(it));
    }

    /// Whether the controller that sent a request is still connected to receive the answer.
    pub fn is_awaited(&self, request: &Request) -> bool {
        request.sender.is_some_and(|sender| self.outbox.open.contains(&sender))
    }

    pub fn hear(&mut self, now: Instant, connection: ConnectionId) -> Option<Role> {
        self.agent.hear(now, connection)
    }

    /// Has the gateway's own agent answer a controller's message in the mote's place. The agent
    /// always finishes in one call, since its outbox is never full.
    pub fn answer(&mut self, now: Instant, connection: ConnectionId, message: &[u8]) {
        self.agent.handle_message(now, connection, message, &mut self.outbox);
    }

    /// Whether a request for statistics is answered at this message, one of perhaps several parts.
    pub fn admit(&mut self, connection: ConnectionId, message: &[u8]) -> Result<bool, ErrorCode> {
        self.agent.admit(connection, message)
    }

    /// Sends a controller an echo request, only to show it that the connection is alive.
    pub fn reassure(&mut self, connection: ConnectionId) {
        self.outbox.put(connection, &Message::new(0, Body::EchoRequest { data: &[] }));
    }

    pub fn announce(&mut self, event: Body<'_>) {
        self.agent.announce(event, &mut self.outbox);
    }

    pub fn reply(&mut self, request: &Request, body: Body<'_>) {
        if let Some(sender) = request.sender.filter(|_| self.is_awaited(request)) {
            self.outbox.put(sender, &Message::new(request.message.message().xid, body));
        }
    }

    pub fn refuse(&mut self, request: &Request, code: ErrorCode) {
        match request.sender {
            Some(sender) => self.refuse_message(sender, request.message.as_bytes(), code),
            None => warn!("mote {} has refused a part of its own table: {code:?}", self.mote()),
        }
    }

    pub fn refuse_message(&mut self, sender: ConnectionId, message: &[u8], code: ErrorCode) {
        if let Ok(Header { xid, .. }) = Header::parse(message)
            && self.outbox.open.contains(&sender)
        {
            self.outbox.put(sender, &Message::new(xid, ErrorMessage::quoting(code, message)));
        }
    }

    /// Adds and removes ports, so that there is one for each node that the mote hears.
    pub fn set_neighbours(&mut self, now: Instant, links: &[Link]) {
        let heard: BTreeSet<_> = links.iter().filter_map(|it| neighbour::port(it.sender)).collect();
        let before = std::mem::replace(&mut self.neighbours, heard.clone());
        for &port in before.difference(&heard).chain(heard.difference(&before)) {
            if !self.leaves.contains(&port) {
                self.set_radio_port(now, port, heard.contains(&port));
            }
        }
    }

    /// Adds or removes the OpenFlow port to a leaf: a sleeping mote whose parent is this mote.
    pub fn set_leaf(&mut self, now: Instant, leaf: u16, is_attached: bool) {
        let Some(port) = neighbour::port(leaf) else { return };
        let has_changed =
            if is_attached { self.leaves.insert(port) } else { self.leaves.remove(&port) };
        if has_changed && !self.neighbours.contains(&port) {
            self.set_radio_port(now, port, is_attached);
        }
    }

    fn set_radio_port(&mut self, now: Instant, port: Port, exists: bool) {
        if exists {
            self.add_port(now, port, &format!("mote{}", port.0));
        } else {
            let _ = self.agent.remove_port(port, &mut self.outbox);
        }
    }

    fn add_port(&mut self, now: Instant, port: Port, name: &str) {
        let spec = PortSpec::new(port, PacketFormat::SDWSN).address(Addresses::mac(self.mote()));
        // This cannot fail: the port number is valid and new, and an agent has room for a port to
        // every address.
        let _ = self.agent.add_port(now, spec.name(name), &mut self.outbox);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.agent.handle_timeout(now, &mut self.outbox);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.agent.poll_timeout()
    }

    pub const fn outputs(&mut self) -> &mut VecDeque<Output> {
        &mut self.outbox.outputs
    }
}

impl Outbox {
    fn put(&mut self, connection: ConnectionId, message: &Message<'_>) {
        let message = message.encode_to_vec().ok().and_then(|bytes| MessageBuf::parse(bytes).ok());
        let mote = self.mote;
        self.outputs.extend(message.map(|message| Output::Message { mote, connection, message }));
    }

    /// Sends a controller one part of the agent's table-features reply, cut down to the flow tables
    /// that the mote has.
    fn put_tables(&mut self, to: ConnectionId, xid: u32, tables: List<'_, TableFeatures<'_>>) {
        let count = self.limits.tables.clamp(1, HeapAgent::TABLES);
        for table in tables.iter().take_while(|features| features.table.0 < count) {
            let later: Vec<_> = (table.table.0 + 1..count).map(TableId).collect();
            let tailor = |property| match property {
                TableProperty::NextTables { .. } => {
                    TableProperty::NextTables { tables: List::new(&later) }
                }
                other => other,
            };
            let properties: Vec<_> = table.properties.iter().map(tailor).collect();
            let (max_entries, properties) = (self.limits.flows.into(), List::new(&properties));
            let tables = [TableFeatures { max_entries, properties, ..table }];
            let mut part =
                MultipartReply::new(ReplyBody::TableFeatures { tables: List::new(&tables) });
            part.flags.set(MultipartFlags::MORE, !later.is_empty());
            self.put(to, &Message::new(xid, part));
        }
    }
}

impl Transport for Outbox {
    fn send_packet(&mut self, _: Departure<'_>) -> bool {
        false
    }

    /// Queues a message for a controller from the agent that answers in the mote's place. In a
    /// reply, the agent's own capacities are first replaced with the mote's, and its port counters
    /// are marked as not kept.
    fn send_message(&mut self, connection: ConnectionId, message: &Message<'_>) {
        let Introduction { tables, groups, .. } = self.limits;
        let (uncounted, latency): (Vec<_>, String);
        let body = match message.body {
            Body::FeaturesReply(features) => Features { buffers: 0, tables, ..features }.into(),
            Body::MultipartReply(reply) => {
                let body = match reply.body {
                    ReplyBody::TableFeatures { tables } => {
                        return self.put_tables(connection, message.xid, tables);
                    }
                    ReplyBody::Description(description) => {
                        latency = self.latency.to_string();
                        let datapath = Name::new(&latency);
                        ReplyBody::Description(Description { datapath, ..description })
                    }
                    ReplyBody::GroupFeatures(features) => {
                        let max_groups = [groups.into(); 4];
                        ReplyBody::GroupFeatures(GroupFeatures { max_groups, ..features })
                    }
                    ReplyBody::Port { ports } => {
                        uncounted = ports.iter().map(without_counters).collect();
                        ReplyBody::Port { ports: List::new(&uncounted) }
                    }
                    other => other,
                };
                MultipartReply { body, ..reply }.into()
            }
            other => other,
        };
        self.put(connection, &Message { body, ..*message });
    }

    fn close(&mut self, connection: ConnectionId) {
        self.open.remove(&connection);
        self.outputs.push_back(Output::Closed { mote: self.mote, connection });
    }
}

const fn without_counters(port: PortStats) -> PortStats {
    PortStats {
        rx_packets: NOT_KEPT,
        tx_packets: NOT_KEPT,
        rx_bytes: NOT_KEPT,
        tx_bytes: NOT_KEPT,
        rx_dropped: NOT_KEPT,
        tx_dropped: NOT_KEPT,
        ..port
    }
}
