//! Packets that wait for the radio, packed end to end since most are short.

use core::iter;

use sof_wire::bare::{Buffer, after, first, u8_at, u32_at};
use sof_wire::openflow::{GroupId, Port};

use crate::packet::PacketBuffer;
use crate::time::Micros;

/// What an entry has before its packet.
const HEADER_LEN: usize = 9;

/// Where a packet is to go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Hop {
    /// The group that picks the neighbour once it is known who is awake, or else `ANY`.
    pub group: GroupId,
    /// With a group the packet's port, and otherwise a neighbour's or the broadcast address.
    number: u32,
}

impl Hop {
    pub const fn to(address: u16) -> Self {
        Self { group: GroupId::ANY, number: address as u32 }
    }

    pub const fn through(group: GroupId, Port(in_port): Port) -> Self {
        Self { group, number: in_port }
    }

    pub fn address(self) -> Option<u16> {
        (self.group == GroupId::ANY).then_some(self.number as u16)
    }

    pub const fn in_port(self) -> Port {
        Port(self.number)
    }
}

/// An entry is the packet's length, its hop, and the packet.
pub struct Queue<const N: usize>(Buffer<N>);

impl<const N: usize> Queue<N> {
    pub const EMPTY: Self = Self(Buffer::new());

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether there was room. `packet` must fit a frame.
    #[inline(never)]
    pub fn push(&mut self, hop: &Hop, packet: &[u8]) -> bool {
        let has_room = HEADER_LEN + packet.len() <= self.0.room();
        if has_room {
            self.0.put_u8(packet.len() as u8);
            self.0.put_u32(hop.group.0);
            self.0.put_u32(hop.number);
            self.0.put(packet);
        }
        has_room
    }

    /// The entries' places.
    fn places(&self) -> impl Iterator<Item = usize> {
        let mut next = 0;
        iter::from_fn(move || {
            let place = next;
            next += HEADER_LEN + usize::from(*self.0.get(place)?);
            Some(place)
        })
    }

    #[inline(never)]
    fn hop(&self, place: usize) -> Hop {
        let entry = after(&self.0, place);
        Hop { group: GroupId(u32_at(entry, 1)), number: u32_at(entry, 5) }
    }

    #[inline(never)]
    pub fn has(&self, address: u16) -> bool {
        self.places().any(|place| self.hop(place) == Hop::to(address))
    }

    /// The place of the packet that would `wait` least for its neighbour. Those for one hop keep
    /// their order.
    pub fn soonest(&self, wait: impl Fn(u16) -> Micros) -> Option<usize> {
        let (mut best, mut least) = (None, Micros::MAX);
        for place in self.places() {
            let wait = self.hop(place).address().map_or(0, &wait);
            if wait < least {
                (best, least) = (Some(place), wait);
            }
        }
        best
    }

    /// Moves the packet at `place` to `out`.
    pub fn take(&mut self, place: usize, out: &mut PacketBuffer) -> Hop {
        let (hop, entry) = (self.hop(place), after(&self.0, place));
        out.clear();
        out.put(first(after(entry, HEADER_LEN), u8_at(entry, 0).into()));
        self.0.remove(place, HEADER_LEN + out.len());
        hop
    }
}
