//! Getting one packet at a time across one hop: backoff, repeats and sleeping receivers.
//!
//! Where receivers sleep, each attempt is a *train* of copies that lasts until the receiver wakes. A
//! sender that knows when that is sends a short train at that time. It knows from the stamps on the
//! receiver's own frames, or on a one-way link through the controller (section 2.1 of "Know when to
//! listen" by Alves, Margi and Kuipers). Where receivers stay on, a train is a single frame.

mod candidates;
mod cycle;
mod frame;
mod job;
mod peers;
mod sequence;
mod transmission;

use core::ops::Range;

use sof_wire::bare::Buffer;
use sof_wire::directed::{Phase, Stamp};
use sof_wire::ieee802154::MAX_LEN;
use sof_wire::openflow::{GroupId, Port};

use crate::packet::{self, MAX_PACKET_LEN, PacketBuffer};
use crate::random::Random;
use crate::time::{Clock, Elapsed, MILLISECOND, Micros, SECOND, Tick, Timer};
use candidates::Call;
pub use candidates::Candidates;
pub use cycle::{Cycle, DutyCycle, PhaseWatch, Wake};
use cycle::{TAIL, TimedTrain};
pub use frame::DataFrame;
pub use job::{Job, Outcome, Target};
use peers::Peers;
pub use sequence::Sequence;
pub use transmission::{Sent, Transmission, airtime};

pub const EVERYONE: u16 = 0xffff;

/// So many times in a row the channel may be busy before that counts as a failed attempt.
const MAX_DEFERRALS: u8 = 8;

/// IEEE 802.15.4's clear channel assessment.
const CARRIER_SENSE: Micros = 128;

/// A packet's first attempt waits for up to this, as in IEEE 802.15.4.
const FIRST_BACKOFF: Micros = 2_560;

/// After a frame that says that another is pending, its receiver stays on for so long.
const LINGER: Micros = 6 * MILLISECOND;

/// What the radio is sending.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OnAir {
    Nothing,
    Answer,
    Copy,
    LastCopy,
}

// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Access<const PEERS: usize> {
    on_air: OnAir,
    broadcasts: Sequence,
    address: u16,
    /// The present job, or else the last.
    pub job: Job,
    pan: u16,
    /// Whose preamble waits for our answer, or 0.
    caller: u16,
    /// A neighbour that stays on for our next packet, if that is started before `linger_end`.
    lingering: u16,
    linger_end: Timer,
    answer_due: Timer,
    /// The receiver stays on until then, whatever its cycle says.
    awake_until: Timer,
    now: Tick,
    random: Random,
    pub cycle: Option<Cycle>,
    pub candidates: Candidates,
    /// The job's packet, which stays until the next job.
    pub packet: PacketBuffer,
    peers: Peers<PEERS>,
}

impl<const PEERS: usize> Access<PEERS> {
    #[inline(always)]
    pub const fn new(address: u16, pan: u16, duty_cycle: Option<DutyCycle>, seed: u32) -> Self {
        let mut random = Random::new(seed);
        Self {
            on_air: OnAir::Nothing,
            broadcasts: Sequence(random.below(256) as u8),
            address,
            job: Job::NONE,
            pan,
            caller: 0,
            lingering: 0,
            linger_end: Timer::DUE,
            answer_due: Timer::DUE,
            awake_until: Timer::DUE,
            now: Tick::ZERO,
            cycle: match duty_cycle {
                Some(duty_cycle) => Some(Cycle::new(duty_cycle, &mut random)),
                None => None,
            },
            random,
            candidates: Candidates::new(GroupId(0), Port(0)),
            packet: Buffer::new(),
            peers: Peers::NONE,
        }
    }

    #[inline(never)]
    pub fn advance(&mut self, clock: &Clock, elapsed: Elapsed) {
        self.now = clock.tick();
        self.job.due.run(elapsed);
        self.job.train_end.run(elapsed);
        self.linger_end.run(elapsed);
        self.answer_due.run(elapsed);
        self.awake_until.run(elapsed);
        if let Some(cycle) = &mut self.cycle {
            cycle.turn_to(&clock.now);
        }
    }

    /// The length of the cycle, or 0.
    #[inline(never)]
    pub fn period(&self) -> Micros {
        self.cycle.as_ref().map_or(0, Cycle::period)
    }

    #[inline(never)]
    fn gap(&self) -> Micros {
        self.cycle.as_ref().map_or(0, Cycle::gap)
    }

    /// Whether receivers wake so briefly that trains must be unbroken.
    #[inline(never)]
    pub fn is_brief(&self) -> bool {
        self.cycle.as_ref().is_some_and(Cycle::is_brief)
    }

    /// How many attempts a packet gets on a two-way link. A train is many frames already.
    pub const fn max_attempts(&self) -> u8 {
        if self.cycle.is_some() { 6 } else { 8 }
    }

    pub const fn is_idle(&self) -> bool {
        self.job.target.is_none()
    }

    /// Makes `packet` the next to send. It must fit a frame.
    #[inline(never)]
    pub fn load(&mut self, packet: &[u8]) {
        self.packet.clear();
        self.packet.put(packet);
    }

    /// Starts to send [`packet`](Self::packet). For a two-way link, first give the job what is
    /// known of the receiver.
    #[inline(never)]
    pub fn start(&mut self, target: Target, receiver: u16) {
        (self.job.target, self.job.receiver) = (Some(target), receiver);
        (self.job.failures, self.job.deferrals) = (0, 0);
        if receiver != EVERYONE {
            self.peers.turn_to(receiver, Sequence(self.random.below(256) as u8));
        }
        // Neighbours that pass on the same broadcast must not do so together.
        self.schedule(if target == Target::Everyone { 32 * MILLISECOND } else { FIRST_BACKOFF });
    }

    /// Times an attempt: after a random wait, and then for the receiver's waking if that is known.
    #[inline(never)]
    fn schedule(&mut self, spread: Micros) {
        /// Long enough for one sender to sense another that waits for the same receiver.
        const JITTER: Micros = 2 * MILLISECOND;

        let earliest = self.random.below(spread);
        let jitter = self.random.below(JITTER + self.gap());
        let is_two_way = self.job.target == Some(Target::TwoWay);
        let wake = match self.job.target {
            Some(Target::OneWay) => self.peers.latest().wake(self.now),
            // The last attempt allows for a receiver that has restarted unheard.
            _ => {
                self.job.wake.filter(|_| is_two_way && self.job.failures + 1 < self.max_attempts())
            }
        };
        let TimedTrain { wait, length } = match is_two_way && self.is_lingering(self.job.receiver) {
            true => TimedTrain { wait: 0, length: TAIL },
            false => self.timed_train(&wake, earliest, jitter),
        };
        (self.job.due, self.job.timed, self.job.train) =
            (Timer::after(earliest + wait), length, None);
    }

    /// Both its times are 0 unless the waking is known well enough.
    #[inline(never)]
    fn timed_train(&self, wake: &Option<Wake>, earliest: Micros, jitter: Micros) -> TimedTrain {
        let timed = self.cycle.as_ref().zip(wake.as_ref()).and_then(|(cycle, wake)| {
            cycle.timed_train((wake.phase, Cycle::doubt(self.now, wake)), earliest, jitter)
        });
        timed.unwrap_or(TimedTrain { wait: 0, length: 0 })
    }

    const fn is_lingering(&self, address: u16) -> bool {
        address == self.lingering && !self.linger_end.is_due()
    }

    /// About how long a packet for a neighbour would wait before its first attempt.
    pub fn wait_for(&self, address: u16, wake: &Option<Wake>) -> Micros {
        if self.is_lingering(address) { 0 } else { self.timed_train(wake, FIRST_BACKOFF, 0).wait }
    }

    /// Keeps the receiver on for a frame that is pending.
    pub fn linger(&mut self) {
        self.awake_until = self.awake_until.max(Timer::after(LINGER));
    }

    /// When there is next something to send or to decide.
    #[inline(never)]
    pub fn due(&self) -> Timer {
        match self.on_air {
            OnAir::Nothing if self.caller != 0 => self.answer_due,
            OnAir::Nothing if !self.is_idle() => self.job.due,
            _ => Timer::STOPPED,
        }
    }

    /// Ends a call for candidates, once the last to be asked have had their turn, and returns
    /// whether it did.
    pub fn end_call(&mut self) -> bool {
        let is_over = self.job.target == Some(Target::Candidates)
            && (self.candidates.is_answered() || self.job.failures >= self.max_attempts())
            && self.job.due.is_due();
        if is_over {
            self.job.target = None;
        }
        is_over
    }

    /// Writes the frame that is due, if any.
    #[inline(never)]
    pub fn transmit<'b>(&mut self, buffer: &'b mut [u8; MAX_LEN]) -> Option<Transmission<'b>> {
        if !self.due().is_due() {
            return None;
        }
        let (out, mut carrier_sense) = (&mut Buffer::new(), 0);
        let mut header = DataFrame {
            pan: self.pan,
            sender: self.address,
            receiver: core::mem::take(&mut self.caller),
            sequence: 0,
            wants_ack: false,
            has_more: false,
            payload: &[],
        };
        if header.receiver != 0 {
            self.on_air = OnAir::Answer;
            header.put_header(out);
            candidates::put_answer(self.address, header.receiver, out);
        } else {
            carrier_sense = self.begin_copy();
            let next = *self.sequence();
            Sequence(header.sequence) = self.job.train.unwrap_or(next);
            header.receiver = self.job.receiver;
            header.wants_ack = self.job.target == Some(Target::TwoWay);
            header.has_more = header.wants_ack && self.job.has_more;
            header.put_header(out);
            self.put_payload(carrier_sense, out);
        }
        let length = sof_wire::bare::copy(buffer, out);
        Some(Transmission {
            frame: buffer.get(..length)?,
            carrier_sense,
            wants_ack: header.wants_ack,
        })
    }

    /// Notes that a copy goes to the radio, and says how long that must listen first.
    fn begin_copy(&mut self) -> Micros {
        let is_repeat = self.job.train.is_some();
        let carrier_sense =
            self.cycle.as_ref().map_or(CARRIER_SENSE, |it| it.carrier_sense(is_repeat));
        if !is_repeat {
            let length = if self.job.timed == 0 { self.period() } else { self.job.timed };
            self.job.train_end = Timer::after(carrier_sense + length);
        }
        let is_last = self.job.train_end <= Timer::after(carrier_sense);
        self.on_air = if is_last { OnAir::LastCopy } else { OnAir::Copy };
        carrier_sense
    }

    fn put_payload(&self, carrier_sense: Micros, out: &mut PacketBuffer) {
        if self.job.target == Some(Target::Candidates) {
            return self.candidates.put_preamble(self.address, out);
        }
        out.put(&self.packet);
        // The longest packets have no room for a stamp, and do without.
        if let Some(cycle) = &self.cycle
            && self.packet.len() + Stamp::LEN <= MAX_PACKET_LEN
        {
            let phase = cycle.phase_after(carrier_sense);
            packet::put_stamp(Stamp { knows_phase: self.job.timed != 0, phase }, out);
        }
    }

    /// That of the job's next attempt.
    #[inline(never)]
    const fn sequence(&mut self) -> &mut Sequence {
        match self.job.receiver {
            EVERYONE => &mut self.broadcasts,
            _ => &mut self.peers.latest().sequence,
        }
    }

    /// Takes the radio's word on the last transmission, and gives the packet's fate once it is known.
    #[inline(never)]
    pub fn handle_sent(&mut self, sent: Sent) -> Option<Outcome> {
        let on_air = core::mem::replace(&mut self.on_air, OnAir::Nothing);
        let target = self.job.target.filter(|_| matches!(on_air, OnAir::Copy | OnAir::LastCopy))?;
        let has_succeeded = match sent {
            Sent::Busy => self.defer(),
            _ => self.follow_copy(target, on_air == OnAir::LastCopy, sent),
        };
        let is_last_attempt = match target {
            Target::TwoWay => self.job.failures >= self.max_attempts(),
            // The group may have a bucket that needs no answer, so it has the last word.
            Target::Candidates => false,
            _ => self.job.failures > 0,
        };
        (has_succeeded || is_last_attempt).then(|| {
            if target != Target::Everyone {
                self.sequence().next_packet();
            }
            self.job.target = None;
            Outcome { target, has_succeeded }
        })
    }

    /// Waits for a clear channel. Returns `false`, as nothing has been delivered.
    fn defer(&mut self) -> bool {
        self.job.deferrals += 1;
        let spread = (4 * MILLISECOND) << self.job.deferrals.min(5);
        if self.job.deferrals == MAX_DEFERRALS {
            self.number_train();
            self.fail_attempt();
        } else if self.job.train.is_some() {
            self.job.due = Timer::after(self.random.below(spread));
        } else {
            // Where trains are unbroken, the one in the way may last a whole cycle.
            self.schedule(spread + if self.is_brief() { 2 * self.period() } else { 0 });
        }
        false
    }

    /// Goes on after a copy has left, and returns whether the packet counts as delivered.
    fn follow_copy(&mut self, target: Target, is_last: bool, sent: Sent) -> bool {
        self.job.deferrals = 0;
        self.number_train();
        let mut gap = self.gap();
        match target {
            Target::TwoWay if sent == Sent::Acknowledged => {
                if self.job.has_more {
                    (self.lingering, self.linger_end) =
                        (self.job.receiver, Timer::after(MILLISECOND));
                }
                return true;
            }
            Target::OneWay if is_last => {
                self.peers.latest().note_train(self.now, self.job.timed == 0);
                return true;
            }
            Target::Everyone if is_last => return true,
            Target::Candidates => {
                self.awake_until = Timer::after(self.candidates.answer_time());
                gap = gap.max(self.candidates.answer_time());
            }
            _ => {}
        }
        if is_last {
            self.fail_attempt();
            self.job.due = self.job.due.max(self.awake_until);
        } else {
            self.job.due = Timer::after(gap);
        }
        false
    }

    #[inline(never)]
    fn fail_attempt(&mut self) {
        let failures = self.job.failures.saturating_add(1);
        (self.job.failures, self.job.deferrals) = (failures, 0);
        // Senders that cannot hear each other collide at each waking until one lets some go by.
        let cycles = (self.period() << failures.min(3)).min(2 * SECOND);
        self.schedule(((4 * MILLISECOND) << failures.min(5)) + cycles);
    }

    /// Uses up a number for the attempt. Preambles need none, as only some neighbours hear them.
    #[inline(never)]
    fn number_train(&mut self) {
        if self.job.train.is_none() {
            self.job.train = Some(match self.job.target {
                Some(Target::Candidates) => self.broadcasts,
                _ => self.sequence().next_attempt(),
            });
        }
    }

    /// Takes a preamble or its answer, and returns whether `packet` was one.
    #[inline(never)]
    pub fn handle_call(&mut self, sender: u16, packet: &[u8]) -> bool {
        match Call::parse(self.address, packet) {
            Some(Call::Preamble(wait)) => {
                (self.caller, self.answer_due) = (sender, Timer::after(wait));
                self.awake_until = Timer::after(candidates::WAIT_FOR_DATA);
            }
            Some(Call::Answer) if self.job.target == Some(Target::Candidates) => {
                if self.candidates.note_answer(sender) {
                    self.job.due = self.awake_until;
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

    /// The present or next time in which the receiver must be on, seen from a `later` clock, which
    /// has advanced by `elapsed`. `None` if that is always.
    pub fn listening(&self, later: &Clock, elapsed: Elapsed) -> Option<Range<Micros>> {
        let (mut cycle, mut awake_until) = (self.cycle?, self.awake_until);
        awake_until.run(elapsed);
        cycle.turn_to(&later.now);
        Some(if awake_until.is_due() { cycle.window() } else { 0..awake_until.as_micros() })
    }
}
