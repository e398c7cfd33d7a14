//! Reading pcap and pcapng files, a frame at a time, and writing pcap files.
//!
//! ```no_run
//! use sof_files::capture::Capture;
//! use sof_files::input::Input;
//!
//! for frame in Capture::new(Input::open("greenhouse.pcap.gz")?)? {
//!     let frame = frame?;
//!     if let Some(Ok(heard)) = frame.radio() {
//!         println!("{:?}: {} bytes from {:?}", frame.time, heard.payload.len(), heard.source);
//!     }
//! }
//! # Ok::<(), std::io::Error>(())
//! ```

mod contents;
mod evidence;
mod fcs;
mod foreign;
mod format;
mod frame;
mod link;
mod sniffers;
#[cfg(test)]
pub(crate) mod tests;
mod writer;

use std::io::{self, BufRead};
use std::time::Duration;

use crate::input::{Input, invalid};
pub use contents::Contents;
pub(crate) use fcs::Backlog;
use fcs::Guesser;
pub use fcs::{Fcs, FcsGuess};
pub(crate) use foreign::refuse_foreign;
use format::{Format, RecordError};
pub use frame::Frame;
pub use link::LinkType;
pub use writer::Writer;

/// An iterator over the frames of a capture, in constant memory. A truncated or corrupt file yields
/// the complete frames before the fault, then one error.
///
/// Where radio frames do not end with the FCS that the capture declares, it reads ahead and
/// [guesses](Frame::fcs_guess) what they end with.
#[derive(Debug)]
pub struct Capture {
    /// The file being read, or `None` after its end or an error.
    input: Option<Input>,
    /// The error that ended the file, until the frames before it have been returned.
    fault: Option<io::Error>,
    guesser: Guesser,
    format: Format,
    /// The byte offset in the file of the next header, packet or block to parse, for error
    /// messages.
    offset: u64,
    frames: u64,
    /// The latest timestamp read, which frames without a timestamp inherit.
    last_time: Duration,
}

impl Capture {
    /// The longest pcap packet record or pcapng block that is accepted, in bytes.
    pub const MAX_RECORD_LEN: usize = 16 << 20;

    /// The most interfaces in one section of a pcapng file.
    pub const MAX_INTERFACES: usize = 1 << 16;

    /// Starts reading `input`. Fails unless it begins with a pcap or pcapng magic number.
    pub fn new(mut input: Input) -> io::Result<Self> {
        refuse_foreign(&mut input)?;
        let format = Format::of(input.peek(4)?);
        let format = format.ok_or_else(|| invalid("not a pcap or pcapng capture"))?;
        let (input, guesser, last_time) = (Some(input), Guesser::default(), Duration::ZERO);
        Ok(Self { input, fault: None, guesser, format, offset: 0, frames: 0, last_time })
    }

    /// Says what radio frames end with, so that nothing is guessed.
    pub const fn set_fcs(&mut self, fcs: Fcs) {
        self.guesser.stated = Some(fcs);
    }

    /// Whether a file that starts with `bytes` is a capture.
    pub(crate) fn starts(bytes: &[u8]) -> bool {
        Format::of(bytes).is_some()
    }

    fn read_frame(&mut self) -> io::Result<Option<Frame>> {
        let Some(input) = &mut self.input else { return Ok(None) };
        let mut wanted = 1;
        loop {
            let (offset, frames) = (self.offset, self.frames);
            let fault = |problem: &str| {
                invalid(format_args!("byte {offset}, after {frames} frames: the capture {problem}"))
            };
            let arrived = match input.peek(wanted)? {
                [] => return Ok(None),
                arrived if arrived.len() < wanted => return Err(fault("is cut short")),
                arrived => arrived,
            };
            match self.format.parse(arrived) {
                Ok((rest, record)) => {
                    let length = arrived.len() - rest.len();
                    let frame = record.map(|record| {
                        self.frames += 1;
                        self.last_time = record.time.unwrap_or(self.last_time);
                        Frame {
                            time: self.last_time,
                            interface: record.interface,
                            original_len: record.data.len().max(record.original_len as usize),
                            ..Frame::whole(self.frames, record.link_type, record.data.to_vec())
                        }
                    });
                    input.consume(length);
                    self.offset += length as u64;
                    if frame.is_some() {
                        return Ok(frame);
                    }
                    wanted = 1;
                }
                Err(RecordError::Incomplete(more)) => wanted = arrived.len().saturating_add(more),
                Err(RecordError::Damaged(problem)) => return Err(fault(problem)),
            }
            if wanted > Self::MAX_RECORD_LEN {
                return Err(fault("has a record over the limit of 16 MiB"));
            }
        }
    }
}

impl Iterator for Capture {
    type Item = io::Result<Frame>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.guesser.pop(self.input.is_none()) {
                Some(frame) => return Some(Ok(frame)),
                None if self.input.is_none() => return self.fault.take().map(Err),
                None => {}
            }
            match self.read_frame() {
                Ok(Some(frame)) => self.guesser.push(frame),
                ending => (self.input, self.fault) = (None, ending.err()),
            }
        }
    }
}
