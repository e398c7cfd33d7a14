//! The framing that OpenFlow's lists share: 16 bits of type, 16 of length, then a body.

use super::{DecodeError, Emit, Part, Problem, Reader, Writer};

/// The bodies that a type number selects among, as `choice!` declares them.
pub trait Choice<'a>: Sized {
    type Kind;

    fn wire_kind(&self) -> Self::Kind;
    fn read_body(kind: Self::Kind, reader: &mut Reader<'a>) -> Result<Self, DecodeError>;
    fn emit_body(&self, writer: &mut Writer<'_>);
}

/// Where the padding to a multiple of 8 lies. OpenFlow uses all three.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Padding {
    InsideLength,
    OutsideLength,
    None,
}

#[inline]
pub fn read<'a, T: Choice<'a, Kind = u16>>(
    reader: &mut Reader<'a>,
    part: Part,
    padding: Padding,
) -> Result<T, DecodeError> {
    let mut whole = reader.peek(part);
    let mut inner = reader.split_sized(part, 2)?;
    let length = inner.rest().len();
    let padded = length.next_multiple_of(8);
    match padding {
        Padding::InsideLength if padded != length => {
            return Err(inner.error(Problem::Unaligned { length }));
        }
        Padding::OutsideLength => {
            whole.bytes(padded)?;
            reader.bytes(padded - length)?;
        }
        _ => {}
    }
    let kind = inner.read()?;
    inner.array::<2>()?;
    let value = T::read_body(kind, &mut inner)?;
    if padding == Padding::InsideLength {
        inner.bytes(inner.rest().len() % 8)?;
    }
    inner.finish()?;
    Ok(value)
}

#[inline]
pub fn emit<'a>(value: &impl Choice<'a, Kind = u16>, writer: &mut Writer<'_>, padding: Padding) {
    let start = writer.position();
    value.wire_kind().emit(writer);
    writer.zeros(2);
    value.emit_body(writer);
    if padding == Padding::InsideLength {
        writer.align(start);
    }
    writer.patch_length(start + 2, start);
    if padding == Padding::OutsideLength {
        writer.align(start);
    }
}
