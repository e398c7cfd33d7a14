//! Why bytes did not parse, a value did not encode, or text did not spell one.

use core::fmt;

/// Bytes that cannot be delimited: what is wrong, in which part, and where.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("{part} at byte {offset}: {problem}")]
#[non_exhaustive]
pub struct DecodeError {
    /// Where the part starts, counted from the first byte given to the parser.
    pub offset: usize,
    /// The innermost part that is malformed.
    pub part: Part,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What is wrong with a [`Part`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Problem {
    /// It ends before its contents do.
    #[error("needs {need} bytes but has {have}")]
    Short {
        /// The least length that would do.
        need: usize,
        /// The length there is.
        have: usize,
    },
    /// It goes on after its contents end.
    #[error("has {extra} bytes too many")]
    Long {
        /// The bytes left over.
        extra: usize,
    },
    /// Its length is not the multiple of 8 that the format demands.
    #[error("has length {length}, which is not a multiple of 8")]
    Unaligned {
        /// The length that it declares.
        length: usize,
    },
    /// A field holds a value for which no layout is defined, so what follows has no bounds.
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
        /// The length that it states.
        stated: u8,
        /// How many bytes there are for it to count.
        present: u32,
    },
    /// It was damaged on its way.
    #[error("has checksum {stated:#06x}, but its bytes give {computed:#06x}")]
    Checksum {
        /// The checksum that it carries.
        stated: u16,
        /// The checksum of its bytes.
        computed: u16,
    },
}

/// A part of a message or frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Part {
    /// A message of OpenFlow or SD-EAR.
    Message,
    /// An element of a hello.
    HelloElement,
    /// A match.
    Match,
    /// One OXM field.
    Field,
    /// One comparison of a CAV field.
    Comparison,
    /// An instruction.
    Instruction,
    /// An action.
    Action,
    /// A bucket of a group.
    Bucket,
    /// A band of a meter.
    MeterBand,
    /// A property of a queue or a table.
    Property,
    /// An entry of a list, such as one flow's statistics.
    Entry,
    /// A radio frame.
    Frame,
    /// A radio frame's auxiliary security header.
    SecurityHeader,
    /// An information element of a radio frame.
    InformationElement,
    /// A sensor network's packet.
    Packet,
    /// The forwarding header of an SDWSN or ELISE packet.
    ForwardingHeader,
    /// What follows that header in neighbour discovery.
    DiscoveryPacket,
    /// What follows that header between a mote and its controller.
    ControlPacket,
    /// What follows that header when a mote sends readings.
    DataPacket,
    /// A frame between a sink and its controller.
    SerialFrame,
    /// The time that one hop adds after a packet.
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
    /// The buffer cannot hold it.
    #[error("encoding needs {need} bytes but the buffer has {have}")]
    BufferTooSmall {
        /// The encoded length.
        need: usize,
        /// The buffer's length.
        have: usize,
    },
    /// It, or a part of it, is longer than the format can express.
    #[error("a part of {length} bytes is over the format's limit of {limit}")]
    TooLong {
        /// The part's length.
        length: usize,
        /// The most that the format allows there.
        limit: usize,
    },
    /// The format has no way to say what its fields say together.
    #[error("{rule}")]
    Inconsistent {
        /// The rule that they break.
        rule: &'static str,
    },
}

/// Text that does not spell the value asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[error("expected {expected}")]
pub struct FromStrError {
    pub(crate) expected: &'static str,
}
