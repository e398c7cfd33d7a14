//! Which word stands at each position of a key.

use alloc::vec::Vec;

use sof_match::Packet;

use super::bytes_of;
use super::key::{Keys, Needs, Shape, WORDS};
use super::pattern::Pattern;
use super::row::{Entry, Row};
use super::word::{Window, Word};

#[derive(Clone, Copy, Debug)]
struct Place {
    word: Word,
    window: Window,
    /// How many flows test the word. At zero the place is free for another of its kind.
    users: u32,
}

/// The words that the flows of one table test, as many as a key holds.
#[derive(Clone, Debug, Default)]
pub(super) struct Layout {
    /// From the first position up.
    readings: Vec<Place>,
    /// From the last position down.
    fields: Vec<Place>,
}

impl Layout {
    #[inline(always)]
    pub(super) fn shape(&self) -> Shape {
        Shape { readings: self.readings.len(), fields: self.fields.len() }
    }

    /// Reads at most `N` packets into empty keys.
    #[inline(always)]
    pub(super) fn read<const N: usize>(&self, packets: &[Packet<'_>], keys: &mut Keys<N>) {
        let mut sensors: [&[u8]; N] = [&[]; N];
        for ((packet, sensor), lacks) in packets.iter().zip(&mut sensors).zip(&mut keys.lacks) {
            *sensor = packet.sensor_bytes().unwrap_or_default();
            *lacks = Needs::lacked_by(packet) | self.shape().field_words();
        }
        for (position, (place, words)) in self.readings.iter().zip(&mut keys.words).enumerate() {
            for at in 0..packets.len().min(N) {
                match place.window.read(sensors[at]) {
                    Some(word) => words[at] = word,
                    None => keys.lacks[at] |= Needs::word(position),
                }
            }
        }
        for (at, packet) in packets.iter().enumerate().take(N) {
            if keys.lacks[at].intersects(Needs::WORDS) {
                self.read_rest(packet, keys, at);
            }
        }
    }

    /// Reads the words that no window gave. It stays out of line to leave that loop its registers.
    #[inline(never)]
    fn read_rest<const N: usize>(&self, packet: &Packet<'_>, keys: &mut Keys<N>, at: usize) {
        for position in keys.lacks[at].positions() {
            let place = self.readings.get(position);
            let place = place.unwrap_or_else(|| &self.fields[WORDS - 1 - position]);
            if let Some(word) = place.word.read(packet) {
                keys.words[position][at] = word;
                keys.lacks[at].remove(Needs::word(position));
            }
        }
    }

    /// Counts a flow among the users of its words. New words get a position while there is one.
    pub(super) fn retain(&mut self, pattern: &Pattern) {
        for &(word, _) in &pattern.tests {
            let has_room = self.shape().width() < WORDS;
            let places = if word.is_field() { &mut self.fields } else { &mut self.readings };
            let new = || Place { word, window: word.window(), users: 1 };
            if let Some(known) = places.iter_mut().find(|place| place.word == word) {
                known.users += 1;
            } else if let Some(free) = places.iter_mut().find(|place| place.users == 0) {
                *free = new();
            } else if has_room {
                places.push(new());
            }
        }
    }

    /// Undoes [`retain`](Self::retain).
    pub(super) fn release(&mut self, entry: &Entry) {
        for position in entry.needs.positions() {
            let place = self.readings.get_mut(position);
            place.unwrap_or_else(|| &mut self.fields[WORDS - 1 - position]).users -= 1;
        }
        for places in [&mut self.readings, &mut self.fields] {
            while places.pop_if(|place| place.users == 0).is_some() {}
        }
    }

    /// A flow's row. Words that have no position are left to verifying.
    pub(super) fn row(&self, id: u32, score: u64, pattern: &Pattern) -> Row {
        let mut row = Row::new(Entry { score, id, needs: pattern.needs });
        for &(word, test) in &pattern.tests {
            match self.position(word) {
                Some(position) => row.add(position, word.is_field(), test),
                None => row.entry.needs |= Needs::VERIFYING,
            }
        }
        row
    }

    pub(super) fn heap_bytes(&self) -> usize {
        bytes_of(&self.readings) + bytes_of(&self.fields)
    }

    fn position(&self, word: Word) -> Option<usize> {
        let among = |places: &[Place]| places.iter().position(|place| place.word == word);
        if word.is_field() { Some(WORDS - 1 - among(&self.fields)?) } else { among(&self.readings) }
    }
}
