//! The agent: its state, and what its caller tells it of packets, ports, connections and time.

use core::fmt;

use sof_match::Packet;
use sof_table::{Instant, Store, Table};
use sof_wire::openflow::{
    ConfigFlags, GroupId, Hello, Message, Port, PortReason, PortState, SwitchConfig, TableId,
};

use crate::aggregate::Aggregate;
use crate::buffers::Buffers;
use crate::connection::Connections;
use crate::format::Layout;
use crate::memory::{Bounded, Lists};
use crate::pipeline::{Choice, Pipeline};
use crate::port::Ports;
use crate::quench::{Keys, WaitingRoom};
use crate::{
    Config, ConnectionId, Memory, PacketFormat, PortError, PortSpec, Transport, neighbour,
};

/// An OpenFlow 1.3 switch, with its flows in the store `S` and all else in the memory `M`.
///
/// Each method that takes the time and a transport first does whatever was due before it, except
/// [`run_group`](Self::run_group).
pub struct Agent<S: Store, M: Memory> {
    pub(crate) table: Table<S>,
    pub(crate) switch: Switch<M>,
    pub(crate) waiting: WaitingRoom<M>,
}

/// An agent for a machine with an operating system.
#[cfg(feature = "alloc")]
pub type HeapAgent = Agent<sof_table::Indexed, crate::HeapMemory>;

/// What a pipeline may change while it borrows the table and a waiting packet.
pub struct Switch<M: Lists> {
    pub config: Config,
    pub settings: SwitchConfig,
    pub ports: Ports<M>,
    pub connections: Connections<M>,
    pub keys: Keys<M>,
    pub buffers: Buffers<M>,
    /// Oldest first.
    pub aggregates: M::Aggregates<Aggregate<M>>,
    pub lookups: M::Tables<Lookups>,
    pub counts: PacketCounts,
}

/// The counters of one flow table.
#[derive(Clone, Copy, Default)]
pub struct Lookups {
    pub made: u64,
    pub matched: u64,
}

/// What has become of the packets that came to an agent, from ports or for the tables from a
/// controller. Each is in one of `forwarded`, `waiting` and `dropped`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketCounts {
    /// All of them.
    pub received: u64,
    /// Those of which a copy left, or a packet that combines them, through a port or to a controller.
    pub forwarded: u64,
    /// Those that wait now, for a controller's answer or to be combined with others.
    pub waiting: u64,
    /// The rest.
    pub dropped: u64,
    /// Packet-ins, each counted once however many controllers got it.
    pub packet_ins: u64,
    /// Table misses that were held back, and have made no packet-in since.
    pub quenched: u64,
}

impl<M: Lists> Switch<M> {
    /// OpenFlow's features reply cannot tell of more than 255 tables, and 254 is the custom.
    pub const TABLES: u8 = {
        let tables = <M::Tables<Lookups>>::LIMIT;
        assert!(1 <= tables && tables <= 254, "an agent has from 1 to 254 tables");
        tables as u8
    };

    /// Without room for an aggregate, firmware leaves out their code.
    pub const CAN_AGGREGATE: bool = <M::Aggregates<Aggregate<M>>>::LIMIT != 0;

    /// The format of `port`, if that is a neighbour on the radio or a mote's application.
    pub fn radio_format(&self, port: Port) -> Option<PacketFormat> {
        self.config.radio.filter(|_| neighbour::address(port).is_some() || port == Port::LOCAL)
    }

    pub fn count_lookup(&mut self, table: TableId, has_matched: bool) {
        let index = usize::from(table.0);
        if self.lookups.len() <= index {
            self.lookups.resize(index + 1, Lookups::default());
        }
        if let Some(lookups) = self.lookups.get_mut(index) {
            lookups.made += 1;
            lookups.matched += u64::from(has_matched);
        }
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// A switch without ports, flows or controllers. With no table-miss flow, it drops every packet.
    #[inline(always)]
    pub const fn new(config: Config) -> Self {
        Self::with_table(config, Table::new())
    }

    /// A switch that starts with a table of your own, say of another capacity.
    ///
    /// Actions in it that the agent would have refused do nothing.
    #[inline(always)]
    pub const fn with_table(mut config: Config, table: Table<S>) -> Self {
        const DEFAULT_MISS_SEND_LEN: u16 = 128;

        // A key that is due as soon as it is held would keep the caller spinning.
        let timeout = config.quenching.timeout;
        if timeout.as_secs() == 0 && timeout.subsec_micros() == 0 {
            (config.quenching.sensor, config.quenching.ethernet) = (false, false);
        }
        let switch = Switch {
            config,
            settings: SwitchConfig {
                flags: ConfigFlags::empty(),
                miss_send_len: DEFAULT_MISS_SEND_LEN,
            },
            ports: Ports::NONE,
            connections: Connections::NONE,
            keys: Keys::NONE,
            buffers: Buffers::EMPTY,
            aggregates: Bounded::EMPTY,
            lookups: Bounded::EMPTY,
            counts: PacketCounts {
                received: 0,
                forwarded: 0,
                waiting: 0,
                dropped: 0,
                packet_ins: 0,
                quenched: 0,
            },
        };
        Self { table, switch, waiting: WaitingRoom::EMPTY }
    }

    /// Its flows, groups and meters.
    pub const fn table(&self) -> &Table<S> {
        &self.table
    }

    /// What has become of its packets.
    pub fn counts(&self) -> PacketCounts {
        let held: usize = self.switch.aggregates.iter().map(|held| usize::from(held.packets)).sum();
        PacketCounts { waiting: (self.waiting.len() + held) as u64, ..self.switch.counts }
    }

    /// Takes a packet that came in on a port, in that port's [format](PacketFormat).
    ///
    /// As OpenFlow sees a sensor packet, it has an Ethernet header, which byte counters include.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        in_port: Port,
        bytes: &[u8],
        transport: &mut dyn Transport,
    ) {
        self.handle_timeout(now, transport);
        let format = match self.switch.ports.get(in_port) {
            Some(entry) => entry.can_receive().then_some(entry.spec.format),
            None => self.switch.radio_format(in_port),
        };
        let mut room = M::Frame::EMPTY;
        let built = format.and_then(|format| Self::sensor_frame(format, bytes, &mut room));
        let is_frame =
            format.is_some_and(PacketFormat::is_ethernet) && bytes.len() >= Packet::HEADER_LEN;
        let frame = built.or(is_frame.then_some(bytes));

        if let Some(entry) = self.switch.ports.get_mut(in_port) {
            entry.received.count(frame.is_some(), frame.map_or(0, <[u8]>::len));
        }
        match frame {
            Some(frame) => self.pipeline(now, transport).receive(in_port, frame),
            None => {
                self.switch.counts.received += 1;
                self.switch.counts.dropped += 1;
            }
        }
    }

    /// Gives a fast-failover group the packet that the transport has [held](Transport::hold) at it.
    ///
    /// Nothing else runs, so all that the transport is asked or given concerns this packet. It was
    /// [counted](Self::counts) as forwarded when it was held.
    pub fn run_group(
        &mut self,
        now: Instant,
        group: GroupId,
        in_port: Port,
        packet: &[u8],
        transport: &mut dyn Transport,
    ) {
        let format = self.switch.config.radio.unwrap_or(PacketFormat::UNADDRESSED);
        let mut room = M::Frame::EMPTY;
        if let Some(frame) = Self::sensor_frame(format, packet, &mut room) {
            self.pipeline(now, transport).run_group(in_port, frame, group);
        }
    }

    /// A sensor packet as OpenFlow sees it, if it is valid in its format and fits.
    fn sensor_frame<'f>(
        format: PacketFormat,
        packet: &[u8],
        frame: &'f mut M::Frame,
    ) -> Option<&'f [u8]> {
        let addresses = match format.0 {
            Layout::Ethernet => return None,
            Layout::Unaddressed => None,
            Layout::Addressed(read) => Some(read(packet)?),
        };
        frame.append(&Packet::sensor_header(addresses))?;
        frame.append(packet)?;
        Some(frame)
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next. Any other call may change it.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let Switch { connections, keys, aggregates, .. } = &self.switch;
        let probe = self.switch.config.keepalive.and_then(|quiet| connections.next_deadline(quiet));
        let first = Instant::earlier(self.table.next_expiry(), keys.first_timeout());
        let deadlines = aggregates.iter().map(|held| Some(held.deadline));
        deadlines.fold(Instant::earlier(first, probe), Instant::earlier)
    }

    /// Does what is due: sends aggregates on, ends flows, asks again about quenched destinations,
    /// and probes controllers.
    pub fn handle_timeout(&mut self, now: Instant, transport: &mut dyn Transport) {
        if let Some(keepalive) = self.switch.config.keepalive {
            self.switch.connections.keep_alive(now, keepalive, transport);
        }
        self.release_aggregates(now, &|_, deadline| deadline <= now, transport);
        self.table.expire(now, |removed| self.switch.connections.report_flow(removed, transport));
        if self.switch.keys.expire(now) {
            self.retry_waiting(now, transport);
        }
    }

    /// Sends on at once all that aggregate actions hold, as before a long sleep or the end.
    pub fn flush(&mut self, now: Instant, transport: &mut dyn Transport) {
        self.handle_timeout(now, transport);
        self.release_aggregates(now, &|_, _| true, transport);
    }

    /// Opens a connection to a controller and greets it; `None` if there is no room for another.
    ///
    /// The controller gets no events until its own hello has come.
    pub fn connect(&mut self, now: Instant, transport: &mut dyn Transport) -> Option<ConnectionId> {
        self.handle_timeout(now, transport);
        let id = self.switch.connections.add(now)?;

        transport.send_message(id, &Message::new(0, Hello::ONLY_1_3));
        Some(id)
    }

    /// Forgets a connection that has ended. The flows stay, even if it was the last.
    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.switch.connections.remove(connection);
    }

    /// Adds a port, and tells the controllers. Flows may have named it before.
    pub fn add_port(
        &mut self,
        now: Instant,
        spec: PortSpec,
        transport: &mut dyn Transport,
    ) -> Result<(), PortError> {
        self.handle_timeout(now, transport);
        let port = spec.port;
        self.switch.ports.add(now, spec)?;
        self.report_port(PortReason::ADD, port, transport);
        Ok(())
    }

    /// Removes a port, and tells the controllers. Flows that name it stay.
    pub fn remove_port(
        &mut self,
        port: Port,
        transport: &mut dyn Transport,
    ) -> Result<(), PortError> {
        self.report_port(PortReason::DELETE, port, transport);
        self.switch.ports.remove(port).map(drop).ok_or(PortError::Unknown(port))
    }

    /// Sets what a port's link is doing, and tells the controllers if that is news.
    ///
    /// Nothing is sent to a port that is `LINK_DOWN`, floods leave out one that is `BLOCKED`, and a
    /// group's bucket that watches one is used only while it is `LIVE`.
    pub fn set_port_state(
        &mut self,
        port: Port,
        state: PortState,
        transport: &mut dyn Transport,
    ) -> Result<(), PortError> {
        if self.switch.ports.get_mut(port).ok_or(PortError::Unknown(port))?.set_state(state) {
            self.report_port(PortReason::MODIFY, port, transport);
        }
        Ok(())
    }

    pub(crate) fn report_port(
        &self,
        reason: PortReason,
        port: Port,
        transport: &mut dyn Transport,
    ) {
        if let Some(entry) = self.switch.ports.get(port) {
            self.switch.connections.report_port(reason, entry.describe(), transport);
        }
    }

    pub(crate) fn pipeline<'a>(
        &'a mut self,
        now: Instant,
        transport: &'a mut dyn Transport,
    ) -> Pipeline<'a, S, M> {
        Pipeline::new(
            now,
            self.table.forwarding(),
            &mut self.switch,
            Some(&mut self.waiting),
            transport,
        )
    }

    /// An aggregate needs its flow's actions, so this must come before any change to that flow.
    pub(crate) fn release_aggregates(
        &mut self,
        now: Instant,
        is_chosen: Choice<'_>,
        transport: &mut dyn Transport,
    ) {
        if Switch::<M>::CAN_AGGREGATE && !self.switch.aggregates.is_empty() {
            self.pipeline(now, transport).release_aggregates(is_chosen);
        }
    }

    /// Runs the waiting packets again whose fate may have changed.
    pub(crate) fn retry_waiting(&mut self, now: Instant, transport: &mut dyn Transport) {
        let mut pipeline =
            Pipeline::new(now, self.table.forwarding(), &mut self.switch, None, transport);
        self.waiting.retain(|waiter| pipeline.retry(waiter));
        self.switch.keys.forget_touches();
    }
}

impl<S: Store, M: Memory> fmt::Debug for Agent<S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Agent")
            .field("config", &self.switch.config)
            .field("counts", &self.counts())
            .finish_non_exhaustive()
    }
}
