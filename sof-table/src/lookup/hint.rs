//! A hint to the compiler that Rust 1.89 does not have in `core::hint`.

/// Marks the branch that calls it as seldom taken, so that it stays a branch and out of the way.
#[cold]
#[inline(always)]
pub(super) const fn cold_path() {}
