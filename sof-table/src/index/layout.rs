//! Which word stands at each position of a key.

use alloc::vec::Vec;

use fearless_simd::prelude::*;
use sof_match::Packet;

use super::bytes_of;
use super::key::{Key, Needs, WORDS};
use super::pattern::Pattern;
use super::row::{Kinds, OwnedRow};
use super::shuffle::Shuffle;
use super::word::Word;

#[derive(Clone, Copy, Debug)]
struct Place {
    word: Word,
    /// How many flows test the word. At zero the place is free.
    users: u32,
}

/// How well a layout suits a flow. Less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fit {
    /// How many of the flow's words would get no position.
    pub(super) left_out: usize,
    /// How many have none yet.
    new: usize,
}

/// The words that the flows of one section test, as many as a key holds.
#[derive(Clone, Debug)]
pub(super) struct Layout {
    /// From the first position of [`WORDS`] up.
    places: Vec<Place>,
    /// The places that are not free.
    pub(super) used: Needs,
    shuffle: Shuffle,
    pub(super) kinds: Kinds,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            places: Vec::new(),
            used: Needs::NOTHING,
            shuffle: Shuffle::EMPTY,
            kinds: Kinds::RANGES,
        }
    }
}

impl Layout {
    /// A packet's key, and what it lacks.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, packet: &Packet<'_>) -> (Key, Needs) {
        let (key, lacks) = self.read_at_once(simd, packet);
        if !lacks.intersects(Needs::WORDS) {
            return (key, lacks);
        }
        // The call gets a copy, so that the path above can keep the key in registers.
        let mut whole = key;
        let lacks = self.read_rest(packet, &mut whole, lacks);
        (whole, lacks)
    }

    /// The first step of [`read`](Self::read). Words that the shuffle does not give count as lacking.
    #[inline(always)]
    pub(super) fn read_at_once<S: Simd>(&self, simd: S, packet: &Packet<'_>) -> (Key, Needs) {
        let (mut key, mut lacks) = (Key::ZERO, self.used);
        if let Some((words, given)) = self.shuffle.read(simd, packet) {
            words.store_slice(&mut key.0[..16]);
            lacks -= given;
        }
        (key, lacks | Needs::lacked_by(packet))
    }

    /// The second step reads those one by one, and says what is still lacking.
    #[inline(never)]
    pub(super) fn read_rest(&self, packet: &Packet<'_>, key: &mut Key, mut lacks: Needs) -> Needs {
        for position in lacks.positions() {
            let word = self.places[position - WORDS.start].word.read(packet);
            key.0[position] = word.unwrap_or(0);
            lacks.set(Needs::word(position), word.is_none());
        }
        lacks
    }

    pub(super) fn fit(&self, pattern: &Pattern) -> Fit {
        let new = pattern.tests.iter().filter(|&&(word, _)| self.position(word).is_none()).count();
        let free = (Needs::WORDS - self.used).bits().count_ones() as usize;
        Fit { left_out: new.saturating_sub(free), new }
    }

    /// Counts a flow among the users of its words. New words get a position while there is one.
    pub(super) fn retain(&mut self, pattern: &Pattern) {
        let mut has_changed = false;
        for &(word, _) in &pattern.tests {
            let new = Place { word, users: 1 };
            if let Some(position) = self.position(word) {
                self.places[position - WORDS.start].users += 1;
            } else if let Some(free) = self.places.iter_mut().find(|place| place.users == 0) {
                (*free, has_changed) = (new, true);
            } else if self.places.len() < WORDS.len() {
                self.places.push(new);
                has_changed = true;
            }
        }
        if has_changed {
            self.refresh();
        }
    }

    /// Undoes [`retain`](Self::retain).
    pub(super) fn release(&mut self, needs: Needs) {
        let mut has_changed = false;
        for position in needs.positions() {
            let users = &mut self.places[position - WORDS.start].users;
            *users -= 1;
            has_changed |= *users == 0;
        }
        if has_changed {
            while self.places.pop_if(|place| place.users == 0).is_some() {}
            self.refresh();
        }
    }

    /// A flow's row. Words that have no position are left to verifying.
    pub(super) fn row(&self, score: u64, id: u32, pattern: &Pattern) -> OwnedRow {
        let tests = pattern.tests.iter().map(|&(word, test)| (self.position(word), test));
        OwnedRow::new(score, id, pattern.needs, tests)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.places)
    }

    fn position(&self, word: Word) -> Option<usize> {
        let at = self.places.iter().position(|place| place.word == word && place.users > 0)?;
        Some(WORDS.start + at)
    }

    fn refresh(&mut self) {
        let places = WORDS.zip(&self.places).filter(|(_, place)| place.users > 0);
        let words = places.map(|(position, place)| (position, place.word));
        (self.shuffle, self.used) = (Shuffle::new(words.clone()), Needs::NOTHING);
        for (position, word) in words {
            self.used |= Needs::word(position);
            self.kinds.set_masked(position, word.is_field());
        }
    }
}
