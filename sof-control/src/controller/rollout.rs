//! The order in which motes are sent their changes: a few at a time, the nearest first.

use std::collections::{BTreeMap, BTreeSet};

use sof_table::Instant;

#[derive(Debug)]
pub struct Rollout {
    window: usize,
    /// By depth.
    waiting: BTreeSet<(u8, u16)>,
    depths: BTreeMap<u16, u8>,
    /// Each has its place until the given time, so that a dead mote does not hold the rest up.
    active: Vec<(u16, Instant)>,
}

impl Rollout {
    pub fn new(window: usize) -> Self {
        let (waiting, depths) = Default::default();
        Self { window: window.max(1), waiting, depths, active: Vec::new() }
    }

    pub fn enqueue(&mut self, mote: u16, depth: u8) {
        self.remove(mote);
        self.depths.insert(mote, depth);
        self.waiting.insert((depth, mote));
    }

    pub fn remove(&mut self, mote: u16) {
        self.active.retain(|&(other, _)| other != mote);
        if let Some(depth) = self.depths.remove(&mote) {
            self.waiting.remove(&(depth, mote));
        }
    }

    /// The next mote whose turn it is, which must then be [activated](Self::activate) or removed.
    ///
    /// A mote lets its `next_hop` finish first, lest the two send each other's packets back.
    pub fn next(&mut self, now: Instant, next_hop: impl Fn(u16) -> Option<u16>) -> Option<u16> {
        self.active.retain(|&(_, until)| now < until);
        let is_active = |mote| self.active.iter().any(|&(other, _)| other == mote);
        let &(nearest, _) = self.waiting.first().filter(|_| self.active.len() < self.window)?;
        // Looking no further than this keeps the cost flat, and the order by depth.
        let first_few = self.waiting.iter().take(self.window.saturating_mul(4));
        (first_few.take_while(|&&(depth, _)| depth == nearest))
            .map(|&(_, mote)| mote)
            .find(|&mote| !next_hop(mote).is_some_and(is_active))
    }

    pub fn activate(&mut self, mote: u16, until: Instant) {
        self.remove(mote);
        self.active.push((mote, until));
    }

    /// When a waiting mote may get a place, if none is given up before.
    pub fn due(&self) -> Option<Instant> {
        self.waiting.first()?;
        Some(self.active.iter().map(|&(_, until)| until).min().unwrap_or(Instant::ZERO))
    }
}
