//! Duplicate suppression for flooding: a cache of recent broadcast packets, so that each mote
//! forwards a packet once and a flood on a mesh dies out.

use sof_wire::bare::hash;

use crate::format::{Carrier, flood_identity};
use crate::time::Tick;

/// How long a packet stays in the cache, in [`Tick`]s. It allows for a packet that goes to the
/// controller before it is flooded on.
const LIFETIME: u32 = 30;

#[derive(Clone, Copy)]
struct Flood {
    hash: u32,
    expiry: Tick,
    is_sent: bool,
    /// Whether the packet has been looked up again since it was entered.
    is_repeat: bool,
}

pub struct FloodCache([Flood; 8]);

impl FloodCache {
    pub const NONE: Self =
        Self([Flood { hash: 0, expiry: Tick::ZERO, is_sent: false, is_repeat: false }; 8]);

    /// Records a received broadcast, and returns `false` if it is a duplicate.
    pub fn hear<C: Carrier>(&mut self, now: Tick, packet: &[u8]) -> bool {
        self.remember::<C>(now, packet).is_none_or(|flood| !flood.is_repeat)
    }

    /// Returns whether `packet` may be broadcast, and if so marks it as sent. It may not if it was
    /// sent recently, or if the cache is full of other sent packets.
    pub fn may_send<C: Carrier>(&mut self, now: Tick, packet: &[u8]) -> bool {
        self.remember::<C>(now, packet)
            .is_some_and(|flood| !core::mem::replace(&mut flood.is_sent, true))
    }

    /// Finds the entry for `packet`, or makes one in place of the oldest. The entry of a packet
    /// that this mote has broadcast is never evicted before it expires, so the result is `None` if
    /// the cache holds only those.
    #[inline(never)]
    fn remember<C: Carrier>(&mut self, now: Tick, packet: &[u8]) -> Option<&mut Flood> {
        let hash = hash(0, flood_identity::<C>(packet));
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
