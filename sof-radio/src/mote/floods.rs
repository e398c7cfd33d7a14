//! The broadcasts that a mote has lately seen, so that a flood on a mesh dies out.

use sof_wire::bare::forwarding::SOURCE_AT;
use sof_wire::bare::{after, hash};

use crate::time::Tick;

/// For so many ticks a packet is remembered. A controller may take a while to flood it on.
const LIFETIME: u32 = 30;

#[derive(Clone, Copy)]
struct Flood {
    hash: u32,
    expiry: Tick,
    is_sent: bool,
    /// Whether it had been seen before the last time.
    is_repeat: bool,
}

pub struct Floods([Flood; 8]);

impl Floods {
    pub const NONE: Self =
        Self([Flood { hash: 0, expiry: Tick::ZERO, is_sent: false, is_repeat: false }; 8]);

    /// Notes a broadcast that was heard, and returns whether it is new.
    pub fn hear(&mut self, now: Tick, packet: &[u8]) -> bool {
        self.remember(now, packet).is_none_or(|flood| !flood.is_repeat)
    }

    /// Whether a packet may be broadcast: once, and only if it can be remembered.
    pub fn may_send(&mut self, now: Tick, packet: &[u8]) -> bool {
        self.remember(now, packet)
            .is_some_and(|flood| !core::mem::replace(&mut flood.is_sent, true))
    }

    /// Finds an entry, or takes the oldest. One that was sent stays for its whole lifetime.
    #[inline(never)]
    fn remember(&mut self, now: Tick, packet: &[u8]) -> Option<&mut Flood> {
        // What comes before the source changes with each hop.
        let hash = hash(0, after(packet, SOURCE_AT));
        let mut oldest = None::<&mut Flood>;
        for flood in &mut self.0 {
            let is_current = now < flood.expiry;
            if is_current && flood.hash == hash {
                flood.is_repeat = true;
                return Some(flood);
            }
            if !(is_current && flood.is_sent)
                && oldest.as_ref().is_none_or(|it| flood.expiry < it.expiry)
            {
                oldest = Some(flood);
            }
        }
        let flood = oldest?;
        *flood = Flood { hash, expiry: now.plus(LIFETIME), is_sent: false, is_repeat: false };
        Some(flood)
    }
}
