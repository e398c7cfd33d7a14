//! The order in which motes are sent their changes: a few at a time, the nearest first.

use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet};

use sof_table::Instant;

/// How often the pause between two motes can double.
const MAX_DOUBLINGS: u32 = 4;

#[derive(Debug)]
pub struct Rollout {
    window: usize,
    /// No mote starts before this.
    pause_end: Instant,
    /// Silence means congestion more often than death, so each overdue answer doubles the pause,
    /// and each one in time halves it.
    doublings: u32,
    is_paused: bool,
    /// By depth.
    waiting: BTreeSet<(u8, u16)>,
    depths: BTreeMap<u16, u8>,
    /// Each has its place until the given time, so that a dead mote does not hold the rest up.
    active: Vec<(u16, Instant)>,
}

impl Rollout {
    pub fn new(window: usize) -> Self {
        let (waiting, depths) = Default::default();
        Self {
            window: window.max(1),
            pause_end: Instant::ZERO,
            doublings: 0,
            is_paused: false,
            waiting,
            depths,
            active: Vec::new(),
        }
    }

    pub fn enqueue(&mut self, mote: u16, depth: u8) {
        self.remove(mote);
        self.depths.insert(mote, depth);
        self.waiting.insert((depth, mote));
    }

    pub fn is_waiting(&self, mote: u16) -> bool {
        self.depths.contains_key(&mote)
    }

    pub fn remove(&mut self, mote: u16) {
        let finished = self.active.extract_if(.., |&mut (other, _)| other == mote).count();
        self.doublings = self.doublings.saturating_sub(finished as u32);
        if let Some(depth) = self.depths.remove(&mote) {
            self.waiting.remove(&(depth, mote));
        }
    }

    /// The next mote whose turn it is, which must then be [activated](Self::activate) or removed.
    ///
    /// A mote lets its `next_hop` finish first, lest the two send each other's packets back.
    pub fn next(&mut self, now: Instant, next_hop: impl Fn(u16) -> Option<u16>) -> Option<u16> {
        let overdue = self.active.extract_if(.., |&mut (_, until)| until <= now).count();
        self.doublings = (self.doublings + overdue as u32).min(MAX_DOUBLINGS);
        self.is_paused = now < self.pause_end;
        let is_active = |mote| self.active.iter().any(|&(other, _)| other == mote);
        let &(nearest, _) =
            self.waiting.first().filter(|_| self.active.len() < self.window && !self.is_paused)?;
        // Looking no further than this keeps the cost flat, and the order by depth.
        let first_few = self.waiting.iter().take(self.window.saturating_mul(4));
        (first_few.take_while(|&&(depth, _)| depth == nearest))
            .map(|&(_, mote)| mote)
            .find(|&mote| !next_hop(mote).is_some_and(is_active))
    }

    pub fn activate(&mut self, now: Instant, mote: u16, patience: Duration, pause: Duration) {
        self.remove(mote);
        self.active.push((mote, now + patience));
        self.pause_end = now + pause * (1 << self.doublings);
    }

    /// When a waiting mote may get a place, if none is given up before.
    pub fn due(&self) -> Option<Instant> {
        self.waiting.first()?;
        let lease_end = self.active.iter().map(|&(_, until)| until).min();
        lease_end.filter(|_| !self.is_paused).or(Some(self.pause_end))
    }
}
