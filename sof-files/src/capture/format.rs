//! Parses the records of pcap and pcapng files, one at a time.

use std::time::Duration;

use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, InterfaceDescriptionBlock, PcapHeader, nom};

use super::link::array;
use super::{Capture, LinkType};

const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const OBSOLETE_PACKET_BLOCK: u32 = 2;
const PCAP_MAGICS: [u32; 3] = [0xa1b2_c3d4, 0xa1b2_3c4d, 0xa1b2_cd34];

/// A capture's file format, pcap or pcapng, with what its headers so far have said about how to
/// parse the rest.
#[derive(Debug)]
pub enum Format {
    /// A pcap file, with its file header once that has been read.
    Pcap(Option<PcapHeader>),
    Pcapng(Section),
}

/// A frame as stored in the file. `time` is `None` for pcapng's simple packet blocks.
pub struct Record<'a> {
    pub time: Option<Duration>,
    /// The interface, numbered through all sections of the file.
    pub interface: u64,
    pub link_type: LinkType,
    pub original_len: u32,
    pub data: &'a [u8],
}

/// The result of parsing one unit of a capture file (a pcap header or packet, or a pcapng block):
/// the remaining input, and the captured frame if that unit holds one.
type Parsed<'a> = Result<(&'a [u8], Option<Record<'a>>), RecordError>;

/// Why a record of a capture file (a pcap header or packet, or a pcapng block) could not be parsed.
pub enum RecordError {
    /// At least this many more bytes are needed.
    Incomplete(usize),
    /// The file is corrupt. The text completes the sentence "the capture ...".
    Damaged(&'static str),
}

const DAMAGED: RecordError = RecordError::Damaged("has a damaged record");

impl<E> From<nom::Err<E>> for RecordError {
    fn from(error: nom::Err<E>) -> Self {
        match error {
            nom::Err::Incomplete(nom::Needed::Size(more)) => Self::Incomplete(more.get()),
            nom::Err::Incomplete(_) => Self::Incomplete(1),
            _ => DAMAGED,
        }
    }
}

impl Format {
    /// Recognises the format by a file's first four bytes. `None` if the file is not a capture.
    pub fn of(start: &[u8]) -> Option<Self> {
        let magic = *start.first_chunk()?;
        if magic == PCAPNG_MAGIC {
            return Some(Self::Pcapng(Section::default()));
        }
        let readings = [u32::from_le_bytes(magic), u32::from_be_bytes(magic)];
        readings.iter().any(|magic| PCAP_MAGICS.contains(magic)).then_some(Self::Pcap(None))
    }

    pub fn parse<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        match self {
            Self::Pcap(unread @ None) => {
                let (rest, header) = pcap_parser::parse_pcap_header(bytes)?;
                *unread = Some(header);
                Ok((rest, None))
            }
            Self::Pcap(Some(header)) => parse_pcap(header, bytes),
            Self::Pcapng(section) => section.parse(bytes),
        }
    }
}

fn parse_pcap<'a>(header: &PcapHeader, bytes: &'a [u8]) -> Parsed<'a> {
    let (rest, frame) = match header {
        _ if header.is_modified_format() => pcap_parser::parse_pcap_frame_modified(bytes),
        _ if header.is_bigendian() => pcap_parser::parse_pcap_frame_be(bytes),
        _ => pcap_parser::parse_pcap_frame(bytes),
    }?;
    let fraction = match header.is_nanosecond_precision() {
        true => Duration::from_nanos(frame.ts_usec.into()),
        false => Duration::from_micros(frame.ts_usec.into()),
    };
    let record = Record {
        time: Some(Duration::from_secs(frame.ts_sec.into()) + fraction),
        interface: 0,
        // The link type is the low 16 bits of the pcap header's `network`; the rest are flags.
        link_type: LinkType(header.network.0 as u16),
        original_len: frame.origlen,
        data: frame.data,
    };
    Ok((rest, Some(record)))
}

/// A part of a pcapng file with its own byte order and interfaces.
#[derive(Debug, Default)]
pub struct Section {
    is_big_endian: bool,
    interfaces: Vec<Interface>,
    /// How many interfaces the sections before this one had.
    earlier_interfaces: u64,
}

impl Section {
    /// The length that the first block of `bytes` states. `None` if they end too soon to tell.
    fn block_len(&self, bytes: &[u8]) -> Option<usize> {
        // A section header sets a new byte order, by the magic number that follows its length.
        let is_big_endian = match bytes.starts_with(&PCAPNG_MAGIC) {
            true => *bytes.get(8)? == 0x1a,
            false => self.is_big_endian,
        };
        let read = if is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        array(bytes, 4).map(|length| read(length) as usize)
    }

    fn parse<'a>(&mut self, bytes: &'a [u8]) -> Parsed<'a> {
        let length = self.block_len(bytes).ok_or(RecordError::Incomplete(1))?;
        // A block's type and its two lengths take 12 bytes. For some types the parser subtracts that
        // from a shorter length without checking.
        if length < 12 {
            return Err(DAMAGED);
        }
        let parsed = match self.is_big_endian {
            true => pcap_parser::parse_block_be(bytes),
            false => pcap_parser::parse_block_le(bytes),
        };
        let (rest, block) = match parsed {
            // The parser asks for more bytes although the whole pcapng block is here. So a length
            // inside the block is wrong, and more input would not help.
            Err(nom::Err::Incomplete(_)) if length <= bytes.len() => return Err(DAMAGED),
            Err(nom::Err::Incomplete(_)) => {
                return Err(RecordError::Incomplete(length - bytes.len()));
            }
            parsed => parsed?,
        };
        let record = match block {
            Block::SectionHeader(header) => {
                self.is_big_endian = header.big_endian();
                self.earlier_interfaces += self.interfaces.drain(..).len() as u64;
                None
            }
            Block::InterfaceDescription(_) if self.interfaces.len() == Capture::MAX_INTERFACES => {
                return Err(RecordError::Damaged("is over the limit of 65,536 interfaces"));
            }
            Block::InterfaceDescription(description) => {
                self.interfaces.push(Interface::new(&description, self.is_big_endian));
                None
            }
            Block::EnhancedPacket(packet) => {
                let data = &packet.data[..packet.packet_data().len()];
                let ticks = Some([packet.ts_high, packet.ts_low]);
                Some(self.record(packet.if_id, ticks, packet.origlen, data)?)
            }
            Block::SimplePacket(packet) => {
                let length = packet.packet_data().len().min(self.interface(0)?.snap_len);
                Some(self.record(0, None, packet.origlen, &packet.data[..length])?)
            }
            Block::Unknown(block) if self.word(bytes, 0) == Some(OBSOLETE_PACKET_BLOCK) => {
                Some(self.obsolete_packet(block.data)?)
            }
            _ => None,
        };
        Ok((rest, record))
    }

    /// Parses the body of an obsolete packet block. It is laid out as an enhanced one, except that
    /// half of the interface's field counts dropped frames.
    fn obsolete_packet<'a>(&self, body: &'a [u8]) -> Result<Record<'a>, RecordError> {
        let word = |index: usize| self.word(body, 4 * index).ok_or(DAMAGED);
        let id = if self.is_big_endian { word(0)? >> 16 } else { word(0)? & 0xffff };
        let original_len = word(4)?;
        let data = body[20..].get(..word(3)? as usize).ok_or(DAMAGED)?;
        self.record(id, Some([word(1)?, word(2)?]), original_len, data)
    }

    fn word(&self, bytes: &[u8], at: usize) -> Option<u32> {
        array(bytes, at).map(if self.is_big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        })
    }

    fn interface(&self, id: u32) -> Result<&Interface, RecordError> {
        let undeclared = "has a frame from an interface that it never declared";
        self.interfaces.get(id as usize).ok_or(RecordError::Damaged(undeclared))
    }

    /// A frame from interface `id`, with the high and low halves of its timestamp if it has one.
    fn record<'a>(
        &self,
        id: u32,
        ticks: Option<[u32; 2]>,
        original_len: u32,
        data: &'a [u8],
    ) -> Result<Record<'a>, RecordError> {
        let interface = self.interface(id)?;
        Ok(Record {
            time: ticks.map(|[high, low]| interface.time(u64::from(high) << 32 | u64::from(low))),
            interface: self.earlier_interfaces + u64::from(id),
            link_type: interface.link_type,
            original_len,
            data,
        })
    }
}

#[derive(Debug)]
struct Interface {
    link_type: LinkType,
    snap_len: usize,
    ticks_per_second: u128,
    /// The `if_tsoffset` option: seconds to add to every timestamp.
    offset_seconds: i64,
}

impl Interface {
    // The timestamp options are decoded here, because pcap-parser refuses power-of-two resolutions,
    // and reads the offset as little-endian even in a big-endian file.
    fn new(description: &InterfaceDescriptionBlock<'_>, is_big_endian: bool) -> Self {
        let base: u128 = if description.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        let offset = description.if_tsoffset;
        Self {
            link_type: LinkType(description.linktype.0 as u16),
            snap_len: if description.snaplen == 0 { usize::MAX } else { description.snaplen as _ },
            ticks_per_second: base.saturating_pow((description.if_tsresol & 0x7f).into()),
            offset_seconds: if is_big_endian { offset.swap_bytes() } else { offset },
        }
    }

    fn time(&self, ticks: u64) -> Duration {
        const NANOSECONDS: u128 = 1_000_000_000;
        let total = u128::from(ticks) * NANOSECONDS / self.ticks_per_second;
        let seconds = ((total / NANOSECONDS) as u64).saturating_add_signed(self.offset_seconds);
        Duration::new(seconds, (total % NANOSECONDS) as u32)
    }
}
