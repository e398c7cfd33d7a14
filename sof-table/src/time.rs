//! Time, as the caller tells it.

use core::ops::Add;
use core::time::Duration;

/// A moment on the caller's clock, in microseconds since any start. It must not run backwards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(u64);

impl Instant {
    /// The start of the clock.
    pub const ZERO: Self = Self(0);

    /// So many microseconds after the start.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// So many milliseconds after the start.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000))
    }

    /// So many seconds after the start.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(1_000_000))
    }

    /// The microseconds since the start.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// The time since `earlier`, or zero if that is later.
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }

    /// The time since `earlier` as OpenFlow states ages: seconds, and the nanoseconds left over.
    pub const fn age(self, earlier: Self) -> (u32, u32) {
        let age = self.since(earlier);
        (age.as_secs() as u32, age.subsec_nanos())
    }
}

/// Stops at the end of time rather than overflow.
impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        let whole = Self::from_secs(duration.as_secs()).0;
        Self(self.0.saturating_add(whole).saturating_add(duration.subsec_micros().into()))
    }
}
