//! The [`Agent`] type: the switch's state, and the methods through which its caller reports
//! ports, connections and the time. Packets are for `ingress`, and controllers' messages for
//! `requests`.

use core::fmt;

use sof_table::{Instant, Store, Table};
use sof_wire::openflow::{
    ConfigFlags, Hello, Message, Port, PortReason, PortState, SwitchConfig, TableId,
};

use crate::aggregate::Aggregate;
use crate::buffers::Buffers;
use crate::connection::Connections;
use crate::memory::{Bounded, Lists, Spares};
use crate::pipeline::{Pipeline, ReleaseFilter};
use crate::port::{PortEntry, Ports};
use crate::quench::{Keys, WaitQueue};
#[cfg(feature = "alloc")]
use crate::slices::Deletes;
use crate::{
    Config, ConnectionId, Memory, PacketFormat, PortError, PortSpec, Transport, neighbour,
};

/// An OpenFlow 1.3 switch, with its flows in the store `S` and all else in the memory `M`.
///
/// Each method that takes the time and a transport first runs the timers that have expired by then,
/// except [`run_group`](Self::run_group).
pub struct Agent<S: Store, M: Memory> {
    pub(crate) table: Table<S>,
    pub(crate) switch: Switch<M>,
    pub(crate) waiting: WaitQueue<M>,
    #[cfg(feature = "alloc")]
    pub(crate) deletes: Deletes,
}

/// An agent for a machine with an operating system.
#[cfg(feature = "alloc")]
pub type HeapAgent = Agent<sof_table::Indexed, crate::HeapMemory>;

/// The agent's state apart from its flow table and the packets that wait for a controller's answer.
/// It is a separate struct so that the packet pipeline can change it while borrowing those two.
pub struct Switch<M: Lists> {
    pub config: Config,
    /// The fragment handling and `miss_send_len` from the last set-config message.
    pub settings: SwitchConfig,
    pub ports: Ports<M>,
    pub connections: Connections<M>,
    /// The destinations with an unanswered packet-in, for which further ones are suppressed.
    pub keys: Keys<M>,
    pub buffers: Buffers<M>,
    /// The aggregates that are collecting readings, oldest first.
    pub aggregates: M::Aggregates<Aggregate<M>>,
    /// Lookup counters, indexed by table id.
    pub lookups: M::Tables<Lookups>,
    pub counts: PacketCounts,
    pub spares: M::Spares,
}

/// The counters of one flow table.
#[derive(Clone, Copy, Default)]
pub struct Lookups {
    pub made: u64,
    pub matched: u64,
}

/// Counts of the packets that an agent has received, from a port or in a packet-out to `TABLE`.
/// Each packet is in exactly one of `forwarded`, `waiting` and `dropped`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketCounts {
    /// All packets received.
    pub received: u64,
    /// Packets that were sent to at least one port or controller, alone or as part of an aggregate.
    pub forwarded: u64,
    /// Packets that are waiting for a controller's answer, or to be combined with others.
    pub waiting: u64,
    /// Packets that were neither forwarded nor are waiting.
    pub dropped: u64,
    /// Packet-ins, each counted once however many controllers got it.
    pub packet_ins: u64,
    /// Packets whose table-miss packet-in was suppressed (quenched), usually because an earlier one
    /// was unanswered, and that have not caused a packet-in since.
    pub quenched: u64,
}

impl<M: Lists> Switch<M> {
    /// The number of flow tables. OpenFlow's features reply can state at most 255, and switches
    /// customarily stop at 254.
    pub const TABLES: u8 = {
        let tables = <M::Tables<Lookups>>::LIMIT;
        assert!(1 <= tables && tables <= 254, "an agent has from 1 to 254 tables");
        tables as u8
    };

    /// Whether the memory has room to hold readings back for combining (an aggregate). If not, the
    /// compiler removes the aggregation code.
    pub const CAN_AGGREGATE: bool = <M::Aggregates<Aggregate<M>>>::LIMIT != 0;

    /// The packet format of `port`, if that port is a neighbour on the radio or the mote's own
    /// application (`LOCAL`). `None` for any other port, or if the switch has no radio.
    pub fn radio_format(&self, port: Port) -> Option<PacketFormat> {
        self.config.radio.filter(|_| neighbour::address(port).is_some() || port == Port::LOCAL)
    }

    /// The entry that counts a port's packets. On a mote, a port of the radio gets one with its
    /// first packet, if there is room or a neighbour that is gone can make room.
    #[inline]
    pub fn counters_of(
        &mut self,
        now: Instant,
        port: Port,
        transport: &dyn Transport,
    ) -> Option<&mut PortEntry> {
        if Ports::<M>::LIMIT != 0 && self.config.counts_radio_ports {
            self.start_counting(now, port, transport);
        }
        self.ports.get_mut(port)
    }

    #[inline(never)]
    fn start_counting(&mut self, now: Instant, port: Port, transport: &dyn Transport) {
        if let (None, Some(format)) = (self.ports.get(port), self.radio_format(port)) {
            let spec = PortSpec::new(port, format);
            self.ports.add_for_counting(now, spec, |port| transport.is_live(port));
        }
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
        // A constant is written straight to its place. Otherwise the compiler builds the table on
        // the stack and copies it, which overflows a small one.
        Self::with_table(config, const { Table::new() })
    }

    /// A switch that starts with a table of your own, for example with another capacity.
    ///
    /// The table's actions are not checked. Any that the agent would have refused do nothing.
    #[inline(always)]
    pub const fn with_table(mut config: Config, table: Table<S>) -> Self {
        const DEFAULT_MISS_SEND_LEN: u16 = 128;

        // With a zero timeout, do not suppress (quench) packet-ins at all, or `poll_timeout` would
        // always be due and the caller would spin.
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
            spares: Spares::NONE,
            counts: PacketCounts {
                received: 0,
                forwarded: 0,
                waiting: 0,
                dropped: 0,
                packet_ins: 0,
                quenched: 0,
            },
        };
        Self {
            table,
            switch,
            waiting: WaitQueue::EMPTY,
            #[cfg(feature = "alloc")]
            deletes: Deletes::NONE,
        }
    }

    /// The agent's flows, groups and meters.
    pub const fn table(&self) -> &Table<S> {
        &self.table
    }

    /// How many packets the agent has received, forwarded, queued and dropped.
    pub fn counts(&self) -> PacketCounts {
        let held: usize = self.switch.aggregates.iter().map(|held| usize::from(held.packets)).sum();
        PacketCounts { waiting: (self.waiting.len() + held) as u64, ..self.switch.counts }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next, or `None` if no timer is
    /// running. Any other call may change the answer.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let Switch { connections, keys, aggregates, .. } = &self.switch;
        let probe = self.switch.config.keepalive.and_then(|quiet| connections.next_deadline(quiet));
        let first = Instant::earlier(self.table.next_expiry(), keys.first_timeout());
        #[cfg(feature = "alloc")]
        let first = Instant::earlier(first, connections.bundles.next_deadline());
        #[cfg(feature = "alloc")]
        let first = Instant::earlier(first, self.deletes.next_deadline());
        let deadlines = aggregates.iter().map(|held| Some(held.deadline));
        deadlines.fold(Instant::earlier(first, probe), Instant::earlier)
    }

    /// Runs the expired timers: sends aggregates, removes flows that have timed out, allows new
    /// packet-ins for destinations whose last one went unanswered, drops idle bundles, and sends
    /// keepalive echo requests.
    pub fn handle_timeout(&mut self, now: Instant, transport: &mut dyn Transport) {
        if let Some(keepalive) = self.switch.config.keepalive {
            self.switch.connections.keep_alive(now, keepalive, transport);
        }
        #[cfg(feature = "alloc")]
        self.switch.connections.bundles.expire(now, transport);
        self.release_aggregates(now, &|_, deadline| deadline <= now, transport);
        #[cfg(feature = "alloc")]
        self.remove_flows_due(now, transport);
        #[cfg(not(feature = "alloc"))]
        self.table.expire(now, |removed| self.switch.connections.report_flow(removed, transport));
        if self.switch.keys.expire(now) {
            self.retry_waiting(now, transport);
        }
    }

    /// Sends at once all readings that are held back to be combined (the aggregates), complete or
    /// not. Call this before a long sleep or shutdown.
    pub fn flush(&mut self, now: Instant, transport: &mut dyn Transport) {
        self.handle_timeout(now, transport);
        self.release_aggregates(now, &|_, _| true, transport);
    }

    /// Registers a new connection to a controller and sends a hello. Returns `None` if there is no
    /// room for another connection.
    ///
    /// The controller gets no asynchronous messages until its own hello has arrived.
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

    /// Adds a port, and sends the controllers a port-status. Flows may name a port before it is
    /// added.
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

    /// Removes a port, and sends the controllers a port-status. Flows that name the port stay.
    pub fn remove_port(
        &mut self,
        port: Port,
        transport: &mut dyn Transport,
    ) -> Result<(), PortError> {
        self.report_port(PortReason::DELETE, port, transport);
        self.switch.ports.remove(port).map(drop).ok_or(PortError::Unknown(port))
    }

    /// Sets a port's link state, and sends the controllers a port-status if the state has changed.
    ///
    /// Nothing is sent to a port that is `LINK_DOWN`, floods skip a port that is `BLOCKED`, and a
    /// group's bucket is used only while the port that it watches is `LIVE`.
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

    /// Sends the aggregates that `is_chosen` selects. An aggregate leaves through its flow's
    /// actions, so call this before changing or removing that flow.
    pub(crate) fn release_aggregates(
        &mut self,
        now: Instant,
        is_chosen: ReleaseFilter<'_>,
        transport: &mut dyn Transport,
    ) {
        if Switch::<M>::CAN_AGGREGATE && !self.switch.aggregates.is_empty() {
            self.pipeline(now, transport).release_aggregates(is_chosen);
        }
    }

    /// Sends the packets that wait for a controller's answer through the tables again, except those
    /// whose destination still has an unanswered packet-in and no new flow that could match them.
    pub(crate) fn retry_waiting(&mut self, now: Instant, transport: &mut dyn Transport) {
        let mut pipeline =
            Pipeline::new(now, self.table.forwarding(), &mut self.switch, None, transport);
        self.waiting.retain(|waiter| pipeline.retry(waiter));
        self.switch.keys.clear_partial_coverage();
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
