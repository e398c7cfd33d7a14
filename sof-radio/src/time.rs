//! Time in 32 bits, since a small processor pays dearly for more.
//!
//! Only the [`Clock`] knows the caller's time. Everything else keeps [`Timer`]s, which count down as
//! the clock advances, or coarse [`Tick`]s.

use sof_table::Instant;

use crate::random::Random;

pub const NEVER: Instant = Instant::from_micros(u64::MAX);

/// A span of up to 71 minutes.
pub type Micros = u32;
pub const MILLISECOND: Micros = 1_000;
pub const SECOND: Micros = 1_000_000;

/// Timers count IEEE 802.15.4's symbols, of 16 microseconds, and so reach 19 hours.
const SYMBOL_SHIFT: u32 = 4;
const TICK_SHIFT: u32 = 20;

#[derive(Clone, Copy)]
pub struct Clock {
    pub now: Instant,
}

/// The symbols by which a [`Clock`] has advanced.
#[derive(Clone, Copy)]
pub struct Elapsed(u32);

impl Clock {
    /// A time in the past counts as the present.
    pub fn advance(&mut self, now: Instant) -> Elapsed {
        let before = self.now.as_micros() >> SYMBOL_SHIFT;
        self.now = self.now.max(now);
        Elapsed(((self.now.as_micros() >> SYMBOL_SHIFT) - before).try_into().unwrap_or(u32::MAX))
    }

    pub const fn tick(&self) -> Tick {
        Tick((self.now.as_micros() >> TICK_SHIFT) as u32)
    }

    #[inline(never)]
    pub const fn after(&self, span: Micros) -> Instant {
        Instant::from_micros(self.now.as_micros().saturating_add(span as u64))
    }

    /// When a timer falls due.
    #[inline(never)]
    pub const fn when(&self, timer: Timer) -> Instant {
        if timer.is_stopped() {
            return NEVER;
        }
        Instant::from_micros(self.now.as_micros().saturating_add((timer.0 as u64) << SYMBOL_SHIFT))
    }
}

/// The time that is left until something is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timer(u32);

impl Timer {
    pub const DUE: Self = Self(0);
    pub const STOPPED: Self = Self(u32::MAX);

    pub const fn after(span: Micros) -> Self {
        Self(span >> SYMBOL_SHIFT)
    }

    pub const fn after_seconds(seconds: u16) -> Self {
        Self(seconds as u32 * (SECOND >> SYMBOL_SHIFT))
    }

    /// For more ticks than it can count, it falls due early.
    pub const fn after_ticks(ticks: u32) -> Self {
        const MOST: u32 = u32::MAX >> (TICK_SHIFT - SYMBOL_SHIFT);
        Self(if ticks < MOST { ticks } else { MOST } << (TICK_SHIFT - SYMBOL_SHIFT))
    }

    /// This must not take a running timer past 19 hours.
    pub const fn later_by(self, span: Micros) -> Self {
        Self(self.0 + (span >> SYMBOL_SHIFT))
    }

    /// Less a random part of up to its length shifted right so far.
    #[inline(never)]
    pub const fn shortened(self, shift: u32, random: &mut Random) -> Self {
        Self(self.0 - random.below(self.0 >> shift))
    }

    /// Only for a timer that has less than 71 minutes left.
    pub const fn as_micros(self) -> Micros {
        self.0 << SYMBOL_SHIFT
    }

    pub const fn is_due(self) -> bool {
        self.0 == 0
    }

    pub const fn is_stopped(self) -> bool {
        self.0 == u32::MAX
    }

    #[inline(never)]
    pub const fn run(&mut self, Elapsed(symbols): Elapsed) {
        if !self.is_stopped() {
            self.0 = self.0.saturating_sub(symbols);
        }
    }
}

/// A coarse moment for tables, counted in 2^20 microseconds. A wait of so many ticks lasts 5% longer
/// than one of so many seconds, which is the slack that a neighbour's timer needs anyway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(u32);

impl Tick {
    pub const ZERO: Self = Self(0);

    pub const fn plus(self, ticks: u32) -> Self {
        Self(self.0.saturating_add(ticks))
    }

    pub const fn since(self, earlier: Self) -> u32 {
        self.0.saturating_sub(earlier.0)
    }
}
