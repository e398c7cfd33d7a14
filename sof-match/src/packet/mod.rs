//! Extracts the values of match fields from a packet.

pub mod flat;
#[cfg(feature = "ethernet")]
mod layers;
#[cfg(feature = "ethernet")]
mod location;
mod mac;
mod sensor;

use sof_wire::MacAddress;
use sof_wire::openflow::{Attribute, Field, Port};

#[cfg(feature = "ethernet")]
pub use layers::Layers;
#[cfg(feature = "ethernet")]
pub use location::Location;
pub use sensor::Addresses;

use crate::key;
use mac::Mac;

/// The EtherTypes of the protocols whose contents a match can test.
pub mod ether_type {
    /// An Internet Protocol version 4 packet.
    pub const IPV4: u16 = 0x0800;
    /// A sensor packet with network addresses.
    pub const SENSOR_ADDRESSED: u16 = 0x0802;
    /// An Address Resolution Protocol packet.
    pub const ARP: u16 = 0x0806;
    /// A sensor packet without network addresses, which is matched only by its attributes.
    pub const SENSOR_UNADDRESSED: u16 = 0x0808;
    /// A customer VLAN tag (IEEE 802.1Q).
    pub const VLAN: u16 = 0x8100;
    /// An Internet Protocol version 6 packet.
    pub const IPV6: u16 = 0x86dd;
    /// An MPLS label stack.
    pub const MPLS: u16 = 0x8847;
    /// MPLS with labels assigned upstream.
    pub const MPLS_MULTICAST: u16 = 0x8848;
    /// A service provider's VLAN tag (IEEE 802.1ad).
    pub const SERVICE_VLAN: u16 = 0x88a8;
    /// A provider backbone service tag.
    pub const PBB: u16 = 0x88e7;
}

/// A packet as a match sees it: its headers, and what the pipeline knows about it.
///
/// A header that is truncated or malformed gives no fields, and neither do the headers after it.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    in_port: Port,
    metadata: u64,
    tunnel_id: u64,
    destination: Mac,
    source: Mac,
    ether_type: u16,
    /// The sensor packet's bytes. Empty for other packets.
    sensor: &'a [u8],
    #[cfg(feature = "ethernet")]
    layers: Layers,
    /// The whole Ethernet frame. Empty for a sensor packet that was given without an Ethernet
    /// header.
    #[cfg(feature = "ethernet")]
    frame: &'a [u8],
}

impl<'a> Packet<'a> {
    /// The length of an Ethernet header.
    pub const HEADER_LEN: usize = 14;

    /// A sensor packet made of `bytes`. `addresses` are the source and destination that the caller
    /// read from its header, or `None` for a kind of sensor packet that has none.
    #[inline]
    pub fn sensor(in_port: Port, addresses: Option<Addresses>, bytes: &'a [u8]) -> Self {
        let (destination, source, ether_type) = sensor::header(addresses);
        Self {
            in_port,
            metadata: 0,
            tunnel_id: 0,
            destination: Mac::new(destination),
            source: Mac::new(source),
            ether_type,
            sensor: bytes,
            #[cfg(feature = "ethernet")]
            layers: Layers::NONE,
            #[cfg(feature = "ethernet")]
            frame: &[],
        }
    }

    /// An Ethernet frame, which may carry a sensor packet; `None` if it has no whole header.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn ethernet(in_port: Port, frame: &'a [u8]) -> Option<Self> {
        let (header, payload) = frame.split_first_chunk::<{ Packet::HEADER_LEN }>()?;
        let [.., high, low] = *header;
        let ether_type = u16::from_be_bytes([high, low]);
        #[cfg(feature = "ethernet")]
        let (layers, ether_type, sensor) = Layers::find(frame, ether_type, payload);
        #[cfg(not(feature = "ethernet"))]
        let sensor = sensor::carried(ether_type, payload);
        Some(Self {
            in_port,
            metadata: 0,
            tunnel_id: 0,
            destination: Mac::read(header.first_chunk()?),
            source: Mac::read(header.last_chunk()?),
            ether_type,
            sensor,
            #[cfg(feature = "ethernet")]
            layers,
            #[cfg(feature = "ethernet")]
            frame,
        })
    }

    /// The Ethernet header that OpenFlow shows in front of a sensor packet.
    pub fn sensor_header(addresses: Option<Addresses>) -> [u8; Packet::HEADER_LEN] {
        let (MacAddress(destination), MacAddress(source), ether_type) = sensor::header(addresses);
        let mut header = [0; Packet::HEADER_LEN];
        header[..6].copy_from_slice(&destination);
        header[6..12].copy_from_slice(&source);
        header[12..].copy_from_slice(&ether_type.to_be_bytes());
        header
    }

    /// The same packet, with the OpenFlow `metadata` field that earlier flow tables wrote.
    #[inline]
    #[must_use]
    pub const fn with_metadata(self, metadata: u64) -> Self {
        Self { metadata, ..self }
    }

    /// The same packet with a tunnel id.
    #[inline]
    #[must_use]
    pub const fn with_tunnel_id(self, tunnel_id: u64) -> Self {
        Self { tunnel_id, ..self }
    }

    /// The bytes of the sensor packet, without any Ethernet header; `None` for other packets.
    #[inline]
    pub const fn sensor_bytes(&self) -> Option<&'a [u8]> {
        match self.ether_type {
            ether_type::SENSOR_ADDRESSED | ether_type::SENSOR_UNADDRESSED => Some(self.sensor),
            _ => None,
        }
    }

    /// The bytes from which attributes are read: the sensor packet or the UDP payload, and none for
    /// other packets.
    #[doc(hidden)]
    #[inline]
    pub const fn reading_bytes(&self) -> &'a [u8] {
        // The payload is found only now, so that tables without comparisons do not pay for it.
        #[cfg(feature = "udp-payload")]
        if self.sensor.is_empty() {
            return self.layers.udp_payload(self.frame);
        }
        self.sensor
    }

    /// The value of `field`, if the packet has it.
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn field(&self, field: Field) -> Option<u128> {
        let address = |mac: Mac| {
            mac.sensor_address().filter(|_| self.ether_type == ether_type::SENSOR_ADDRESSED)
        };
        Some(match field {
            Field::InPort | Field::InPhyPort => self.in_port.0.into(),
            Field::Metadata => self.metadata.into(),
            Field::TunnelId => self.tunnel_id.into(),
            Field::EthDst => self.destination.to_bits().into(),
            Field::EthSrc => self.source.to_bits().into(),
            Field::EthType => self.ether_type.into(),
            Field::SofSrc => address(self.source)?.into(),
            Field::SofDst => address(self.destination)?.into(),
            #[cfg(feature = "ethernet")]
            _ => self.inner_field(field)?,
            #[cfg(not(feature = "ethernet"))]
            _ => {
                let is_tagged =
                    matches!(self.ether_type, ether_type::VLAN | ether_type::SERVICE_VLAN);
                (field == Field::VlanVid && !is_tagged).then_some(0)?
            }
        })
    }

    /// An attribute's value as a key: an unsigned number that sorts as the value does, which is the
    /// form that [`Accepted`](crate::Accepted) tests.
    ///
    /// It is `None` past the end of the packet, for NaN, and in any but a sensor or UDP packet.
    #[doc(hidden)]
    #[inline]
    pub fn reading(&self, attribute: Attribute) -> Option<u64> {
        key::read(attribute, self.reading_bytes())
    }
}
