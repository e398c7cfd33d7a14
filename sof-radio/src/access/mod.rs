//! Getting one packet at a time across one hop: backoff, repeats and sleeping receivers.
//!
//! Where receivers sleep, each attempt is a *train* of copies that lasts until the receiver wakes. A
//! sender that knows when that is sends a short train at that time. It knows from the stamps on the
//! receiver's own frames, or on a one-way link through the controller (section 2.1 of "Know when to
//! listen" by Alves, Margi and Kuipers). Where receivers stay on, a train is a single frame.

mod candidates;
mod cycle;
mod frame;
mod peers;
mod sequence;

use core::ops::Range;

use sof_table::Instant;
use sof_wire::Encode;
use sof_wire::directed::{Phase, Stamp};
use sof_wire::ieee802154;

use crate::buffer::Buffer;
use crate::channel::route::MAX_PACKET_LEN;
use crate::random::Random;
use crate::time::{MILLISECOND, Micros, NEVER, SECOND, after};
pub use candidates::Candidates;
use candidates::{Answer, Call};
use cycle::TAIL;
pub use cycle::{Cycle, DutyCycle, PhaseWatch, Wake};
pub use frame::DataFrame;
use peers::Peers;
pub use sequence::Sequence;

pub const EVERYONE: u16 = 0xffff;

/// So many times in a row the channel may be busy before that counts as a failed attempt.
const MAX_DEFERRALS: u8 = 8;

/// IEEE 802.15.4's clear channel assessment.
const CARRIER_SENSE: Micros = 128;

/// A packet's first attempt waits for up to this, as in IEEE 802.15.4.
const FIRST_BACKOFF: Micros = 2_560;

/// After a frame that says that another is pending, its receiver stays on for so long.
const LINGER: Micros = 6 * MILLISECOND;

/// How long a frame of this length, without its FCS, is in the air at 250 kbit/s.
pub const fn airtime(frame_len: usize) -> Micros {
    const PHYSICAL_HEADER_LEN: usize = 6;

    32 * (PHYSICAL_HEADER_LEN + frame_len + ieee802154::FCS_LEN) as u32
}

/// A frame to send at once. Tell [`Mote::handle_sent`](crate::Mote::handle_sent) how it went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmission<'a> {
    /// An IEEE 802.15.4 frame, to which the radio adds the FCS.
    pub frame: &'a [u8],
    /// For so many microseconds the channel must first be clear. With 0, send without listening.
    pub carrier_sense: u32,
    /// Whether to wait for an acknowledgement afterwards, as the frame asks.
    pub wants_ack: bool,
}

/// How a [`Transmission`] went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sent {
    /// The channel was not clear, so nothing was sent.
    Busy,
    /// It was sent, and no acknowledgement came or none was wanted.
    Done,
    /// It was sent and acknowledged.
    Acknowledged,
}

/// Whom a packet is for.
#[derive(Clone, Debug)]
pub enum Target {
    Everyone,
    /// A neighbour that we hear, whose acknowledgement can therefore reach us.
    TwoWay {
        address: u16,
        /// `None` if it is awake now, or has not shown when it will be.
        wake: Option<Wake>,
        /// Whether another packet waits for it, which can follow in the same waking.
        has_more: bool,
    },
    OneWay {
        address: u16,
    },
    /// Whichever is awake. The packet itself waits while they are asked.
    Candidates(Candidates),
}

/// What became of a packet.
pub struct Outcome {
    pub target: Target,
    /// How many attempts failed.
    pub failures: u8,
    pub has_succeeded: bool,
}

struct Job {
    target: Target,
    /// When the next copy may go.
    due: Instant,
    train: Option<Train>,
    failures: u8,
    deferrals: u8,
    /// The length of the attempt's train, if that is timed for the receiver's waking.
    timed: Option<Micros>,
}

#[derive(Clone, Copy)]
struct Train {
    sequence: Sequence,
    /// The last copy is the first to start after this.
    end: Instant,
}

/// What the radio is sending.
#[derive(Clone, Copy)]
enum OnAir {
    Answer,
    Copy { start: Instant },
}

pub struct Access<const PEERS: usize> {
    address: u16,
    pan: u16,
    pub cycle: Option<Cycle>,
    /// The job's packet, which stays until the next job.
    pub packet: Buffer<MAX_PACKET_LEN>,
    job: Option<Job>,
    answer: Option<Answer>,
    on_air: Option<OnAir>,
    /// The receiver stays on until then, whatever its cycle says.
    awake_until: Instant,
    /// A neighbour that stays on for our next packet, if that is started before this time.
    lingering: (u16, Instant),
    peers: Peers<PEERS>,
    broadcasts: Sequence,
    random: Random,
}

impl<const PEERS: usize> Access<PEERS> {
    pub const fn new(address: u16, pan: u16, duty_cycle: Option<DutyCycle>, seed: u32) -> Self {
        let mut random = Random::new(seed);
        Self {
            address,
            pan,
            cycle: match duty_cycle {
                Some(duty_cycle) => Some(Cycle::new(duty_cycle, &mut random)),
                None => None,
            },
            packet: Buffer::EMPTY,
            job: None,
            answer: None,
            on_air: None,
            awake_until: Instant::ZERO,
            lingering: (EVERYONE, Instant::ZERO),
            peers: Peers::NONE,
            broadcasts: Sequence(random.below(256) as u8),
            random,
        }
    }

    /// The length of the cycle, or 0.
    pub fn period(&self) -> Micros {
        self.cycle.map_or(0, |cycle| cycle.period())
    }

    /// How many attempts a packet gets on a two-way link. A train is many frames already.
    pub const fn max_attempts(&self) -> u8 {
        if self.cycle.is_some() { 6 } else { 8 }
    }

    pub const fn is_idle(&self) -> bool {
        self.job.is_none()
    }

    /// Makes `packet` the next to send. It must fit a frame.
    pub fn load(&mut self, packet: &[u8]) {
        self.packet.clear();
        self.packet.append(&[packet]);
    }

    /// Starts to send [`packet`](Self::packet).
    pub fn start(&mut self, now: Instant, target: Target) {
        // Neighbours that pass on the same broadcast must not do so together.
        let spread =
            if matches!(target, Target::Everyone) { 32 * MILLISECOND } else { FIRST_BACKOFF };
        let mut job =
            Job { target, due: NEVER, train: None, failures: 0, deferrals: 0, timed: None };
        self.schedule(now, spread, &mut job);
        self.job = Some(job);
    }

    /// Times an attempt: after a random wait, and then for the receiver's waking if that is known.
    fn schedule(&mut self, now: Instant, spread: Micros, job: &mut Job) {
        /// Long enough for one sender to sense another that waits for the same receiver.
        const JITTER: Micros = 2 * MILLISECOND;

        let earliest = after(now, self.random.below(spread));
        let jitter = self.random.below(JITTER + self.cycle.map_or(0, |cycle| cycle.gap()));
        let wake = match job.target {
            // The last attempt allows for a receiver that has restarted unheard.
            Target::TwoWay { .. } if job.failures + 1 >= self.max_attempts() => None,
            Target::TwoWay { wake, .. } => wake,
            Target::OneWay { address } => self.peers.wake_of(now, address),
            _ => None,
        };
        let timed = match job.target {
            Target::TwoWay { address, .. } if self.is_lingering(now, address) => Some((0, TAIL)),
            _ => self.cycle.zip(wake).and_then(|(it, wake)| it.timed_train(earliest, wake, jitter)),
        };
        let (wait, length) = timed.unzip();
        (job.due, job.timed, job.train) = (after(earliest, wait.unwrap_or(0)), length, None);
    }

    fn is_lingering(&self, now: Instant, address: u16) -> bool {
        address == self.lingering.0 && now < self.lingering.1
    }

    /// About how long a packet for a neighbour would wait before its first attempt.
    pub fn wait_for(&self, now: Instant, address: u16, wake: Wake) -> Micros {
        let cycle = self.cycle.filter(|_| !self.is_lingering(now, address));
        let timed = cycle.and_then(|cycle| cycle.timed_train(after(now, FIRST_BACKOFF), wake, 0));
        timed.map_or(0, |(wait, _)| wait)
    }

    /// Keeps the receiver on for a frame that is pending.
    pub fn linger(&mut self, now: Instant) {
        self.awake_until = self.awake_until.max(after(now, LINGER));
    }

    /// When there is next something to send or to decide.
    pub fn due(&self) -> Instant {
        match (self.on_air, self.answer, &self.job) {
            (None, Some(answer), _) => answer.due,
            (None, None, Some(job)) => job.due,
            _ => NEVER,
        }
    }

    /// Ends a call for candidates, once the last to be asked have had their turn.
    pub fn take_answers(&mut self, now: Instant) -> Option<Candidates> {
        let attempts = self.max_attempts();
        let is_over = |job: &mut Job| {
            let is_spent = job.failures >= attempts;
            matches!(&job.target, Target::Candidates(it) if it.is_answered() || is_spent)
                && job.due <= now
        };
        match self.job.take_if(is_over)?.target {
            Target::Candidates(candidates) => Some(candidates),
            _ => None,
        }
    }

    /// Writes the frame that is due, if any.
    #[inline(never)]
    pub fn transmit<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; ieee802154::MAX_LEN],
    ) -> Option<Transmission<'b>> {
        if self.due() > now {
            return None;
        }
        let (pan, sender) = (self.pan, self.address);
        let mut payload = Buffer::<MAX_PACKET_LEN>::EMPTY;
        if let Some(Answer { to, .. }) = self.answer.take() {
            self.on_air = Some(OnAir::Answer);
            payload.fill(|room| candidates::write_answer(self.address, to, room));
            let frame = DataFrame {
                pan,
                sender,
                receiver: to,
                sequence: 0,
                wants_ack: false,
                has_more: false,
                payload: &payload,
            };
            let frame = frame.encode(buffer)?;
            return Some(Transmission { frame, carrier_sense: 0, wants_ack: false });
        }

        let job = self.job.as_mut()?;
        let carrier_sense = match self.cycle {
            Some(cycle) => cycle.carrier_sense(job.train.is_some()),
            None => CARRIER_SENSE,
        };
        let start = after(now, carrier_sense);
        let (to, next) = match job.target {
            Target::Everyone | Target::Candidates(_) => (EVERYONE, self.broadcasts),
            Target::TwoWay { address, .. } | Target::OneWay { address } => {
                (address, self.peers.entry(address, &mut self.random)?.sequence)
            }
        };
        if let Target::Candidates(candidates) = &job.target {
            payload.fill(|room| candidates.write_preamble(self.address, room));
        } else {
            payload.append(&[&self.packet]);
            if let Some(cycle) = self.cycle {
                // The longest packets have no room for it, and do without.
                let stamp = Stamp { knows_phase: job.timed.is_some(), phase: cycle.phase(start) };
                payload.fill(|room| stamp.encode(room).ok().map(<[u8]>::len));
            }
        }
        let wants_ack = matches!(job.target, Target::TwoWay { .. });
        let has_more = matches!(job.target, Target::TwoWay { has_more: true, .. });
        let Sequence(sequence) = job.train.map_or(next, |train| train.sequence);
        let frame = DataFrame {
            pan,
            sender,
            receiver: to,
            sequence,
            wants_ack,
            has_more,
            payload: &payload,
        };
        self.on_air = Some(OnAir::Copy { start });
        Some(Transmission { frame: frame.encode(buffer)?, carrier_sense, wants_ack })
    }

    /// Takes the radio's word on the last transmission, and gives the packet's fate once it is known.
    pub fn handle_sent(&mut self, now: Instant, sent: Sent) -> Option<Outcome> {
        let OnAir::Copy { start } = self.on_air.take()? else { return None };
        let mut job = self.job.take()?;
        let has_succeeded = match sent {
            Sent::Busy => self.defer(now, &mut job),
            _ => self.follow_copy(now, start, sent, &mut job),
        };
        let is_last_attempt = match job.target {
            Target::TwoWay { .. } => job.failures >= self.max_attempts(),
            // The group may have a bucket that needs no answer, so it has the last word.
            Target::Candidates(_) => false,
            _ => job.failures > 0,
        };
        if !has_succeeded && !is_last_attempt {
            self.job = Some(job);
            return None;
        }
        if let Target::TwoWay { address, .. } | Target::OneWay { address } = job.target {
            self.peers.entry(address, &mut self.random)?.sequence.next_packet();
        }
        Some(Outcome { target: job.target, failures: job.failures, has_succeeded })
    }

    /// Waits for a clear channel. Returns `false`, as nothing has been delivered.
    fn defer(&mut self, now: Instant, job: &mut Job) -> bool {
        job.deferrals += 1;
        let spread = (4 * MILLISECOND) << job.deferrals.min(5);
        if job.deferrals == MAX_DEFERRALS {
            if job.train.is_none() {
                self.number_attempt(&job.target);
            }
            self.fail_attempt(now, job);
        } else if job.train.is_some() {
            job.due = after(now, self.random.below(spread));
        } else {
            // Where trains are unbroken, the one in the way may last a whole cycle.
            let train = self.cycle.filter(Cycle::is_brief).map_or(0, |cycle| cycle.period());
            self.schedule(now, spread + 2 * train, job);
        }
        false
    }

    /// Goes on after a copy has left, and returns whether the packet counts as delivered.
    fn follow_copy(&mut self, now: Instant, start: Instant, sent: Sent, job: &mut Job) -> bool {
        job.deferrals = 0;
        let train = job.train.unwrap_or_else(|| Train {
            sequence: self.number_attempt(&job.target),
            end: after(start, job.timed.unwrap_or(self.period())),
        });
        let is_over = start >= train.end;
        let mut gap = self.cycle.map_or(0, |cycle| cycle.gap());
        match &job.target {
            &Target::TwoWay { address, has_more, .. } if sent == Sent::Acknowledged => {
                if has_more {
                    self.lingering = (address, after(now, MILLISECOND));
                }
                return true;
            }
            &Target::OneWay { address } if is_over => {
                self.peers.note_train(now, address, job.timed.is_none());
                return true;
            }
            Target::Everyone if is_over => return true,
            Target::Candidates(candidates) => {
                self.awake_until = after(now, candidates.answer_time());
                gap = gap.max(candidates.answer_time());
            }
            _ => {}
        }
        if is_over {
            self.fail_attempt(now, job);
            job.due = job.due.max(self.awake_until);
        } else {
            (job.due, job.train) = (after(now, gap), Some(train));
        }
        false
    }

    fn fail_attempt(&mut self, now: Instant, job: &mut Job) {
        (job.failures, job.deferrals) = (job.failures + 1, 0);
        // Senders that cannot hear each other collide at each waking until one lets some go by.
        let cycles = (self.period() << job.failures.min(3)).min(2 * SECOND);
        let spread = ((4 * MILLISECOND) << job.failures.min(5)) + cycles;
        self.schedule(now, spread, job);
    }

    /// Uses up the number of an attempt. Preambles have none, as only some neighbours hear them.
    fn number_attempt(&mut self, target: &Target) -> Sequence {
        match *target {
            Target::Everyone => self.broadcasts.next_attempt(),
            Target::TwoWay { address, .. } | Target::OneWay { address } => self
                .peers
                .entry(address, &mut self.random)
                .map_or(Sequence(0), |peer| peer.sequence.next_attempt()),
            Target::Candidates(_) => self.broadcasts,
        }
    }

    /// Takes a preamble or its answer, and returns whether `packet` was one.
    pub fn handle_call(&mut self, now: Instant, sender: u16, packet: &[u8]) -> bool {
        match Call::parse(self.address, packet) {
            Some(Call::Preamble { turn: Some(turn) }) => {
                self.answer = Some(Answer::new(now, sender, turn));
                self.awake_until = after(now, candidates::WAIT_FOR_DATA);
            }
            Some(Call::Answer { is_for_us: true }) => {
                if let Some(Job { target: Target::Candidates(candidates), due, .. }) = &mut self.job
                    && candidates.note_answer(sender)
                {
                    *due = self.awake_until;
                }
            }
            Some(_) => {}
            None => return false,
        }
        true
    }

    /// Takes the controller's word on when the receiver of a one-way link wakes.
    pub fn learn_phase(&mut self, receiver: u16, wake: Phase) {
        self.peers.learn_phase(receiver, wake);
    }

    /// The present or next time in which the receiver must be on.
    pub fn listening(&self, now: Instant) -> Range<Instant> {
        match self.cycle {
            None => now..NEVER,
            Some(_) if now < self.awake_until => now..self.awake_until,
            Some(cycle) => cycle.window(now),
        }
    }
}
