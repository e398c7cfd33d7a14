//! The flat header: a packet's fields as 32-bit words at fixed positions, for a lookup index.
//!
//! A frame's headers lie at varying offsets, and its fields have all sizes. In the flat header,
//! every field has one position, so an index can test whole words under masks and need not know the
//! fields. Fields that no packet has together share their bits, such as TCP's and UDP's ports. A
//! match tells them apart by their prerequisites, which are fields too.

use sof_wire::openflow::Field;

use super::Packet;

/// The word with flags for the headers that the packet has, the IP protocol, and the EtherType.
pub const PROTOCOLS: usize = 0;
/// The word with the first four bytes of the transport header.
pub const TRANSPORT: usize = 1;
/// The first of the words for the ingress port, metadata, tunnel id, VLAN tag, Ethernet addresses
/// and IPv6 extension headers.
pub const CONTEXT: usize = 2;
/// The first of the words that repeat the start of the [network header](Packet::network_header), big-endian.
pub const NETWORK: usize = 11;
/// The number of words, which cover an IPv6 header.
pub const LEN: usize = NETWORK + 10;

#[cfg(feature = "ethernet")]
pub(super) mod flag {
    pub const NETWORK: u32 = 1 << 24;
    pub const IP_PROTOCOL: u32 = 1 << 25;
    pub const TRANSPORT: u32 = 1 << 26;
    pub const FRAGMENT: u32 = 1 << 27;
}

/// Where a field is in the flat header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// The number of bits before the field, counted from the highest bit of the first word.
    pub start: usize,
    /// The bits of the word [`PROTOCOLS`] that are set if the packet has the field.
    pub flags: u32,
}

/// Where `field` is for a packet of this EtherType that meets the field's prerequisites. `None` if
/// the flat header does not hold it, and [`Packet::field`] must be asked.
#[inline]
pub fn place(field: Field, ether_type: u16) -> Option<Place> {
    let (word, skip) = match field {
        Field::EthType => (PROTOCOLS, 16),
        Field::InPort | Field::InPhyPort => (CONTEXT, 0),
        Field::Metadata => (CONTEXT + 1, 0),
        Field::TunnelId => (CONTEXT + 3, 0),
        Field::EthDst => (CONTEXT + 5, 16),
        Field::EthSrc => (CONTEXT + 7, 16),
        _ => return inner_place(field, ether_type),
    };
    Some(Place { start: 32 * word + skip, flags: 0 })
}

#[cfg(feature = "ethernet")]
#[inline]
fn inner_place(field: Field, ether_type: u16) -> Option<Place> {
    use super::location::{in_network_header, in_transport_header};

    let (word, skip, flags) = match field {
        Field::VlanPcp => (CONTEXT + 5, 0, 0),
        Field::VlanVid => (CONTEXT + 5, 3, 0),
        Field::Ipv6Exthdr => (CONTEXT + 7, 7, flag::NETWORK),
        Field::IpProto => (PROTOCOLS, 8, flag::IP_PROTOCOL),
        _ => match in_transport_header(field) {
            Some((_, at)) => (TRANSPORT, 8 * at, flag::TRANSPORT),
            None => {
                let (at, skip) = in_network_header(field, ether_type)?;
                (NETWORK, 8 * at + usize::from(skip), flag::NETWORK)
            }
        },
    };
    Some(Place { start: 32 * word + skip, flags })
}

#[cfg(not(feature = "ethernet"))]
const fn inner_place(_: Field, _: u16) -> Option<Place> {
    None
}

/// What parsing a frame has collected for the flat header. Each value is in its place in a word, so
/// that it is written and read in one piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Parsed {
    /// The flags and the IP protocol, in the upper half.
    pub(super) protocol: u32,
    pub(super) transport: u32,
    /// In the upper half, the outermost VLAN tag's priority and id, with the bit between them set.
    /// 0 without a tag.
    pub(super) tag: u32,
    /// The `ipv6_exthdr` field, in the upper half.
    pub(super) ipv6_extensions: u32,
}

impl Parsed {
    pub(super) const NONE: Self = Self { protocol: 0, transport: 0, tag: 0, ipv6_extensions: 0 };
}

impl<'a> Packet<'a> {
    /// The words of the flat header that come before [`NETWORK`]. The bits of a field that the
    /// packet lacks are arbitrary.
    #[doc(hidden)]
    #[inline(always)]
    pub fn flat_words(&self) -> [u32; NETWORK] {
        #[cfg(feature = "ethernet")]
        let parsed = self.layers.parsed;
        #[cfg(not(feature = "ethernet"))]
        let parsed = Parsed::NONE;
        let (destination, source) = (self.destination.to_bits(), self.source.to_bits());
        [
            parsed.protocol | u32::from(self.ether_type),
            parsed.transport,
            self.in_port.0,
            (self.metadata >> 32) as u32,
            self.metadata as u32,
            (self.tunnel_id >> 32) as u32,
            self.tunnel_id as u32,
            parsed.tag | (destination >> 32) as u32,
            destination as u32,
            parsed.ipv6_extensions | (source >> 32) as u32,
            source as u32,
        ]
    }

    /// A frame, and the offset in it of the IP, ARP, MPLS or PBB header that the words from
    /// [`NETWORK`] on repeat. Both are arbitrary if the packet has no such header.
    #[doc(hidden)]
    #[inline(always)]
    pub fn network_header(&self) -> (&'a [u8], u16) {
        #[cfg(feature = "ethernet")]
        return (self.frame, self.layers.payload_at);
        #[cfg(not(feature = "ethernet"))]
        (&[], 0)
    }
}
