//! One flow as the index stores it.

use alloc::vec::Vec;

use super::key::{Needs, Shape, WORDS};
use super::pattern::Test;

/// What a lookup needs of a flow once its tests have passed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    /// The flow's rank plus one, so that every flow beats [`Entry::NONE`].
    pub(super) score: u64,
    pub(super) id: u32,
    pub(super) needs: Needs,
}

impl Entry {
    pub(super) const NONE: Self = Self { score: 0, id: 0, needs: Needs::NOTHING };

    /// Sorts the best first, and tells any two flows apart.
    pub(super) fn order(&self) -> impl Ord + Copy + use<> {
        (!self.score, self.id)
    }
}

/// A flow on its way into or out of a block.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub(super) entry: Entry,
    /// The least that holds its words.
    pub(super) shape: Shape,
    /// A test for each word that the entry needs, by position.
    tests: Vec<Test>,
}

impl Row {
    /// A row without words.
    pub(super) fn new(mut entry: Entry) -> Self {
        entry.needs.remove(Needs::WORDS);
        Self { entry, shape: Shape { readings: 0, fields: 0 }, tests: Vec::with_capacity(6) }
    }

    pub(super) fn add(&mut self, position: usize, is_field: bool, test: Test) {
        self.tests.insert(self.words_before(position), test);
        self.entry.needs |= Needs::word(position);
        if is_field {
            self.shape.fields = self.shape.fields.max(WORDS - position);
        } else {
            self.shape.readings = self.shape.readings.max(position + 1);
        }
    }

    pub(super) fn test(&self, position: usize) -> Test {
        let is_tested = self.entry.needs.contains(Needs::word(position));
        if is_tested { self.tests[self.words_before(position)] } else { Test::ANY }
    }

    pub(super) fn fixed_bits(&self, position: usize) -> u32 {
        self.test(position).fixed_bits(position >= self.shape.readings)
    }

    fn words_before(&self, position: usize) -> usize {
        (self.entry.needs.bits() & ((1 << position) - 1)).count_ones() as usize
    }
}
