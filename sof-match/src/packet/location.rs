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
        use ether_type::{ARP, IPV4, IPV6, MPLS, MPLS_MULTICAST, PBB};

        let network = || self.layers.network();
        let transport = |wanted: u8| {
            let found = self.frame.get(present(self.layers.protocol_at)?);
            self.layers.transport().filter(|_| found == Some(&wanted))
        };
        let tag = || self.layers.is_tagged.then_some(Packet::HEADER_LEN);
        let (at, skip) = match (field, self.ether_type) {
            (Field::EthDst, _) => (0, 0),
            (Field::EthSrc, _) => (6, 0),
            (Field::EthType, _) => (present(self.layers.ether_type_at)?, 0),
            (Field::VlanPcp, _) => (tag()?, 0),
            (Field::VlanVid, _) => return Some(Location { at: tag()?, skip: 4, bits: 12 }),
            (Field::IpDscp, IPV4) => (network()? + 1, 0),
            (Field::IpEcn, IPV4) => (network()? + 1, 6),
            (Field::Ipv4Src, IPV4) => (network()? + 12, 0),
            (Field::Ipv4Dst, IPV4) => (network()? + 16, 0),
            (Field::IpDscp, IPV6) => (network()?, 4),
            (Field::IpEcn, IPV6) => (network()? + 1, 2),
            (Field::Ipv6Flabel, IPV6) => (network()? + 1, 4),
            (Field::Ipv6Src, IPV6) => (network()? + 8, 0),
            (Field::Ipv6Dst, IPV6) => (network()? + 24, 0),
            (Field::IpProto, _) => (present(self.layers.protocol_at)?, 0),
            (Field::TcpSrc, _) => (transport(protocol::TCP)?, 0),
            (Field::TcpDst, _) => (transport(protocol::TCP)? + 2, 0),
            (Field::UdpSrc, _) => (transport(protocol::UDP)?, 0),
            (Field::UdpDst, _) => (transport(protocol::UDP)? + 2, 0),
            (Field::SctpSrc, _) => (transport(protocol::SCTP)?, 0),
            (Field::SctpDst, _) => (transport(protocol::SCTP)? + 2, 0),
            (Field::Icmpv4Type, _) => (transport(protocol::ICMPV4)?, 0),
            (Field::Icmpv4Code, _) => (transport(protocol::ICMPV4)? + 1, 0),
            (Field::Icmpv6Type, _) => (transport(protocol::ICMPV6)?, 0),
            (Field::Icmpv6Code, _) => (transport(protocol::ICMPV6)? + 1, 0),
            (Field::Ipv6NdTarget | Field::Ipv6NdSll | Field::Ipv6NdTll, _) => {
                (self.locate_in_discovery(field, transport(protocol::ICMPV6)?)?, 0)
            }
            (Field::ArpOp, ARP) => (network()? + 6, 0),
            (Field::ArpSha, ARP) => (network()? + 8, 0),
            (Field::ArpSpa, ARP) => (network()? + 14, 0),
            (Field::ArpTha, ARP) => (network()? + 18, 0),
            (Field::ArpTpa, ARP) => (network()? + 24, 0),
            (Field::MplsLabel, MPLS | MPLS_MULTICAST) => (network()?, 0),
            (Field::MplsTc, MPLS | MPLS_MULTICAST) => (network()? + 2, 4),
            (Field::MplsBos, MPLS | MPLS_MULTICAST) => (network()? + 2, 7),
            (Field::PbbIsid, PBB) => (network()? + 1, 0),
            _ => return None,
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
        const TAG_PRESENT: u128 = 0x1000;

        let read = || self.locate(field)?.read(self.frame);
        match field {
            Field::VlanVid => Some(read().map_or(0, |id| id | TAG_PRESENT)),
            Field::Ipv6Exthdr => {
                self.locate(Field::Ipv6Src).map(|_| self.layers.ipv6_extensions.into())
            }
            _ => read(),
        }
    }
}
