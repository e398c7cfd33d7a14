//! What a sender remembers of those that it sends to, which need not be those that it hears.

use sof_table::Instant;
use sof_wire::directed::Phase;

use super::Sequence;
use super::cycle::PHASE_LIFETIME;
use crate::random::Random;
use crate::time::Tick;

#[derive(Clone, Copy)]
pub struct Peer {
    address: u16,
    /// That of the next attempt.
    pub sequence: Sequence,
    /// The point of our cycle at which it wakes.
    wake: Option<Phase>,
    wake_expiry: Tick,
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
            Peer { address, sequence, wake: None, wake_expiry: Tick::ZERO }
        });
        self.0.push(peer).ok()?;
        self.0.last_mut()
    }

    fn get(&mut self, address: u16) -> Option<&mut Peer> {
        self.0.iter_mut().find(|peer| peer.address == address)
    }

    pub fn wake_of(&mut self, now: Instant, address: u16) -> Option<Phase> {
        self.get(address).filter(|peer| Tick::of(now) < peer.wake_expiry)?.wake
    }

    /// Takes what an acknowledgement has shown.
    pub fn lock(&mut self, now: Instant, address: u16, wake: Phase) {
        self.await_phase(now, address);
        self.learn_phase(address, wake);
    }

    /// Notes that the peer has been shown our phase, and will keep us told of its own for a while.
    pub fn await_phase(&mut self, now: Instant, address: u16) {
        if let Some(peer) = self.get(address) {
            (peer.wake, peer.wake_expiry) = (None, Tick::of(now).plus(PHASE_LIFETIME));
        }
    }

    pub fn learn_phase(&mut self, address: u16, wake: Phase) {
        if let Some(peer) = self.get(address) {
            peer.wake = Some(wake);
        }
    }
}
