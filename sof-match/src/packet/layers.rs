//! Finding the headers of an Ethernet frame, in one pass.

use super::flat::{Parsed, flag};
use super::{Packet, ether_type, sensor};
use crate::protocol;

/// The bits of the `ipv6_exthdr` field.
mod extension {
    pub const NO_NEXT: u16 = 1 << 0;
    pub const ESP: u16 = 1 << 1;
    pub const AUTH: u16 = 1 << 2;
    pub const DEST: u16 = 1 << 3;
    pub const FRAG: u16 = 1 << 4;
    pub const ROUTER: u16 = 1 << 5;
    pub const HOP: u16 = 1 << 6;
    pub const UNEXPECTED_REPEAT: u16 = 1 << 7;
    pub const UNEXPECTED_ORDER: u16 = 1 << 8;
}

/// The bit of the `vlan_vid` field that says that a frame has a tag.
const TAG_PRESENT: u16 = 0x1000;

/// Where the headers of a frame are, for code that rewrites them.
///
/// Offsets count from the frame's first byte. Headers past 65,535 bytes are not found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layers {
    /// The offset behind the EtherType, after any VLAN tags. 0 if the frame has no EtherType.
    pub(super) payload_at: u16,
    /// These two offsets count only if the flags in `parsed` say so.
    protocol_at: u16,
    transport_at: u16,
    /// 0 if the frame carries no IP packet.
    end: u16,
    pub(super) parsed: Parsed,
}

impl Layers {
    pub(super) const NONE: Self =
        Self { payload_at: 0, protocol_at: 0, transport_at: 0, end: 0, parsed: Parsed::NONE };

    /// The offset of the IP, ARP, MPLS or PBB header; `None` if it is absent or truncated.
    pub const fn network(&self) -> Option<usize> {
        self.if_flagged(flag::NETWORK, self.payload_at)
    }

    /// The offset of the TCP, UDP, SCTP or ICMP header; `None` if it is absent or truncated.
    pub const fn transport(&self) -> Option<usize> {
        self.if_flagged(flag::TRANSPORT, self.transport_at)
    }

    /// The offset of the byte that holds the IP protocol, after any IPv6 extension headers.
    pub(super) const fn protocol(&self) -> Option<usize> {
        self.if_flagged(flag::IP_PROTOCOL, self.protocol_at)
    }

    /// Where the IP packet ends, before any padding of the frame.
    pub const fn end(&self) -> Option<usize> {
        present(self.end)
    }

    /// Whether the frame carries a fragment of an IP packet.
    pub const fn is_fragment(&self) -> bool {
        self.if_flagged(flag::FRAGMENT, 0).is_some()
    }

    /// The bytes of `frame` from the end of its UDP header to the end of the IP packet. Empty if it
    /// has no whole UDP header.
    #[cfg(feature = "udp-payload")]
    #[inline(always)]
    pub(super) const fn udp_payload<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        const UDP_HEADER_LEN: usize = 8;

        if (self.parsed.protocol >> 16) as u8 == protocol::UDP
            && let Some(at) = self.transport()
            && let Some((packet, _)) = frame.split_at_checked(self.end as usize)
            && let Some((_, payload)) = packet.split_at_checked(at + UDP_HEADER_LEN)
        {
            return payload;
        }
        &[]
    }

    const fn if_flagged(&self, flag: u32, at: u16) -> Option<usize> {
        if self.parsed.protocol & flag == 0 { None } else { Some(at as usize) }
    }

    /// Locates the headers of `frame`, given its outermost EtherType and the payload after that.
    /// Also returns the EtherType behind any VLAN tags and SNAP header, and the sensor packet there.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(super) fn find<'a>(
        frame: &'a [u8],
        ether_type: u16,
        payload: &'a [u8],
    ) -> (Self, u16, &'a [u8]) {
        // The commonest frames take a few instructions here, where the EtherType is known and
        // offsets are small. Firmware saves the flash.
        if cfg!(not(target_os = "none")) {
            let mut layers = Self::NONE;
            let (ether_type, payload, at) = match layers.skip_tag(ether_type, payload) {
                Some((ether_type, payload)) => (ether_type, payload, Packet::HEADER_LEN + 4),
                None => (ether_type, payload, Packet::HEADER_LEN),
            };
            if ether_type == ether_type::IPV4 && layers.find_plain_ipv4(payload, at).is_some() {
                return (layers, ether_type::IPV4, &[]);
            }
            let is_transport = |&next: &u8| transport_header_len(next) != 0;
            if ether_type == ether_type::IPV6 && payload.get(6).is_some_and(is_transport) {
                layers.find_network(ether_type::IPV6, payload, at, false);
                return (layers, ether_type::IPV6, &[]);
            }
        }
        Self::find_any(frame, ether_type, payload)
    }

    /// Does what [`find_network`](Self::find_network) would for an IPv4 `packet` at the small offset
    /// `at`, if that is whole, is no fragment, has no options and carries four bytes or more.
    /// Otherwise it changes nothing.
    #[inline(always)]
    fn find_plain_ipv4(&mut self, packet: &[u8], at: usize) -> Option<()> {
        const HEADER_LEN: usize = 20;

        let start: &[u8; HEADER_LEN + 4] = packet.first_chunk()?;
        let (length, protocol) = (usize::from(u16::from_be_bytes([start[2], start[3]])), start[9]);
        let is_plain = start[0] == 0x45
            && u16::from_be_bytes([start[6], start[7]]) & 0x3fff == 0
            && (start.len()..=packet.len().min(i16::MAX as usize)).contains(&length)
            && protocol != protocol::ICMPV6;
        if !is_plain {
            return None;
        }
        [self.payload_at, self.protocol_at, self.transport_at, self.end] =
            [at as u16, (at + 9) as u16, (at + HEADER_LEN) as u16, (at + length) as u16];
        self.parsed.protocol = flag::NETWORK | flag::IP_PROTOCOL | u32::from(protocol) << 16;
        self.parsed.transport = u32::from_be_bytes(*start.last_chunk()?);
        let is_whole = transport_header_len(protocol).wrapping_sub(1) < length - HEADER_LEN;
        self.flag_if(flag::TRANSPORT, is_whole);
        Some(())
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn find_any<'a>(
        frame: &'a [u8],
        mut ether_type: u16,
        mut payload: &'a [u8],
    ) -> (Self, u16, &'a [u8]) {
        /// The `eth_type` that OpenFlow reports for an IEEE 802.3 frame, which has a length in
        /// place of an EtherType, unless a SNAP header supplies one.
        const NOT_ETHERNET_II: u16 = 0x05ff;

        let mut layers = Self::NONE;
        while let Some(inner) = layers.skip_tag(ether_type, payload) {
            (ether_type, payload) = inner;
        }
        if ether_type <= NOT_ETHERNET_II {
            let [0xaa, 0xaa, 3, 0, 0, 0, high @ 6..=u8::MAX, low, rest @ ..] = payload else {
                return (layers, NOT_ETHERNET_II, &[]);
            };
            (ether_type, payload) = (u16::from_be_bytes([*high, *low]), rest);
        }

        layers.find_network(ether_type, payload, frame.len() - payload.len(), true);
        (layers, ether_type, sensor::carried(ether_type, payload))
    }

    /// If `payload` starts with the rest of a VLAN tag, returns the EtherType and payload behind it.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn skip_tag<'a>(&mut self, ether_type: u16, payload: &'a [u8]) -> Option<(u16, &'a [u8])> {
        let (ether_type::VLAN | ether_type::SERVICE_VLAN, [a, b, high, low, rest @ ..]) =
            (ether_type, payload)
        else {
            return None;
        };
        if self.parsed.tag == 0 {
            self.parsed.tag = u32::from(u16::from_be_bytes([*a, *b]) | TAG_PRESENT) << 16;
        }
        Some((u16::from_be_bytes([*high, *low]), rest))
    }

    /// Locates the headers of `payload`, which starts at offset `at` of the frame. Unless it
    /// `may_extend`, the caller has made sure that it has no IPv6 extension headers.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn find_network(&mut self, ether_type: u16, payload: &[u8], at: usize, may_extend: bool) {
        self.payload_at = offset(at);
        let is_whole = match ether_type {
            ether_type::IPV4 => self.find_ipv4(payload, at).is_some(),
            ether_type::IPV6 => self.find_ipv6(payload, at, may_extend).is_some(),
            // OpenFlow's ARP fields exist only for ARP between Ethernet and IPv4 addresses, which
            // these first six bytes announce.
            ether_type::ARP => payload.len() >= 28 && payload.starts_with(&[0, 1, 8, 0, 6, 4]),
            ether_type::MPLS | ether_type::MPLS_MULTICAST => payload.len() >= 4,
            ether_type::PBB => payload.len() >= 4 + Packet::HEADER_LEN,
            _ => false,
        };
        self.flag_if(flag::NETWORK, is_whole && self.payload_at != 0);
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn find_ipv4(&mut self, packet: &[u8], at: usize) -> Option<()> {
        let header: &[u8; 20] = packet.first_chunk()?;
        let header_len = usize::from(header[0] & 15) * 4;
        if header[0] >> 4 != 4 || header_len < header.len() {
            return None;
        }
        // A capture may have cut the packet short of its stated length.
        let length = packet.len().min(u16::from_be_bytes([header[2], header[3]]).into());
        let payload = packet.get(header_len..length)?;
        let fragment = u16::from_be_bytes([header[6], header[7]]);
        self.flag_if(flag::FRAGMENT, fragment & 0x3fff != 0);
        self.found_protocol(header[9], at + 9);
        self.end = offset(at + length);
        if fragment & 0x1fff == 0 && header[9] != protocol::ICMPV6 {
            self.find_transport(header[9], payload, at + header_len);
        }
        Some(())
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn find_ipv6(&mut self, packet: &[u8], at: usize, may_extend: bool) -> Option<()> {
        let (header, rest) = packet.split_first_chunk::<40>()?;
        if header[0] >> 4 != 6 {
            return None;
        }
        let mut rest =
            rest.get(..u16::from_be_bytes([header[4], header[5]]).into()).unwrap_or(rest);
        let end = at + header.len() + rest.len();
        self.end = offset(end);

        let (mut next, mut next_at) = (header[6], at + 6);
        let mut order = ExtensionOrder::default();
        let (mut has_transport, mut is_fragment) = (true, false);
        while may_extend && order.note(next) && has_transport {
            // If an IPv6 extension header is cut short, its own type is reported as `ip_proto`.
            let Some(&[following, units, high, low, ..]) = rest.first_chunk::<8>() else { break };
            let length = match next {
                protocol::FRAGMENT => 8,
                protocol::AUTHENTICATION => (usize::from(units) + 2) * 4,
                _ => (usize::from(units) + 1) * 8,
            };
            let Some(after) = rest.get(length..) else { break };
            if next == protocol::FRAGMENT {
                let fragment = u16::from_be_bytes([high, low]);
                is_fragment = fragment & 0xfff9 != 0;
                has_transport = fragment & 0xfff8 == 0;
            }
            (next, next_at, rest) = (following, end - rest.len(), after);
        }
        self.flag_if(flag::FRAGMENT, is_fragment);
        self.parsed.ipv6_extensions = u32::from(order.seen) << 16;
        self.found_protocol(next, next_at);
        if has_transport && next != protocol::ICMPV4 {
            self.find_transport(next, rest, end - rest.len());
        }
        Some(())
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn found_protocol(&mut self, protocol: u8, at: usize) {
        self.protocol_at = offset(at);
        self.parsed.protocol |= u32::from(protocol) << 16;
        self.flag_if(flag::IP_PROTOCOL, self.protocol_at != 0);
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn find_transport(&mut self, protocol: u8, segment: &[u8], at: usize) {
        let Some(&start) = segment.first_chunk() else { return };
        // Traffic mixes protocols, so a branch on the protocol would often be mispredicted.
        let is_whole = transport_header_len(protocol).wrapping_sub(1) < segment.len();
        self.transport_at = offset(at);
        self.parsed.transport = u32::from_be_bytes(start);
        self.flag_if(flag::TRANSPORT, is_whole & (self.transport_at != 0));
    }

    #[inline(always)]
    fn flag_if(&mut self, flag: u32, condition: bool) {
        self.parsed.protocol |= flag * u32::from(condition);
    }
}

/// The least length of a transport header; 0 for a protocol whose fields OpenFlow does not know.
#[inline(always)]
#[expect(clippy::indexing_slicing, reason = "the table has an entry for every byte")]
fn transport_header_len(protocol: u8) -> usize {
    const fn of(protocol: u8) -> u8 {
        match protocol {
            protocol::TCP => 20,
            protocol::SCTP => 12,
            protocol::UDP => 8,
            protocol::ICMPV4 | protocol::ICMPV6 => 4,
            _ => 0,
        }
    }
    static TABLE: [u8; 256] = {
        let (mut table, mut protocol) = ([0; 256], 0);
        while protocol < table.len() {
            table[protocol] = of(protocol as u8);
            protocol += 1;
        }
        table
    };
    // Firmware saves the table's flash.
    if cfg!(target_os = "none") { of(protocol) } else { TABLE[usize::from(protocol)] }.into()
}

#[inline]
fn offset(at: usize) -> u16 {
    at.try_into().unwrap_or(0)
}

pub(super) const fn present(at: u16) -> Option<usize> {
    if at == 0 { None } else { Some(at as usize) }
}

/// Tracks IPv6 extension headers against the order of RFC 8200, section 4.1.
#[derive(Default)]
struct ExtensionOrder {
    seen: u16,
    place: u8,
    destination_options: u8,
}

impl ExtensionOrder {
    /// Records the next header's type, and returns whether it is an extension header that can be
    /// skipped to reach another.
    #[cfg_attr(not(target_os = "none"), inline)]
    fn note(&mut self, header: u8) -> bool {
        // IPv6's destination options header may come twice: before a routing header (place 2 in the
        // prescribed order), and as the last extension header (place 7).
        let is_early = self.place < 2;
        let (bit, place) = match header {
            protocol::HOP_BY_HOP => (extension::HOP, 1),
            protocol::DESTINATION_OPTIONS => (extension::DEST, if is_early { 2 } else { 7 }),
            protocol::ROUTING => (extension::ROUTER, 3),
            protocol::FRAGMENT => (extension::FRAG, 4),
            protocol::AUTHENTICATION => (extension::AUTH, 5),
            protocol::ESP => (extension::ESP, 6),
            protocol::NO_NEXT_HEADER => (extension::NO_NEXT, u8::MAX),
            _ => return false,
        };
        let is_repeat = if bit == extension::DEST {
            self.destination_options = self.destination_options.saturating_add(1);
            self.destination_options > 2
        } else {
            self.seen & bit != 0
        };
        self.seen |= bit;
        if is_repeat {
            self.seen |= extension::UNEXPECTED_REPEAT;
        }
        if place < self.place {
            self.seen |= extension::UNEXPECTED_ORDER;
        }
        self.place = self.place.max(place);
        !matches!(header, protocol::ESP | protocol::NO_NEXT_HEADER)
    }
}

#[cfg(test)]
#[expect(clippy::indexing_slicing, reason = "a test may panic")]
mod tests {
    use super::*;

    /// Every IPv4 header that differs from a plain one in one byte, in frames of every length.
    #[test]
    fn the_short_path_finds_what_the_general_one_does() {
        let mut plain = [0x11; 44];
        plain[..10].copy_from_slice(&[0x45, 0, 0, 40, 0, 0, 0x40, 0, 64, protocol::TCP]);
        let mut short_paths = 0;
        for (at, byte) in (0..10).flat_map(|at| (0..=u8::MAX).map(move |byte| (at, byte))) {
            let mut packet = plain;
            packet[at] = byte;
            for packet in (0..=packet.len()).map(|len| &packet[..len]) {
                let (mut short, mut general) = (Layers::NONE, Layers::NONE);
                if short.find_plain_ipv4(packet, Packet::HEADER_LEN).is_some() {
                    general.find_network(ether_type::IPV4, packet, Packet::HEADER_LEN, true);
                    short_paths += 1;
                }
                assert_eq!(short, general, "{packet:02x?}");
            }
        }
        assert!(short_paths > 5_000, "{short_paths}");
    }
}
