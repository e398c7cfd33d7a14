//! What controllers talk to in a mote's place: an OpenFlow agent in the gateway, with the mote's
//! address and ports.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use sof_agent::{Bundle, Config, ConnectionId, HeapAgent, PacketFormat, PortSpec, neighbour};
use sof_match::{Addresses, Match};
use sof_radio::device::UPLINK;
use sof_table::{IndexedTable, Instant};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Body, ErrorCode, ErrorMessage, FlowRemoved, Header, Message, PacketOut, Port, Role,
};
use tracing::warn;

use super::outbox::Outbox;
use super::request::Request;
use super::{Output, plain_fields};
use crate::logic::links::Links;

/// The most bytes of requests that a mote's open bundles may hold together. That is some 500
/// flow-mods, enough to delete a large table and add it again.
const MAX_BUNDLE_BYTES: usize = 64 << 10;

/// How long an open bundle may be idle. It is long because the gateway may itself keep a controller
/// waiting, behind a barrier for a mote that sleeps.
const BUNDLE_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub struct ControllerSide {
    /// Handles hellos, roles, ports, descriptions and open bundles. It has no room for flows, groups
    /// or meters.
    agent: HeapAgent,
    pub outbox: Outbox,
    /// The ports other than `LOCAL`.
    ports: BTreeSet<Port>,
    /// Whether flows are shown without Sensor OpenFlow's fields.
    pub shows_plain_fields: bool,
}

impl ControllerSide {
    pub fn new(now: Instant, mote: u16, limits: Introduction, keepalive: Option<Duration>) -> Self {
        let mut config = Config::new(mote.into());
        (config.hardware, config.keepalive) = ("mote", keepalive);
        (config.may_buffer, config.quenching.sensor) = (false, false);
        let no_room = IndexedTable::with_capacity(IndexedTable::new().used());
        let mut agent = HeapAgent::with_table(config, no_room);
        agent.limit_bundles(MAX_BUNDLE_BYTES, BUNDLE_TIMEOUT);
        let outbox = Outbox::new(mote, limits);
        let mut controllers =
            Self { agent, outbox, ports: BTreeSet::new(), shows_plain_fields: false };
        controllers.add_port(now, Port::LOCAL, "application");
        controllers
    }

    pub const fn mote(&self) -> u16 {
        self.outbox.mote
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

    pub fn is_open(&self, connection: ConnectionId) -> bool {
        self.outbox.open.contains(&connection)
    }

    /// Whether the controller that sent a request is still connected to receive the answer.
    pub fn can_answer(&self, request: &Request) -> bool {
        request.sender.is_some_and(|sender| self.is_open(sender))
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

    /// Handles a message about a bundle, and returns the bundle if the message commits it.
    pub fn take_bundle(
        &mut self,
        now: Instant,
        sender: ConnectionId,
        bytes: &[u8],
    ) -> Option<Bundle> {
        self.agent.take_bundle(now, sender, bytes, &mut self.outbox)
    }

    /// Sends a controller an echo request, only to show it that the connection is alive.
    pub fn reassure(&mut self, connection: ConnectionId) {
        self.outbox.put(connection, &Message::new(0, Body::EchoRequest { data: &[] }));
    }

    /// Sends a packet-in or a flow-removed message to the controllers that want it.
    pub fn announce(&mut self, event: Body<'_>) {
        if let Body::FlowRemoved(removed) = event
            && self.shows_plain_fields
            && let Ok(real) = Match::from_wire(removed.match_fields)
            && let Some(plain) = plain_fields::plain_match(real.view())
        {
            let removed = FlowRemoved { match_fields: plain.to_wire(), ..removed };
            return self.agent.announce(removed.into(), &mut self.outbox);
        }
        self.agent.announce(event, &mut self.outbox);
    }

    pub fn reply(&mut self, request: &Request, body: Body<'_>) {
        if let Some(sender) = request.sender {
            self.outbox.put(sender, &Message::new(request.message.message().xid, body));
        }
    }

    /// Tells a controller that its change has been made, if that is a bundle. Others have no reply.
    pub fn confirm(&mut self, request: &Request) {
        if let Some(bundle) = &request.bundle {
            bundle.confirm(&mut self.outbox);
        }
    }

    /// Refuses a request. If it is a bundle, `change` is the index of its change that is at fault.
    pub fn refuse(&mut self, request: &Request, change: usize, code: ErrorCode) {
        match (&request.bundle, request.sender) {
            (Some(bundle), _) => bundle.refuse(change, code, &mut self.outbox),
            (None, Some(sender)) => self.refuse_message(sender, request.message.as_bytes(), code),
            (None, None) => {
                warn!("mote {} has refused a part of its own table: {code:?}", self.mote());
            }
        }
    }

    pub fn refuse_message(&mut self, sender: ConnectionId, message: &[u8], code: ErrorCode) {
        if let Ok(Header { xid, .. }) = Header::parse(message) {
            self.outbox.put(sender, &Message::new(xid, ErrorMessage::quoting(code, message)));
        }
    }

    /// Runs a packet-out here, with `table` as the mote's. Probes for links leave through the ports
    /// whose links work, and any other output is dropped. Returns whether there was such other
    /// output.
    pub fn run_packet_out(
        &mut self,
        table: &mut IndexedTable,
        packet_out: &PacketOut<'_>,
        links: &Links,
    ) -> Result<bool, ErrorCode> {
        let mote = self.mote();
        let works = |&port: &Port| neighbour::address(port).is_some_and(|to| links.works(mote, to));
        self.outbox.working_ports = self.ports.iter().copied().filter(works).collect();
        let result = self.agent.with_borrowed_table(table, |agent| {
            agent.packet_out(BEFORE_ALL_TIMEOUTS, packet_out, &mut self.outbox)
        });
        self.outbox.working_ports.clear();
        result.map(|()| std::mem::take(&mut self.outbox.has_dropped_frame))
    }

    /// Sends a probe for links that has come from `sender` through `table`, the mote's. Its flows may
    /// hand the probe to controllers. It goes no further, or they would find links that do not exist.
    pub fn receive_probe(&mut self, table: &mut IndexedTable, sender: u16, frame: &[u8]) {
        let Some(port) = neighbour::port(sender) else { return };
        self.agent.with_borrowed_table(table, |agent| {
            agent.handle_packet(BEFORE_ALL_TIMEOUTS, port, frame, &mut self.outbox);
        });
        self.outbox.has_dropped_frame = false;
    }

    /// Adds and removes ports, so that there is one for each of these nodes.
    pub fn set_neighbours(&mut self, now: Instant, neighbours: impl Iterator<Item = u16>) {
        let ports = neighbours.filter_map(neighbour::port).collect();
        self.set_ports(now, ports, |Port(number)| format!("mote{number}"));
    }

    /// Adds and removes ports, so that there are a device's `count` own ones and its uplink.
    pub fn set_device_ports(&mut self, now: Instant, count: u8) {
        let ports = (1..=count.into()).map(Port).chain([UPLINK]).collect();
        self.set_ports(now, ports, |port| match port {
            UPLINK => "uplink".to_owned(),
            Port(number) => format!("port{number}"),
        });
    }

    fn set_ports(&mut self, now: Instant, ports: BTreeSet<Port>, name: fn(Port) -> String) {
        let before = std::mem::replace(&mut self.ports, ports.clone());
        for &port in before.difference(&ports) {
            let _ = self.agent.remove_port(port, &mut self.outbox);
        }
        for &port in ports.difference(&before) {
            self.add_port(now, port, &name(port));
        }
    }

    fn add_port(&mut self, now: Instant, port: Port, name: &str) {
        // This agent's ports carry only what the gateway handles itself, which are Ethernet frames.
        let spec = PortSpec::new(port, PacketFormat::ETHERNET).address(Addresses::mac(self.mote()));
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

/// The time that the agent is told while it has borrowed the gateway's copy of the mote's table.
/// Only the mote knows when a flow times out, so the agent must not remove any.
const BEFORE_ALL_TIMEOUTS: Instant = Instant::ZERO;
