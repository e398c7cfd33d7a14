//! Works out what ends a capture's radio frames.
//!
//! Many sniffers declare a frame check sequence (FCS) and write something else, or nothing. One such
//! frame looks damaged, so only the frames of an interface together can tell. A frame that passes
//! its declared check needs no guess. One that fails is held back, with all frames behind it, until
//! the [`Evidence`] is clear, the capture ends, or the [`Backlog`] is full.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;

use sof_wire::ieee802154::{FCS_LEN, Trailer};

use super::Frame;
use super::evidence::Evidence;
use super::sniffers::Psdu;

/// What a user says about the last bytes of radio frames, in place of a guess.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fcs {
    /// They are an FCS: of 32 bits where the capture declares that, and otherwise of 16.
    Check,
    /// They stand in place of an FCS, and mean nothing.
    Ignore,
    /// They are part of the payload.
    None,
    /// They are the [metadata](Trailer::TiMetadata) of a Texas Instruments radio.
    Ti,
}

impl Fcs {
    pub(crate) const fn trailer(self, declared: Trailer) -> Trailer {
        match (self, declared) {
            (Self::Check, Trailer::Fcs32) => Trailer::Fcs32,
            (Self::Check, _) => Trailer::Fcs16,
            (Self::Ignore, Trailer::Fcs32) => Trailer::Unchecked(Trailer::Fcs32.size() as u8),
            (Self::Ignore, _) => Trailer::Unchecked(FCS_LEN as u8),
            (Self::None, _) => Trailer::Absent,
            (Self::Ti, _) => Trailer::TiMetadata,
        }
    }
}

/// A guess at what ends an interface's radio frames. It prints as a sentence for the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FcsGuess(Trailer);

impl fmt::Display for FcsGuess {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            Trailer::Fcs16 => "frames seem to end with a 16-bit FCS, which is checked",
            Trailer::Fcs32 => "frames seem to end with a 32-bit FCS, which is checked",
            Trailer::TiMetadata => "frames seem to end with TI's metadata in place of an FCS",
            Trailer::Absent => "frames seem to have no FCS, so their last bytes count as payload",
            _ => "frames seem to end with two bytes that are no FCS, so damage goes unseen",
        })
    }
}

/// Frames that were read ahead, in bounded memory.
#[derive(Debug, Default)]
pub struct Backlog {
    frames: VecDeque<Frame>,
    bytes: usize,
}

impl Backlog {
    const MAX_FRAMES: usize = 4096;
    const MAX_BYTES: usize = 2 << 20;

    pub fn is_full(&self) -> bool {
        self.frames.len() >= Self::MAX_FRAMES || self.bytes >= Self::MAX_BYTES
    }

    pub fn push(&mut self, frame: Frame) {
        self.bytes += frame.data.len();
        self.frames.push_back(frame);
    }

    pub fn frames(&self) -> impl Iterator<Item = &Frame> {
        self.frames.iter()
    }
}

impl Iterator for Backlog {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        self.frames.pop_front().inspect(|frame| self.bytes -= frame.data.len())
    }
}

/// Takes a capture's frames, and gives them back in order, each marked with its trailer.
#[derive(Debug, Default)]
pub struct Guesser {
    pub stated: Option<Fcs>,
    backlog: Backlog,
    /// By interface and declared trailer, since one interface may hear several sniffers over UDP.
    sniffers: BTreeMap<(u64, Trailer), Sniffer>,
}

#[derive(Debug, Default)]
struct Sniffer {
    evidence: Evidence,
    /// The trailer with which its frames are read, once that is decided.
    trailer: Option<Trailer>,
}

impl Guesser {
    pub fn push(&mut self, frame: Frame) {
        if let Some(Psdu { bytes, missing: 0, declared }) = frame.psdu()
            && declared != Trailer::Absent
            && self.stated.is_none()
        {
            if self.sniffers.len() > Backlog::MAX_FRAMES {
                self.sniffers.pop_first();
            }
            let sniffer = self.sniffers.entry((frame.interface, declared)).or_default();
            match sniffer.trailer {
                Some(Trailer::Fcs16 | Trailer::Fcs32) => {}
                Some(_) => sniffer.evidence.add_checksums(bytes),
                None => sniffer.evidence.add(bytes),
            }
        }
        self.backlog.push(frame);
    }

    /// The next frame, unless it must wait for later ones. `is_all` says that there are no more.
    pub fn pop(&mut self, is_all: bool) -> Option<Frame> {
        let must_decide = is_all || self.backlog.is_full();
        let first = self.backlog.frames.front()?;
        let (trailer, guess) = match (first.psdu(), self.stated) {
            (None, _) => (None, None),
            (Some(psdu), Some(stated)) => (Some(stated.trailer(psdu.declared)), None),
            (Some(psdu), None) => match self.sniffers.get_mut(&(first.interface, psdu.declared)) {
                Some(sniffer) => sniffer.decide(psdu, must_decide)?,
                None => (None, None),
            },
        };
        Some(Frame { trailer, guess, ..self.backlog.next()? })
    }
}

impl Sniffer {
    /// The trailer of one frame unless it is the declared one, and the guess if that is new. `None`
    /// if the frame must wait.
    fn decide(
        &mut self,
        Psdu { bytes, missing, declared }: Psdu<'_>,
        must_decide: bool,
    ) -> Option<(Option<Trailer>, Option<FcsGuess>)> {
        let trailer = match (self.evidence.proven(), self.trailer) {
            // Right checksums overrule even an earlier guess, which only the first frames informed.
            (Some(trailer), _) | (None, Some(trailer)) => trailer,
            _ if must_decide || self.evidence.is_clear() => self.evidence.likeliest(declared),
            _ if missing > 0 => return Some((None, None)),
            // Half of all bytes pass as TI's metadata, so passing that check proves nothing.
            _ if declared != Trailer::TiMetadata && declared.strip(bytes).is_ok() => {
                return Some((None, None));
            }
            _ => return None,
        };
        if trailer == declared && self.trailer.is_none() && self.evidence.is_scant() {
            return Some((None, None));
        }
        let is_news = self.trailer.replace(trailer).unwrap_or(declared) != trailer;
        // A right FCS is not metadata, whatever the other frames end with.
        let is_checked = trailer == Trailer::TiMetadata && Trailer::Fcs16.strip(bytes).is_ok();
        let own = if is_checked { Trailer::Fcs16 } else { trailer };
        Some(((own != declared).then_some(own), is_news.then_some(FcsGuess(trailer))))
    }
}
