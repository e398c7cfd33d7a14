//! What the emulated board and the world around it say to each other, taking turns.
//!
//! A note is a byte of kind, a byte of length, a time in microseconds, and that many bytes. All
//! numbers are little-endian. The world's notes carry the time that it is.

pub const HEADER_LEN: usize = 10;

/// From the board: it has started. The answer holds its address, a byte that says whether it cycles
/// its radio, and its key, and the time stands for its epoch.
pub const BOOT: u8 = 0;
/// Either way: a frame. The world's has its strength in front.
pub const FRAME: u8 = 1;
/// From the board: it sleeps until the note's time, and listens from the time that follows. From the
/// world: the first of these has come.
pub const TIMER: u8 = 2;
/// From the world: the board's frame is sent, and a byte says whether it was acknowledged.
pub const SENT: u8 = 3;
/// From the world: a destination and two values.
pub const READING: u8 = 4;
/// From the board, unanswered: a packet for its application.
pub const DELIVERY: u8 = 5;
/// From the world: all has gone well. The board answers with the most bytes that its stack has held,
/// in the place of the time, and exits with success, which it does in no other way.
pub const STOP: u8 = 6;
