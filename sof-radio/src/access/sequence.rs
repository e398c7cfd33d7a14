//! The sequence number of a frame, from which its receiver counts losses and spots repeats.

/// Seven bits that count attempts, under one that flips with each packet.
///
/// IEEE 802.15.4 gives a retry the number of the first try, which would hide from the receiver's
/// estimate every loss that a retry made good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence(pub u8);

const PACKET: u8 = 0x80;

impl Sequence {
    /// Returns the number as it was.
    pub const fn next_attempt(&mut self) -> Self {
        let used = *self;
        self.0 = self.0 & PACKET | self.0.wrapping_add(1) & !PACKET;
        used
    }

    pub const fn next_packet(&mut self) {
        self.0 ^= PACKET;
    }

    pub const fn attempts_since(self, earlier: Self) -> u8 {
        self.0.wrapping_sub(earlier.0) & !PACKET
    }

    /// Whether it carries the same packet as `earlier`. For the bit to come back, a packet in between
    /// must have gone unheard, and that uses up all its `attempts`.
    pub const fn repeats(self, earlier: Self, attempts: u8) -> bool {
        (self.0 ^ earlier.0) & PACKET == 0 && self.attempts_since(earlier) < attempts
    }
}
