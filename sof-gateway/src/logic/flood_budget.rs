//! Limits the airtime that controllers' floods take, in the whole network together.
//!
//! One flooded packet costs far more than its broadcast: each mote that hears it may send a
//! packet-in, and be told to flood it in turn. A learning switch does that for every reading whose
//! destination never sends, which fills a mesh's channel many times over.

use std::time::Duration;

use sof_table::Instant;

/// Floods may take one part in this many of the time.
const SHARE: u32 = 5;

/// How much a flood matters, when not all can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precedence {
    /// A controller that often floods starts to flood another packet.
    New,
    /// A controller passes on a packet that came from a neighbour. Half a flood is wasted airtime,
    /// so one that has begun goes before a new one.
    Relayed,
    /// The controller has not flooded lately, and must not suffer for another that does.
    Rare,
}

impl Precedence {
    /// How much airtime floods may have taken in advance, for one more of this kind to be sent.
    const fn burst(self) -> Duration {
        Duration::from_secs(match self {
            Self::New => 2,
            Self::Relayed => 20,
            Self::Rare => 30,
        })
    }
}

/// A leaky bucket of airtime.
#[derive(Debug, Default)]
pub struct FloodBudget {
    /// When the floods so far will have been paid for.
    paid_until: Instant,
}

impl FloodBudget {
    /// Whether a flood that causes `airtime` may be sent now. If so, it is charged.
    pub fn admit(&mut self, now: Instant, airtime: Duration, precedence: Precedence) -> bool {
        let is_admitted = self.paid_until.since(now) <= precedence.burst() * SHARE;
        if is_admitted {
            self.paid_until = self.paid_until.max(now) + airtime * SHARE;
        }
        is_admitted
    }
}
