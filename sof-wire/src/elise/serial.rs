//! The header between a sink and its controller.

use crate::codec::{Emit, Reader, Writer, checksum};
use crate::sdwsn::SerialType;
use crate::sdwsn::envelope::Envelope;
use crate::{DecodeError, Part};

const ENVELOPE: Envelope =
    Envelope { part: Part::SerialFrame, header_len: 8, length_at: Some(5), checksum_at: None };

// The checksum is optional, so it is not the envelope's.
const CHECKSUM_AT: usize = 2;
const NO_CHECKSUM: u16 = 0;

value! {
    /// What lies between two delimiters on a [serial](crate::serial) line.
    pub struct SerialFrame<'a> {
        /// What it carries.
        pub kind: SerialType,
        /// The node that it concerns.
        pub address: u16,
        /// What ties an acknowledgement to its frame.
        pub token: u8,
        /// Whether it has a checksum. The controller's frames do, and the sink's do not.
        pub checksummed: bool,
        /// A [`Packet`](super::Packet), if its kind says so.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub payload: &'a [u8],
    }
}

impl<'a> SerialFrame<'a> {
    /// Reads the frame that fills `bytes`, which are no longer escaped.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        let whole = ENVELOPE.open(Reader::new(bytes, Part::SerialFrame))?;
        let mut reader = whole;
        let address = reader.read()?;
        let checksummed = reader.read::<u16>()? != NO_CHECKSUM;
        if checksummed {
            checksum::verify(whole, CHECKSUM_AT)?;
        }
        let [kind, _length, token, _] = *reader.array()?;
        Ok(Self { kind: SerialType(kind), address, token, checksummed, payload: reader.read()? })
    }
}

impl Emit for SerialFrame<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        let start = writer.position();
        self.address.emit(writer);
        NO_CHECKSUM.emit(writer);
        writer.put(&[self.kind.0, 0, self.token, 0]);
        writer.put(self.payload);
        ENVELOPE.seal(writer, start);
        if self.checksummed {
            let checksum = match checksum::of(writer.since(start), CHECKSUM_AT) {
                NO_CHECKSUM => !NO_CHECKSUM,
                checksum => checksum,
            };
            writer.put_at(start + CHECKSUM_AT, &checksum.to_be_bytes());
        }
    }
}

owned! {
    pub struct SerialFrameBuf(SerialFrame);
}
