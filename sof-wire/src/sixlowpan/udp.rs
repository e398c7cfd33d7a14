//! The compressed UDP header of RFC 6282, section 4.3.

use core::net::Ipv6Addr;

use smoltcp::wire::SixlowpanUdpNhcPacket;

use super::{Error, Output};
use crate::codec::checksum;

pub const PROTOCOL: u8 = 17;
pub const HEADER_LEN: usize = 8;
const CHECKSUM_AT: usize = 6;

/// The compressed header's first byte, whose low bits say which ports are shortened.
const DISPATCH: u8 = 0xf0;
const SHORT_DESTINATION: u8 = 1;
const SHORT_SOURCE: u8 = 2;
const BOTH_SHORT: u8 = SHORT_SOURCE | SHORT_DESTINATION;

/// What a compressed header says. The length follows from that of the packet.
pub struct Header {
    pub ports: [u16; 2],
    pub checksum: Option<u16>,
}

/// Reads the compressed header at the front of `bytes`, and returns it with the payload.
pub fn parse(bytes: &[u8]) -> Result<(Header, &[u8]), Error> {
    let packet = SixlowpanUdpNhcPacket::new_checked(bytes)
        .or(Err(Error::Malformed("the compressed UDP header is cut short")))?;
    // smoltcp takes a shortened destination port from the wrong bits, and may overflow.
    let destination = match *bytes {
        [first, ports, ..] if first & BOTH_SHORT == BOTH_SHORT => 0xf0b0 | u16::from(ports & 15),
        [first, _, _, low, ..] if first & SHORT_DESTINATION != 0 => 0xf000 | u16::from(low),
        _ => packet.dst_port(),
    };
    let header = Header { ports: [packet.src_port(), destination], checksum: packet.checksum() };
    Ok((header, packet.payload()))
}

/// Writes the compressed form of a UDP header. smoltcp's would lose two shortened ports, and replace
/// the checksum, which a switch must pass on even if it is wrong.
pub fn compress(header: &[u8; HEADER_LEN], output: &mut Output<'_>) -> Result<(), Error> {
    let [ports @ .., _, _, high, low] = *header;
    match ports {
        [0xf0, from @ 0xb0..=0xbf, 0xf0, to @ 0xb0..=0xbf] => {
            output.put(&[DISPATCH | BOTH_SHORT, from << 4 | to & 15])
        }
        [0xf0, from, c, d] => output.put(&[DISPATCH | SHORT_SOURCE, from, c, d]),
        [a, b, 0xf0, to] => output.put(&[DISPATCH | SHORT_DESTINATION, a, b, to]),
        [a, b, c, d] => output.put(&[DISPATCH, a, b, c, d]),
    }?;
    output.put(&[high, low])
}

/// A UDP checksum that the sender left out, and that can be computed once the packet is whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ElidedChecksum {
    /// The offset of the UDP header in the packet.
    header_at: u16,
    /// The one's-complement sum of the source and the final destination.
    addresses: u16,
}

impl ElidedChecksum {
    pub(super) fn new(header_at: u16, addresses: [Ipv6Addr; 2]) -> Self {
        let words = addresses.iter().flat_map(Ipv6Addr::segments);
        Self { header_at, addresses: !checksum::of_words(words) }
    }

    /// Computes the checksum of the whole IPv6 `packet`, and writes it there.
    pub fn restore(self, packet: &mut [u8]) {
        let datagram = packet.get_mut(self.header_at.into()..).unwrap_or_default();
        let contents = !checksum::of(datagram, CHECKSUM_AT);
        let sums = [self.addresses, datagram.len() as u16, PROTOCOL.into(), contents];
        // UDP sends a checksum of zero as all ones, since zero means that there is none.
        let checksum = match checksum::of_words(sums.into_iter()) {
            0 => u16::MAX,
            checksum => checksum,
        };
        if let Some(field) = datagram.get_mut(CHECKSUM_AT..HEADER_LEN) {
            field.copy_from_slice(&checksum.to_be_bytes());
        }
    }
}
