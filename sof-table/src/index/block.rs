//! Flows stored by column, sixteen to a block, so that vector compares test them all at once.

use alloc::vec::Vec;
use core::ops::Range;

use fearless_simd::i32x16;
use fearless_simd::prelude::*;

use super::bytes_of;
use super::key::{Keys, Shape, WORDS};
use super::pattern::Test;
use super::row::{Entry, Row};

/// How many flows a block holds.
pub(super) const LANES: usize = 16;

/// The tests of a block's flows on one word. Each half is a cache line.
///
/// The top bit of both is flipped, since AVX2 compares only signed numbers.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Column {
    low: [i32; LANES],
    span: [i32; LANES],
}

impl Column {
    fn test(&self, lane: usize) -> Test {
        Test { low: (self.low[lane] ^ i32::MIN) as u32, span: (self.span[lane] ^ i32::MIN) as u32 }
    }

    fn shift_in(&mut self, lane: usize, test: Test) {
        shift_in(&mut self.low, lane, test.low as i32 ^ i32::MIN);
        shift_in(&mut self.span, lane, test.span as i32 ^ i32::MIN);
    }
}

/// Who is in a block. Only updates read it.
#[derive(Clone, Copy, Debug, Default)]
struct Roll {
    len: u8,
    /// The slot that each lane's flow belongs to.
    slots: [u32; LANES],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct BlockId(pub(super) u32);

impl BlockId {
    const fn index(self) -> usize {
        self.0 as usize
    }
}

/// Blocks that have columns for the same words.
///
/// The flows of a block fill its first lanes, the best first. The other lanes hold
/// [`Entry::NONE`], so it does not matter whether their tests pass.
#[derive(Clone, Debug)]
pub(super) struct Blocks {
    shape: Shape,
    /// For each block, a column for each position of the shape.
    columns: Vec<Column>,
    entries: Vec<[Entry; LANES]>,
    rolls: Vec<Roll>,
    unused: Vec<BlockId>,
}

impl Blocks {
    pub(super) const fn new(shape: Shape) -> Self {
        Self {
            shape,
            columns: Vec::new(),
            entries: Vec::new(),
            rolls: Vec::new(),
            unused: Vec::new(),
        }
    }

    pub(super) const fn shape(&self) -> Shape {
        self.shape
    }

    /// The lanes whose tests the packet `at` passes, a bit each.
    #[inline(always)]
    pub(super) fn scan<S: Simd, const N: usize>(
        &self,
        simd: S,
        block: BlockId,
        keys: &Keys<N>,
        at: usize,
    ) -> u16 {
        let load = |line| i32x16::load_array_ref(simd, line);
        let splat = |words: &[u32; N]| i32x16::splat(simd, words[at] as i32);
        let (ranges, masks) = self.columns[self.columns_of(block)].split_at(self.shape.readings);
        let mut failed = fearless_simd::mask32x16::splat(simd, false);
        for (column, words) in ranges.iter().zip(&keys.words) {
            failed |= (splat(words) - load(&column.low)).simd_gt(load(&column.span));
        }
        if !masks.is_empty() {
            let mut wrong = i32x16::splat(simd, 0);
            for (column, words) in masks.iter().rev().zip(keys.words.iter().rev()) {
                wrong |=
                    (splat(words) ^ i32::MIN ^ load(&column.low)) & (load(&column.span) ^ i32::MAX);
            }
            failed |= !wrong.simd_eq(0);
        }
        !failed.to_bitmask() as u16
    }

    /// Every lane's entry.
    #[inline(always)]
    pub(super) fn lanes(&self, block: BlockId) -> &[Entry; LANES] {
        &self.entries[block.index()]
    }

    /// The entries of the block's flows.
    pub(super) fn entries(&self, block: BlockId) -> &[Entry] {
        &self.lanes(block)[..self.len(block)]
    }

    /// The slots of the block's flows.
    pub(super) fn slots(&self, block: BlockId) -> &[u32] {
        &self.rolls[block.index()].slots[..self.len(block)]
    }

    pub(super) fn len(&self, block: BlockId) -> usize {
        self.rolls[block.index()].len.into()
    }

    /// An empty block.
    pub(super) fn allocate(&mut self) -> BlockId {
        self.unused.pop().unwrap_or_else(|| {
            let (count, width) = (self.rolls.len(), self.shape.width());
            if count == self.rolls.capacity() {
                // Doubling would leave up to half of the index's memory idle.
                self.reserve(count / 8 + 1);
            }
            let blank = Column { low: [0; LANES], span: [0; LANES] };
            self.columns.resize((count + 1) * width, blank);
            self.entries.push([Entry::NONE; LANES]);
            self.rolls.push(Roll::default());
            BlockId(count as u32)
        })
    }

    pub(super) fn reserve(&mut self, blocks: usize) {
        self.columns.reserve_exact(blocks * self.shape.width());
        self.entries.reserve_exact(blocks);
        self.rolls.reserve_exact(blocks);
    }

    /// Takes back an empty block.
    pub(super) fn free(&mut self, block: BlockId) {
        self.unused.push(block);
    }

    /// Adds a flow to a block that has room.
    pub(super) fn insert(&mut self, block: BlockId, slot: u32, row: &Row) {
        let order = row.entry.order();
        let lane = self.entries(block).partition_point(|entry| entry.order() < order);
        let columns = self.columns_of(block);
        for (position, column) in self.shape.positions().zip(&mut self.columns[columns]) {
            column.shift_in(lane, row.test(position));
        }
        shift_in(&mut self.entries[block.index()], lane, row.entry);
        let roll = &mut self.rolls[block.index()];
        shift_in(&mut roll.slots, lane, slot);
        roll.len += 1;
    }

    pub(super) fn remove(&mut self, block: BlockId, lane: usize) {
        let columns = self.columns_of(block);
        for column in &mut self.columns[columns] {
            shift_out(&mut column.low, lane, 0);
            shift_out(&mut column.span, lane, 0);
        }
        shift_out(&mut self.entries[block.index()], lane, Entry::NONE);
        let roll = &mut self.rolls[block.index()];
        shift_out(&mut roll.slots, lane, 0);
        roll.len -= 1;
    }

    /// Moves a flow to a block that has room.
    pub(super) fn transfer(&mut self, from: BlockId, lane: usize, to: BlockId) {
        let (slot, row) = (self.slots(from)[lane], self.row(from, lane));
        self.remove(from, lane);
        self.insert(to, slot, &row);
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row> {
        let blocks = (0..self.rolls.len() as u32).map(BlockId);
        blocks.flat_map(move |block| (0..self.len(block)).map(move |lane| self.row(block, lane)))
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.columns)
            + bytes_of(&self.entries)
            + bytes_of(&self.rolls)
            + bytes_of(&self.unused)
    }

    fn row(&self, block: BlockId, lane: usize) -> Row {
        let entry = self.lanes(block)[lane];
        let (columns, mut row) = (&self.columns[self.columns_of(block)], Row::new(entry));
        for position in entry.needs.positions() {
            let is_field = position >= self.shape.readings;
            let column = if is_field { position + columns.len() - WORDS } else { position };
            row.add(position, is_field, columns[column].test(lane));
        }
        row
    }

    #[inline(always)]
    fn columns_of(&self, block: BlockId) -> Range<usize> {
        let start = block.index() * self.shape.width();
        start..start + self.shape.width()
    }
}

fn shift_in<T: Copy>(lanes: &mut [T; LANES], lane: usize, value: T) {
    lanes.copy_within(lane..LANES - 1, lane + 1);
    lanes[lane] = value;
}

fn shift_out<T: Copy>(lanes: &mut [T; LANES], lane: usize, filler: T) {
    lanes.copy_within(lane + 1.., lane);
    lanes[LANES - 1] = filler;
}
