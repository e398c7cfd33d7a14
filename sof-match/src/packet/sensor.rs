//! How a sensor packet's addresses appear in an Ethernet header.

use sof_wire::MacAddress;

use super::ether_type;

/// A mote's Ethernet address is these bytes and then its network address.
const PREFIX: [u8; 4] = [0x02, 0x53, 0x4f, 0x00];

/// What IEEE 802.15.4 calls a device without an address. Zero would be the ZigBee coordinator.
const NO_ADDRESS: u16 = 0xffff;

/// A sensor packet's 16-bit network addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Addresses {
    /// The mote that made it.
    pub source: u16,
    /// The mote that it is for.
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

/// The destination, source and EtherType.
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
