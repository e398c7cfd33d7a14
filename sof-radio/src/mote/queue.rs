//! Packets that wait for the radio, packed end to end since most are short.

use sof_wire::openflow::{GroupId, Port};

use crate::buffer::Buffer;
use crate::channel::route::MAX_PACKET_LEN;
use crate::time::Micros;

/// What an entry has before its packet.
const HEADER_LEN: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hop {
    /// A neighbour's address, or the broadcast address.
    To(u16),
    /// Whichever neighbour the group picks, once it is known who is awake.
    Group(GroupId, Port),
}

/// An entry is the packet's length, a group, a port or address, and the packet.
pub struct Queue<const N: usize>(Buffer<N>);

impl<const N: usize> Queue<N> {
    pub const EMPTY: Self = Self(Buffer::EMPTY);

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `packet` must fit a frame.
    pub fn push(&mut self, hop: Hop, packet: &[u8]) -> Option<()> {
        let (GroupId(group), Port(port)) = match hop {
            Hop::To(address) => (GroupId::ANY, Port(address.into())),
            Hop::Group(group, in_port) => (group, in_port),
        };
        self.0.append(&[&[packet.len() as u8], &group.to_ne_bytes(), &port.to_ne_bytes(), packet])
    }

    /// The place of the packet that would `wait` least. Those for one hop keep their order.
    pub fn soonest(&self, wait: &dyn Fn(Hop) -> Micros) -> Option<usize> {
        let (mut next, mut best) = (0, None);
        while let Some((hop, packet)) = self.entry(next) {
            if best.is_none_or(|(_, least)| wait(hop) < least) {
                best = Some((next, wait(hop)));
            }
            next += HEADER_LEN + packet.len();
        }
        best.map(|(place, _)| place)
    }

    pub fn has(&self, wanted: Hop) -> bool {
        let first = self.soonest(&|hop| Micros::from(hop != wanted));
        first.and_then(|place| self.entry(place)).is_some_and(|(hop, _)| hop == wanted)
    }

    /// Moves the packet at `place` to `out`.
    pub fn take(&mut self, place: usize, out: &mut Buffer<MAX_PACKET_LEN>) -> Option<Hop> {
        let (hop, packet) = self.entry(place)?;
        out.clear();
        out.append(&[packet]);
        self.0.remove(place, HEADER_LEN + out.len());
        Some(hop)
    }

    fn entry(&self, place: usize) -> Option<(Hop, &[u8])> {
        let (&length, rest) = self.0.get(place..)?.split_first()?;
        let (group, rest) = rest.split_first_chunk()?;
        let (port, rest) = rest.split_first_chunk()?;
        let hop = match (GroupId(u32::from_ne_bytes(*group)), u32::from_ne_bytes(*port)) {
            (GroupId::ANY, address) => Hop::To(address as u16),
            (group, in_port) => Hop::Group(group, Port(in_port)),
        };
        Some((hop, rest.get(..length.into())?))
    }
}
