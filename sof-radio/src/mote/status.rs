//! What firmware can ask a mote about itself and its place in the network.

use core::fmt;

use sof_table::Instant;
use sof_wire::bare::Buffer;
use sof_wire::directed::Link;

use super::{Mote, MoteAgent, Role};
use crate::DutyCycle;
use crate::channel::{Record, extension};

/// How far a mote has come in joining its network, which tells an installer what to check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum JoinStatus {
    /// The mote hears no other node: none is in range, or on its radio channel.
    NoNeighbour,
    /// The mote has no neighbour, and the last frame that it heard had this other PAN identifier. A
    /// radio that filters by PAN in hardware hides such frames.
    OtherPan(u16),
    /// No neighbour both has a route to a sink and hears this mote.
    NoRoute,
    /// The mote has a route, but no gateway answers: none is running, or its key is another.
    NoAnswer,
    /// The mote has a session with the gateway or controller.
    Joined,
}

impl fmt::Display for JoinStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoNeighbour => f.write_str("no neighbour is heard"),
            Self::OtherPan(pan) => write!(f, "only another network is heard, with PAN {pan:#06x}"),
            Self::NoRoute => f.write_str("no neighbour offers a route to a sink"),
            Self::NoAnswer => f.write_str("the gateway does not answer, or has another key"),
            Self::Joined => f.write_str("joined"),
        }
    }
}

/// Counters of what a mote has dropped outside its flow table, by cause. They wrap on overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Losses {
    /// Frames of this network with a malformed packet or one of another format, and control channel segments that were not
    /// authentic, were replayed or had an invalid route.
    pub refused: u32,
    /// Packets dropped because their transmit queue was full. With [`AnyFormat`](crate::AnyFormat),
    /// also those that a flow has output to the controller while the control channel was congested.
    pub queue_full: u32,
    /// Packets that no neighbour acknowledged, for which the radio channel stayed busy, or whose
    /// leaf stopped polling, and segments that could not be relayed for lack of a route.
    pub undelivered: u32,
    /// Packets whose TTL ran out, and control channel segments that returned to a mote they had
    /// passed.
    pub looped: u32,
    /// Broadcasts not sent because the mote had recently sent the same packet, or so many others
    /// that its cache of sent broadcasts was full.
    pub floods: u32,
    /// Packets that a flow had changed in a way that the radio cannot carry, since it sends no
    /// Ethernet header: by a VLAN tag, a label, or other Ethernet addresses. Also packet-outs
    /// whose EtherType is not that of the mote's [format](crate::DataFormat), if that is not SDWSN.
    pub unfit: u32,
}

impl Losses {
    /// Appends a record with these counters to `outbox`, which must have room, unless their
    /// wrapping sum is still `reported`. That is then updated.
    #[inline(always)]
    pub(crate) fn put_if_changed<const N: usize>(self, reported: &mut u16, outbox: &mut Buffer<N>) {
        let Self { refused, queue_full, undelivered, looped, floods, unfit } = self;
        let losses = [refused, queue_full, undelivered, looped, floods, unfit];
        let sum = losses.iter().fold(0, |sum: u16, &count| sum.wrapping_add(count as u16));
        if core::mem::replace(reported, sum) != sum {
            Record::put_header(extension::LOSSES, losses.len() * size_of::<u16>(), outbox);
            losses.iter().for_each(|&count| outbox.put_u16(count as u16));
        }
    }
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// The mote's own address.
    pub const fn address(&self) -> u16 {
        self.node.address
    }

    pub(crate) const fn pan(&self) -> u16 {
        self.node.pan
    }

    pub(crate) fn duty_cycle(&self) -> Option<DutyCycle> {
        self.node.mac.cycle.map(|cycle| cycle.duty)
    }

    /// The nodes that the mote hears, each with the loss and signal strength of its frames. A leaf
    /// knows only its parent, and a router does not list its leaves.
    pub fn neighbours(&self) -> impl Iterator<Item = Link> {
        self.role.links()
    }

    /// Whether the mote has joined, or else why not.
    ///
    /// A mote notices that its gateway has gone only when it next has something to send, so an idle
    /// one stays `Joined` until its next report goes unanswered.
    pub fn join_status(&self) -> JoinStatus {
        match self.parent() {
            Some(_) if self.is_connected() => JoinStatus::Joined,
            Some(_) => JoinStatus::NoAnswer,
            None if self.neighbours().next().is_some() => JoinStatus::NoRoute,
            None if self.node.last_pan != self.node.pan => JoinStatus::OtherPan(self.node.last_pan),
            None => JoinStatus::NoNeighbour,
        }
    }

    /// The mote's OpenFlow agent, which has the flow table and the packet counters.
    pub const fn agent(&self) -> &A {
        &self.agent
    }

    /// The next hop on the route to the controller, or `None` without a route. For a sink, it is
    /// the controller's address.
    pub const fn parent(&self) -> Option<u16> {
        if self.node.route.exists() { Some(self.node.route.parent) } else { None }
    }

    /// Whether the mote's channel to the controller has an open session.
    pub const fn is_connected(&self) -> bool {
        self.node.channel.is_open()
    }

    /// Whether the mote is in a sleep that the controller has granted or ordered. This is unrelated
    /// to the duty cycle.
    pub fn is_asleep(&self, now: Instant) -> bool {
        !self.node.sleep.end.is_due() && now < self.node.clock.when(self.node.sleep.end)
    }

    /// The counters of what the mote has dropped outside its flow table.
    pub const fn losses(&self) -> Losses {
        self.node.losses
    }
}
