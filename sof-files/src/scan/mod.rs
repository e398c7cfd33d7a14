//! Finding the messages in a raw stream, hex text or a capture, in bounded memory.
//!
//! A [`Scanner`] recognises the kind of input by its content, and a [`Framing`] tells it where
//! messages end. A flaw in the input is returned as a [`Finding`], and the scan continues after it.
//!
//! ```
//! use sof_files::input::Input;
//! use sof_files::scan::{Content, OpenFlow, Scanner};
//!
//! let pasted = "0000   04 14 00 08 00 00 00 07   ........".as_bytes();
//! let framing = OpenFlow::default();
//! let finding = Scanner::new(Input::new(pasted)?, &framing)?.next().unwrap()?;
//! assert_eq!(finding.content, Content::Message(vec![4, 20, 0, 8, 0, 0, 0, 7]));
//! # Ok::<(), std::io::Error>(())
//! ```

mod compact;
mod connections;
mod deframer;
mod finding;
mod framing;
mod hex;
mod reassembly;
#[cfg(test)]
mod tests;

use std::io::{self, BufRead};
use std::{fmt, mem};

use sof_wire::ieee802154::Trailer;

use crate::capture::{Capture, Contents, Fcs, Frame, LinkType, refuse_foreign};
use crate::input::{Input, Lines};
pub use compact::Compact;
use connections::{Connections, Segment};
use deframer::Deframer;
pub use finding::{Content, Finding, Flaw, Place, Stamp};
use framing::Undelimited;
pub use framing::{Extent, Framing, Ieee802154, OpenFlow};
use hex::{Block, Blocks};

/// An iterator over the messages, radio frames and unreadable stretches (findings) in one input. If
/// reading fails, the error comes last, after the findings in the bytes that were read.
///
/// In a capture, the scanner reassembles the TCP streams that [seem to carry](Framing::claims) the
/// protocol being scanned for, and returns IEEE 802.15.4 frames unchanged.
pub struct Scanner<'f> {
    framing: &'f dyn Framing,
    source: Source,
    /// Splits a raw stream, or the bytes decoded from hex text, into messages.
    stream: Deframer,
    connections: Connections,
    /// What ends each radio frame, if the stream was declared to consist of radio frames.
    stream_trailer: Option<Trailer>,
    contents: Contents,
}

enum Source {
    Raw(Input),
    Hex { blocks: Blocks, frames: u64 },
    Capture(Capture),
    Ended(Option<io::Error>),
}

impl<'f> Scanner<'f> {
    /// Starts scanning `input`, after detecting whether it is a capture, hex text or a raw stream.
    pub fn new(mut input: Input, framing: &'f dyn Framing) -> io::Result<Self> {
        refuse_foreign(&mut input)?;
        let start = input.peek(8)?;
        let source = if Capture::starts(start) {
            Source::Capture(Capture::new(input)?)
        } else if Lines::starts(start) && !opens_with_binary_message(&mut input, framing)? {
            Source::Hex { blocks: Blocks::new(Lines::new(input)?), frames: 0 }
        } else {
            Source::Raw(input)
        };
        let (stream, connections, contents) = (Deframer::new(), <_>::default(), <_>::default());
        Ok(Self { framing, source, stream, connections, stream_trailer: None, contents })
    }

    /// Says what radio frames end with, and that an input which is no capture consists of them.
    ///
    /// Only a checked FCS shows where a frame ends. Without one, a frame is a line of bare hex, a
    /// dump, an array, or all of a raw stream.
    pub fn set_fcs(&mut self, fcs: Fcs) {
        match (&mut self.source, fcs) {
            (Source::Capture(capture), _) => return capture.set_fcs(fcs),
            (_, Fcs::Check) => self.framing = &Ieee802154,
            (Source::Hex { blocks, .. }, _) => {
                blocks.ends_at_lines = true;
                self.framing = &Undelimited;
            }
            _ => self.framing = &Undelimited,
        }
        self.stream_trailer = Some(fcs.trailer(Trailer::Fcs16));
    }

    /// The protocols of the captured frames that have been read so far.
    pub const fn contents(&self) -> &Contents {
        &self.contents
    }

    /// Reads the next piece of the input. Raw bytes and TCP segments are buffered, to be split into
    /// messages later; a radio frame, or a line of text that is not hex, is returned directly.
    fn advance(&mut self) -> io::Result<Option<Finding>> {
        match &mut self.source {
            Source::Raw(input) => match input.fill_buf()? {
                [] => self.end(None),
                piece => {
                    self.stream.push(piece);
                    let length = piece.len();
                    input.consume(length);
                }
            },
            Source::Hex { blocks, frames } => match blocks.next().transpose()? {
                None => self.end(None),
                Some(Block::Part(bytes)) => self.stream.push(&bytes),
                // Hex copied from Wireshark is by default a whole frame, so treat bytes that form
                // one as a captured frame.
                Some(Block::Last(data))
                    if self.stream.is_between_runs() && Segment::frame_of_dump(&data).is_some() =>
                {
                    *frames += 1;
                    let data = Segment::frame_of_dump(&data).unwrap_or(data);
                    let frame = Frame::whole(*frames, LinkType::ETHERNET, data);
                    return Ok(self.take_frame(frame));
                }
                Some(Block::Last(bytes)) => {
                    self.stream.push(&bytes);
                    self.stream.end();
                }
                Some(Block::Title) => {
                    let content = Content::Flaw(Flaw::Title);
                    return Ok(Some(Finding { place: Place::Line(1), content }));
                }
                Some(Block::Prose { line }) => {
                    let content = Content::Flaw(Flaw::Prose);
                    return Ok(Some(Finding { place: Place::Line(line), content }));
                }
                Some(Block::Bad { line, problem }) => {
                    let content = Content::Flaw(Flaw::NotHex(problem));
                    return Ok(Some(Finding { place: Place::Line(line), content }));
                }
            },
            Source::Capture(capture) => match capture.next().transpose()? {
                None => self.end(None),
                Some(frame) => return Ok(self.take_frame(frame)),
            },
            Source::Ended(_) => {}
        }
        Ok(None)
    }

    fn take_frame(&mut self, frame: Frame) -> Option<Finding> {
        let stamp = Stamp { frame: frame.number, time: frame.time };
        self.contents.add(&frame);
        if frame.is_radio() {
            return Some(Finding { place: Place::Frame(stamp), content: Content::Radio(frame) });
        }
        self.connections.push(&Segment::of(&frame.ethernet()?)?, stamp, self.framing);
        None
    }

    fn end(&mut self, error: Option<io::Error>) {
        self.stream.end();
        self.connections.close_all();
        self.source = Source::Ended(error);
    }
}

/// Whether `input` starts with a valid binary message. A short message without control characters
/// could otherwise be mistaken for text in a legacy code page.
fn opens_with_binary_message(input: &mut Input, framing: &dyn Framing) -> io::Result<bool> {
    let Extent::Bytes(length) = framing.measure(input.peek(1)?, false) else { return Ok(false) };
    let first = input.peek(length)?.get(..length);
    Ok(first.is_some_and(|first| !first.is_ascii() && framing.is_convincing(first)))
}

impl Iterator for Scanner<'_> {
    type Item = io::Result<Finding>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some((offset, content)) = self.stream.pop(self.framing) {
                let content = match (content, self.stream_trailer) {
                    (Content::Message(bytes), trailer @ Some(_)) => {
                        let mut frame = Frame::whole(0, LinkType::IEEE802154, bytes);
                        frame.trailer = trailer;
                        Content::Radio(frame)
                    }
                    (content, _) => content,
                };
                return Some(Ok(Finding { place: Place::Offset(offset), content }));
            }
            if let Some(finding) = self.connections.pop(self.framing) {
                return Some(Ok(finding));
            }
            if let Source::Ended(error) = &mut self.source {
                return mem::take(error).map(Err);
            }
            match self.advance() {
                Ok(None) => {}
                Ok(Some(finding)) => return Some(Ok(finding)),
                Err(error) => self.end(Some(error)),
            }
        }
    }
}

impl fmt::Debug for Scanner<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scanner").finish_non_exhaustive()
    }
}
