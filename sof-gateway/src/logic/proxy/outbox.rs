//! The transport of the agent that stands in for a mote. It collects the agent's messages as the
//! gateway's outputs, after putting the mote's own features and counters into them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sof_agent::{ConnectionId, Departure, Transport, neighbour};
use sof_match::Packet;
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Body, Description, Field, Message, MessageBuf, MultipartFlags, MultipartReply, Port, PortStats,
    ReplyBody, TableFeatures,
};
use sof_wire::{Encode, List, Name};

use super::features::Firmware;
use super::{Latency, NOT_KEPT, Output};

/// The EtherTypes of the frames by which controllers find links: LLDP, and ONOS's BDDP.
const PROBE_TYPES: [u128; 2] = [0x88cc, 0x8942];

#[derive(Debug)]
pub struct Outbox {
    pub mote: u16,
    pub firmware: Firmware,
    pub latency: Latency,
    /// The counters of the mote's ports when they were last fetched.
    pub port_counters: BTreeMap<Port, PortStats>,
    pub open: BTreeSet<ConnectionId>,
    pub outputs: VecDeque<Output>,

    /// The ports through which a probe for links may leave now.
    pub working_ports: BTreeSet<Port>,
    /// The probes that have left, each with the neighbour at which it must arrive.
    pub probes: Vec<(u16, Vec<u8>)>,
    /// Whether the agent has output a frame other than a probe, which goes nowhere.
    pub has_dropped_frame: bool,
}

impl Outbox {
    pub fn new(mote: u16, limits: Introduction) -> Self {
        Self {
            mote,
            firmware: Firmware::new(limits),
            latency: Latency::default(),
            port_counters: BTreeMap::new(),
            open: BTreeSet::new(),
            outputs: VecDeque::new(),
            working_ports: BTreeSet::new(),
            probes: Vec::new(),
            has_dropped_frame: false,
        }
    }

    /// Queues a message for a controller as it is, unless the connection has ended.
    pub fn put(&mut self, connection: ConnectionId, message: &Message<'_>) {
        if self.open.contains(&connection) {
            self.put_unchecked(connection, message);
        }
    }

    fn put_unchecked(&mut self, connection: ConnectionId, message: &Message<'_>) {
        let message = message.encode_to_vec().ok().and_then(|bytes| MessageBuf::parse(bytes).ok());
        let mote = self.mote;
        self.outputs.extend(message.map(|message| Output::Message { mote, connection, message }));
    }

    /// Sends a controller the mote's own version of each table in one part of the agent's reply.
    fn put_tables(&mut self, to: ConnectionId, xid: u32, tables: List<'_, TableFeatures<'_>>) {
        let firmware = self.firmware;
        for (table, has_more) in tables.iter().map_while(|table| firmware.table_features(&table)) {
            let tables = List::from_encoded(&table);
            let mut part = MultipartReply::new(ReplyBody::TableFeatures { tables });
            part.flags.set(MultipartFlags::MORE, has_more);
            self.put(to, &Message::new(xid, part));
        }
    }

    /// A port's statistics, from the mote's counters and the drops that the agent has counted
    /// `here`.
    fn port_statistics(&self, here: PortStats) -> PortStats {
        // A mote starts to count a port with its first packet, if it has room.
        let has_room = self.port_counters.len() < self.firmware.counted_ports;
        let of_mote = |counter: fn(&PortStats) -> u64| {
            self.port_counters.get(&here.port).map_or(if has_room { 0 } else { NOT_KEPT }, counter)
        };
        PortStats {
            rx_packets: of_mote(|it| it.rx_packets),
            tx_packets: of_mote(|it| it.tx_packets),
            rx_bytes: of_mote(|it| it.rx_bytes),
            tx_bytes: of_mote(|it| it.tx_bytes),
            rx_dropped: of_mote(|it| it.rx_dropped),
            tx_dropped: match of_mote(|it| it.tx_dropped) {
                NOT_KEPT => here.tx_dropped,
                there => here.tx_dropped.wrapping_add(there),
            },
            ..here
        }
    }
}

impl Transport for Outbox {
    fn send_packet(&mut self, Departure { port, packet, .. }: Departure<'_>) -> bool {
        let ether_type = Packet::ethernet(port, packet).and_then(|it| it.field(Field::EthType));
        let is_probe = ether_type.is_some_and(|it| PROBE_TYPES.contains(&it));
        self.has_dropped_frame |= !is_probe;
        let receiver = neighbour::address(port).filter(|_| self.working_ports.contains(&port));
        let probe = receiver.filter(|_| is_probe).map(|receiver| (receiver, packet.to_vec()));
        probe.map(|probe| self.probes.push(probe)).is_some()
    }

    fn route_normally(&mut self, _: &Packet<'_>) -> Port {
        // A mote's own routes are for sensor packets, which this agent never forwards.
        Port::LOCAL
    }

    fn send_message(&mut self, connection: ConnectionId, message: &Message<'_>) {
        let (counted, latency): (Vec<_>, String);
        let body = match message.body {
            // The agent sends its hello before the gateway has noted the connection as open.
            Body::Hello(_) => return self.put_unchecked(connection, message),
            Body::FeaturesReply(features) => self.firmware.switch_features(features).into(),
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
                        ReplyBody::GroupFeatures(self.firmware.group_features(features))
                    }
                    ReplyBody::Port { ports } => {
                        counted = ports.iter().map(|port| self.port_statistics(port)).collect();
                        ReplyBody::Port { ports: List::new(&counted) }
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
