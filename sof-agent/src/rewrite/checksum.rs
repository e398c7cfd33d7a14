//! Incremental checksum updates (RFC 1624). Unlike recomputing, they leave a corrupt packet
//! detectably corrupt, and let a packet's first fragment be rewritten without the others.

use core::ops::Range;

use crc::{CRC_32_ISCSI, Crc};

/// The contribution of the range `bytes` of a frame to an Internet checksum's sum of 16-bit words.
///
/// Every header starts at an even offset, so the frame's words align with the header's.
#[inline]
pub fn sum(frame: &[u8], bytes: Range<usize>) -> u32 {
    let weighted = |at: usize| frame.get(at).map(|&byte| u32::from(byte) << (8 * (1 - at % 2)));
    bytes.filter_map(weighted).sum()
}

/// Updates the Internet checksum at byte offset `at`, after the [`sum`] of some bytes that it
/// covers has changed from `before` to `after` (RFC 1624, equation 3). Returns the checksum's
/// bytes, or `None` if the frame is too short.
#[inline]
pub fn adjust(frame: &mut [u8], at: usize, before: u32, after: u32) -> Option<&mut [u8; 2]> {
    let place = frame.get_mut(at..)?.first_chunk_mut()?;
    if fold(before) != fold(after) {
        let total = u32::from(!u16::from_be_bytes(*place)) + u32::from(!fold(before)) + after;
        *place = (!fold(total)).to_be_bytes();
    }
    Some(place)
}

fn fold(sum: u32) -> u16 {
    let once = (sum & 0xffff) + (sum >> 16);
    ((once & 0xffff) + (once >> 16)) as u16
}

/// What an SCTP packet's checksum should be (RFC 9260, appendix A).
pub fn of_sctp(packet: &[u8]) -> Option<u32> {
    static CRC32C: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

    let mut digest = CRC32C.digest();
    for part in [packet.get(..8)?, &[0; 4], packet.get(12..)?] {
        digest.update(part);
    }
    Some(digest.finalize())
}
