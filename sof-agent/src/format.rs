//! Packet formats: how the agent validates a port's packets and finds their addresses.

use sof_match::Addresses;
use sof_wire::{mini_flow, sdwsn, zigbee};

/// The format of a port's packets, which determines where their addresses are.
///
/// A packet that is not valid in its port's format is dropped. A firmware's binary holds the
/// parsers of only the formats that it names.
#[derive(Clone, Copy, Debug)]
pub struct PacketFormat(pub(crate) Layout);

#[derive(Clone, Copy, Debug)]
pub enum Layout {
    Ethernet,
    Unaddressed,
    Addressed(fn(&[u8]) -> Option<Addresses>),
}

impl PacketFormat {
    /// Ethernet frames without their checksum, some of which may carry sensor packets.
    pub const ETHERNET: Self = Self(Layout::Ethernet);

    /// Sensor packets without addresses, which flows match by their attributes.
    pub const UNADDRESSED: Self = Self(Layout::Unaddressed);

    /// Packets of ZigBee's network layer.
    pub const ZIGBEE: Self = Self::addressed(|bytes| {
        let zigbee::Packet { source, destination, .. } = zigbee::Packet::parse(bytes).ok()?;
        Some(Addresses { source, destination })
    });

    /// Packets with SDWSN's forwarding header.
    pub const SDWSN: Self = Self::addressed(|bytes| {
        let sdwsn::Header { source, destination, .. } = sdwsn::Header::parse(bytes).ok()?;
        Some(Addresses { source, destination })
    });

    /// Packets with the header of MINI-FLOW, a published protocol for software-defined sensor
    /// networks.
    pub const MINI_FLOW: Self = Self::addressed(|bytes| {
        let mini_flow::Header { source, destination, .. } = mini_flow::Header::parse(bytes).ok()?;
        Some(Addresses { source, destination })
    });

    /// A sensor format of your own. `read` gives a packet's addresses, or `None` if it is invalid.
    pub const fn addressed(read: fn(&[u8]) -> Option<Addresses>) -> Self {
        Self(Layout::Addressed(read))
    }

    /// Whether a port of this format would take `packet`.
    #[doc(hidden)]
    pub fn accepts(self, packet: &[u8]) -> bool {
        match self.0 {
            Layout::Ethernet => packet.len() >= sof_match::Packet::HEADER_LEN,
            Layout::Unaddressed => true,
            Layout::Addressed(read) => read(packet).is_some(),
        }
    }

    /// The addresses of a sensor packet, if this format has addresses and the packet is valid.
    pub fn addresses(self, packet: &[u8]) -> Option<Addresses> {
        match self.0 {
            Layout::Addressed(read) => read(packet),
            Layout::Ethernet | Layout::Unaddressed => None,
        }
    }

    /// Whether this is [`UNADDRESSED`](Self::UNADDRESSED).
    #[doc(hidden)]
    pub const fn is_unaddressed(self) -> bool {
        matches!(self.0, Layout::Unaddressed)
    }

    pub(crate) const fn is_ethernet(self) -> bool {
        matches!(self.0, Layout::Ethernet)
    }
}
