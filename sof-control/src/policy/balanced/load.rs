//! A tree with the load on each mote, and the search for one that lives longer.
//!
//! The aim is the least of the motes' lifetimes. A single change rarely moves that, since several
//! motes are usually about as badly off, so the search lowers a sum that stands in for it: each
//! mote's hazard, which is one over its lifetime, to a high power.

use core::cmp::Reverse;
use core::iter::successors;
use core::ops::{Add, Sub};

use super::ledger::Outlook;

/// At this power, a mote that would live 2% longer counts half.
const POWER: i32 = 32;

/// A change is sent by radio, so it must lower the sum by this share: some 0.1% of lifetime.
const LEAST_GAIN: f64 = 0.03;

/// Every hop is overheard, may collide, and adds delay. One more for all readings counts as raising
/// the sum by this share: some 10% of lifetime.
const DETOUR: f64 = 3.0;

const MAX_PASSES: usize = 6;

/// Packets must arrive within their TTL of 64, with room for those of the motes further out.
const MAX_DEPTH: usize = 40;

/// A reading's 8 bytes, beside the 50 or so of a frame's headers and acknowledgement.
const READING: f64 = 0.15;

/// Receiving a packet, beside sending it, which also has to find the receiver awake.
const RECEPTION: f64 = 0.7;

/// A mote's place in a [`Load`].
pub type Id = usize;

/// A way to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hop {
    pub to: Id,
    pub transmissions: f64,
}

/// What a mote is told to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Role {
    /// A root has none.
    pub parent: Option<Hop>,
    /// Whether it combines the single readings that pass it.
    pub collects: bool,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub address: u16,
    pub role: Role,
    pub candidates: Vec<Hop>,
    pub outlook: Outlook,
}

/// What passes in the time in which each mote makes one reading.
#[derive(Clone, Copy, Debug, Default)]
struct Traffic {
    /// Packets of one reading, which can still be combined.
    single: f64,
    combined: f64,
    readings: f64,
}

impl Traffic {
    const OWN: Self = Self { single: 1.0, combined: 0.0, readings: 1.0 };

    fn work(self) -> f64 {
        self.single + self.combined + READING * self.readings
    }

    fn zip(self, other: Self, with: fn(f64, f64) -> f64) -> Self {
        Self {
            single: with(self.single, other.single),
            combined: with(self.combined, other.combined),
            readings: with(self.readings, other.readings),
        }
    }
}

impl Add for Traffic {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, f64::add)
    }
}

impl Sub for Traffic {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.zip(other, f64::sub)
    }
}

#[derive(Clone, Debug)]
pub struct Load {
    pub members: Vec<Member>,
    inflows: Vec<Traffic>,
    /// The most readings in a packet, if any can be combined.
    batch: Option<f64>,
    /// Hazards are measured against this one, so that their powers stay within range.
    scale: f64,
}

impl Load {
    pub fn new(members: Vec<Member>, batch: Option<u16>) -> Self {
        let inflows = vec![Traffic::default(); members.len()];
        let mut load = Self { members, inflows, batch: batch.map(f64::from), scale: 1.0 };
        let mut deepest_first: Vec<_> = (0..load.members.len()).collect();
        deepest_first.sort_by_cached_key(|&id| Reverse(load.way(id).count()));
        for id in deepest_first {
            if let Some(parent) = load.parent(id) {
                load.inflows[parent] = load.inflows[parent] + load.outflow(id);
            }
        }
        load
    }

    fn parent(&self, id: Id) -> Option<Id> {
        self.members[id].role.parent.map(|hop| hop.to)
    }

    /// A mote and its ancestors.
    fn way(&self, id: Id) -> impl Iterator<Item = Id> {
        successors(Some(id), |&id| self.parent(id))
    }

    fn outflow(&self, id: Id) -> Traffic {
        let all = self.inflows[id] + Traffic::OWN;
        match self.batch.filter(|_| self.members[id].role.collects) {
            Some(batch) => Traffic {
                single: 0.0,
                combined: all.combined + (all.single / batch).max(1.0),
                ..all
            },
            None => all,
        }
    }

    /// What a mote's radio does, in packets sent once.
    pub fn work(&self, id: Id) -> f64 {
        let transmissions = self.members[id].role.parent.map_or(0.0, |hop| hop.transmissions);
        transmissions * self.outflow(id).work() + RECEPTION * self.inflows[id].work()
    }

    pub fn hazard(&self, id: Id) -> f64 {
        self.members[id].outlook.hazard(self.work(id))
    }

    /// One over the time until the first mote dies.
    pub fn worst_hazard(&self) -> f64 {
        (0..self.members.len()).map(|id| self.hazard(id)).fold(0.0, f64::max)
    }

    fn strain(&self, id: Id) -> f64 {
        (self.hazard(id) / self.scale).powi(POWER)
    }

    /// Adds `change` to what flows into a mote and its ancestors, and gives the rise in strain.
    fn pour(&mut self, mut next: Option<Id>, mut change: Traffic) -> f64 {
        let mut rise = 0.0;
        while let Some(id) = next {
            let (strain, outflow) = (self.strain(id), self.outflow(id));
            self.inflows[id] = self.inflows[id] + change;
            rise += self.strain(id) - strain;
            (next, change) = (self.parent(id), self.outflow(id) - outflow);
        }
        rise
    }

    /// Gives a mote another role, and returns the rise in strain.
    fn recast(&mut self, id: Id, role: Role) -> f64 {
        let mut rise = self.pour(self.parent(id), Traffic::default() - self.outflow(id));
        rise -= self.strain(id);
        self.members[id].role = role;
        rise + self.strain(id) + self.pour(self.parent(id), self.outflow(id))
    }

    /// The roles that a mote could have, with the length of its way in each.
    fn roles(&self, id: Id) -> Vec<(Role, usize)> {
        let Member { role, candidates, .. } = &self.members[id];
        let collecting: &[bool] = match self.batch {
            None => &[role.collects],
            Some(_) if self.inflows[id].single > 0.5 => &[false, true],
            Some(_) => &[false],
        };
        let hops = candidates.iter().filter(|hop| Some(hop.to) != self.parent(id));
        let hops = hops.filter(|hop| self.way(hop.to).all(|above| above != id));
        (hops.copied().chain(role.parent))
            .map(|hop| (hop, self.way(hop.to).count()))
            .filter(|&(hop, depth)| depth <= MAX_DEPTH || Some(hop) == role.parent)
            .flat_map(|(hop, depth)| {
                collecting
                    .iter()
                    .map(move |&collects| (Role { parent: Some(hop), collects }, depth))
            })
            .filter(|(other, _)| other != role)
            .collect()
    }

    /// Changes one mote's role at a time, while that is worth it.
    pub fn improve(&mut self) {
        for _ in 0..MAX_PASSES {
            self.scale = self.worst_hazard();
            if !self.scale.is_normal() {
                return;
            }
            let ids = 0..self.members.len();
            let mut total: f64 = ids.clone().map(|id| self.strain(id)).sum();
            let mut has_changed = false;
            // Near the sink a change moves the most load, so those are tried first.
            for id in ids {
                if let Some(role) = self.best_role(id, total) {
                    self.recast(id, role);
                    total = (0..self.members.len()).map(|id| self.strain(id)).sum();
                    has_changed = true;
                }
            }
            if !has_changed {
                return;
            }
        }
    }

    fn best_role(&mut self, id: Id, total: f64) -> Option<Role> {
        let (present, depth) = (self.members[id].role, self.way(id).count() - 1);
        let share_of_readings = self.outflow(id).readings / self.members.len() as f64;
        let (mut best, mut least) = (None, -LEAST_GAIN);
        for (role, new_depth) in self.roles(id) {
            let detour = share_of_readings * (new_depth as f64 - depth as f64);
            let rise = self.recast(id, role) / total + DETOUR * detour;
            self.recast(id, present);
            if rise < least {
                (best, least) = (Some(role), rise);
            }
        }
        best
    }
}
