//! The heap memory of the indexed store's containers, without any that their items own.

use alloc::vec::Vec;

pub fn of_vec<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}

/// An estimate for a B-tree of `len` items, whose nodes are on average a little over half full.
pub const fn of_b_tree<T>(len: usize) -> usize {
    len * (2 * size_of::<T>() + 2)
}
