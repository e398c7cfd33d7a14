//! Quenching: the destinations that the controller has been asked about, and the packets that wait
//! for its answer.
//!
//! A key is held from a packet-in until it is answered or times out. A packet waits whenever it
//! cannot make a packet-in: because its key is held, or because no key is free, which is what keeps
//! many destinations from starting a storm. Whenever a key is released or a flow comes, the waiting
//! packets that this may concern go through the tables again, oldest first.

use sof_match::{Accepted, Addresses, Constraint, MatchRef, Packet, ether_type};
use sof_table::Instant;
use sof_wire::openflow::{Attribute, Field, Port, TableId};

use crate::Quenching;
use crate::memory::{Bounded, Lists, copy_frame};

/// The attributes that stand for the destination of a sensor packet without addresses.
#[derive(Clone, Copy, Debug)]
pub struct DestinationAttributes(&'static [Attribute]);

impl DestinationAttributes {
    /// All such packets then count as having one destination.
    pub const NONE: Self = Self(&[]);

    /// These attributes, unless they have more than 8 bytes together.
    pub const fn new(attributes: &'static [Attribute]) -> Option<Self> {
        let (mut rest, mut width) = (attributes, 0);
        while let [first, others @ ..] = rest {
            (rest, width) = (others, width + first.cast.width());
        }
        if width <= size_of::<u64>() { Some(Self(attributes)) } else { None }
    }

    /// Their readings side by side, the first lowest.
    fn pack(self, packet: &Packet<'_>) -> Option<u64> {
        self.0.iter().try_rfold(0u64, |packed, &attribute| {
            Some(packed.unbounded_shl(bits(attribute)) | packet.reading(attribute)?)
        })
    }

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

/// A destination.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Address(u16),
    Attributes(u64),
    /// A sensor packet that is too short to have the attributes.
    Unreadable,
    Ethernet(u64),
}

/// What a flow has to do with a destination.
#[derive(PartialEq)]
enum Bearing {
    None,
    /// It may take some packets for it, but selects them by something else.
    Touches,
    /// It names the destination, or takes every packet for it.
    Covers,
}

impl Key {
    /// `None` for a packet that is not quenched.
    pub fn of<M: Lists>(packet: &Packet<'_>, quenching: &Quenching) -> Option<Self> {
        // Without any key, no question could ever be asked, and packets would wait for good.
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

    fn bearing(self, matches: MatchRef<'_>, attributes: DestinationAttributes) -> Bearing {
        let (mut is_named, mut is_narrowed) = (false, false);
        for constraint in matches.constraints() {
            let Some(holds) = self.satisfies(constraint, attributes) else {
                is_narrowed = true;
                continue;
            };
            if !holds {
                return Bearing::None;
            }
            is_named |= !matches!(constraint, Constraint::Bits { field: Field::EthType, .. });
        }
        if is_named || !is_narrowed { Bearing::Covers } else { Bearing::Touches }
    }

    /// `None` if the key does not tell.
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

struct Held {
    key: Key,
    until: Instant,
    /// Whether a flow has come that may take some of its waiting packets.
    is_touched: bool,
}

/// The held keys, in order.
pub struct Keys<M: Lists> {
    held: M::Keys<Held>,
    /// No key times out before this, which saves each packet a search.
    first_timeout: Option<Instant>,
    /// Whether a flow has come since the waiting packets last ran. A key that is then held again, by
    /// a packet that the flow does not take, may still have later ones that it does.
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

    /// Returns whether the key was free, and there was room to hold it.
    pub fn hold(&mut self, key: Key, until: Instant) -> bool {
        let Err(at) = self.search(key) else { return false };
        // Keys are held for equal times, so an earlier one times out first.
        self.first_timeout.get_or_insert(until);
        self.held.insert(at, Held { key, until, is_touched: self.has_new_flow }).is_some()
    }

    /// Returns whether the key was held.
    pub fn release(&mut self, key: Key) -> bool {
        self.release_where(&mut |held| held.key == key)
    }

    /// Returns whether any key was released.
    pub fn expire(&mut self, now: Instant) -> bool {
        self.first_timeout.is_some_and(|first| first <= now)
            && self.release_where(&mut |held| held.until <= now)
    }

    /// Notes a flow that was added or modified.
    pub fn answer(&mut self, matches: MatchRef<'_>, attributes: DestinationAttributes) {
        self.has_new_flow = true;
        self.release_where(&mut |held| {
            let bearing = held.key.bearing(matches, attributes);
            held.is_touched |= bearing == Bearing::Touches;
            bearing == Bearing::Covers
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

    /// Whether the packets of `key` would be sure to wait again.
    pub fn is_unanswered(&self, key: Key) -> bool {
        self.search(key).ok().and_then(|at| self.held.get(at)).is_some_and(|held| !held.is_touched)
    }

    pub fn forget_touches(&mut self) {
        self.has_new_flow = false;
        self.held.iter_mut().for_each(|held| held.is_touched = false);
    }
}

/// Why a packet waits.
#[derive(Clone, Copy)]
pub struct Miss {
    pub key: Key,
    pub table: TableId,
}

pub struct Waiter<F> {
    pub miss: Miss,
    pub in_port: Port,
    /// As it came, before any flow rewrote it.
    pub frame: F,
}

/// Oldest first.
pub struct WaitingRoom<M: Lists> {
    waiters: M::Waiting<Waiter<M::Frame>>,
    bytes: usize,
}

impl<M: Lists> WaitingRoom<M> {
    pub const EMPTY: Self = Self { waiters: Bounded::EMPTY, bytes: 0 };

    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    // Kept apart, so that its copy of the frame is not on the stack while a packet runs.
    #[inline(never)]
    pub fn admit(&mut self, miss: Miss, in_port: Port, frame: &[u8]) -> Option<()> {
        let bytes = Some(self.bytes + frame.len()).filter(|&bytes| bytes <= M::WAITING_BYTES)?;
        self.waiters.push(Waiter { miss, in_port, frame: copy_frame::<M>(frame)? })?;
        self.bytes = bytes;
        Some(())
    }

    pub fn retain(&mut self, mut waits: impl FnMut(&mut Waiter<M::Frame>) -> bool) {
        self.waiters.retain(|waiter| waits(waiter));
        self.bytes = self.waiters.iter().map(|waiter| waiter.frame.len()).sum();
    }
}
