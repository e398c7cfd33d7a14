//! What the two boards say to each other.
//!
//! The board under test, the *tester*, leads. It repeats each request until its *peer* replies. Most
//! rules are judged by *trials*, each of which goes like this:
//!
//! ```text
//! tester  Begin        .      its probe                            Ask
//! peer           Reply .                ack      its probe               Reply
//!                      ^ start   ^ tester_sends  ^ peer_sends    ^ end
//! ```
//!
//! The end of the first reply is the trial's start, from which both boards count. A *probe* is the
//! frame that the trial is about, and either may be left out. The last reply has the [`Outcome`].
//!
//! Messages are broadcast, with pauses between them, so that they get through a faulty radio driver
//! too.

use sof_wire::bare::{Buffer, hash};
use sof_wire::ieee802154::FCS_LEN;

use super::board::{MILLISECOND, SECOND, Time, airtime};
use crate::MAX_FRAME_LEN;
pub use crate::driver::timing::ACK_LEN;
use crate::mac::{DataFrame, MAC_BROADCAST};
use crate::packet::PacketBuffer;

// The PAN identifier and the boards' addresses. No two of their bytes are alike, so that a driver
// which swaps bytes is caught.
pub const PAN: u16 = 0x5e6f;
pub const TESTER: u16 = 0x1a2b;
pub const PEER: u16 = 0x3c4d;
/// An address, and a PAN identifier, that neither board has.
pub const NOBODY: u16 = 0x7081;
/// The source address of the boards' requests and replies, which tells them from probes: the frames
/// with which the radio is tested.
const MESSENGER: u16 = 0x92a3;

/// The lengths in bytes of a data frame without a payload, and of the longest frame, without the
/// FCS.
pub const SHORTEST: usize = 9;
pub const LONGEST: usize = MAX_FRAME_LEN - FCS_LEN;

/// How long a board waits for the other to be started.
pub const PATIENCE: Time = 30 * SECOND;

/// The pause before a message, in which even a slow radio turns from sending to receiving.
pub const PAUSE: Time = 3 * MILLISECOND;

/// The standard's time from a frame's end to its acknowledgement's first bit.
pub const ACK_DELAY: Time = crate::mac::TURNAROUND as Time;

pub type Frame = Buffer<MAX_FRAME_LEN>;

/// The numbers that a request or reply between the two boards carries.
pub type Words = [i32; 7];

/// The value that stands for `None` among a message's [`Words`].
const ABSENT: i32 = i32::MIN;

/// A message's kind. All but the last are the tester's requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Asks for the peer's [`Profile`].
    Hello,
    /// Begins a trial with a [`Script`].
    Begin,
    /// Asks for the last trial's [`Outcome`].
    Ask,
    /// Ends the tester's turn.
    Finish,
    Reply,
}

#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub kind: Kind,
    /// A sequence number that is new for each request. The reply repeats it, and so do the probes
    /// of the trial that the request begins.
    pub number: u8,
    pub words: Words,
}

impl Message {
    /// The message as a frame. A checksum guards against a driver that passes on damaged frames.
    /// Two spare bytes at the end guard against one that mistakes the last two bytes for the FCS.
    pub fn encode(&self) -> Frame {
        let mut frame = Probe::broadcast(SHORTEST).frame(MESSENGER, self.number);
        frame.put_u8(self.kind as u8);
        self.words.iter().for_each(|word| frame.put(&word.to_be_bytes()));
        frame.put_u32(hash(0, &frame));
        frame.put_u16(0);
        frame
    }

    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let frame = DataFrame::parse(bytes)?;
        let (&kind, rest) = frame.payload.split_first()?;
        let kinds = [Kind::Hello, Kind::Begin, Kind::Ask, Kind::Finish, Kind::Reply];
        let words: &[_; 7] = rest.as_chunks().0.first_chunk()?;
        let (kind, words) = (*kinds.get(usize::from(kind))?, words.map(i32::from_be_bytes));
        let message = Self { kind, number: frame.sequence, words };
        bytes.starts_with(message.encode().split_last_chunk::<FCS_LEN>()?.0).then_some(message)
    }
}

/// The form of a probe: a data frame, or an acknowledgement if its length is [`ACK_LEN`].
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    pub length: usize,
    pub pan: u16,
    pub receiver: u16,
    pub wants_ack: bool,
}

impl Probe {
    pub const SHORT: Self = Self::broadcast(20);
    /// A probe that is on the air for 3.5 ms, so that the other board can act in the middle of it.
    pub const LONG: Self = Self::broadcast(100);
    pub const ACK: Self = Self::broadcast(ACK_LEN);

    pub const fn broadcast(length: usize) -> Self {
        Self { length, pan: PAN, receiver: MAC_BROADCAST, wants_ack: false }
    }

    /// A short probe that asks `receiver` for an acknowledgement.
    pub const fn unicast(receiver: u16) -> Self {
        Self { receiver, wants_ack: true, ..Self::SHORT }
    }

    /// The probe as a frame. Its sequence number is `number`, and its payload is a pattern that is
    /// computed from `number`, so that the receiver can check every byte.
    pub fn frame(&self, sender: u16, number: u8) -> Frame {
        let Self { length, pan, receiver, wants_ack } = *self;
        let mut frame = Frame::new();
        if length == ACK_LEN {
            frame.put(&[2, 0, number]);
            return frame;
        }
        let (mut header, sequence, frame_pending) = (PacketBuffer::new(), number, false);
        DataFrame { pan, sender, receiver, sequence, wants_ack, frame_pending, payload: &[] }
            .put_header(&mut header);
        frame.put(&header);
        for at in SHORTEST..length.min(LONGEST) {
            frame.put_u8((at as u8).wrapping_mul(37).wrapping_add(number));
        }
        frame
    }
}

/// The header of `frame`, if that is a probe from `sender` in the trial with this `number`.
pub fn probe_header(frame: &[u8], sender: u16, number: u8) -> Option<Probe> {
    let DataFrame { pan, receiver, wants_ack, .. } =
        DataFrame::parse(frame).filter(|it| (it.sender, it.sequence) == (sender, number))?;
    Some(Probe { length: frame.len(), pan, receiver, wants_ack })
}

/// A data frame of the port test, as a sniffer hears it.
#[cfg(feature = "sniffer")]
#[derive(Clone, Copy, Debug)]
pub enum Overheard {
    /// A request or a reply between the two boards.
    Message(Message),
    /// A frame with which the radio is tested.
    Probe,
}

#[cfg(feature = "sniffer")]
impl Overheard {
    /// Recognises a data frame by its source address, sequence number and payload. `None` if it is
    /// not the port test's.
    pub fn parse(sender: u16, number: u8, payload: &[u8]) -> Option<Self> {
        match sender {
            MESSENGER if payload.len() <= LONGEST - SHORTEST => {
                let mut frame = Probe::broadcast(SHORTEST).frame(sender, number);
                frame.put(payload);
                Message::parse(&frame).map(Self::Message)
            }
            TESTER | PEER => {
                let probe = Probe::broadcast(SHORTEST + payload.len()).frame(sender, number);
                (probe.get(SHORTEST..) == Some(payload)).then_some(Self::Probe)
            }
            _ => None,
        }
    }
}

/// `Some` if `frame` acknowledges the sequence number `number`. Bytes after the third, such as an
/// FCS that the driver has left on, are ignored: `Rule::ReceivesWhole` catches that fault.
pub fn ack_of(frame: &[u8], number: u8) -> Option<()> {
    matches!(*frame, [control, _, sequence, ..] if control & 7 == 2 && sequence == number)
        .then_some(())
}

/// The offset of the first byte of `frame` that is not as `expected`, among those that both have.
pub fn first_wrong_byte(frame: &[u8], expected: &[u8]) -> Option<usize> {
    frame.iter().zip(expected).position(|(one, other)| one != other)
}

/// What the tester must know of the peer's radio.
#[derive(Clone, Copy, Debug, Default)]
pub struct Profile {
    pub start_up: Time,
    /// How late a call of the peer's radio may seem without being at fault: its
    /// [`Board::slack`](super::Board::slack).
    pub slack: Time,
}

impl Profile {
    pub const fn to_words(self) -> Words {
        [self.start_up as i32, self.slack as i32, 0, 0, 0, 0, 0]
    }

    pub fn from_words([start_up, slack, ..]: Words) -> Self {
        Self { start_up: start_up.into(), slack: slack.into() }
    }
}

/// What the peer does in a trial. It always listens for the tester's probe. If the probe asks for
/// an acknowledgement, the peer sends a correct one if it is the addressee, and one with a wrong
/// sequence number if the addressee is [`NOBODY`] and `misleads` is set.
#[derive(Clone, Copy, Debug, Default)]
pub struct Script {
    /// The test frame (probe) that the peer sends, if any.
    pub probe: Option<Probe>,
    /// The peer's radio channel during the trial, if that is not the usual one.
    pub channel: Option<u8>,
    pub misleads: bool,
}

impl Script {
    pub const LISTEN: Self = Self { probe: None, channel: None, misleads: false };

    pub const fn send(probe: Probe) -> Self {
        Self { probe: Some(probe), ..Self::LISTEN }
    }

    /// The script as the numbers of a [`Kind::Begin`] message. `lead` is the pause before each
    /// probe, in microseconds, for [`Schedule::new`].
    pub fn to_words(self, lead: Time) -> Words {
        let Probe { length, pan, receiver, wants_ack } = self.probe.unwrap_or(Probe::broadcast(0));
        let (channel, misleads) = (self.channel.map_or(ABSENT, i32::from), self.misleads.into());
        [
            lead as i32,
            length as i32,
            pan.into(),
            receiver.into(),
            wants_ack.into(),
            channel,
            misleads,
        ]
    }

    pub fn from_words(words: Words) -> (Self, Time) {
        let [lead, length, pan, receiver, wants_ack, channel, misleads] = words;
        let (pan, receiver, wants_ack) = (pan as u16, receiver as u16, wants_ack != 0);
        let probe = Probe { length: usize::from(length as u8), pan, receiver, wants_ack };
        let channel = matches!(channel, 11..=26).then_some(channel as u8);
        (
            Self { probe: (length > 0).then_some(probe), channel, misleads: misleads != 0 },
            lead.into(),
        )
    }
}

/// The times of a trial, on one board's clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Schedule {
    pub start: Time,
    pub tester_sends: Time,
    pub peer_sends: Time,
    pub end: Time,
}

impl Schedule {
    /// The schedule of a trial that begins at `start`. `lead` is the pause before each probe, which
    /// must be long enough to switch a radio off and on again.
    pub fn new(start: Time, lead: Time) -> Self {
        let lead = lead.clamp(0, 200 * MILLISECOND);
        let peer_sends = start + lead + airtime(LONGEST) + lead;
        let end = peer_sends + airtime(LONGEST) + PAUSE;
        Self { start, tester_sends: start + lead, peer_sends, end }
    }
}

/// What the peer has seen in a trial.
#[derive(Clone, Copy, Debug, Default)]
pub struct Outcome {
    /// The low 32 bits of the trial's start on the peer's clock.
    pub start: i32,
    /// The length and the signal strength of the tester's probe, if that came.
    pub heard: Option<(usize, i8)>,
    /// The offset of the first wrong byte in the tester's probe, as the peer received it.
    pub wrong_byte: Option<usize>,
    /// How long after the tester's probe the peer's acknowledgement began, if it sent one.
    pub answered_after: Option<Time>,
    /// Whether the peer's own probe went out.
    pub has_sent: bool,
    /// Whether the peer's own probe was acknowledged.
    pub is_acknowledged: bool,
    /// How long after the peer's probe the tester's acknowledgement began. `None` if none came, or
    /// if the peer's radio waits for acknowledgements in hardware, which hides their time.
    pub ack_delay: Option<Time>,
}

impl Outcome {
    pub fn to_words(self) -> Words {
        let (length, rssi) = self.heard.map_or((ABSENT, 0), |it| (it.0 as i32, it.1.into()));
        let wrong_byte = self.wrong_byte.map_or(ABSENT, |at| at as i32);
        let flags = i32::from(self.has_sent) | i32::from(self.is_acknowledged) << 1;
        let [answered_after, ack_delay] =
            [self.answered_after, self.ack_delay].map(|it| it.map_or(ABSENT, |it| it as i32));
        [self.start, length, rssi, wrong_byte, answered_after, flags, ack_delay]
    }

    pub fn from_words(words: Words) -> Self {
        let [start, length, rssi, wrong_byte, answered_after, flags, ack_delay] = words;
        let present = |word| (word != ABSENT).then_some(word);
        Self {
            start,
            heard: present(length).map(|length| (length as usize, rssi as i8)),
            wrong_byte: present(wrong_byte).map(|at| at as usize),
            answered_after: present(answered_after).map(Time::from),
            has_sent: flags & 1 != 0,
            is_acknowledged: flags & 2 != 0,
            ack_delay: present(ack_delay).map(Time::from),
        }
    }
}
