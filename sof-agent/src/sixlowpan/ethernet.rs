//! The Ethernet header that OpenFlow sees in front of an IPv6 packet from the radio.

use sof_match::{Addresses, Packet, ether_type};
use sof_wire::MacAddress;
use sof_wire::ieee802154::{Address, ExtendedAddress};

use super::Link;

/// The bit of an Ethernet address's first byte that marks a multicast or broadcast.
pub const GROUP_BIT: u8 = 1;

/// The Ethernet address that stands for a radio's address in flows and packet-ins.
///
/// A short address follows `02:53:4f:00`, as a mote's does. An extended address loses its middle
/// two bytes, which undoes the usual way of making one from an Ethernet address, and its group bit.
///
/// ```
/// use sof_agent::sixlowpan::mac_address;
/// use sof_agent::sof_wire::ieee802154::{Address, ExtendedAddress};
///
/// let extended = Address::Extended(ExtendedAddress(0x0012_4b00_060d_b21a));
/// assert_eq!(mac_address(extended).to_string(), "00:12:4b:0d:b2:1a");
/// assert_eq!(mac_address(Address::Short(3)).to_string(), "02:53:4f:00:00:03");
/// ```
pub const fn mac_address(address: Address) -> MacAddress {
    match address {
        Address::Short(address) => Addresses::mac(address),
        Address::Extended(ExtendedAddress(address)) => {
            let [a, b, c, _, _, d, e, f] = address.to_be_bytes();
            MacAddress([a & !GROUP_BIT, b, c, d, e, f])
        }
    }
}

/// The Ethernet header for the IPv6 `packet`, which came with the addresses of `link`.
pub fn header(link: Link, packet: &[u8]) -> [u8; Packet::HEADER_LEN] {
    // A frame may lack an address. IEEE 802.15.4's number for "no short address" then stands in.
    let stand_in =
        |address: Option<Address>| mac_address(address.unwrap_or(Address::Short(0xffff)));
    let MacAddress([a, b, c, d, e, f]) = match (link.destination, ipv6_destination(packet)) {
        // Hosts on a wire listen for the multicast addresses of RFC 2464.
        (Some(Address::BROADCAST), Some([0xff, .., c, d, e, f])) => {
            MacAddress([0x33, 0x33, c, d, e, f])
        }
        (Some(Address::BROADCAST), _) => MacAddress([0xff; 6]),
        (address, _) => stand_in(address),
    };
    let (MacAddress([g, h, i, j, k, l]), [m, n]) =
        (stand_in(link.source), ether_type::IPV6.to_be_bytes());
    [a, b, c, d, e, f, g, h, i, j, k, l, m, n]
}

/// The destination and the payload of an Ethernet `frame`, if it carries IPv6 without a VLAN tag.
pub fn split(frame: &[u8]) -> Option<(MacAddress, &[u8])> {
    let (header, packet) = frame.split_first_chunk::<{ Packet::HEADER_LEN }>()?;
    let is_ipv6 = header.ends_with(&ether_type::IPV6.to_be_bytes());
    Some((MacAddress(*header.first_chunk()?), packet)).filter(|_| is_ipv6)
}

/// The extended address from which the destination of the IPv6 `packet` would have been made by
/// autoconfiguration (RFC 4944, section 6).
pub fn implied_destination(packet: &[u8]) -> Option<ExtendedAddress> {
    const UNIVERSAL_BIT: u64 = 1 << 57;
    Some(ExtendedAddress(u128::from_be_bytes(ipv6_destination(packet)?) as u64 ^ UNIVERSAL_BIT))
}

fn ipv6_destination(packet: &[u8]) -> Option<[u8; 16]> {
    packet.get(24..)?.first_chunk().copied()
}
