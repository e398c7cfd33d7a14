//! Jitter, which keeps neighbours from acting in step. Nothing secret depends on it.

/// A Weyl sequence through the finaliser of MurmurHash3, so that close seeds part at once.
#[derive(Clone, Copy, Debug)]
pub struct Random(u32);

impl Random {
    pub const fn new(seed: u32) -> Self {
        Self(seed)
    }

    /// A number below `bound`, or 0 if that is 0.
    pub const fn below(&mut self, bound: u32) -> u32 {
        self.0 = self.0.wrapping_add(0x9e37_79b9);
        ((mix(self.0) as u64 * bound as u64) >> 32) as u32
    }
}

const fn mix(value: u32) -> u32 {
    let value = (value ^ value >> 16).wrapping_mul(0x85eb_ca6b);
    let value = (value ^ value >> 13).wrapping_mul(0xc2b2_ae35);
    value ^ value >> 16
}
