//! Lays out the search key, an array of a packet's values: assigns a word to each 32-bit field or
//! reading (dimension) that flows test, and fills those words from packets.

use alloc::vec::Vec;

use fearless_simd::prelude::*;
use sof_match::Packet;

use super::dimension::Dimension;
use super::extractor::Extractor;
use super::heap_size::bytes_of;
use super::key::{DIMENSIONS, Key, Needs};
use super::pattern::{Pattern, Test};
use super::row::{TestKinds, lines_for};

/// One word of the search key, and the packet field or reading that it holds.
#[derive(Clone, Copy, Debug)]
struct Place {
    dimension: Dimension,
    /// The number of flows that test this packet field. Zero means that its word of the search key
    /// is free for another field.
    users: u32,
}

/// How well a search key, which has room for 29 packet fields, can accommodate the fields that a
/// new flow tests. A smaller value is a better fit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fit {
    /// The number of packet fields that the flow tests and for which the search key has no free
    /// word.
    pub(super) left_out: usize,
    /// The number of packet fields that the flow tests and that the search key does not hold yet.
    new: usize,
}

/// Which word of the search key holds each of the up to 29 dimensions that a partition's flows test.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    pub(super) extractor: Extractor,
    pub(super) kinds: TestKinds,
    /// The words of the search key that hold a dimension.
    pub(super) used: Needs,
    /// The most cache lines in a flow's row.
    pub(super) lines: usize,
    /// Whether any flow has needed a kind of sensor packet.
    tests_kind: bool,
    /// What each of the positions [`DIMENSIONS`] holds, up to the last that is used.
    places: Vec<Place>,
}

impl Default for Layout {
    fn default() -> Self {
        let (extractor, kinds) = (Extractor::EMPTY, TestKinds::RANGES);
        Self {
            extractor,
            kinds,
            used: Needs::NOTHING,
            lines: 1,
            tests_kind: false,
            places: Vec::new(),
        }
    }
}

impl Layout {
    /// Whether the extractor reads every dimension, so that none must be read one by one.
    #[inline(always)]
    pub(super) fn is_extracted(&self) -> bool {
        self.extractor.filled == self.used
    }

    /// Reads the dimensions from `packet` into a search key. Also returns what the packet lacks:
    /// the dimensions that it does not have, and the flags that it does not satisfy.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, packet: &Packet<'_>) -> (Key, Needs) {
        let (words, lacks) = self.extractor.read(simd, packet);
        let mut key = Key::ZERO;
        words.store_slice(&mut key.0[..Key::FRONT]);
        if self.is_extracted() {
            return (key, lacks);
        }
        // `read_rest` is not inlined, so its argument must be in memory. Give it a copy, so that
        // the early return above can keep `key` in registers.
        let mut whole = key;
        let rest = self.read_rest(packet, &mut whole);
        (whole, lacks | rest)
    }

    /// Reads the dimensions that the extractor leaves out, and returns those that `packet` lacks.
    #[inline(never)]
    fn read_rest(&self, packet: &Packet<'_>, key: &mut Key) -> Needs {
        let mut lacks = Needs::NOTHING;
        for position in (self.used - self.extractor.filled).positions() {
            let value = self.places[position - DIMENSIONS.start].dimension.read(packet);
            key.0[position] = value.unwrap_or(0);
            lacks.set(Needs::dimension(position), value.is_none());
        }
        lacks
    }

    pub(super) fn fit(&self, pattern: &Pattern) -> Fit {
        let new = pattern
            .tests
            .iter()
            .filter(|&&(dimension, _)| self.position(dimension).is_none())
            .count();
        Fit { left_out: new.saturating_sub(self.free()), new }
    }

    /// The number of words of the search key that hold no dimension.
    pub(super) fn free(&self) -> usize {
        (Needs::DIMENSIONS - self.used).bits().count_ones() as usize
    }

    /// Makes lookups find out what a packet lacks of a new flow's flags, its `needs`.
    pub(super) fn require(&mut self, needs: Needs) {
        if !self.tests_kind && needs.intersects(Needs::KINDS) {
            self.tests_kind = true;
            self.refresh();
        }
    }

    /// Counts one more flow that tests `dimension`, and returns its position in the search key. A
    /// dimension that is not in the key yet gets a free word there; `None` if none is left.
    #[inline]
    pub(super) fn retain(&mut self, dimension: Dimension, test: Test) -> Option<usize> {
        if let Some(position) = self.position(dimension) {
            self.places[position - DIMENSIONS.start].users += 1;
            self.kinds.note(position, test);
            return Some(position);
        }
        let position = (Needs::DIMENSIONS - self.used).positions().next()?;
        let place = Place { dimension, users: 1 };
        match self.places.get_mut(position - DIMENSIONS.start) {
            Some(free) => *free = place,
            None => self.places.push(place),
        }
        self.kinds.reset(position, dimension.is_masked());
        self.kinds.note(position, test);
        self.refresh();
        Some(position)
    }

    /// Decrements the reference counts of the packet fields in `needs`, which a removed flow
    /// tested. A field that no flow tests any more frees its word of the search key.
    pub(super) fn release(&mut self, needs: Needs) {
        let mut has_changed = false;
        for position in needs.positions() {
            let users = &mut self.places[position - DIMENSIONS.start].users;
            *users -= 1;
            has_changed |= *users == 0;
        }
        if has_changed {
            while self.places.pop_if(|place| place.users == 0).is_some() {}
            self.refresh();
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.places)
    }

    pub(super) fn position(&self, dimension: Dimension) -> Option<usize> {
        let at =
            self.places.iter().position(|place| place.dimension == dimension && place.users > 0)?;
        Some(DIMENSIONS.start + at)
    }

    /// Recomputes what derives from `places` after a change: which words of the search key are in
    /// use, and the extractor that reads them from packets.
    fn refresh(&mut self) {
        let places = DIMENSIONS.zip(&self.places).filter(|(_, place)| place.users > 0);
        let dimensions = places.map(|(position, place)| (position, place.dimension));
        self.used = dimensions.clone().map(|(position, _)| Needs::dimension(position)).collect();
        self.extractor = Extractor::new(dimensions, self.tests_kind);
        self.lines = lines_for(self.used);
    }
}
