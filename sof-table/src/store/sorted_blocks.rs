//! The order of a large table's flows, as a B+ tree of two levels.
//!
//! Every add and delete searches this order for a key that ends in a hash, so no branch on a key
//! can be predicted, and the standard `BTreeSet` spends most of its time recovering from those. Here
//! a search has no such branch, and its reads within a block do not wait for each other.
//!
//! Splitting or merging blocks shifts the upper level, which is cheap for the 25,000 blocks of a
//! million flows, and happens once in dozens of changes.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::hint::black_box;

use super::heap_size::of_vec;
use super::order::Order;
use crate::entry::{Bookmark, FlowId, Rank};

/// The most flows in a block.
const BLOCK_LEN: usize = 64;

/// The keys in a cache line.
const LINE_LEN: usize = 8;

/// Flows of equal sort key are always in one block, which has room for four times as many as a
/// table allows.
#[derive(Clone, Debug)]
pub struct SortedBlocks {
    /// The least key that may be in each block but the first.
    bounds: Vec<u64>,
    #[expect(clippy::vec_box, reason = "a split shifts this vector")]
    blocks: Vec<Box<Block>>,
    /// The key that was last sought, with the index of its block, and its first index there.
    sought: Option<(u64, usize, usize)>,
}

#[derive(Clone, Debug)]
struct Block {
    /// The flows' sort keys, in ascending order, and then `u64::MAX`.
    keys: [u64; BLOCK_LEN],
    ids: [u32; BLOCK_LEN],
    len: usize,
}

impl Block {
    const EMPTY: Self = Self { keys: [u64::MAX; BLOCK_LEN], ids: [0; BLOCK_LEN], len: 0 };

    /// The index at which the flows with `key` begin, or would begin.
    #[inline(always)]
    fn start_of(&self, key: u64) -> usize {
        let (lines, _) = self.keys.as_chunks::<LINE_LEN>();
        let line = lines[1..].iter().filter(|line| line[0] < key).count();
        line * LINE_LEN + lines[line].iter().filter(|&&other| other < key).count()
    }

    /// The index at which a flow is or would be inserted, given the [start](Self::start_of) of its
    /// key as `at`.
    #[inline]
    fn index_of(&self, mut at: usize, key: u64, id: u32) -> usize {
        while at < self.len && self.keys[at] == key && self.ids[at] < id {
            at += 1;
        }
        at
    }

    /// Moves the flows of `other` from the index `first` on to the end of this block.
    fn take_from(&mut self, other: &mut Self, first: usize) {
        let (from, to) = (first..other.len, self.len..self.len + other.len - first);
        (self.len, other.len) = (to.end, first);
        self.ids[to.clone()].copy_from_slice(&other.ids[from.clone()]);
        self.keys[to].copy_from_slice(&other.keys[from.clone()]);
        other.keys[from].fill(u64::MAX);
    }
}

impl SortedBlocks {
    pub fn heap_bytes(&self) -> usize {
        of_vec(&self.bounds) + of_vec(&self.blocks) + self.blocks.len() * size_of::<Block>()
    }

    /// The index of the block that `key` belongs in.
    #[inline]
    fn block_for(&self, key: u64) -> usize {
        self.bounds.partition_point(|&bound| bound <= key)
    }

    /// The index of the block that `key` belongs in, and the start of that key there. It forgets
    /// what was last sought, since the caller may move it.
    #[inline(always)]
    fn locate(&mut self, key: u64) -> (usize, usize) {
        match self.sought.take() {
            Some((sought, index, start)) if sought == key => (index, start),
            _ => self.search(key),
        }
    }

    fn search(&self, key: u64) -> (usize, usize) {
        let index = self.block_for(key);
        let Some(block) = self.blocks.get(index) else { return (0, 0) };
        // Reading the ids now fetches them from memory together with the keys.
        black_box(
            block.ids.iter().step_by(2 * LINE_LEN).fold(block.len as u32, |all, id| all | id),
        );
        (index, block.start_of(key))
    }

    /// Moves about half of a full block to a new one after it.
    #[cold]
    fn split(&mut self, at: usize) {
        let (block, mut upper) = (&mut *self.blocks[at], Box::new(Block::EMPTY));
        let middle = block.keys[BLOCK_LEN / 2];
        upper.take_from(block, block.start_of(middle));
        self.bounds.insert(at, middle);
        self.blocks.insert(at + 1, upper);
    }

    /// Merges a small block with a neighbour, if it is empty or they fill at most half a block.
    #[cold]
    fn merge(&mut self, small: usize) {
        let room = if self.blocks[small].len == 0 { BLOCK_LEN - 1 } else { BLOCK_LEN / 2 };
        for at in small.saturating_sub(1)..=small {
            if let [lower, upper, ..] = &mut self.blocks[at..]
                && lower.len + upper.len <= room
            {
                lower.take_from(upper, 0);
                self.bounds.remove(at);
                self.blocks.remove(at + 1);
                return;
            }
        }
    }
}

impl Order for SortedBlocks {
    const EMPTY: Self = Self { bounds: Vec::new(), blocks: Vec::new(), sought: None };

    #[inline]
    fn insert(&mut self, Bookmark { rank, id }: Bookmark) {
        if self.blocks.is_empty() {
            self.blocks.push(Box::new(Block::EMPTY));
        }
        let key = rank.to_bits();
        let (index, start) = self.locate(key);
        let block = &mut *self.blocks[index];
        let at = block.index_of(start, key, id.0);
        block.keys.copy_within(at..block.len, at + 1);
        block.ids.copy_within(at..block.len, at + 1);
        (block.keys[at], block.ids[at]) = (key, id.0);
        block.len += 1;
        if block.len == BLOCK_LEN {
            self.split(index);
        }
    }

    #[inline]
    fn remove(&mut self, Bookmark { rank, id }: Bookmark) {
        let key = rank.to_bits();
        let (index, start) = self.locate(key);
        let Some(block) = self.blocks.get_mut(index) else { return };
        let at = block.index_of(start, key, id.0);
        if at < block.len && (block.keys[at], block.ids[at]) == (key, id.0) {
            block.keys.copy_within(at + 1..=block.len, at);
            block.ids.copy_within(at + 1..block.len, at);
            block.len -= 1;
            if block.len <= BLOCK_LEN / 4 {
                self.merge(index);
            }
        }
    }

    #[inline]
    fn seek(&mut self, rank: Rank) -> Option<FlowId> {
        let key = rank.to_bits();
        let (index, start) = self.search(key);
        self.sought = Some((key, index, start));
        let block = self.blocks.get(index)?;
        (block.keys[start] == key && start < block.len).then(|| FlowId(block.ids[start]))
    }

    #[inline]
    fn starting_at(&self, first: Bookmark) -> impl Iterator<Item = Bookmark> + Clone {
        let key = first.rank.to_bits();
        let mut blocks = &self.blocks[self.block_for(key)..];
        let mut at =
            blocks.first().map_or(0, |block| block.index_of(block.start_of(key), key, first.id.0));
        core::iter::from_fn(move || {
            while at == blocks.first()?.len {
                (blocks, at) = (&blocks[1..], 0);
            }
            let (rank, id) = (Rank::from_bits(blocks[0].keys[at]), FlowId(blocks[0].ids[at]));
            at += 1;
            Some(Bookmark { rank, id })
        })
    }
}

#[cfg(test)]
mod tests {
    use alloc::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_b_tree_as_it_grows_and_shrinks() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let (mut blocks, mut model) = (SortedBlocks::EMPTY, BTreeSet::<Bookmark>::new());
        for percent_added in [90, 50, 2, 70, 0] {
            for _ in 0..30_000 {
                // Up to 17 flows share a key, and the keys include the least and the greatest.
                let rank = Rank::from_bits(rng.u64(..400).wrapping_sub(200));
                let place = Bookmark { rank, id: FlowId(rng.u32(..17)) };
                if rng.bool() {
                    let first = model.range(Bookmark::before_rank(rank)..).next();
                    assert_eq!(
                        blocks.seek(rank),
                        first.filter(|it| it.rank == rank).map(|it| it.id)
                    );
                }
                if rng.u8(..100) >= percent_added {
                    model.remove(&place);
                    blocks.remove(place);
                } else if model.insert(place) {
                    blocks.insert(place);
                }
                assert!(
                    blocks.starting_at(place).take(3).eq(model.range(place..).take(3).copied())
                );
            }
            assert!(blocks.starting_at(Bookmark::START).eq(model.iter().copied()));
            assert!(blocks.blocks.len() <= 1 + model.len() / 8, "{}", blocks.blocks.len());
        }
    }
}
