//! Packets that wait for the radio, packed end to end since most are short.

use sof_wire::openflow::{GroupId, Port};

use crate::buffer::Buffer;
use crate::channel::route::MAX_PACKET_LEN;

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

    /// Moves the first packet to `out`.
    pub fn pop(&mut self, out: &mut Buffer<MAX_PACKET_LEN>) -> Option<Hop> {
        let (&length, rest) = self.0.split_first()?;
        let (group, rest) = rest.split_first_chunk()?;
        let (port, rest) = rest.split_first_chunk()?;
        let (packet, rest) = rest.split_at_checked(length.into())?;
        let hop = match (GroupId(u32::from_ne_bytes(*group)), u32::from_ne_bytes(*port)) {
            (GroupId::ANY, address) => Hop::To(address as u16),
            (group, in_port) => Hop::Group(group, Port(in_port)),
        };
        out.clear();
        out.append(&[packet]);
        self.0.remove_first(self.0.len() - rest.len());
        Some(hop)
    }
}
