//! Where each field lies in a frame. One function, `locate`, serves both reading and rewriting
//! fields.

use core::ops::Range;

use sof_wire::openflow::Field;

use super::layers::present;
use super::{Layers, Packet, ether_type};
use crate::protocol;

/// The position of a match field in a frame, to the bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    at: usize,
    /// How many bits of the first byte come before the field.
    skip: u8,
    bits: u8,
}

impl Location {
    /// The range of the frame's bytes that hold some of the field's bits.
    pub const fn bytes(&self) -> Range<usize> {
        self.at..self.at + (self.skip + self.bits).div_ceil(8) as usize
    }

    const fn shift(&self) -> u8 {
        (self.skip + self.bits).wrapping_neg() % 8
    }

    const fn mask(&self) -> u128 {
        u128::MAX >> (128 - self.bits)
    }

    /// The field's value in `frame`; `None` if the frame is too short.
    pub fn read(&self, frame: &[u8]) -> Option<u128> {
        let bytes = frame.get(self.bytes())?;
        let word = bytes.iter().fold(0, |word, &byte| word << 8 | u128::from(byte));
        Some(word >> self.shift() & self.mask())
    }

    /// Stores the low bits of `value` in `frame`. No checksum is updated.
    pub fn write(&self, frame: &mut [u8], value: u128) {
        let (mut value, mut mask) = (value << self.shift(), self.mask() << self.shift());
        for byte in frame.get_mut(self.bytes()).unwrap_or_default().iter_mut().rev() {
            *byte = *byte & !(mask as u8) | (value & mask) as u8;
            (value, mask) = (value >> 8, mask >> 8);
        }
    }
}

impl Packet<'_> {
    /// Where the frame's headers are.
    #[doc(hidden)]
    pub const fn layers(&self) -> Layers {
        self.layers
    }

    /// Where `field` is in the frame; `None` if it is absent or not a part of the frame.
    ///
    /// For `vlan_vid` these are the tag's 12 bits, without the bit that says a tag is present.
    #[doc(hidden)]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn locate(&self, field: Field) -> Option<Location> {
        let transport = |wanted: u8| {
            let found = self.frame.get(self.layers.protocol()?);
            self.layers.transport().filter(|_| found == Some(&wanted))
        };
        let tag = || (self.layers.parsed.tag != 0).then_some(Packet::HEADER_LEN);
        let (at, skip) = match field {
            Field::EthDst => (0, 0),
            Field::EthSrc => (6, 0),
            Field::EthType => (present(self.layers.payload_at)? - 2, 0),
            Field::VlanPcp => (tag()?, 0),
            Field::VlanVid => return Some(Location { at: tag()?, skip: 4, bits: 12 }),
            Field::IpProto => (self.layers.protocol()?, 0),
            Field::Ipv6NdTarget | Field::Ipv6NdSll | Field::Ipv6NdTll => {
                (self.locate_in_discovery(field, transport(protocol::ICMPV6)?)?, 0)
            }
            _ => match in_transport_header(field) {
                Some((protocol, at)) => (transport(protocol)? + at, 0),
                None => {
                    let (at, skip) = in_network_header(field, self.ether_type)?;
                    (self.layers.network()? + at, skip)
                }
            },
        };
        Some(Location { at, skip, bits: field.bits() })
    }

    /// The frame offset of `field` in the IPv6 neighbour solicitation or advertisement (RFC 4861)
    /// that starts at offset `at`.
    fn locate_in_discovery(&self, field: Field, at: usize) -> Option<usize> {
        let end = self.layers.end()?;
        let (header, mut options) = self.frame.get(at..end)?.split_first_chunk::<24>()?;
        let wanted_option = match (field, header[0], header[1]) {
            (Field::Ipv6NdTarget, 135 | 136, 0) => return Some(at + 8),
            (Field::Ipv6NdSll, 135, 0) => 1,
            (Field::Ipv6NdTll, 136, 0) => 2,
            _ => return None,
        };
        while let Some(&[kind, units @ 1..=u8::MAX, ..]) = options.first_chunk::<8>() {
            if kind == wanted_option && units == 1 {
                return Some(end - options.len() + 2);
            }
            options = options.get(usize::from(units) * 8..)?;
        }
        None
    }

    /// The value of a field in the headers after the Ethernet header, if the packet has it.
    pub(super) fn inner_field(&self, field: Field) -> Option<u128> {
        match field {
            Field::VlanVid => Some(u128::from(self.layers.parsed.tag >> 16) & field.full_mask()),
            Field::Ipv6Exthdr => self
                .locate(Field::Ipv6Src)
                .map(|_| (self.layers.parsed.ipv6_extensions >> 16).into()),
            _ => self.locate(field)?.read(self.frame),
        }
    }
}

/// Where `field` is in the header that follows this EtherType: its first byte, and the bits of that
/// byte before it.
#[cfg_attr(not(target_os = "none"), inline)]
pub(super) const fn in_network_header(field: Field, ether_type: u16) -> Option<(usize, u8)> {
    use ether_type::{ARP, IPV4, IPV6, MPLS, MPLS_MULTICAST, PBB};

    Some(match (field, ether_type) {
        (Field::IpDscp, IPV4) => (1, 0),
        (Field::IpEcn, IPV4) => (1, 6),
        (Field::Ipv4Src, IPV4) => (12, 0),
        (Field::Ipv4Dst, IPV4) => (16, 0),
        (Field::IpDscp, IPV6) => (0, 4),
        (Field::IpEcn, IPV6) => (1, 2),
        (Field::Ipv6Flabel, IPV6) => (1, 4),
        (Field::Ipv6Src, IPV6) => (8, 0),
        (Field::Ipv6Dst, IPV6) => (24, 0),
        (Field::ArpOp, ARP) => (6, 0),
        (Field::ArpSha, ARP) => (8, 0),
        (Field::ArpSpa, ARP) => (14, 0),
        (Field::ArpTha, ARP) => (18, 0),
        (Field::ArpTpa, ARP) => (24, 0),
        (Field::MplsLabel, MPLS | MPLS_MULTICAST) => (0, 0),
        (Field::MplsTc, MPLS | MPLS_MULTICAST) => (2, 4),
        (Field::MplsBos, MPLS | MPLS_MULTICAST) => (2, 7),
        (Field::PbbIsid, PBB) => (1, 0),
        _ => return None,
    })
}

/// The IP protocol in whose header `field` is, and the field's first byte there.
#[cfg_attr(not(target_os = "none"), inline)]
pub(super) const fn in_transport_header(field: Field) -> Option<(u8, usize)> {
    Some(match field {
        Field::TcpSrc => (protocol::TCP, 0),
        Field::TcpDst => (protocol::TCP, 2),
        Field::UdpSrc => (protocol::UDP, 0),
        Field::UdpDst => (protocol::UDP, 2),
        Field::SctpSrc => (protocol::SCTP, 0),
        Field::SctpDst => (protocol::SCTP, 2),
        Field::Icmpv4Type => (protocol::ICMPV4, 0),
        Field::Icmpv4Code => (protocol::ICMPV4, 1),
        Field::Icmpv6Type => (protocol::ICMPV6, 0),
        Field::Icmpv6Code => (protocol::ICMPV6, 1),
        _ => return None,
    })
}
