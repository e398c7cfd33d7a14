//! A receiver that wakes for a moment in each cycle, and the phases of others that do.

use core::ops::Range;
use core::time::Duration;

use sof_table::Instant;
use sof_wire::directed::{Phase, Stamp};

use super::CARRIER_SENSE;
use crate::random::Random;
use crate::time::{MILLISECOND, Micros, Tick};

/// Longer than the silence between two copies, in which their sender waits for an acknowledgement.
const SHORTEST_WINDOW: Micros = 1_500;

/// A window must be so long for copies to be spaced out, and for preambles to be heard.
const LONG_WINDOW: Micros = 32 * MILLISECOND;

/// A timed train goes on so long after the receiver should have woken, for a copy or two more.
pub const TAIL: Micros = 6 * MILLISECOND;

/// Two clocks that are each within 40 ppm part by at most so much in a tick.
const DRIFT: Micros = 84;

/// A receiver reports a phase anew when it has drifted by so much.
const MAX_DRIFT: Micros = 3 * MILLISECOND;

/// For so many ticks a phase is trusted. Then a whole train is sent again, which finds a receiver
/// that has restarted even where no acknowledgement can tell of that.
pub const PHASE_LIFETIME: u32 = 600;

/// How long a receiver is on, and how often.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DutyCycle {
    period: Micros,
    window: Micros,
}

impl DutyCycle {
    /// ContikiMAC's eight checks of the channel a second, which keep a receiver on 1.2% of the time.
    pub const EIGHT_HERTZ: Self = Self { period: 125 * MILLISECOND, window: SHORTEST_WINDOW };

    pub(crate) const fn period(&self) -> Micros {
        self.period
    }

    /// A `window` of at least 1.5 ms in each `period`, which is longer, and from 25 ms to 6.5 s.
    ///
    /// With a window of 32 ms or more, a fast-failover group asks by preamble which of its
    /// candidates is awake, as in MINI-FLOW.
    pub const fn new(period: Duration, window: Duration) -> Option<Self> {
        let (period, window) = (period.as_micros(), window.as_micros());
        let is_valid = matches!(period, 25_000..=6_500_000)
            && SHORTEST_WINDOW as u128 <= window
            && window < period;
        if is_valid { Some(Self { period: period as u32, window: window as u32 }) } else { None }
    }
}

/// One mote's cycle.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    duty: DutyCycle,
    /// How far into its cycle it was at the start of its clock.
    offset: Micros,
    /// The time since the last waking.
    position: Micros,
}

impl Cycle {
    pub const fn new(duty: DutyCycle, random: &mut Random) -> Self {
        Self { duty, offset: random.below(duty.period), position: 0 }
    }

    pub const fn period(&self) -> Micros {
        self.duty.period
    }

    /// Whether the window is too short to hear anything but an unbroken train.
    pub const fn is_brief(&self) -> bool {
        self.duty.window < LONG_WINDOW
    }

    /// Makes `now` the present, from which all other times here count.
    #[inline(never)]
    pub fn turn_to(&mut self, now: &Instant) {
        // A period has 23 bits, so dividing a byte at a time spares a mote 64-bit division.
        let bytes = now.as_micros().to_le_bytes();
        let rest = bytes.iter().rfold(0, |rest, &byte| self.wrap(rest << 8 | u32::from(byte)));
        self.position = self.wrap(rest + self.offset);
    }

    #[inline(never)]
    fn wrap(&self, time: Micros) -> Micros {
        time.checked_rem(self.period()).unwrap_or(0)
    }

    /// Where it will be after `wait`.
    #[inline(never)]
    pub fn phase_after(&self, wait: Micros) -> Phase {
        let mut rest = self.wrap(self.position + wait);
        // Long division, as the product would not fit.
        Phase((0..u16::BITS).fold(0, |phase, _| {
            let is_over_half = 2 * rest >= self.period();
            rest = 2 * rest - if is_over_half { self.period() } else { 0 };
            phase << 1 | u16::from(is_over_half)
        }))
    }

    fn span(&self, Phase(phase): Phase) -> Micros {
        ((u64::from(phase) * u64::from(self.period())) >> 16) as u32
    }

    /// What is left of the present window, or else the next.
    pub const fn window(&self) -> Range<Micros> {
        let DutyCycle { period, window } = self.duty;
        match window.checked_sub(self.position) {
            Some(left @ 1..) => 0..left,
            _ => period - self.position..period - self.position + window,
        }
    }

    /// The silence between two copies. A long window hears one of them in any case.
    pub const fn gap(&self) -> Micros {
        if self.is_brief() { 0 } else { self.duty.window / 4 }
    }

    /// How long to listen before a copy. The first must not fall in another train's silence.
    pub const fn carrier_sense(&self, is_repeat: bool) -> Micros {
        match (self.is_brief(), is_repeat) {
            (true, true) => 0,
            (true, false) => SHORTEST_WINDOW,
            (false, _) => CARRIER_SENSE,
        }
    }

    /// How far its clock and that of a receiver may have parted.
    pub const fn doubt(now: Tick, wake: &Wake) -> Micros {
        /// Any more is too much for every cycle.
        const MOST_TICKS: u32 = 1 << 16;
        let ticks = now.since(wake.seen);
        // A report of drift may be on its way.
        DRIFT * if ticks < MOST_TICKS { ticks } else { MOST_TICKS }
            + if wake.is_hearsay { 2 * MAX_DRIFT } else { 0 }
    }

    /// A train for a receiver that wakes at `phase`, give or take `doubt`, which starts after
    /// `earliest`. `None` once drift has left too little of that knowledge.
    ///
    /// `jitter` sets apart the senders that wait for one receiver, so that they sense each other.
    #[inline(never)]
    pub fn timed_train(
        &self,
        (phase, doubt): (Phase, Micros),
        earliest: Micros,
        jitter: Micros,
    ) -> Option<TimedTrain> {
        let period = self.period();
        let since_waking = self.position + earliest + 2 * period - self.span(phase);
        Some(if self.is_brief() {
            let lead = SHORTEST_WINDOW + jitter + (3 * doubt < period).then_some(doubt)?;
            TimedTrain {
                wait: period - self.wrap(since_waking + lead),
                length: lead + doubt + TAIL,
            }
        } else {
            let late = self.wrap(since_waking - (doubt < self.gap()).then_some(doubt)?);
            let wait = if late < 2 * self.gap() { 0 } else { period - late + jitter };
            TimedTrain { wait, length: TAIL }
        })
    }
}

/// A train that covers just the waking of its receiver.
#[derive(Clone, Copy)]
pub struct TimedTrain {
    /// From the earliest time to its start.
    pub wait: Micros,
    pub length: Micros,
}

/// The point of our cycle at which another mote wakes.
#[derive(Clone, Copy, Debug)]
pub struct Wake {
    pub phase: Phase,
    /// When that was last true.
    pub seen: Tick,
    /// Whether the controller has told us.
    pub is_hearsay: bool,
}

/// What a neighbour's stamps have shown of its cycle.
#[derive(Clone, Copy, Debug)]
pub struct PhaseWatch {
    wake: Option<Wake>,
    /// What it has been told through the controller, if it sends to us on a one-way link.
    shift: Phase,
    /// Until then the sender relies on it.
    expiry: Tick,
    /// Until then a report may still be on its way.
    next_repeat: Tick,
}

impl PhaseWatch {
    pub const NONE: Self =
        Self { wake: None, shift: Phase(0), expiry: Tick::ZERO, next_repeat: Tick::ZERO };

    pub const fn wake(&self) -> Option<Wake> {
        self.wake
    }

    /// Looks at the stamp of a frame that began `age` ago, and gives the shift if it needs reporting.
    ///
    /// `is_one_way` says that the frame was for us and asked for no acknowledgement.
    pub fn observe(
        &mut self,
        (cycle, now): (&Cycle, Tick),
        age: Micros,
        stamp: Stamp,
        is_one_way: bool,
    ) -> Option<Phase> {
        const REPEAT_AFTER: u32 = 15;

        // No frame lasts as long as the shortest cycle.
        let shift = stamp.phase.0.wrapping_sub(cycle.phase_after(cycle.period() - age).0);
        self.wake = Some(Wake { phase: Phase(shift.wrapping_neg()), seen: now, is_hearsay: false });
        let is_asked = is_one_way && !stamp.knows_phase;
        if is_asked {
            self.expiry = now.plus(PHASE_LIFETIME);
        }
        let drift = cycle.span(Phase((shift.wrapping_sub(self.shift.0) as i16).unsigned_abs()));
        let is_news = is_asked && now >= self.next_repeat || now < self.expiry && drift > MAX_DRIFT;
        is_news.then(|| {
            (self.shift, self.next_repeat) = (Phase(shift), now.plus(REPEAT_AFTER));
            self.shift
        })
    }
}
