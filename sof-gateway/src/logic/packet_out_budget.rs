//! Limits the airtime that controllers' packet-outs take, in the whole network together. One that
//! exceeds the limit waits, but a flood is dropped.
//!
//! One flooded packet costs far more than its broadcast: each mote that hears it may send a
//! packet-in, and be told to flood it in turn. A learning switch does that for every reading whose
//! destination never sends, which fills a mesh's channel many times over.

use std::time::Duration;

use sof_table::Instant;

/// Packet-outs may take one part in this many of the time, and this much airtime in advance.
const SHARE: u32 = 2;
const BURST: Duration = Duration::from_secs(5);

/// Floods, with all that they cause, may take one part in this many of the time.
const FLOOD_SHARE: u32 = 5;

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

/// Two leaky buckets of airtime.
#[derive(Debug, Default)]
pub struct PacketOutBudget {
    /// When the packet-outs so far will have been paid for.
    paid_until: Instant,
    /// When the floods so far will have been paid for.
    floods_paid_until: Instant,
}

impl PacketOutBudget {
    /// Charges a packet-out that causes `airtime`, and returns when it may be sent.
    pub fn reserve(&mut self, now: Instant, airtime: Duration) -> Instant {
        let wait = self.paid_until.since(now).saturating_sub(BURST * SHARE);
        self.paid_until = self.paid_until.max(now) + airtime * SHARE;
        now + wait
    }

    /// Whether a flood that causes `airtime` may be sent. If so, it is charged.
    pub fn admit_flood(&mut self, now: Instant, airtime: Duration, precedence: Precedence) -> bool {
        let is_admitted = self.floods_paid_until.since(now) <= precedence.burst() * FLOOD_SHARE;
        if is_admitted {
            self.floods_paid_until = self.floods_paid_until.max(now) + airtime * FLOOD_SHARE;
        }
        is_admitted
    }
}
