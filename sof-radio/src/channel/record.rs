//! Message framing in the control channel's byte stream. Each message is a *record*: a header of
//! five bits of kind and eleven bits of length, then the payload.

use sof_wire::bare::{Buffer, set_u16, u16_at};
use sof_wire::directed::Body;
use sof_wire::{Encode, compact};

const HEADER_LEN: usize = 2;
const LENGTH_BITS: u32 = 11;

/// The record kind of an OpenFlow message in the compact form. Every other kind is the protocol
/// number of a [`Body`].
const OPENFLOW: u8 = 0;

/// One message in the stream.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// What the payload is: 0 for OpenFlow, or else a protocol number or an extension's kind.
    pub kind: u8,
    /// The payload.
    pub bytes: &'a [u8],
}

impl<'a> Record<'a> {
    const MAX_BYTES: usize = (1 << LENGTH_BITS) - 1;
    /// The length of the longest record, in bytes, including its header.
    pub const MAX_LEN: usize = HEADER_LEN + Self::MAX_BYTES;

    /// The longest payload that a record can have if it must fit in `buffer` bytes.
    pub const fn max_bytes(buffer: usize) -> usize {
        (if buffer < Self::MAX_LEN { buffer } else { Self::MAX_LEN }) - HEADER_LEN
    }

    /// The record at the start of `stream`, or `None` if it has not arrived in full.
    pub fn first(stream: &'a [u8]) -> Option<Self> {
        let header = u16_at(stream, 0);
        let bytes = stream.get(HEADER_LEN..HEADER_LEN + (usize::from(header) & Self::MAX_BYTES))?;
        Some(Self { kind: (header >> LENGTH_BITS) as u8, bytes })
    }

    /// The record's length in the stream, in bytes, including its header.
    #[allow(clippy::len_without_is_empty, reason = "a record always has its header")]
    pub const fn len(&self) -> usize {
        HEADER_LEN + self.bytes.len()
    }

    /// Whether the payload is an OpenFlow message in the compact form.
    pub const fn is_openflow(&self) -> bool {
        self.kind == OPENFLOW
    }

    /// A record of the same kind whose payload is `bytes`, a copy of this record's payload.
    pub const fn moved_to<'b>(&self, bytes: &'b [u8]) -> Record<'b> {
        Record { kind: self.kind, bytes }
    }

    /// The payload as a control message other than OpenFlow's. `None` if it is malformed.
    pub fn body(&self) -> Option<Body<'a>> {
        Body::parse(self.kind, self.bytes).ok()
    }

    /// Compresses an encoded OpenFlow message to the compact form, and appends it to `stream` as a
    /// record. `None` if it is malformed or does not fit.
    pub fn put_message<const N: usize>(message: &[u8], stream: &mut Buffer<N>) -> Option<()> {
        Self::put(OPENFLOW, stream, |room| compact::compress(message, room).ok().map(<[u8]>::len))
    }

    /// Appends `body`, a control message other than OpenFlow's, to `stream` as a record. `None` if
    /// it cannot be encoded or does not fit.
    pub fn put_body<const N: usize>(body: &Body<'_>, stream: &mut Buffer<N>) -> Option<()> {
        Self::put(body.kind(), stream, |room| body.encode(room).ok().map(<[u8]>::len))
    }

    /// Appends a record's header to `stream`. The caller must then append `length` bytes of
    /// payload, and must have checked that there is room.
    pub fn put_header<const N: usize>(kind: u8, length: usize, stream: &mut Buffer<N>) {
        stream.put_u16(header(kind, length));
    }

    fn put<const N: usize>(
        kind: u8,
        stream: &mut Buffer<N>,
        write: impl FnOnce(&mut [u8]) -> Option<usize>,
    ) -> Option<()> {
        stream.fill(|room| {
            let length = write(room.get_mut(HEADER_LEN..)?).filter(|&it| it <= Self::MAX_BYTES)?;
            set_u16(room, 0, header(kind, length));
            Some(HEADER_LEN + length)
        })
    }
}

const fn header(kind: u8, length: usize) -> u16 {
    (kind as u16) << LENGTH_BITS | length as u16
}
