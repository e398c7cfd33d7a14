//! The kinds of mote that a scenario can choose, behind one type.

use std::ops::Range;

use sof_agent::{Agent, FixedMemory, LeanAgent, PacketCounts, sized};
use sof_match::Packet;
use sof_radio::channel::SendError;
use sof_radio::{
    AnyFormat, Application, Config, DataFormat, Delivery, Interests, JoinStatus, Leaf, Losses,
    MAX_FRAME_LEN, PayloadError, Sent, Step,
};
use sof_table::{Fixed, Instant};
use sof_wire::openflow::{Body, Digest, Message, Reduction, TableChange};
use sof_wire::{compact, sd_ear};

use super::custody::{Counters, Place};
use crate::scenario::schema::{AgentKind, Format, Motes};

type Store = sized!(Fixed { flows: 256, bytes: 16_384, groups: 64, buckets: 256 });
type Memory = sized!(FixedMemory { ports: 33, keys: 8, waiting: 16, tables: 4, aggregates: 4 });
pub type Full = Agent<Store, Memory>;

/// The agent of the example firmware.
pub type Lean = sized!(LeanAgent { flows: 32, bytes: 1_280, groups: 2 });

/// The agent of the example firmware's leaf.
pub type LeanOfLeaf = sized!(LeanAgent { flows: 16, bytes: 640, groups: 2 });

/// A simulated mote, unless the scenario chooses another kind. It has room for 256 flows in 4
/// tables, 64 groups and 32 neighbours, whose ports have counters.
pub type Mote = sized!(sof_radio::Mote<Full> { neighbours: 32, buffer: 1_024, message: 1_024 });

// The other kinds choose their format as they start, so that the simulator has few copies of the
// mote's code.
type FullMote =
    sized!(sof_radio::Mote<AnyFormat<Full>> { neighbours: 32, buffer: 1_024, message: 1_024 });

/// A mote with the example firmware's capacities.
type LeanMote =
    sized!(sof_radio::Mote<AnyFormat<Lean>> { neighbours: 10, buffer: 256, message: 304 });

type FullLeaf = sized!(Leaf<AnyFormat<Full>> { buffer: 1_024, message: 1_024 });
type LeanLeaf = sized!(Leaf<AnyFormat<LeanOfLeaf>> { buffer: 256, message: 304 });

/// A snapshot of a simulated mote of any kind, from [`Network::status`](super::Network::status).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MoteStatus {
    /// Whether the mote has joined, or else why not.
    pub join_status: JoinStatus,
    /// The next hop on the route to the controller, or `None` without a route.
    pub parent: Option<u16>,
    /// How many flows the mote holds.
    pub flows: usize,
    /// The checksum of the mote's flows and groups.
    pub digest: Digest,
    /// What the mote's agent has done with the packets that it got.
    pub counts: PacketCounts,
    /// What the mote has dropped outside its flow table.
    pub losses: Losses,
}

pub enum AnyMote {
    Default(Box<Mote>),
    Full(Box<FullMote>),
    Lean(Box<LeanMote>),
    FullLeaf(Box<FullLeaf>),
    LeanLeaf(Box<LeanLeaf>),
}

/// Evaluates an expression for whichever kind of mote an [`AnyMote`] holds.
macro_rules! with {
    ($any:expr, $mote:ident => $body:expr) => {
        match $any {
            AnyMote::Default($mote) => $body,
            AnyMote::Full($mote) => $body,
            AnyMote::Lean($mote) => $body,
            AnyMote::FullLeaf($mote) => $body,
            AnyMote::LeanLeaf($mote) => $body,
        }
    };
}

/// Defines methods that only call the mote's method of the same name.
macro_rules! delegate {
    ($(fn $name:ident(self: $receiver:ty $(, $argument:ident: $kind:ty)*) $(-> $result:ty)?;)*) => {$(
        pub fn $name(self: $receiver $(, $argument: $kind)*) $(-> $result)? {
            with!(self, mote => mote.$name($($argument),*))
        }
    )*};
}

impl AnyMote {
    pub fn new(motes: &Motes, is_leaf: bool, now: Instant, config: Config) -> Self {
        let format = motes.format.of_mote();
        match (motes.agent, is_leaf) {
            (AgentKind::Full, false) if motes.format == Format::Sdwsn => {
                Self::Default(Box::new(Mote::new(now, config)))
            }
            (AgentKind::Full, false) => {
                Self::Full(Box::new(FullMote::with_format(now, config, format)))
            }
            (AgentKind::Lean, false) => {
                Self::Lean(Box::new(LeanMote::with_format(now, config, format)))
            }
            (AgentKind::Full, true) => {
                Self::FullLeaf(Box::new(FullLeaf::with_format(now, config, format)))
            }
            (AgentKind::Lean, true) => {
                Self::LeanLeaf(Box::new(LeanLeaf::with_format(now, config, format)))
            }
        }
    }

    delegate! {
        fn handle_frame(self: &mut Self, now: Instant, frame: &[u8], rssi: i8, app: &mut dyn Application);
        fn handle_sent(self: &mut Self, now: Instant, sent: Sent);
        fn send_packet(self: &mut Self, now: Instant, packet: &[u8], app: &mut dyn Application) -> Result<(), PayloadError>;
        fn handle_controller_packet(self: &mut Self, now: Instant, packet: &[u8], app: &mut dyn Application);
        fn send_reading(self: &mut Self, now: Instant, payload: &[u8]) -> Result<(), PayloadError>;
        fn poll_delivery(self: &mut Self, now: Instant) -> Option<Delivery>;
        fn send_sd_ear(self: &mut Self, message: sd_ear::Message<'_>) -> Result<(), SendError>;
        fn state_interests(self: &mut Self, interests: &mut Interests) -> bool;
        fn pause_train(self: &mut Self, micros: u32);
        fn set_energy(self: &mut Self, millijoules: u32);
        fn listening(self: &Self, now: Instant) -> Range<Instant>;
        fn is_asleep(self: &Self, now: Instant) -> bool;
        fn is_connected(self: &Self) -> bool;
        fn wakes_per_period(self: &Self) -> u32;
        fn losses(self: &Self) -> Losses;
    }

    pub fn poll<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
        app: &mut dyn Application,
    ) -> Step<'b> {
        with!(self, mote => mote.poll(now, buffer, app))
    }

    pub fn counters(&self) -> Counters {
        with!(self, mote => Counters { agent: mote.agent().counts(), mote: mote.losses() })
    }

    /// Calls `visit` with each packet that the mote holds, apart from those in its packet-ins.
    /// Those in the queue and the MAC are as on the air, with any shim.
    pub fn inspect(&self, mut visit: impl FnMut(Place, &[u8])) {
        with!(self, mote => {
            mote.sending_packet().into_iter().for_each(|packet| visit(Place::Mac, packet));
            mote.queued_packets().for_each(|packet| visit(Place::Queue, packet));
            for (function, packet) in mote.agent().aggregated_packets() {
                let keeps_all = function == Reduction::CONCATENATE;
                visit(if keeps_all { Place::Agent } else { Place::Summary }, packet);
            }
            mote.agent().quenched_packets().for_each(|packet| visit(Place::Agent, packet));
            mote.unread_messages().for_each(|message| inspect_message(message, &mut visit));
        });
    }

    pub fn status(&self) -> MoteStatus {
        with!(self, mote => {
            let (flows, digest) = mote.agent().flows_and_digest();
            MoteStatus {
                join_status: mote.join_status(),
                parent: mote.parent(),
                flows,
                digest,
                counts: mote.agent().counts(),
                losses: mote.losses(),
            }
        })
    }
}

/// Calls `visit` with the packet in a message from the controller, if that is a packet-out.
fn inspect_message(message: &[u8], visit: &mut dyn FnMut(Place, &[u8])) {
    /// The size of the buffer for the expanded message. It exceeds a packet-out that carries the
    /// longest packet that fits in a radio frame.
    const ROOM: usize = 256;

    if let Ok(message) = compact::expand(message, &mut [0; ROOM])
        && let Ok(Message { body: Body::PacketOut(packet_out), .. }) = Message::parse(message)
    {
        visit(Place::Inbox, packet_out.data.get(Packet::HEADER_LEN..).unwrap_or_default());
    }
}

/// A common interface to the flow count and digest of the full and the lean agent.
trait Table {
    fn flows_and_digest(&self) -> (usize, Digest);
}

impl Table for Full {
    fn flows_and_digest(&self) -> (usize, Digest) {
        (self.table().len(), self.table().digest())
    }
}

impl<const FLOWS: usize, const MEMORY: usize> Table for LeanAgent<FLOWS, MEMORY, 2, DataFormat> {
    fn flows_and_digest(&self) -> (usize, Digest) {
        let flows = self.entries().filter(|entry| matches!(entry, TableChange::FlowMod(_)));
        (flows.count(), self.digest())
    }
}
