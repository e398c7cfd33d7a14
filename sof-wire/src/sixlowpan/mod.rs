//! 6LoWPAN: IPv6 in IEEE 802.15.4 frames, by RFC 4944 and the header compression of RFC 6282.
//!
//! This module works on one frame at a time. `sof_agent::sixlowpan` puts fragments together, and
//! makes a switch's port of a radio.
//!
//! ```
//! use sof_wire::ieee802154::Frame;
//! use sof_wire::sixlowpan::{Contexts, Packet};
//!
//! // UDP between two link-local addresses, which the frame's own addresses imply.
//! let frame = Frame::data(0xabcd, 3, 1, &[0x7e, 0x33, 0xf7, 0x12, b'h', b'i']);
//! let mut buffer = [0; 128];
//! let ipv6 = Packet::parse(&frame)?.decompress(&Contexts::NONE, &mut buffer)?.bytes;
//! assert_eq!(ipv6[8..24], "fe80::ff:fe00:3".parse::<core::net::Ipv6Addr>()?.octets());
//! assert_eq!(&ipv6[48..], b"hi");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The headers are read and written with smoltcp 0.12. Where that lacks a part of the RFCs or gets
//! it wrong, the part is done here, and a comment says so.

mod compress;
mod context;
mod decompress;
mod udp;

use smoltcp::wire::{Ieee802154Address, SixlowpanFragPacket};

pub use compress::Compressed;
pub use context::{Context, ContextError, Contexts};
pub use decompress::Decompressed;
pub use udp::ElidedChecksum;

use crate::ieee802154::{Address, ExtendedAddress, Frame, FrameType};

/// The longest IPv6 packet that a fragment's header can describe, in bytes.
pub const MAX_LEN: usize = 2047;

/// The length of an uncompressed IPv6 header, in bytes.
const IPV6_HEADER_LEN: usize = 40;

/// The values of the byte that starts each 6LoWPAN header, and says which it is.
mod dispatch {
    use core::ops::RangeInclusive;

    pub const NOT_LOWPAN: RangeInclusive<u8> = 0x00..=0x3f;
    pub const IPV6: u8 = 0x41;
    pub const BROADCAST: u8 = 0x50;
    pub const IPHC: RangeInclusive<u8> = 0x60..=0x7f;
    pub const MESH: RangeInclusive<u8> = 0x80..=0xbf;
    pub const FIRST_FRAGMENT: RangeInclusive<u8> = 0xc0..=0xc7;
    pub const LATER_FRAGMENT: RangeInclusive<u8> = 0xe0..=0xe7;
}

/// Why a frame gives no IPv6, or an IPv6 packet no frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Error {
    /// The frame is no data frame, is empty, or starts with a byte that is left to other protocols.
    #[error("the frame does not carry 6LoWPAN")]
    NotLowpan,
    /// Link-layer security protects the frame's payload.
    #[error("the frame is secured")]
    Secured,
    /// The header that starts with this byte is not read here. HC1 and those of RFC 8138 are such.
    #[error("the 6LoWPAN header {0:#04x} is not supported")]
    Unsupported(u8),
    /// The bytes break a rule, which the text states.
    #[error("{0}")]
    Malformed(&'static str),
    /// An address is compressed with the context of this number, whose prefix was not given.
    #[error("context {0} is unknown")]
    UnknownContext(u8),
    /// The IPv6 packet is longer than the room for it.
    #[error("the IPv6 packet is too long")]
    TooLong,
}

/// The link-layer addresses of a packet, from which compressed IPv6 addresses are completed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The frame's sender, or the originator that its mesh header names.
    pub source: Option<Address>,
    /// The frame's receiver, or the final destination that its mesh header names.
    pub destination: Option<Address>,
}

impl Link {
    /// The source and the destination, in smoltcp's type.
    fn for_smoltcp(self) -> [Option<Ieee802154Address>; 2] {
        [self.source, self.destination].map(|address| {
            Some(match address? {
                Address::Short(it) => Ieee802154Address::Short(it.to_be_bytes()),
                Address::Extended(it) => Ieee802154Address::Extended(it.0.to_be_bytes()),
            })
        })
    }
}

/// Which part of an IPv6 packet a frame carries. Lengths count bytes of the uncompressed packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// The length of the whole packet.
    pub size: u16,
    /// The sender's number for the packet.
    pub tag: u16,
    /// How many bytes of the packet come before this fragment.
    pub offset: u16,
}

/// The 6LoWPAN in one frame: an IPv6 packet or a fragment of one, still compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// Between which devices the packet travels.
    pub link: Link,
    /// The fragment header, unless the frame holds the whole packet.
    pub fragment: Option<Fragment>,
    /// The bytes after the mesh, broadcast and fragment headers.
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Reads the mesh, broadcast and fragment headers of `frame`, those that it has.
    pub fn parse(frame: &Frame<'a>) -> Result<Self, Error> {
        if frame.frame_type != FrameType::Data {
            return Err(Error::NotLowpan);
        } else if frame.secured {
            return Err(Error::Secured);
        }
        let link = Link { source: frame.source, destination: frame.destination };
        let mut packet = Self { link, fragment: None, payload: frame.payload };
        if packet.payload.is_empty() || packet.starts_with(dispatch::NOT_LOWPAN) {
            return Err(Error::NotLowpan);
        }
        if packet.starts_with(dispatch::MESH) {
            packet.link = take_mesh_header(&mut packet.payload)
                .ok_or(Error::Malformed("the mesh header is cut short"))?;
        }
        if let [dispatch::BROADCAST, _sequence, rest @ ..] = packet.payload {
            packet.payload = rest;
        }
        if packet.starts_with(dispatch::FIRST_FRAGMENT)
            || packet.starts_with(dispatch::LATER_FRAGMENT)
        {
            packet.fragment = Some(take_fragment_header(&mut packet.payload)?);
        }
        Ok(packet)
    }

    fn starts_with(&self, dispatch: core::ops::RangeInclusive<u8>) -> bool {
        self.payload.first().is_some_and(|first| dispatch.contains(first))
    }
}

/// Reads the header of RFC 4944, section 5.2, which smoltcp lacks.
fn take_mesh_header(bytes: &mut &[u8]) -> Option<Link> {
    const SHORT_ORIGINATOR: u8 = 0x20;
    const SHORT_DESTINATION: u8 = 0x10;
    /// With all bits of "hops left" set, the count is in the next byte.
    const DEEP_HOPS: u8 = 0x0f;

    let flags = *bytes.split_off_first()?;
    if flags & DEEP_HOPS == DEEP_HOPS {
        bytes.split_off_first()?;
    }
    let mut address = |short_flag: u8| {
        let address = bytes.split_off(..if flags & short_flag == 0 { 8 } else { 2 })?;
        Some(match address.try_into() {
            Ok(short) => Address::Short(u16::from_be_bytes(short)),
            Err(_) => {
                Address::Extended(ExtendedAddress(u64::from_be_bytes(*address.first_chunk()?)))
            }
        })
    };
    let source = Some(address(SHORT_ORIGINATOR)?);
    Some(Link { source, destination: Some(address(SHORT_DESTINATION)?) })
}

fn take_fragment_header(bytes: &mut &[u8]) -> Result<Fragment, Error> {
    let header = SixlowpanFragPacket::new_checked(*bytes)
        .or(Err(Error::Malformed("the fragment header is cut short")))?;
    let (size, offset) = (header.datagram_size(), 8 * u16::from(header.datagram_offset()));
    if usize::from(size) < IPV6_HEADER_LEN {
        return Err(Error::Malformed("the fragment's packet is shorter than an IPv6 header"));
    } else if offset == 0 && !header.is_first_fragment() {
        return Err(Error::Malformed("a later fragment has the offset 0"));
    }
    *bytes = header.payload();
    Ok(Fragment { size, tag: header.datagram_tag(), offset })
}

/// The bytes that have been written to the front of a buffer.
struct Output<'b> {
    buffer: &'b mut [u8],
    length: usize,
}

impl<'b> Output<'b> {
    const fn new(buffer: &'b mut [u8]) -> Self {
        Self { buffer, length: 0 }
    }

    fn put(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.put_at(self.length, bytes)?;
        self.length += bytes.len();
        Ok(())
    }

    fn put_at(&mut self, at: usize, bytes: &[u8]) -> Result<(), Error> {
        self.buffer.get_mut(at..at + bytes.len()).ok_or(Error::TooLong)?.copy_from_slice(bytes);
        Ok(())
    }

    fn finish(self) -> &'b mut [u8] {
        self.buffer.get_mut(..self.length).unwrap_or_default()
    }
}

/// The bits of the IPHC header's two bytes that smoltcp does not let its users read or set.
mod iphc {
    pub const TRAFFIC: u16 = 0x1800;
    pub const NO_FLOW_LABEL: u16 = 0x1000;
    pub const NO_DSCP: u16 = 0x0800;
    pub const CONTEXT_IDS: u16 = 0x0080;
    pub const SOURCE_CONTEXT: u16 = 0x0040;
    pub const SOURCE_MODE: u16 = 0x0030;
    pub const MULTICAST: u16 = 0x0008;
    pub const DESTINATION_CONTEXT: u16 = 0x0004;
    pub const DESTINATION_MODE: u16 = 0x0003;

    /// The length of the header with every field inline.
    pub const MAX_LEN: usize = 41;
}

/// The length that the IPv6 header at the front of `bytes` states for its packet.
fn ipv6_len(bytes: &[u8]) -> Result<usize, Error> {
    match bytes.first_chunk::<IPV6_HEADER_LEN>() {
        Some(&[0x60..=0x6f, _, _, _, high, low, ..]) => {
            Ok(IPV6_HEADER_LEN + usize::from(u16::from_be_bytes([high, low])))
        }
        Some(_) => Err(Error::Malformed("the packet's IP version is not 6")),
        None => Err(Error::Malformed("the IPv6 header is cut short")),
    }
}
