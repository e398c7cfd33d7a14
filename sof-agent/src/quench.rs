//! Quenching: at most one outstanding packet-in for each destination, while further packets for
//! that destination wait. It works like the queue behind an unresolved ARP entry.
//!
//! A *key* identifies a destination. It is *held* from the packet-in until the controller answers
//! or the timeout passes. A packet that misses waits if its key is held, and also if there is no
//! room to hold another key, so that many destinations cannot cause a storm of packet-ins. When a
//! key is released or a flow is added, the affected packets go through the tables again, oldest
//! first.

use sof_match::{Accepted, Addresses, Constraint, MatchRef, Packet, ether_type};
use sof_table::Instant;
use sof_wire::bare::{after, first, hash};
use sof_wire::openflow::{Attribute, Field, Port, TableId};

use crate::Quenching;
use crate::memory::{Bounded, Lists, copy_frame};

/// The attributes that identify the destination of a sensor packet without addresses.
#[derive(Clone, Copy, Debug)]
pub struct DestinationAttributes(&'static [Attribute]);

impl DestinationAttributes {
    /// No attributes: all packets without addresses count as having the same destination.
    pub const NONE: Self = Self(&[]);

    /// Identifies a packet's destination by its values of these attributes, so that repeated
    /// packet-ins for it can be suppressed (quenched). Returns `None` if they have more than 8
    /// bytes together.
    pub const fn new(attributes: &'static [Attribute]) -> Option<Self> {
        let (mut rest, mut width) = (attributes, 0);
        while let [first, others @ ..] = rest {
            (rest, width) = (others, width + first.cast.width());
        }
        if width <= size_of::<u64>() { Some(Self(attributes)) } else { None }
    }

    /// A 16-bit hash of a sensor packet's values of the attributes, which is the lean agent's key
    /// for it. Packets whose hashes collide only share a packet-in.
    #[doc(hidden)]
    pub fn hash(self, packet: &[u8]) -> u16 {
        let value = |it: &Attribute| first(after(packet, it.offset.into()), it.cast.width());
        self.0.iter().map(value).fold(0, hash) as u16
    }

    /// Packs the packet's values of the attributes into one number, the first in the lowest bits.
    /// Returns `None` if the packet lacks one of them.
    fn pack(self, packet: &Packet<'_>) -> Option<u64> {
        self.0.iter().try_rfold(0u64, |packed, &attribute| {
            Some(packed.unbounded_shl(bits(attribute)) | packet.reading(attribute)?)
        })
    }

    /// Extracts the value of `wanted` from `packed`, which holds the values of all these attributes
    /// side by side. `None` if it is not one of them.
    fn unpack(self, mut packed: u64, wanted: Attribute) -> Option<u64> {
        for &attribute in self.0 {
            if attribute == wanted {
                return Some(packed & !u64::MAX.unbounded_shl(bits(attribute)));
            }
            packed = packed.unbounded_shr(bits(attribute));
        }
        None
    }
}

const fn bits(attribute: Attribute) -> u32 {
    8 * attribute.cast.width() as u32
}

/// A packet's destination. Each may have one unanswered table-miss packet-in at a time (quenching).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Address(u16),
    Attributes(u64),
    /// The one destination that stands for all sensor packets which have no address, and are too
    /// short for the attributes that would identify their destination.
    Unreadable,
    Ethernet(u64),
}

/// How a flow's match relates to the packets for a destination.
#[derive(PartialEq)]
enum Coverage {
    /// The flow matches none of the packets for the destination that awaits a controller's answer.
    None,
    /// The flow may match some of the packets for the destination that awaits a controller's
    /// answer, but selects them by something other than destination.
    Partial,
    /// The flow matches on the destination, or matches every packet for it. That counts as the
    /// controller's answer, so the destination may cause packet-ins again (its quenching ends).
    Full,
}

impl Key {
    /// The destination of `packet`, for the limit of one unanswered packet-in for each destination
    /// (quenching). `None` if that limit does not apply to the packet.
    pub fn of<M: Lists>(packet: &Packet<'_>, quenching: &Quenching) -> Option<Self> {
        // Do not limit (quench) packet-ins if the memory cannot record any destination as having an
        // unanswered one. Otherwise no packet-in could ever be sent, and packets would wait for
        // ever.
        if <M::Keys<Held>>::LIMIT == 0 {
            return None;
        }
        if packet.sensor_bytes().is_none() {
            let destination = packet.field(Field::EthDst).filter(|_| quenching.ethernet)?;
            return Some(Self::Ethernet(destination as u64));
        }
        quenching.sensor.then(|| match packet.field(Field::SofDst) {
            Some(address) => Self::Address(address as u16),
            None => quenching.attributes.pack(packet).map_or(Self::Unreadable, Self::Attributes),
        })
    }

    fn coverage(self, matches: MatchRef<'_>, attributes: DestinationAttributes) -> Coverage {
        let (mut is_named, mut is_narrowed) = (false, false);
        for constraint in matches.constraints() {
            let Some(holds) = self.satisfies(constraint, attributes) else {
                is_narrowed = true;
                continue;
            };
            if !holds {
                return Coverage::None;
            }
            is_named |= !matches!(constraint, Constraint::Bits { field: Field::EthType, .. });
        }
        if is_named || !is_narrowed { Coverage::Full } else { Coverage::Partial }
    }

    /// Whether the packets for this destination satisfy `constraint`, one condition of a flow's
    /// match. `None` if the destination alone does not decide that.
    fn satisfies(self, constraint: Constraint, attributes: DestinationAttributes) -> Option<bool> {
        match (constraint, self) {
            (Constraint::Bits { field, value, mask }, _) => {
                let known = match (field, self) {
                    (Field::EthType, Self::Address(_)) => ether_type::SENSOR_ADDRESSED.into(),
                    (Field::EthType, Self::Attributes(_)) => ether_type::SENSOR_UNADDRESSED.into(),
                    (Field::SofDst, Self::Address(address)) => address.into(),
                    (Field::EthDst, Self::Address(address)) => Addresses::mac(address).to_bits(),
                    (Field::EthDst, Self::Ethernet(address)) => address,
                    _ => return None,
                };
                Some(u128::from(known) & mask == value)
            }
            (Constraint::Compare(comparison), Self::Attributes(packed)) => {
                let reading = attributes.unpack(packed, comparison.attribute())?;
                Some(Accepted::of(comparison).contains(reading))
            }
            _ => None,
        }
    }
}

/// A destination with an outstanding packet-in, and the time at which that times out.
struct Held {
    key: Key,
    until: Instant,
    /// Whether a new flow may match some of the packets that are queued for this destination, so
    /// that they must be retried although its packet-ins stay suppressed (quenched).
    is_partly_covered: bool,
}

/// The quenched destinations, which each have an unanswered packet-in, in sorted order.
pub struct Keys<M: Lists> {
    held: M::Keys<Held>,
    /// The earliest time at which an unanswered packet-in times out, so that its destination may
    /// cause another. `None` if there is none. Caching it saves each packet a search.
    first_timeout: Option<Instant>,
    /// Whether a flow was added or modified since the queued packets were last retried. While it is
    /// set, a destination that causes a packet-in starts as `is_partly_covered` (worth retrying):
    /// one retried packet may miss the new flow and cause a packet-in, yet the packets behind it
    /// may match that flow, and so must not be skipped.
    has_new_flow: bool,
}

impl<M: Lists> Keys<M> {
    pub const NONE: Self = Self { held: Bounded::EMPTY, first_timeout: None, has_new_flow: false };

    fn search(&self, key: Key) -> Result<usize, usize> {
        self.held.binary_search_by_key(&key, |held| held.key)
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// Suppresses (quenches) further packet-ins for the destination `key`, until the given time.
    /// Returns `true` if this one may be sent, and `false` if they are suppressed already or there
    /// is no room to record it.
    pub fn hold(&mut self, key: Key, until: Instant) -> bool {
        let Err(at) = self.search(key) else { return false };
        // All packet-ins have the same timeout, so if one is already unanswered it times out before
        // this one, and `first_timeout` need not change.
        self.first_timeout.get_or_insert(until);
        self.held.insert(at, Held { key, until, is_partly_covered: self.has_new_flow }).is_some()
    }

    /// Lets the destination `key` cause packet-ins again, and returns whether they were being
    /// suppressed (quenched).
    pub fn release(&mut self, key: Key) -> bool {
        self.release_where(&mut |held| held.key == key)
    }

    /// Lets each destination whose unanswered packet-in has timed out cause packet-ins again (ends
    /// its quenching), and returns whether there were any.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.first_timeout.is_some_and(|first| first <= now)
            && self.release_where(&mut |held| held.until <= now)
    }

    /// Takes note of an added or modified flow. Allows packet-ins again (ends quenching) for each
    /// destination that the flow matches on or whose every packet it matches. Marks for a retry
    /// those whose queued packets it may only partly match.
    pub fn note_flow(&mut self, matches: MatchRef<'_>, attributes: DestinationAttributes) {
        self.has_new_flow = true;
        self.release_where(&mut |held| {
            let coverage = held.key.coverage(matches, attributes);
            held.is_partly_covered |= coverage == Coverage::Partial;
            coverage == Coverage::Full
        });
    }

    fn release_where(&mut self, is_released: &mut dyn FnMut(&mut Held) -> bool) -> bool {
        let before = self.held.len();
        self.held.retain(|held| !is_released(held));
        self.first_timeout =
            self.held.iter().map(|held| Some(held.until)).fold(None, Instant::earlier);
        self.held.len() < before
    }

    pub fn first_timeout(&self) -> Option<Instant> {
        self.first_timeout
    }

    /// Whether the packet-in for the destination `key` is still unanswered and no new flow can
    /// match its queued packets, so that retrying them is pointless.
    pub fn is_unanswered(&self, key: Key) -> bool {
        self.search(key)
            .ok()
            .and_then(|at| self.held.get(at))
            .is_some_and(|held| !held.is_partly_covered)
    }

    pub fn clear_partial_coverage(&mut self) {
        self.has_new_flow = false;
        self.held.iter_mut().for_each(|held| held.is_partly_covered = false);
    }
}

/// The table miss for which a packet waits: its destination, and the table where it missed.
#[derive(Clone, Copy)]
pub struct Miss {
    pub key: Key,
    pub table: TableId,
    /// The last table that the packet reached, which is a later one if the table-miss flow has a
    /// goto-table instruction.
    pub last_table: TableId,
    /// The priority of the flow that matched the packet in `last_table`, if one did.
    pub last_priority: Option<u16>,
}

pub struct WaitingPacket<F> {
    pub miss: Miss,
    pub in_port: Port,
    /// The frame as it arrived, before any action rewrote it.
    pub frame: F,
}

/// The packets that wait for a controller's answer, oldest first.
pub struct WaitQueue<M: Lists> {
    pub waiters: M::Waiting<WaitingPacket<M::Frame>>,
    bytes: usize,
}

impl<M: Lists> WaitQueue<M> {
    pub const EMPTY: Self = Self { waiters: Bounded::EMPTY, bytes: 0 };

    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    // Not inlined, so that its copy of the frame is not on the stack while the pipeline runs.
    #[inline(never)]
    pub fn enqueue(&mut self, miss: Miss, in_port: Port, frame: &[u8]) -> Option<()> {
        let bytes = Some(self.bytes + frame.len()).filter(|&bytes| bytes <= M::WAITING_BYTES)?;
        self.waiters.push(WaitingPacket { miss, in_port, frame: copy_frame::<M>(frame)? })?;
        self.bytes = bytes;
        Some(())
    }

    pub fn retain(&mut self, mut waits: impl FnMut(&mut WaitingPacket<M::Frame>) -> bool) {
        self.waiters.retain(|waiter| waits(waiter));
        self.bytes = self.waiters.iter().map(|waiter| waiter.frame.len()).sum();
    }
}
