//! The errors of parsing bytes, encoding values, and parsing text.

use core::fmt;

/// A parse error: what is structurally wrong with the bytes, in which part, and at which offset.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("{part} at byte {offset}: {problem}")]
#[non_exhaustive]
pub struct DecodeError {
    /// The byte offset at which the malformed part starts, from the start of the parser's input.
    pub offset: usize,
    /// The innermost structure that is malformed, such as an action or a header.
    pub part: Part,
    /// What is wrong with the structure that `part` names.
    pub problem: Problem,
}

/// What is wrong with the malformed [`Part`] of a message or frame, such as an action or a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Problem {
    /// The structure, such as an action or a header, is truncated: it ends before its contents do.
    #[error("needs {need} bytes but has {have}")]
    Short {
        /// The minimum length that the truncated structure would need, in bytes.
        need: usize,
        /// The truncated structure's actual length, in bytes.
        have: usize,
    },
    /// The structure, such as an action or a message, has trailing bytes after its contents.
    #[error("has {extra} bytes too many")]
    Long {
        /// The number of trailing bytes.
        extra: usize,
    },
    /// The structure's length is not a multiple of 8, although its protocol requires that.
    #[error("has length {length}, which is not a multiple of 8")]
    Unaligned {
        /// The length that the structure declares, in bytes.
        length: usize,
    },
    /// A field holds a value for which no layout is defined, so the bytes after it cannot be
    /// parsed.
    #[error("has unknown {field} {value}")]
    Undefined {
        /// The field's name.
        field: &'static str,
        /// The value found.
        value: u32,
    },
    /// A length field disagrees with the bytes that are there.
    #[error("has {field} {stated} where there are {present} bytes")]
    Length {
        /// The field's name.
        field: &'static str,
        /// The value of the length field.
        stated: u8,
        /// The number of bytes actually present.
        present: u32,
    },
    /// The checksum of a header, packet or frame does not match its bytes.
    #[error("has checksum {stated:#06x}, but its bytes give {computed:#06x}")]
    Checksum {
        /// The checksum stored in the input.
        stated: u16,
        /// The checksum computed from the bytes that it covers.
        computed: u16,
    },
    /// A 32-bit checksum is wrong.
    #[error("has checksum {stated:#010x}, but its bytes give {computed:#010x}")]
    Checksum32 {
        /// The checksum that was sent.
        stated: u32,
        /// The checksum of the bytes that arrived.
        computed: u32,
    },
    /// The radio that received the frame found its checksum wrong, and passed on only that verdict.
    #[error("had a wrong checksum, by the word of the radio that heard it")]
    MarkedDamaged,
}

/// A structural part of a message or frame, by which a [`DecodeError`] says where parsing failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Part {
    /// A whole OpenFlow or SD-EAR message.
    Message,
    /// An element of an OpenFlow hello message.
    HelloElement,
    /// An OpenFlow match (`ofp_match`).
    Match,
    /// One OXM (OpenFlow Extensible Match) field.
    Field,
    /// One comparison in the match field that tests numbers in a sensor packet (`SOF_CAV`).
    Comparison,
    /// An instruction of an OpenFlow flow.
    Instruction,
    /// An OpenFlow action.
    Action,
    /// A bucket of a group.
    Bucket,
    /// A band of a meter.
    MeterBand,
    /// A property of an OpenFlow queue or flow table.
    Property,
    /// An entry of a list, such as one flow's statistics.
    Entry,
    /// An IEEE 802.15.4 frame, or a compressed (compact) OpenFlow message with its length prefix.
    Frame,
    /// A radio frame's auxiliary security header.
    SecurityHeader,
    /// An information element of a radio frame.
    InformationElement,
    /// A sensor network's packet.
    Packet,
    /// The forwarding header of an SDWSN or ELISE packet.
    ForwardingHeader,
    /// The body of an SDWSN or ELISE neighbour discovery packet, or a MINI-FLOW beacon's status.
    DiscoveryPacket,
    /// The body of an SDWSN or ELISE packet between a mote and its controller.
    ControlPacket,
    /// The body of an SDWSN or ELISE packet that carries readings.
    DataPacket,
    /// A frame on the serial line between a sink and its controller.
    SerialFrame,
    /// The [timing trailer](crate::directed::Stamp) that a sender appends to a packet for one hop.
    Stamp,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Message => "message",
            Self::HelloElement => "hello element",
            Self::Match => "match",
            Self::Field => "OXM field",
            Self::Comparison => "comparison",
            Self::Instruction => "instruction",
            Self::Action => "action",
            Self::Bucket => "bucket",
            Self::MeterBand => "meter band",
            Self::Property => "property",
            Self::Entry => "entry",
            Self::Frame => "frame",
            Self::SecurityHeader => "security header",
            Self::InformationElement => "information element",
            Self::Packet => "packet",
            Self::ForwardingHeader => "forwarding header",
            Self::DiscoveryPacket => "discovery packet",
            Self::ControlPacket => "control packet",
            Self::DataPacket => "data packet",
            Self::SerialFrame => "serial frame",
            Self::Stamp => "stamp",
        })
    }
}

/// Why a value could not be encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum EncodeError {
    /// The output buffer is too small for the encoding.
    #[error("encoding needs {need} bytes but the buffer has {have}")]
    BufferTooSmall {
        /// The length of the whole encoding, in bytes.
        need: usize,
        /// The buffer's length, in bytes.
        have: usize,
    },
    /// The value, or a part of it, is longer than the format's length field can express.
    #[error("a part of {length} bytes is over the format's limit of {limit}")]
    TooLong {
        /// The length of the part that is too long, in bytes.
        length: usize,
        /// The longest that the wire format allows that part to be, in bytes.
        limit: usize,
    },
    /// The value's fields form a combination that the wire format cannot represent.
    #[error("{rule}")]
    Inconsistent {
        /// The rule of the wire format that the fields break, as a sentence for people.
        rule: &'static str,
    },
}

/// The error of parsing an address, attribute or comparison from text. It says what was expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("expected {expected}")]
pub struct FromStrError {
    pub(crate) expected: &'static str,
}
