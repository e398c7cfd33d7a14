//! What a sender remembers of those that it sends to, which need not be those that it hears.

use sof_table::Instant;
use sof_wire::directed::Phase;

use super::Sequence;
use super::cycle::{MAX_DRIFT, PHASE_LIFETIME, Wake};
use crate::random::Random;
use crate::time::Tick;

#[derive(Clone, Copy)]
pub struct Peer {
    address: u16,
    /// That of the next attempt.
    pub sequence: Sequence,
    /// The point of our cycle at which it wakes, if the controller has told us.
    wake: Option<Phase>,
    wake_expiry: Tick,
    /// When it could last see our stamp, and so report any drift.
    last_train: Tick,
}

/// The one sent to last comes last.
pub struct Peers<const N: usize>(heapless::Vec<Peer, N>);

impl<const N: usize> Peers<N> {
    pub const NONE: Self = Self(heapless::Vec::new());

    /// Finds or adds a peer, in place of the one that has been idle longest.
    pub fn entry(&mut self, address: u16, random: &mut Random) -> Option<&mut Peer> {
        let found = self.0.iter().position(|peer| peer.address == address);
        let removed = found.or(self.0.is_full().then_some(0)).map(|at| self.0.remove(at));
        let peer = removed.filter(|_| found.is_some()).unwrap_or_else(|| {
            let sequence = Sequence(random.below(256) as u8);
            Peer { address, sequence, wake: None, wake_expiry: Tick::ZERO, last_train: Tick::ZERO }
        });
        self.0.push(peer).ok()?;
        self.0.last_mut()
    }

    fn get(&mut self, address: u16) -> Option<&mut Peer> {
        self.0.iter_mut().find(|peer| peer.address == address)
    }

    pub fn wake_of(&mut self, now: Instant, address: u16) -> Option<Wake> {
        let peer = self.get(address).filter(|peer| Tick::of(now) < peer.wake_expiry)?;
        // A report of drift may be on its way.
        Some(Wake { phase: peer.wake?, seen: peer.last_train, doubt: 2 * MAX_DRIFT })
    }

    /// Notes a train over a one-way link. A whole one asks the peer to keep us told of its phase.
    pub fn note_train(&mut self, now: Instant, address: u16, is_whole: bool) {
        if let Some(peer) = self.get(address) {
            peer.last_train = Tick::of(now);
            if is_whole {
                (peer.wake, peer.wake_expiry) = (None, Tick::of(now).plus(PHASE_LIFETIME));
            }
        }
    }

    pub fn learn_phase(&mut self, address: u16, wake: Phase) {
        if let Some(peer) = self.get(address) {
            peer.wake = Some(wake);
        }
    }
}
