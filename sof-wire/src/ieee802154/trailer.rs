//! The bytes that end a received frame: its FCS, or what a radio or a sniffer puts there instead.

use super::{FCS_LEN, fcs};
use crate::codec::Reader;
use crate::{DecodeError, Part, Problem};

/// What follows a frame's payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Trailer {
    /// Nothing.
    Absent,
    /// The usual frame check sequence (FCS), a CRC-16.
    Fcs16,
    /// The CRC-32 that the long frames of smart utility networks may have as their FCS.
    Fcs32,
    /// The two bytes with which Texas Instruments' radios replace the FCS: the signal strength,
    /// then the link quality, whose top bit says that the FCS was right.
    TiMetadata,
    /// This many bytes that say nothing about the frame's integrity.
    Unchecked(u8),
}

impl Trailer {
    /// The trailer's size in bytes.
    pub const fn size(self) -> usize {
        match self {
            Self::Absent => 0,
            Self::Fcs16 | Self::TiMetadata => FCS_LEN,
            Self::Fcs32 => 4,
            Self::Unchecked(size) => size as usize,
        }
    }

    /// Returns the frame before the trailer that ends `bytes`. Fails if the trailer shows that the
    /// frame is damaged.
    pub fn strip(self, bytes: &[u8]) -> Result<&[u8], DecodeError> {
        const CRC_32: crc::Crc<u32, crc::NoTable> =
            crc::Crc::<u32, crc::NoTable>::new(&crc::CRC_32_ISO_HDLC);

        let reader = Reader::new(bytes, Part::Frame);
        reader.require(self.size())?;
        let (frame, trailer) = bytes.split_at(bytes.len() - self.size());
        let problem = match (self, trailer) {
            (Self::Fcs16, &[low, high]) => {
                let [stated, computed] = [[low, high], fcs(frame)].map(u16::from_le_bytes);
                (stated != computed).then_some(Problem::Checksum { stated, computed })
            }
            (Self::Fcs32, &[a, b, c, d]) => {
                let (stated, computed) = (u32::from_le_bytes([a, b, c, d]), CRC_32.checksum(frame));
                (stated != computed).then_some(Problem::Checksum32 { stated, computed })
            }
            (Self::TiMetadata, [_, ..0x80]) => Some(Problem::MarkedDamaged),
            _ => None,
        };
        problem.map_or(Ok(frame), |problem| Err(reader.error(problem)))
    }
}
