//! How a sensor packet's addresses appear in an Ethernet header.

use sof_wire::MacAddress;

use super::ether_type;

/// The first four bytes of a mote's Ethernet address. Its 16-bit network address follows them.
const PREFIX: [u8; 4] = [0x02, 0x53, 0x4f, 0x00];

/// The network address put in the made-up Ethernet header of a sensor packet that has no addresses:
/// IEEE 802.15.4's value for a device without a short address. Zero would mean the ZigBee
/// coordinator.
const NO_ADDRESS: u16 = 0xffff;

/// A sensor packet's 16-bit network addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Addresses {
    /// The address of the mote that originated the packet.
    pub source: u16,
    /// The address of the packet's final destination.
    pub destination: u16,
}

impl Addresses {
    /// The Ethernet address that stands for a network address.
    #[inline]
    pub const fn mac(address: u16) -> MacAddress {
        let ([a, b, c, d], [high, low]) = (PREFIX, address.to_be_bytes());
        MacAddress([a, b, c, d, high, low])
    }

    /// The network address that an Ethernet address stands for, if it is a mote's.
    #[inline]
    pub fn of_mac(mac: MacAddress) -> Option<u16> {
        let [prefix @ .., high, low] = mac.0;
        (prefix == PREFIX).then_some(u16::from_be_bytes([high, low]))
    }
}

/// The destination, source and EtherType of the Ethernet header that OpenFlow shows in front of a
/// sensor packet with these network addresses.
#[inline]
pub(super) fn header(addresses: Option<Addresses>) -> (MacAddress, MacAddress, u16) {
    let (destination, source, ether_type) = match addresses {
        Some(Addresses { source, destination }) => {
            (destination, source, ether_type::SENSOR_ADDRESSED)
        }
        None => (NO_ADDRESS, NO_ADDRESS, ether_type::SENSOR_UNADDRESSED),
    };
    (Addresses::mac(destination), Addresses::mac(source), ether_type)
}

/// The sensor packet in a frame with this EtherType and `payload`; empty if it carries none.
#[inline(always)]
pub(super) const fn carried(ether_type: u16, payload: &[u8]) -> &[u8] {
    match ether_type {
        ether_type::SENSOR_ADDRESSED | ether_type::SENSOR_UNADDRESSED => payload,
        _ => &[],
    }
}
