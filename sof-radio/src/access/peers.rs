//! What a sender remembers of those that it sends to, which need not be those that it hears.

use core::mem;

use sof_wire::directed::Phase;

use super::Sequence;
use super::cycle::{PHASE_LIFETIME, Wake};
use crate::time::Tick;

#[derive(Clone, Copy)]
pub struct Peer {
    /// No mote has the address 0.
    address: u16,
    /// That of the next attempt.
    pub sequence: Sequence,
    /// The point of our cycle at which it wakes, if the controller has told us.
    wake: Option<Phase>,
    wake_expiry: Tick,
    /// When it could last see our stamp, and so report any drift.
    last_train: Tick,
}

impl Peer {
    pub const NOBODY: Self = Self {
        address: 0,
        sequence: Sequence(0),
        wake: None,
        wake_expiry: Tick::ZERO,
        last_train: Tick::ZERO,
    };

    pub fn wake(&self, now: Tick) -> Option<Wake> {
        let phase = self.wake.filter(|_| now < self.wake_expiry)?;
        Some(Wake { phase, seen: self.last_train, is_hearsay: true })
    }

    /// Notes a train over a one-way link. A whole one asks the peer to keep us told of its phase.
    pub const fn note_train(&mut self, now: Tick, is_whole: bool) {
        self.last_train = now;
        if is_whole {
            (self.wake, self.wake_expiry) = (None, now.plus(PHASE_LIFETIME));
        }
    }
}

/// The one sent to last comes first.
pub struct Peers<const N: usize>([Peer; N]);

impl<const N: usize> Peers<N> {
    pub const NONE: Self = Self([Peer::NOBODY; N]);

    /// Makes a peer the [latest](Self::latest). A new one starts from `sequence`, in place of the
    /// one that has been idle longest.
    pub fn turn_to(&mut self, address: u16, sequence: Sequence) {
        let mut moved = Peer { address, sequence, ..Peer::NOBODY };
        for peer in &mut self.0 {
            mem::swap(peer, &mut moved);
            if moved.address == address {
                *self.latest() = moved;
                break;
            }
        }
    }

    pub const fn latest(&mut self) -> &mut Peer {
        &mut self.0[0]
    }

    pub fn learn_phase(&mut self, address: u16, wake: Phase) {
        if let Some(peer) = self.0.iter_mut().find(|peer| peer.address == address) {
            peer.wake = Some(wake);
        }
    }
}
