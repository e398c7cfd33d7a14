//! One interface over the two OpenFlow agents that a mote can run: the full and the lean.

use sof_agent::{
    Addressed, Agent, ConnectionId, LeanAgent, LeanFormat, LeanTransport, Memory, PacketCounts,
    Progress, Transport,
};
use sof_table::{Capacity, Flow, Instant, Store};
use sof_wire::openflow::{Digest, ErrorCode, GroupId, Port, VERSION};

use crate::channel::Record;
use crate::channel::extension::{COUNTED_PORTS_AT, ETHERNET_AGENT, LEAN_AGENT, SENSOR_AGENT};
use crate::format::{Carrier, SdwsnOnly};
use crate::{Config, DataFormat};

/// The OpenFlow switch in a [`Mote`](crate::Mote): a [`LeanAgent`] for a small microcontroller, or
/// else an [`Agent`], either of which may be in a [`Processed`](crate::Processed), an
/// [`AnyFormat`](crate::AnyFormat) or both. No other type can implement this trait.
///
/// An `Agent` counts the packets of as many ports as its `FixedMemory` is [sized](crate::sized) for:
/// one for each neighbour, and one for the application. With `ports: 0` it counts none.
pub trait MoteAgent: Switch {}

/// The transport for either agent's packets and messages. Firmware links only the supertrait that
/// its agent uses.
pub trait Outlet: Transport + LeanTransport {
    /// Prepares for a packet that a [`Processor`](super::Processor) has made, as for one of the
    /// application's. Returns `false` if the transmit queue has no room for it.
    fn admit_injected(&mut self, packet: &[u8]) -> bool;
}

/// The operations that a mote needs from its agent. This trait cannot be named outside the crate,
/// which seals [`MoteAgent`].
pub trait Switch {
    /// The agent's handle for its connection to the controller, which lasts one session of the
    /// control channel.
    type Connection: Copy;
    /// What the mote keeps about its packet format.
    type Carrier: Carrier;
    /// This agent in the form that takes packets of any format.
    type ForAnyFormat: Switch;

    const TABLES: u8;
    const MAX_MESSAGE_LEN: usize;
    /// The flags by which a mote tells its gateway what this agent can do.
    const CAPABILITIES: u16;

    fn of_mote(config: &Config, format: DataFormat) -> Self;
    fn capacity(&self) -> Capacity;
    fn digest(&self) -> Digest;
    fn counts(&self) -> PacketCounts;
    fn watched_ports(&self, group: GroupId) -> impl Iterator<Item = Port>;
    fn poll_timeout(&self) -> Option<Instant>;
    fn handle_timeout(&mut self, now: Instant, outlet: &mut impl Outlet);
    /// Opens a connection that skips the OpenFlow hello exchange. `None` if the agent has no room
    /// for a connection.
    fn open(&mut self, now: Instant, outlet: &mut impl Outlet) -> Option<Self::Connection>;
    fn close(&mut self, connection: Self::Connection);
    /// Handles one encoded OpenFlow message from the controller.
    fn obey(
        &mut self,
        now: Instant,
        connection: Self::Connection,
        message: &[u8],
        outlet: &mut impl Outlet,
    ) -> Progress;
    fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        outlet: &mut impl Outlet,
    ) -> Result<(), ErrorCode>;
    fn handle_packet(&mut self, now: Instant, port: Port, packet: &[u8], outlet: &mut impl Outlet);
    fn run_group(
        &mut self,
        now: Instant,
        group: GroupId,
        in_port: Port,
        packet: &[u8],
        outlet: &mut impl Outlet,
    );
}

/// The numbers of the introduction that starts a session, all but the last: that of the tables.
/// `message` and `buffer` are the sizes of the channel's buffers. `cycle` is the duty cycle's period
/// in milliseconds, and `reports` the longest time between reports in seconds.
#[inline(always)]
pub fn introduction<A: Switch>(
    agent: &A,
    message: usize,
    buffer: usize,
    [cycle, reports]: [u16; 2],
) -> [u16; 8] {
    let short = |number: usize| u16::try_from(number).unwrap_or(u16::MAX);
    let capacity = agent.capacity();
    [
        short(message.min(A::MAX_MESSAGE_LEN)),
        short(Record::max_bytes(buffer)),
        short(capacity.flows),
        short(capacity.bytes),
        short(capacity.groups),
        short(capacity.buckets),
        cycle,
        reports,
    ]
}

/// Implements [`Switch`] methods that only call those of the agent in this field.
macro_rules! delegate {
    ($field:tt: $(fn $name:ident(self: $receiver:ty $(, $argument:ident: $kind:ty)*) $(-> $result:ty)?;)*) => {$(
        fn $name(self: $receiver $(, $argument: $kind)*) $(-> $result)? {
            self.$field.$name($($argument),*)
        }
    )*};
}
pub(super) use delegate;

/// Implements the [`Switch`] methods that only call the agent's own method of the same name.
macro_rules! alike {
    () => {
        fn counts(&self) -> PacketCounts {
            self.counts()
        }

        fn poll_timeout(&self) -> Option<Instant> {
            self.poll_timeout()
        }

        fn handle_timeout(&mut self, now: Instant, outlet: &mut impl Outlet) {
            self.handle_timeout(now, outlet);
        }

        fn add_flow(
            &mut self,
            now: Instant,
            flow: &Flow,
            outlet: &mut impl Outlet,
        ) -> Result<(), ErrorCode> {
            self.add_flow(now, flow, outlet)
        }

        fn handle_packet(
            &mut self,
            now: Instant,
            port: Port,
            packet: &[u8],
            outlet: &mut impl Outlet,
        ) {
            self.handle_packet(now, port, packet, outlet);
        }

        fn run_group(
            &mut self,
            now: Instant,
            group: GroupId,
            in_port: Port,
            packet: &[u8],
            outlet: &mut impl Outlet,
        ) {
            self.run_group(now, group, in_port, packet, outlet);
        }
    };
}

impl<S: Store, M: Memory> MoteAgent for Agent<S, M> {}

impl<S: Store, M: Memory> Switch for Agent<S, M> {
    type Connection = ConnectionId;
    type Carrier = SdwsnOnly;
    type ForAnyFormat = Self;

    const TABLES: u8 = Self::TABLES;
    const MAX_MESSAGE_LEN: usize = u16::MAX as usize;
    const CAPABILITIES: u16 = {
        let kind = if Self::HAS_ETHERNET { ETHERNET_AGENT } else { SENSOR_AGENT };
        let ports = if Self::PORTS < 255 { Self::PORTS as u16 } else { 255 };
        kind | ports << COUNTED_PORTS_AT
    };

    #[inline(always)]
    fn of_mote(config: &Config, format: DataFormat) -> Self {
        Self::new(config.of_agent(format))
    }

    fn capacity(&self) -> Capacity {
        self.table().capacity()
    }

    fn digest(&self) -> Digest {
        self.table().digest()
    }

    fn watched_ports(&self, id: GroupId) -> impl Iterator<Item = Port> {
        let group = self.table().groups_from(id).next().filter(|group| group.group == id);
        group.into_iter().flat_map(|group| group.buckets).map(|bucket| bucket.watch_port)
    }

    fn open(&mut self, now: Instant, outlet: &mut impl Outlet) -> Option<ConnectionId> {
        const HELLO: [u8; 8] = [VERSION, 0, 0, 8, 0, 0, 0, 0];
        let connection = self.connect(now, outlet)?;
        _ = self.handle_message(now, connection, &HELLO, outlet);
        Some(connection)
    }

    fn close(&mut self, connection: ConnectionId) {
        self.disconnect(connection);
    }

    fn obey(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        message: &[u8],
        outlet: &mut impl Outlet,
    ) -> Progress {
        self.handle_message(now, connection, message, outlet)
    }

    alike!();
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize> MoteAgent
    for LeanAgent<FLOWS, MEMORY, GROUPS>
{
}

impl From<DataFormat> for Addressed {
    #[inline(always)]
    fn from(_: DataFormat) -> Self {
        Self
    }
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize, F> Switch
    for LeanAgent<FLOWS, MEMORY, GROUPS, F>
where
    F: LeanFormat + From<DataFormat>,
{
    type Connection = ();
    type Carrier = SdwsnOnly;
    type ForAnyFormat = LeanAgent<FLOWS, MEMORY, GROUPS, DataFormat>;

    const TABLES: u8 = 1;
    const MAX_MESSAGE_LEN: usize = Self::MAX_MESSAGE_LEN;
    const CAPABILITIES: u16 = LEAN_AGENT;

    #[inline(always)]
    fn of_mote(config: &Config, format: DataFormat) -> Self {
        Self::with_format(config.address.into(), config.quench_timeout, format.into())
    }

    fn capacity(&self) -> Capacity {
        self.capacity()
    }

    fn digest(&self) -> Digest {
        self.digest()
    }

    fn watched_ports(&self, group: GroupId) -> impl Iterator<Item = Port> {
        self.watched_ports(group)
    }

    fn open(&mut self, _: Instant, _: &mut impl Outlet) -> Option<()> {
        self.set_connected(true);
        Some(())
    }

    fn close(&mut self, (): ()) {
        self.set_connected(false);
    }

    fn obey(&mut self, now: Instant, (): (), message: &[u8], outlet: &mut impl Outlet) -> Progress {
        self.handle_message(now, message, outlet)
    }

    alike!();
}
