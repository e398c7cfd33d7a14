//! A receiver that wakes for a moment in each cycle, and the phases of others that do.

use core::ops::Range;
use core::time::Duration;

use sof_table::Instant;
use sof_wire::directed::{Phase, Stamp};

use super::CARRIER_SENSE;
use crate::random::Random;
use crate::time::{MILLISECOND, Micros, Tick, after};

/// Longer than the silence between two copies, in which their sender waits for an acknowledgement.
const SHORTEST_WINDOW: Micros = 1_500;

/// A window must be so long for copies to be spaced out, and for preambles to be heard.
const LONG_WINDOW: Micros = 32 * MILLISECOND;

/// A timed train starts so long before the receiver should wake, and ends so long after. That is
/// the longest frame with its silence, and some drift.
const GUARD: Micros = 10 * MILLISECOND;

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
}

impl Cycle {
    pub const fn new(duty: DutyCycle, random: &mut Random) -> Self {
        Self { duty, offset: random.below(duty.period) }
    }

    pub const fn period(&self) -> Micros {
        self.duty.period
    }

    /// Whether the window is too short to hear anything but an unbroken train.
    pub const fn is_brief(&self) -> bool {
        self.duty.window < LONG_WINDOW
    }

    /// The time since the last waking.
    fn position(&self, now: Instant) -> Micros {
        (now.as_micros().wrapping_add(self.offset.into()) % u64::from(self.period())) as u32
    }

    pub fn phase(&self, now: Instant) -> Phase {
        Phase(((u64::from(self.position(now)) << 16) / u64::from(self.period())) as u16)
    }

    fn span(&self, Phase(phase): Phase) -> Micros {
        ((u64::from(phase) * u64::from(self.period())) >> 16) as u32
    }

    /// What is left of the present window, or else the next.
    pub fn window(&self, now: Instant) -> Range<Instant> {
        let (DutyCycle { period, window }, position) = (self.duty, self.position(now));
        match window.checked_sub(position) {
            Some(left @ 1..) => now..after(now, left),
            _ => after(now, period - position)..after(now, period - position + window),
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

    pub const fn train_len(&self, is_locked: bool) -> Micros {
        if is_locked { 2 * GUARD } else { self.period() }
    }

    /// The first time from `earliest` on to start a train for a receiver that wakes at `wake`.
    pub fn train_start(&self, earliest: Instant, wake: Phase) -> Instant {
        let period = self.period();
        let late = (self.position(earliest) + GUARD + period - self.span(wake)) % period;
        // A phase from an acknowledgement may be a gap into the window already.
        if late <= 2 * self.gap() { earliest } else { after(earliest, period - late) }
    }
}

/// What the receiver of a one-way link has told its sender, through the controller.
#[derive(Clone, Copy, Debug)]
pub struct PhaseWatch {
    shift: Phase,
    /// Until then the sender relies on it.
    expiry: Tick,
    /// Until then a report may still be on its way.
    next_repeat: Tick,
}

impl PhaseWatch {
    pub const NONE: Self = Self { shift: Phase(0), expiry: Tick::ZERO, next_repeat: Tick::ZERO };

    /// Looks at the stamp of a frame that began at `start`, and gives the shift if it needs reporting.
    ///
    /// `is_one_way` says that the frame was for us and asked for no acknowledgement.
    pub fn observe(
        &mut self,
        cycle: &Cycle,
        start: Instant,
        stamp: Stamp,
        is_one_way: bool,
    ) -> Option<Phase> {
        const REPEAT_AFTER: u32 = 15;

        let (now, shift) = (Tick::of(start), stamp.phase.0.wrapping_sub(cycle.phase(start).0));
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
