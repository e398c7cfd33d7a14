//! Time in plain integers, since a small processor pays dearly for a `Duration`'s arithmetic.

use sof_table::Instant;

pub const NEVER: Instant = Instant::from_micros(u64::MAX);

/// A span of up to 71 minutes.
pub type Micros = u32;

pub const MILLISECOND: Micros = 1_000;
pub const SECOND: Micros = 1_000_000;

pub const fn after(start: Instant, span: Micros) -> Instant {
    Instant::from_micros(start.as_micros().saturating_add(span as u64))
}

pub const fn after_seconds(start: Instant, seconds: u16) -> Instant {
    Instant::from_micros(start.as_micros().saturating_add(seconds as u64 * SECOND as u64))
}

/// A coarse moment for tables, counted in 2^20 microseconds. A wait of so many ticks lasts 5% longer
/// than one of so many seconds, which is the slack that a neighbour's timer needs anyway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(u32);

impl Tick {
    pub const ZERO: Self = Self(0);
    const SHIFT: u32 = 20;

    pub const fn of(instant: Instant) -> Self {
        Self((instant.as_micros() >> Self::SHIFT) as u32)
    }

    pub const fn plus(self, ticks: u32) -> Self {
        Self(self.0.saturating_add(ticks))
    }

    pub const fn since(self, earlier: Self) -> u32 {
        self.0.saturating_sub(earlier.0)
    }

    pub const fn start(self) -> Instant {
        Instant::from_micros((self.0 as u64) << Self::SHIFT)
    }
}
