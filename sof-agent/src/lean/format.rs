//! What the lean agent must know of its packets' format, besides their addresses.

use sof_match::Addresses;
use sof_match::ether_type::{SENSOR_ADDRESSED, SENSOR_UNADDRESSED};
use sof_wire::openflow::Port;

/// The ways in which a mote's format may differ from plain addressed packets. It is a type
/// parameter and no part of [`LeanTransport`](super::LeanTransport), so that firmware with
/// [`Addressed`] packets links none of it.
pub trait LeanFormat {
    /// Whether the transport is told of each packet-in that congestion prevents.
    const NOTES_LOST_PACKET_INS: bool;

    /// Whether packets have addresses. If not, OpenFlow sees them with EtherType 0x0808, and the
    /// destination that the transport gives for one serves only as its key for quenching.
    fn has_addresses(&self) -> bool;

    /// The port that `NORMAL` stands for at `mote`, if the packet itself names its next hop.
    fn source_routed_port(&self, mote: u16, packet: &[u8]) -> Option<Port>;
}

/// Packets with addresses, and without source routes.
#[derive(Clone, Copy, Debug)]
pub struct Addressed;

impl LeanFormat for Addressed {
    const NOTES_LOST_PACKET_INS: bool = false;

    #[inline(always)]
    fn has_addresses(&self) -> bool {
        true
    }

    #[inline(always)]
    fn source_routed_port(&self, _: u16, _: &[u8]) -> Option<Port> {
        None
    }
}

/// The address in the Ethernet header of a packet that has none.
const NO_ADDRESS: u16 = 0xffff;

/// The addresses in the Ethernet header that OpenFlow sees, given those from the transport.
#[inline(always)]
pub fn shown(format: &impl LeanFormat, addresses: Addresses) -> Addresses {
    if format.has_addresses() {
        addresses
    } else {
        Addresses { source: NO_ADDRESS, destination: NO_ADDRESS }
    }
}

/// The EtherType of the format's packets.
#[inline(always)]
pub fn ether_type(format: &impl LeanFormat) -> u16 {
    if format.has_addresses() { SENSOR_ADDRESSED } else { SENSOR_UNADDRESSED }
}
