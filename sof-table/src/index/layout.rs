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

/// The words that the flows of one table test, as many as a key holds.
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
    /// Reads a packet's words into a key, and says what it lacks.
    #[inline(always)]
    pub(super) fn read<S: Simd>(&self, simd: S, packet: &Packet<'_>, key: &mut Key) -> Needs {
        let (mut unread, mut lacks) = (self.used, Needs::lacked_by(packet));
        if let Some((words, lacking)) = self.shuffle.read(simd, packet) {
            words.store_slice(&mut key.0[..16]);
            (unread, lacks) = (unread - self.shuffle.words, lacks | lacking);
        }
        if unread.is_empty() { lacks } else { lacks | self.read_one_by_one(unread, packet, key) }
    }

    #[inline(never)]
    fn read_one_by_one(&self, words: Needs, packet: &Packet<'_>, key: &mut Key) -> Needs {
        let mut lacks = Needs::NOTHING;
        for position in words.positions() {
            let word = self.places[position - WORDS.start].word.read(packet);
            key.0[position] = word.unwrap_or(0);
            lacks.set(Needs::word(position), word.is_none());
        }
        lacks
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
