//! The broadcasts that a mote has lately seen, so that a flood on a mesh dies out.

use core::hash::Hasher;

use sof_table::Instant;
use twox_hash::XxHash32;

use crate::time::Tick;

/// For so many ticks a packet is remembered. A controller may take a while to flood it on.
const LIFETIME: u32 = 30;

/// The source and all after it. What comes before changes with each hop.
const UNCHANGING_FROM: usize = 6;

#[derive(Clone, Copy)]
struct Flood {
    hash: u32,
    expiry: Tick,
    is_sent: bool,
}

pub struct Floods([Flood; 8]);

impl Floods {
    pub const NONE: Self = Self([Flood { hash: 0, expiry: Tick::ZERO, is_sent: false }; 8]);

    /// Notes a broadcast that was heard, and returns whether it is new.
    pub fn hear(&mut self, now: Instant, packet: &[u8]) -> bool {
        self.remember(now, packet).is_none_or(|(_, is_new)| is_new)
    }

    /// Whether a packet may be broadcast: once, and only if it can be remembered.
    pub fn may_send(&mut self, now: Instant, packet: &[u8]) -> bool {
        self.remember(now, packet)
            .is_some_and(|(flood, _)| !core::mem::replace(&mut flood.is_sent, true))
    }

    /// Finds or adds an entry, and says which. One that was sent stays for its whole lifetime.
    fn remember(&mut self, now: Instant, packet: &[u8]) -> Option<(&mut Flood, bool)> {
        // The digest hashes in steps too, so firmware has this code already.
        let mut hasher = XxHash32::with_seed(0);
        hasher.write(packet.get(UNCHANGING_FROM..)?);
        let (now, hash) = (Tick::of(now), hasher.finish_32());
        let is_it = |flood: &Flood| flood.hash == hash && now < flood.expiry;
        let flood = (self.0.iter_mut())
            .filter(|flood| is_it(flood) || !flood.is_sent || flood.expiry <= now)
            .min_by_key(|flood| (!is_it(flood), flood.expiry))?;
        let is_new = !is_it(flood);
        if is_new {
            *flood = Flood { hash, expiry: now.plus(LIFETIME), is_sent: false };
        }
        Some((flood, is_new))
    }
}
