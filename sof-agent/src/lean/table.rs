//! Flows and groups, end to end in one buffer.
//!
//! A change never alters an entry. It marks those that must go, and adds new ones at the end. So
//! changes can be taken back until they are settled, which is what makes a batch atomic.

use core::iter;

use sof_table::{Capacity, Instant};
use sof_wire::bare::{Buffer, after, after_mut, first, hash, u32_at};
use sof_wire::openflow::{Digest, GroupId, Port, RemovalReason};

use super::actions::WATCH_PORT_AT;
use super::entry::{
    APPLY_HEADER_LEN, BUCKETS_AT, CANONICAL_AT, Entry, FIELDS_AT, Fate, Kind, Slot,
};
use super::matching::Facts;
use super::walk::{LEADING, Walk};
use super::{MAX_REPLY_LEN, NEVER, has_come, lower};

#[derive(Clone, Copy)]
pub struct Limits {
    pub flows: u16,
    pub groups: u16,
    /// Of matches, instructions and buckets.
    pub bytes: u16,
}

impl Limits {
    /// An entry is no longer than the change that makes it, but for a group's by so much.
    const GROUP_GROWTH: usize = BUCKETS_AT - 12;

    pub const fn of(flows: usize, memory: usize, groups: usize) -> Self {
        let kept = flows * FIELDS_AT + groups * (BUCKETS_AT + Self::GROUP_GROWTH) + MAX_REPLY_LEN;
        assert!(kept <= memory, "a lean table needs 320 bytes, 46 for a flow and 52 for a group");
        assert!(memory <= u16::MAX as usize, "a lean table has at most 65,535 bytes");
        Self { flows: flows as u16, groups: groups as u16, bytes: (memory - kept) as u16 }
    }

    pub const fn capacity(self) -> Capacity {
        let mut capacity = Capacity::DEFAULT;
        (capacity.flows, capacity.groups) = (self.flows as usize, self.groups as usize);
        // A bucket takes nothing but its bytes, so only they limit the number.
        (capacity.bytes, capacity.buckets) = (self.bytes as usize, self.bytes as usize);
        capacity
    }
}

/// An entry's place is that of its first byte.
#[repr(C)]
pub struct Table<const N: usize> {
    /// No flow ends before this.
    pub next_expiry: Instant,
    digest: Digest,
    /// Where the entries start that changes in hand have added.
    pub settled: usize,
    /// Where a paused listing goes on.
    pub bookmark: usize,
    pub limits: Limits,
    pub bytes: Buffer<N>,
}

impl<const N: usize> Table<N> {
    #[inline(always)]
    pub const fn new(limits: Limits) -> Self {
        let (digest, bytes) = (Digest::EMPTY, Buffer::new());
        Self { next_expiry: NEVER, digest, settled: 0, bookmark: 0, limits, bytes }
    }

    pub const fn digest(&self) -> Digest {
        self.digest
    }

    #[inline(never)]
    pub fn entry(&self, place: usize) -> &[u8] {
        entry_at(&self.bytes, place)
    }

    /// The entry and all that follows it.
    #[inline(never)]
    pub fn entry_mut(&mut self, place: usize) -> &mut [u8] {
        after_mut(&mut self.bytes, place)
    }

    /// A walk over the entries that there are now.
    pub fn walk(&self) -> Walk {
        Walk { next: 0, end: self.bytes.len() }
    }

    /// The place of the next item of a walk over entries, buckets or actions.
    #[inline(never)]
    pub fn step(&self, walk: &mut Walk, length_at: usize) -> Option<usize> {
        walk.step(&self.bytes, length_at)
    }

    /// The place of the walk's next entry that is of this kind, and stays.
    #[inline(never)]
    pub fn next(&self, walk: &mut Walk, kind: Kind) -> Option<usize> {
        iter::from_fn(|| self.step(walk, LEADING)).find(|&place| {
            let entry = self.entry(place);
            entry.short(Slot::Kind) == kind as u16 && entry.short(Slot::Fate) == 0
        })
    }

    /// The number of 32 bits at a place within an entry.
    #[inline(never)]
    pub fn u32_at(&self, at: usize) -> u32 {
        u32_at(&self.bytes, at)
    }

    #[inline(never)]
    pub fn mark(&mut self, place: usize, Fate(fate): Fate) {
        self.entry_mut(place).set_short(Slot::Fate, fate.into());
    }

    pub fn actions(&self, flow: usize) -> Walk {
        let entry = self.entry(flow);
        Walk { next: flow + entry.instruction_at() + APPLY_HEADER_LEN, end: flow + entry.len() }
    }

    #[inline(never)]
    pub fn group(&self, id: GroupId) -> Option<usize> {
        let mut walk = self.walk();
        iter::from_fn(|| self.next(&mut walk, Kind::Group)).find(|&at| self.entry(at).group() == id)
    }

    pub fn buckets(&self, group: usize) -> Walk {
        Walk { next: group + BUCKETS_AT, end: group + self.entry(group).len() }
    }

    pub fn watched_ports(&self, id: GroupId) -> impl Iterator<Item = Port> {
        let mut buckets = self.group(id).map_or(Walk::DONE, |group| self.buckets(group));
        iter::from_fn(move || {
            Some(Port(self.u32_at(self.step(&mut buckets, LEADING)? + WATCH_PORT_AT)))
        })
    }

    /// Between flows of one priority it chooses as every table does: by the number of constraints,
    /// and then by the match's hash.
    pub fn lookup(&self, facts: &Facts, packet: &[u8]) -> Option<usize> {
        let (mut walk, mut best, mut best_rank) = (self.walk(), None, (0, 0));
        while let Some(place) = self.next(&mut walk, Kind::Flow) {
            let flow = self.entry(place);
            let judgement = facts.judge(flow.fields(), packet);
            if judgement.holds() {
                let coarse = u32::from(flow.short(Slot::Priority)) << 8 | judgement.tests;
                let rank = (coarse, hash(0, flow.fields()));
                if rank >= best_rank {
                    (best, best_rank) = (Some(place), rank);
                }
            }
        }
        best
    }

    /// The digest that it would have, were the changes in hand settled.
    #[inline(never)]
    pub fn digest_to_be(&self) -> Digest {
        let (mut walk, mut sum) = (self.walk(), 0u32);
        while let Some(place) = self.step(&mut walk, LEADING) {
            let entry = self.entry(place);
            if entry.short(Slot::Fate) == 0 {
                let seed = entry.short(Slot::Kind).into();
                sum = sum.wrapping_add(hash(seed, after(entry, CANONICAL_AT)));
            }
        }
        Digest(sum)
    }

    /// Marks the flows whose time is up, and returns whether there are any.
    #[inline(never)]
    pub fn mark_ended(&mut self, now: &Instant) -> bool {
        let (mut walk, mut has_marked) = (self.walk(), false);
        self.next_expiry = NEVER;
        while let Some(place) = self.next(&mut walk, Kind::Flow) {
            let flow = self.entry(place);
            let idle = end(flow, Slot::LastUsed, Slot::IdleTimeout);
            let hard = end(flow, Slot::Created, Slot::HardTimeout);
            let (end, reason) = match has_come(&hard, &idle) {
                true => (&hard, RemovalReason::HARD_TIMEOUT),
                false => (&idle, RemovalReason::IDLE_TIMEOUT),
            };
            if has_come(end, now) && *end != NEVER {
                self.mark(place, Fate::removed(reason));
                has_marked = true;
            } else {
                lower(&mut self.next_expiry, end);
            }
        }
        has_marked
    }

    /// Takes the changes in hand back.
    pub fn revert(&mut self) {
        self.bytes.truncate(self.settled);
        let mut walk = self.walk();
        while let Some(place) = self.step(&mut walk, LEADING) {
            self.mark(place, Fate::STAYS);
        }
    }

    /// Makes the changes in hand final.
    pub fn settle(&mut self) {
        let mut place = 0;
        while let entry @ [_, ..] = self.entry(place) {
            let length = entry.len();
            if entry.short(Slot::Fate) == 0 {
                place += length;
                continue;
            }
            self.bytes.remove(place, length);
            if place < self.bookmark {
                self.bookmark -= length;
            }
        }
        (self.settled, self.digest) = (place, self.digest_to_be());
    }
}

#[inline(never)]
pub fn entry_at(entries: &[u8], place: usize) -> &[u8] {
    let rest = after(entries, place);
    first(rest, rest.short(Slot::Length).into())
}

/// When a flow's `timeout` runs out, counted from `start`.
#[inline(never)]
fn end(flow: &[u8], start: Slot, timeout: Slot) -> Instant {
    match flow.short(timeout) {
        0 => NEVER,
        seconds => super::after(&flow.time(start), seconds.into(), 1_000_000),
    }
}
