//! What every part of a partition needs in order to examine flows.

use fearless_simd::Level;

use super::row::{Rows, TestKinds};

/// The flows' rows, and the means to interpret them.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    /// The widest SIMD instruction set that this processor supports.
    pub(super) level: Level,
    pub(super) rows: &'a Rows,
    pub(super) kinds: &'a TestKinds,
}
