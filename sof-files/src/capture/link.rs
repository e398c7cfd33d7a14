//! Link types, and the headers that lie between the start of a captured frame and its packet.

use std::fmt;

use etherparse::{EtherType, LaxSlicedPacket};
use sof_wire::ieee802154::Trailer;

use super::sniffers::{self, Psdu};

/// A pcap link-layer header type (`LINKTYPE_*`), which says what header a captured frame starts
/// with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LinkType(pub u16);

impl LinkType {
    /// Ethernet.
    pub const ETHERNET: Self = Self(1);
    /// IEEE 802.15.4 with its FCS.
    pub const IEEE802154: Self = Self(195);
    /// IEEE 802.15.4 without its FCS.
    pub const IEEE802154_NO_FCS: Self = Self(230);

    const IEEE802154_PHY: Self = Self(215);
    const IEEE802154_TAP: Self = Self(283);
    const LINUX_COOKED: Self = Self(113);
    const LINUX_COOKED_2: Self = Self(276);
    const BSD_LOOPBACK: Self = Self(0);
    const OPENBSD_LOOPBACK: Self = Self(108);
    const RAW_IP: Self = Self(101);
    /// The numbers that raw IP has inside the kernels, which some tools write to files.
    const KERNEL_RAW_IP: [Self; 2] = [Self(12), Self(14)];
    const RAW_IPV4: Self = Self(228);
    const RAW_IPV6: Self = Self(229);
    const PPI: Self = Self(192);
    const EXPORTED_PDU: Self = Self(252);
    const APPLE_PKTAP: Self = Self(258);

    /// The name of a link type that is not read, if it is a common one or is used by sniffers.
    const fn foreign_name(self) -> Option<&'static str> {
        Some(match self.0 {
            9 | 50 | 204 => "PPP",
            105 | 119 | 127 | 163 => "IEEE 802.11",
            147..=162 => "for private use",
            187 | 201 | 254 => "Bluetooth",
            189 | 220 | 249 | 288 => "USB",
            191 => "IEEE 802.15.4 with Linux's padded addresses",
            227 => "CAN",
            239 => "NFLOG",
            251 | 256 | 272 => "Bluetooth LE",
            253 => "netlink",
            261 | 262 | 287 => "Z-Wave",
            270 => "LoRa",
            298 => "Silicon Labs' debug channel",
            _ => return None,
        })
    }
}

impl fmt::Display for LinkType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "link type {}", self.0)?;
        self.foreign_name().map_or(Ok(()), |name| write!(f, " ({name})"))
    }
}

/// What a captured frame holds behind the headers that only the capture has.
#[derive(Clone, Copy)]
pub enum Link<'a> {
    Ethernet(&'a [u8]),
    /// A packet without an Ethernet header, and its sender's Ethernet address if that is known.
    Network {
        source: Option<&'a [u8; 6]>,
        ether_type: EtherType,
        packet: &'a [u8],
    },
    Radio(Psdu<'a>),
}

impl<'a> Link<'a> {
    /// Reads a frame whose last `missing` bytes were not captured. `None` if the link type is
    /// unknown or its header is malformed.
    pub fn of(mut link_type: LinkType, mut data: &'a [u8], missing: usize) -> Option<Self> {
        while let Some(inner) = unwrap(link_type, data) {
            (link_type, data) = inner;
        }
        let radio = |psdu: Option<_>| Some(Self::Radio(psdu.unwrap_or(Psdu::lost(missing))));
        match link_type {
            LinkType::ETHERNET => Some(Self::Ethernet(data)),
            LinkType::LINUX_COOKED => Self::cooked(data.split_at_checked(16)?, 14, 5, missing),
            LinkType::LINUX_COOKED_2 => Self::cooked(data.split_at_checked(20)?, 0, 11, missing),
            LinkType::BSD_LOOPBACK | LinkType::OPENBSD_LOOPBACK => Self::ip(data.get(4..)?),
            LinkType::RAW_IP | LinkType::RAW_IPV4 | LinkType::RAW_IPV6 => Self::ip(data),
            _ if LinkType::KERNEL_RAW_IP.contains(&link_type) => Self::ip(data),
            LinkType::IEEE802154 => radio(sniffers::with_fcs(data, missing)),
            LinkType::IEEE802154_NO_FCS => radio(Some(Psdu::new(data, missing, Trailer::Absent))),
            LinkType::IEEE802154_PHY => radio(sniffers::phy(data)),
            LinkType::IEEE802154_TAP => radio(sniffers::tap(data, missing)),
            _ => None,
        }
    }

    /// Reads a Linux cooked header, in which the address follows its length.
    fn cooked(
        (header, packet): (&'a [u8], &'a [u8]),
        protocol_at: usize,
        address_len_at: usize,
        missing: usize,
    ) -> Option<Self> {
        const ETH_P_IEEE802154: u16 = 0x00f6;
        let source = match &header[address_len_at..] {
            [6, address @ ..] => address.first_chunk(),
            _ => None,
        };
        match u16::from_be_bytes(array(header, protocol_at)?) {
            ETH_P_IEEE802154 => sniffers::with_fcs(packet, missing).map(Self::Radio),
            protocol => Some(Self::Network { source, ether_type: EtherType(protocol), packet }),
        }
    }

    /// Loopback headers number the address families differently on each system, so this goes by the
    /// IP header's version field instead.
    fn ip(packet: &'a [u8]) -> Option<Self> {
        let ether_type = match packet.first()? >> 4 {
            4 => EtherType::IPV4,
            6 => EtherType::IPV6,
            _ => return None,
        };
        Some(Self::Network { source: None, ether_type, packet })
    }

    /// The headers of a frame that is not a radio's, as far as they were captured.
    pub fn headers(self) -> Option<LaxSlicedPacket<'a>> {
        match self {
            Self::Ethernet(frame) => LaxSlicedPacket::from_ethernet(frame).ok(),
            Self::Network { ether_type, packet, .. } => {
                Some(LaxSlicedPacket::from_ether_type(ether_type, packet))
            }
            Self::Radio(_) => None,
        }
    }
}

/// The link type and bytes behind a header that only names another link type. They are always
/// fewer than `data`.
fn unwrap(link_type: LinkType, data: &[u8]) -> Option<(LinkType, &[u8])> {
    let (header_len, link_type_at) = match link_type {
        LinkType::PPI => (u16::from_le_bytes(array(data, 2)?).into(), 4),
        LinkType::APPLE_PKTAP => (u32::from_le_bytes(array(data, 0)?) as usize, 8),
        LinkType::EXPORTED_PDU => return exported_pdu(data),
        _ => return None,
    };
    let (header, inner) = data.split_at_checked(header_len)?;
    Some((LinkType(u16::from_le_bytes(array(header, link_type_at)?)), inner))
}

/// Reads the tags with which Wireshark exports a packet. One of them names its dissector.
fn exported_pdu(mut data: &[u8]) -> Option<(LinkType, &[u8])> {
    const END: u16 = 0;
    const DISSECTOR: u16 = 12;
    let mut name: &[u8] = &[];
    loop {
        let [tag, length] = [array(data, 0)?, array(data, 2)?].map(u16::from_be_bytes);
        let value;
        (value, data) = data[4..].split_at_checked(length.into())?;
        match tag {
            END => break,
            DISSECTOR => name = value.split(|&byte| byte == 0).next()?,
            _ => {}
        }
    }
    let link_type = match name {
        b"wpan" | b"wpan_cc24xx" => LinkType::IEEE802154,
        b"wpan_nofcs" => LinkType::IEEE802154_NO_FCS,
        b"wpan-nonask-phy" => LinkType::IEEE802154_PHY,
        b"wpan-tap" => LinkType::IEEE802154_TAP,
        b"eth_withoutfcs" | b"eth_maybefcs" => LinkType::ETHERNET,
        b"ip" | b"ipv6" => LinkType::RAW_IP,
        _ => return None,
    };
    Some((link_type, data))
}

/// The `N` bytes at offset `at`, if there are so many.
pub fn array<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}
