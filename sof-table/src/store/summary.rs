//! What a store remembers about a flow so as to remove it without reading its bytes again.

use core::num::NonZeroU32;

/// A flow's hash for the table's checksum (digest). It is known only of flows that use no group or
/// meter, and need not be known of any.
pub type PlainHash = Option<NonZeroU32>;

pub trait Summary: Copy {
    fn new(hash: PlainHash) -> Self;

    fn plain_hash(self) -> PlainHash;
}

impl Summary for PlainHash {
    fn new(hash: PlainHash) -> Self {
        hash
    }

    fn plain_hash(self) -> PlainHash {
        self
    }
}

/// Remembers nothing. This is for motes, which have more time than memory.
impl Summary for () {
    fn new(_: PlainHash) -> Self {}

    fn plain_hash(self) -> PlainHash {
        None
    }
}
