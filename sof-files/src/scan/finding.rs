//! The results of a scan: messages, radio frames and flaws (input that is no message), each with
//! its position in the input.

use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use sof_wire::DecodeError;

use crate::capture::Frame;

/// A message, a radio frame or a stretch of unreadable input that a scan found, with its position.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Where in the input the message, frame or error starts.
    pub place: Place,
    /// The message or radio frame, or why the input could not be read.
    pub content: Content,
}

/// What a scan has found: a message, a radio frame or unreadable input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// A message that is well-formed in the protocol being scanned for, such as OpenFlow.
    Message(Vec<u8>),
    /// A frame that is or carries an IEEE 802.15.4 frame, and so for which [`Frame::radio`] returns `Some`.
    Radio(Frame),
    /// Input that could not be read as a message.
    Flaw(Flaw),
}

/// Why a stretch of the input gives no message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Flaw {
    /// A message is malformed or truncated. The error's offset counts from the message's first
    /// byte.
    #[error("{0}")]
    Malformed(DecodeError),
    /// No message starts where one was expected, so bytes were skipped.
    #[error("{reason}; skipped {length} bytes")]
    Skipped {
        /// How many bytes were skipped.
        length: u64,
        /// Why no message could start at the first skipped byte.
        reason: &'static str,
    },
    /// A line of text is not hexadecimal.
    #[error("{0}")]
    NotHex(String),
    /// The first line of hex text is prose, and was skipped.
    #[error("skipped as a title")]
    Title,
    /// The capture lacks this many bytes of a TCP stream.
    #[error("{0} bytes were not captured")]
    Uncaptured(u64),
    /// This many bytes of a TCP stream were skipped, because they end a message whose start was not
    /// captured.
    #[error("skipped {0} bytes whose message starts outside the capture")]
    Joined(u64),
    /// A line of hex text is a log's entry without bytes, and was skipped.
    #[error("skipped as a log's entry without bytes")]
    Prose,
}

impl Flaw {
    /// Whether these unread bytes are harmless: a first line of prose (a title) above hex text, or
    /// the result of TCP bytes that were not captured. Neither means that a message was malformed.
    pub const fn is_benign(&self) -> bool {
        matches!(self, Self::Title | Self::Prose | Self::Uncaptured(_) | Self::Joined(_))
    }
}

/// Where in the input a scan found a message, a frame or an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// A byte offset in a raw stream after decompression, or in the bytes decoded from hex text.
    Offset(u64),
    /// A line number in hex text, counted from 1.
    Line(usize),
    /// A captured frame.
    Frame(Stamp),
    /// A byte of one direction of a TCP connection.
    Tcp {
        /// The number and time of the captured frame whose bytes completed the message, or revealed
        /// the error.
        stamp: Stamp,
        /// The source address of the TCP stream.
        from: SocketAddr,
        /// The destination address of the TCP stream.
        to: SocketAddr,
        /// The byte offset in the stream, counted from the first byte captured.
        offset: u64,
    },
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Offset(offset) => write!(f, "offset {offset}"),
            Self::Line(number) => write!(f, "line {number}"),
            Self::Frame(stamp) => write!(f, "frame {}", stamp.frame),
            Self::Tcp { stamp, from, to, offset } => {
                write!(f, "frame {}, {from} > {to}, offset {offset}", stamp.frame)
            }
        }
    }
}

/// Identifies a frame of a capture by its number and time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stamp {
    /// The frame's [number](Frame::number) in the capture.
    pub frame: u64,
    /// The frame's [capture time](Frame::time).
    pub time: Duration,
}
