//! Framings: the rules that find each protocol's message boundaries in a byte stream.

use std::ops::RangeInclusive;

use sof_wire::DecodeError;
use sof_wire::ieee802154::{self, MAX_LEN, Multipurpose, Trailer};
use sof_wire::openflow::{Body, Header, Message, VERSION};

/// What a [`Scanner`](super::Scanner) needs to know of a protocol to find its messages in a byte
/// stream.
pub trait Framing {
    /// Measures the message at the front of `bytes`. `is_all` is true if no more bytes will follow.
    ///
    /// The scanner buffers two messages at most, so the longest length returned here bounds the
    /// scanner's memory.
    fn measure(&self, bytes: &[u8], is_all: bool) -> Extent;

    /// Checks that `message` is exactly one well-formed message.
    fn check(&self, message: &[u8]) -> Result<(), DecodeError>;

    /// Whether `message` is unlikely to be valid by chance. After corrupt or missing bytes, the
    /// scanner resynchronises only on such messages.
    fn is_convincing(&self, message: &[u8]) -> bool {
        self.check(message).is_ok()
    }

    /// Whether `message` alone proves that the scanner has found a message boundary again after
    /// corrupt or missing bytes, so that the bytes after it need no check.
    fn is_conclusive(&self, _message: &[u8]) -> bool {
        false
    }

    /// Whether a TCP stream should be scanned for this protocol's messages, judging by one
    /// segment's source and destination ports and its payload.
    fn claims(&self, _ports: [u16; 2], _payload: &[u8]) -> bool {
        false
    }
}

/// The length of the message at the front of a buffer, as [`Framing::measure`] finds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// The message has this many bytes, which may not all have arrived yet.
    Bytes(usize),
    /// More bytes are needed to tell the length.
    Undecided,
    /// No message starts here, for this reason.
    Nothing(&'static str),
}

/// The framing of OpenFlow 1.0 to 1.5. In a capture, it selects the TCP streams that use one of
/// OpenFlow's TCP ports or start with a hello.
#[derive(Clone, Debug, Default)]
pub struct OpenFlow {
    more_ports: Vec<u16>,
}

impl OpenFlow {
    /// OpenFlow's IANA port, and the port that was customary before the registration.
    const PORTS: [u16; 2] = [6653, 6633];

    /// The wire version numbers of OpenFlow 1.0 to 1.5.
    const VERSIONS: RangeInclusive<u8> = 1..=6;

    /// Creates a framing that also selects TCP streams on `ports`, besides 6653 and 6633.
    pub fn with_ports(ports: impl Into<Vec<u16>>) -> Self {
        Self { more_ports: ports.into() }
    }
}

impl Framing for OpenFlow {
    fn measure(&self, bytes: &[u8], _is_all: bool) -> Extent {
        if bytes.first().is_some_and(|version| !Self::VERSIONS.contains(version)) {
            return Extent::Nothing("no OpenFlow message starts here");
        }
        match Header::parse(bytes) {
            Ok(header) if usize::from(header.length) < Header::LEN => {
                Extent::Nothing("the message's length is less than its header's")
            }
            Ok(header) => Extent::Bytes(header.length.into()),
            Err(_) => Extent::Undecided,
        }
    }

    fn check(&self, message: &[u8]) -> Result<(), DecodeError> {
        Message::parse(message).map(drop)
    }

    /// Only an OpenFlow 1.3 message of a known type is evidence of a real message boundary, since
    /// almost any bytes would parse as a message of an unknown type.
    fn is_convincing(&self, message: &[u8]) -> bool {
        Message::parse(message).is_ok_and(|message| {
            message.version == VERSION && !matches!(message.body, Body::Unknown { .. })
        })
    }

    fn claims(&self, ports: [u16; 2], payload: &[u8]) -> bool {
        let is_ours = |port| Self::PORTS.contains(port) || self.more_ports.contains(port);
        let first = match self.measure(payload, true) {
            Extent::Bytes(length) => payload.get(..length).map(Message::parse),
            _ => None,
        };
        ports.iter().any(is_ours) || matches!(first, Some(Ok(Message { body: Body::Hello(_), .. })))
    }
}

/// The framing of IEEE 802.15.4 frames of up to 127 bytes, stored back to back. They have no length
/// field, so a frame's end is found by searching for a valid FCS.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Ieee802154;

impl Ieee802154 {
    /// Each length at which a prefix of `bytes` is a well-formed frame with a valid FCS.
    fn ends(bytes: &[u8]) -> impl Iterator<Item = usize> {
        static FCS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_KERMIT);
        let mut digest = FCS.digest();
        (1..=bytes.len().min(MAX_LEN)).filter(move |&end| {
            digest.update(&bytes[end - 1..end]);
            digest.clone().finalize() == 0 && Self.check(&bytes[..end]).is_ok()
        })
    }
}

impl Framing for Ieee802154 {
    fn measure(&self, bytes: &[u8], is_all: bool) -> Extent {
        if !is_all && bytes.len() < 2 * MAX_LEN {
            return Extent::Undecided;
        }
        // One offset in 65,536 has a valid FCS by chance, so prefer an end that another valid frame
        // follows.
        let is_followed =
            |&end: &usize| end == bytes.len() || Self::ends(&bytes[end..]).next().is_some();
        // Both searches stop at their first find: in a run of zeros, every length has a valid FCS.
        let end = Self::ends(bytes).find(is_followed).or_else(|| Self::ends(bytes).next());
        // The FCS is also valid one byte early if its last byte is zero, and two if both are. Those
        // zeros then seem to start a beacon without a source, which is far less likely.
        let starts_sourceless_beacon = |end: usize| matches!(bytes[end..], [0, ..0x40, ..]);
        let with_own_zeros = |end: usize| {
            let zeros = bytes[end..].iter().take(2).take_while(|&&byte| byte == 0).count();
            let mut ends = end..=MAX_LEN.min(end + zeros);
            let is_likely = |end: &usize| !starts_sourceless_beacon(*end) && is_followed(end);
            let is_doubtful = starts_sourceless_beacon(end);
            is_doubtful.then(|| ends.find(is_likely)).flatten().unwrap_or(end)
        };
        end.map(with_own_zeros).map_or(
            Extent::Nothing("no frame with a right FCS starts here (see --fcs)"),
            Extent::Bytes,
        )
    }

    fn check(&self, message: &[u8]) -> Result<(), DecodeError> {
        let frame = Trailer::Fcs16.strip(message)?;
        match Multipurpose::parse(frame) {
            Some(multipurpose) => multipurpose.map(drop),
            None => ieee802154::Frame::parse(frame).map(drop),
        }
    }
}

/// The framing of radio frames without an FCS. Nothing shows where they end, so each unbroken
/// stretch of the input is one frame.
pub struct Undelimited;

impl Framing for Undelimited {
    fn measure(&self, bytes: &[u8], is_all: bool) -> Extent {
        const LONGEST_OF_ANY_RADIO: usize = 2047;
        match bytes.len() {
            length if length > LONGEST_OF_ANY_RADIO => {
                Extent::Nothing("too long for one frame, and only an FCS shows where frames end")
            }
            length if is_all => Extent::Bytes(length),
            _ => Extent::Undecided,
        }
    }

    fn check(&self, _message: &[u8]) -> Result<(), DecodeError> {
        Ok(())
    }

    fn is_convincing(&self, _message: &[u8]) -> bool {
        false
    }
}
