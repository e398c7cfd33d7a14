//! A summary of a capture's protocols, to tell a user why nothing in it was of use.

use std::cmp::Reverse;
use std::fmt;

use etherparse::{EtherType, IpNumber, TransportSlice};
use sof_wire::ieee802154::FrameType;

use super::{Frame, LinkType};

/// How many protocols are counted apart. Those that appear later are counted together.
const MAX_PROTOCOLS: usize = 64;

/// How many protocols are named in a summary.
const MAX_NAMED: usize = 4;

/// Counts frames by protocol, and prints as in `3 frames of UDP port 53, 1 of ARP`.
#[derive(Clone, Debug, Default)]
pub struct Contents {
    frames: u64,
    protocols: Vec<(Protocol, u64)>,
}

impl Contents {
    pub(crate) fn add(&mut self, frame: &Frame) {
        self.frames += 1;
        let protocol = Protocol::of(frame);
        match self.protocols.iter().position(|&(known, _)| known == protocol) {
            Some(index) => self.protocols[index].1 += 1,
            None if self.protocols.len() < MAX_PROTOCOLS => self.protocols.push((protocol, 1)),
            None => {}
        }
    }

    /// How many frames were counted.
    pub const fn frames(&self) -> u64 {
        self.frames
    }

    /// Only the frames whose link type is unknown, or whose link header is malformed.
    pub fn unreadable(&self) -> Self {
        let mut protocols = self.protocols.clone();
        protocols.retain(|(protocol, _)| matches!(protocol, Protocol::Link(_)));
        Self { frames: protocols.iter().map(|(_, count)| count).sum(), protocols }
    }
}

impl fmt::Display for Contents {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut commonest = self.protocols.clone();
        commonest.sort_by_key(|&(_, count)| Reverse(count));
        let mut rest = self.frames;
        for (index, (protocol, count)) in commonest.into_iter().take(MAX_NAMED).enumerate() {
            match (index, count) {
                (0, 1) => write!(f, "1 frame of {protocol}"),
                (0, _) => write!(f, "{count} frames of {protocol}"),
                _ => write!(f, ", {count} of {protocol}"),
            }?;
            rest -= count;
        }
        if rest > 0 { write!(f, ", {rest} of other protocols") } else { Ok(()) }
    }
}

/// The innermost protocol that a frame's headers name.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Protocol {
    Link(LinkType),
    Ether(EtherType),
    Ip(IpNumber),
    /// With the lower of the two ports, which is usually the server's.
    Tcp(u16),
    Udp(u16),
    Radio,
    DamagedRadio,
    SixLowpan,
}

impl Protocol {
    fn of(frame: &Frame) -> Self {
        match frame.radio() {
            Some(Ok(radio)) if radio.frame_type == FrameType::Data && !radio.secured => {
                // The dispatch bytes of IPv6, its compressed header, and fragments (RFC 6282).
                let dispatch = radio.payload.first();
                match matches!(dispatch, Some(0x41 | 0x60..=0x7f | 0xc0..=0xc7 | 0xe0..=0xe7)) {
                    true => Self::SixLowpan,
                    false => Self::Radio,
                }
            }
            Some(Err(_)) if !matches!(frame.multipurpose(), Some(Ok(_))) => Self::DamagedRadio,
            Some(_) => Self::Radio,
            None => Self::of_wired(frame).unwrap_or(Self::Link(frame.link_type)),
        }
    }

    fn of_wired(frame: &Frame) -> Option<Self> {
        let headers = frame.link()?.headers()?;
        Some(match (&headers.transport, headers.ip_payload()) {
            (Some(TransportSlice::Tcp(it)), _) => {
                Self::Tcp(it.source_port().min(it.destination_port()))
            }
            (Some(TransportSlice::Udp(it)), _) => {
                Self::Udp(it.source_port().min(it.destination_port()))
            }
            (_, Some(ip)) => Self::Ip(ip.ip_number),
            _ => Self::Ether(headers.ether_payload()?.ether_type),
        })
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Link(link_type) => link_type.fmt(f),
            Self::Ether(EtherType::ARP) => f.write_str("ARP"),
            Self::Ether(EtherType(0x88cc)) => f.write_str("LLDP"),
            Self::Ether(EtherType(0xa0ed)) => f.write_str("6LoWPAN over Ethernet"),
            Self::Ether(EtherType(number)) => write!(f, "EtherType {number:#06x}"),
            Self::Ip(number) => match number.keyword_str() {
                Some(name) => write!(f, "{name} over IP"),
                None => write!(f, "IP protocol {}", number.0),
            },
            Self::Tcp(port) => write!(f, "TCP port {port}"),
            Self::Udp(port) => write!(f, "UDP port {port}"),
            Self::Radio => f.write_str("IEEE 802.15.4"),
            Self::DamagedRadio => f.write_str("damaged IEEE 802.15.4"),
            Self::SixLowpan => f.write_str("6LoWPAN over IEEE 802.15.4"),
        }
    }
}
