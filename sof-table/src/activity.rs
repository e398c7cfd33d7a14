//! What the flows, groups and meters have done: counters, ages and timers.
//!
//! It is kept apart from the rules, so that a packet can be counted while its flow is borrowed.

use sof_wire::openflow::RemovalReason;

use crate::Instant;
use crate::entry::{FlowId, Terms};
use crate::resource::Resource;
use crate::store::Parts;
use crate::store::containers::{Map, Sequence};
use crate::store::timers::Timers;

/// So many packets, of so many bytes in all. Both wrap around.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// The packets.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl Counters {
    /// No packets.
    pub const ZERO: Self = Self { packets: 0, bytes: 0 };

    /// Counts a packet of `length` bytes.
    #[inline]
    pub const fn count(&mut self, length: usize) {
        self.packets = self.packets.wrapping_add(1);
        self.bytes = self.bytes.wrapping_add(length as u64);
    }
}

/// What a group or a meter has done.
#[derive(Clone, Copy)]
pub struct Tally {
    pub counters: Counters,
    pub created: Instant,
    /// How many flows and groups refer to it.
    pub users: u32,
}

#[derive(Clone, Copy, Default)]
pub struct FlowActivity {
    pub counters: Counters,
    pub created: Instant,
    pub last_used: Instant,
}

impl FlowActivity {
    /// When and why the flow ends, unless a packet comes first.
    pub fn end(&self, terms: &Terms) -> Option<(Instant, RemovalReason)> {
        let after = |start: Instant, seconds| (seconds != 0).then(|| start.after_secs(seconds));
        let hard = after(self.created, terms.hard_timeout);
        let end = Instant::earlier(hard, after(self.last_used, terms.idle_timeout))?;
        let is_hard = hard == Some(end);
        Some((end, if is_hard { RemovalReason::HARD_TIMEOUT } else { RemovalReason::IDLE_TIMEOUT }))
    }
}

/// A bucket or a band.
#[derive(Clone, Copy, Default)]
pub struct PartActivity {
    pub counters: Counters,
    /// For a band, the nanosecond until which the packets that it let pass use up its rate.
    pub paid_until: u64,
}

#[derive(Clone)]
pub struct Activity<S: Parts> {
    pub flows: S::Slots<FlowActivity>,
    pub timers: S::Timers,
    pub tallies: S::ResourceMap<Resource, Tally>,
    pub parts: S::PartMap<(Resource, u16), PartActivity>,
}

impl<S: Parts> Activity<S> {
    pub const EMPTY: Self = Self {
        flows: Sequence::EMPTY,
        timers: Timers::NONE,
        tallies: Map::EMPTY,
        parts: Map::EMPTY,
    };

    pub fn flow(&self, id: FlowId) -> FlowActivity {
        self.flows.get(id.index()).copied().unwrap_or_default()
    }

    #[inline]
    pub fn flow_mut(&mut self, id: FlowId) -> Option<&mut FlowActivity> {
        self.flows.get_mut(id.index())
    }

    /// Starts a flow's age and timeouts.
    pub fn start_flow(&mut self, now: Instant, id: FlowId, terms: &Terms, counters: Counters) {
        let flow = FlowActivity { counters, created: now, last_used: now };
        self.timers.set(id, flow.end(terms).map(|(end, _)| end));
        match self.flows.get_mut(id.index()) {
            Some(slot) => *slot = flow,
            // A store takes its ids in order.
            None => self.flows.push(flow),
        }
    }

    /// Gives a group or meter fresh parts. One that is being modified keeps its tally.
    pub fn start_resource(&mut self, now: Instant, resource: Resource, parts: usize) {
        if self.tallies.get(resource).is_none() {
            self.tallies
                .insert(resource, Tally { counters: Counters::ZERO, created: now, users: 0 });
        }
        for index in 0..parts as u16 {
            self.parts.insert((resource, index), PartActivity::default());
        }
    }

    pub fn remove_parts(&mut self, resource: Resource) {
        let mut index = 0;
        while self.parts.remove((resource, index)).is_some() {
            index += 1;
        }
    }

    /// Adds `change` to the users of each of `used`, once however often it is named.
    pub fn count_user(&mut self, used: impl Iterator<Item = Resource> + Clone, change: i32) {
        /// Borrows a bit that no count reaches, to know a repeat without a search.
        const SEEN: u32 = 1 << 31;

        let mut uses_any = false;
        used.clone().for_each(|resource| {
            if let Some(tally) = self.tallies.get_mut(resource) {
                tally.users |= SEEN;
                uses_any = true;
            }
        });
        if !uses_any {
            return;
        }
        for resource in used {
            if let Some(tally) = self.tallies.get_mut(resource).filter(|tally| tally.users >= SEEN)
            {
                tally.users = (tally.users - SEEN).saturating_add_signed(change);
            }
        }
    }
}
