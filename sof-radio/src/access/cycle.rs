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

/// A timed train goes on so long after the receiver should have woken, for a copy or two more.
pub const TAIL: Micros = 6 * MILLISECOND;

/// Two clocks that are each within 40 ppm part by at most so much in a tick.
const DRIFT: Micros = 84;

/// A receiver reports a phase anew when it has drifted by so much.
pub const MAX_DRIFT: Micros = 3 * MILLISECOND;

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
        // A period has 23 bits, so dividing a byte at a time spares a mote 64-bit division.
        let bytes = now.as_micros().wrapping_add(self.offset.into()).to_be_bytes();
        bytes.iter().fold(0, |rest, &byte| (rest << 8 | u32::from(byte)) % self.period())
    }

    pub fn phase(&self, now: Instant) -> Phase {
        let (scaled, period) = (self.position(now) << 8, self.period());
        Phase(u16::from_be_bytes([
            (scaled / period) as u8,
            (((scaled % period) << 8) / period) as u8,
        ]))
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

    /// How long to wait from `now` before a train for a receiver that wakes at `wake`, and how long
    /// that train must last. `None` once drift has left too little of that knowledge.
    ///
    /// `jitter` sets apart the senders that wait for one receiver, so that they sense each other.
    pub fn timed_train(
        &self,
        now: Instant,
        wake: Wake,
        jitter: Micros,
    ) -> Option<(Micros, Micros)> {
        let period = self.period();
        let doubt = DRIFT.saturating_mul(Tick::of(now).since(wake.seen)).saturating_add(wake.doubt);
        let since_waking = self.position(now) + 2 * period - self.span(wake.phase);
        if self.is_brief() {
            let lead = SHORTEST_WINDOW + jitter + (doubt < period / 3).then_some(doubt)?;
            Some((period - (since_waking + lead) % period, lead + doubt + TAIL))
        } else {
            let late = (since_waking - (doubt < self.gap()).then_some(doubt)?) % period;
            Some((if late < 2 * self.gap() { 0 } else { period - late + jitter }, TAIL))
        }
    }
}

/// The point of our cycle at which another mote wakes.
#[derive(Clone, Copy, Debug)]
pub struct Wake {
    pub phase: Phase,
    /// When that was last true, give or take `doubt`.
    pub seen: Tick,
    pub doubt: Micros,
}

/// What a neighbour's stamps have shown of its cycle.
#[derive(Clone, Copy, Debug)]
pub struct PhaseWatch {
    /// Its waking in our cycle, and when that was seen.
    wake: Option<(Phase, Tick)>,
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

    pub fn wake(&self) -> Option<Wake> {
        self.wake.map(|(phase, seen)| Wake { phase, seen, doubt: 0 })
    }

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
        self.wake = Some((Phase(shift.wrapping_neg()), now));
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
