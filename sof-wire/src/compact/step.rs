//! The language in which [shapes](super::shapes) are written.

use super::shapes::{Family, Piece};

/// What comes next in a message. Two bytes each, since the tables of them sit in a mote's flash.
#[derive(Clone, Copy)]
pub enum Step {
    /// Ends the shape before, and opens the one with this code.
    Shape(u8),

    /// This byte.
    Byte(u8),
    /// This number, in 16 bits.
    Short(u8),
    /// So many zero bytes.
    Zeros(u8),
    /// Zeros, up to a multiple of 8 bytes from the start.
    Align,
    /// The same four bytes as stand so many bytes earlier.
    Again(u8),
    /// Sensor OpenFlow's experimenter id.
    Sof,

    /// A number of 8 bits, with this default.
    U8(u8),
    /// So many numbers of 16 bits, with default 0.
    U16(u8),
    /// So many numbers of 32 bits, with default 0.
    U32(u8),
    /// A number of 16 bits, with default 0x8000.
    Priority,
    /// A number of 32 bits, whose default is the reserved number that ends in this byte.
    Reserved(u8),

    /// 16 bits that count the bytes from the start to the end.
    Length,
    /// 8 bits that count the bytes after them, to the end.
    OxmLength,
    /// Moves the start here from the shape's or piece's first byte.
    Start,
    /// Moves the end here from its last.
    End,
    /// Version 4, this type, a length and an xid.
    Header(u8),
    /// This type in 16 bits, and a length.
    Tlv(u8),

    /// Steps with a start and an end of their own.
    Nested(Piece),
    /// The same, after a flag that is clear if all their numbers are as predicted and left out.
    Usually(Piece),
    /// One item.
    One(Family),
    /// Items up to the end.
    List(Family),
    /// A whole OXM of the basic class.
    BasicField(Mask),
    /// Any bytes up to the end, as their count and then numbers.
    Opaque,
    /// The rest of the message as it is.
    Rest,
}

const _: () = assert!(size_of::<Step>() == 2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mask {
    Absent,
    /// Ones, then zeros.
    Prefix,
    Any,
}
