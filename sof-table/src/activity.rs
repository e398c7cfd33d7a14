//! The state of flows, groups and meters that changes with traffic: counters, ages and timers.
//!
//! It is kept apart from their matches, instructions and buckets, which are in `Rules`, so that a
//! packet can be counted while its flow is borrowed.

use sof_wire::openflow::RemovalReason;

use crate::Instant;
use crate::entry::{FlowAttributes, FlowId};
use crate::resource::Resource;
use crate::store::Parts;
use crate::store::containers::{Map, Sequence};
use crate::store::timers::Timers;

/// A packet counter and a byte counter. Both wrap around on overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    /// The number of packets.
    pub packets: u64,
    /// The total length of the counted packets, in bytes.
    pub bytes: u64,
}

impl Counters {
    /// Both counters at zero.
    pub const ZERO: Self = Self { packets: 0, bytes: 0 };

    /// Counts a packet of `length` bytes.
    #[inline]
    pub const fn count(&mut self, length: usize) {
        self.packets = self.packets.wrapping_add(1);
        self.bytes = self.bytes.wrapping_add(length as u64);
    }
}

/// The counters, creation time and reference count of a group or a meter.
#[derive(Clone, Copy)]
pub struct ResourceActivity {
    pub counters: Counters,
    pub created: Instant,
    /// The number of flows and groups that refer to this group or meter.
    pub users: u32,
}

#[derive(Clone, Copy, Default)]
pub struct FlowActivity {
    pub counters: Counters,
    pub created: Instant,
    pub last_used: Instant,
}

impl FlowActivity {
    /// When the flow will expire if no more packets match it, and by which timeout. `None` if the
    /// flow has no timeout.
    pub fn end(&self, attributes: &FlowAttributes) -> Option<(Instant, RemovalReason)> {
        let after = |start: Instant, seconds| (seconds != 0).then(|| start.after_secs(seconds));
        let hard = after(self.created, attributes.hard_timeout);
        let end = Instant::earlier(hard, after(self.last_used, attributes.idle_timeout))?;
        let is_hard = hard == Some(end);
        Some((end, if is_hard { RemovalReason::HARD_TIMEOUT } else { RemovalReason::IDLE_TIMEOUT }))
    }
}

/// The state of one part of a group or meter: a bucket or a band.
#[derive(Clone, Copy, Default)]
pub struct PartActivity {
    pub counters: Counters,
    /// For a meter band, the time in nanoseconds at which its token bucket is full again (the
    /// theoretical arrival time of the generic cell rate algorithm). Unused for a group's bucket.
    pub paid_until: u64,
}

#[derive(Clone)]
pub struct Activity<S: Parts> {
    pub flows: S::Slots<FlowActivity>,
    pub timers: S::Timers,
    pub resources: S::ResourceMap<Resource, ResourceActivity>,
    pub parts: S::PartMap<(Resource, u16), PartActivity>,
}

impl<S: Parts> Activity<S> {
    pub const EMPTY: Self = Self {
        flows: Sequence::EMPTY,
        timers: Timers::NONE,
        resources: Map::EMPTY,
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
    pub fn start_flow(
        &mut self,
        now: Instant,
        id: FlowId,
        attributes: &FlowAttributes,
        counters: Counters,
    ) {
        let flow = FlowActivity { counters, created: now, last_used: now };
        self.timers.set(id, flow.end(attributes).map(|(end, _)| end));
        match self.flows.get_mut(id.index()) {
            Some(slot) => *slot = flow,
            // Flow ids index `flows` and are allocated consecutively, so an id beyond its end is
            // the next index.
            None => self.flows.push(flow),
        }
    }

    /// Creates zeroed counters for the `parts` buckets or bands of a group or meter. If the group
    /// or meter is being modified, it keeps its own counters and age.
    pub fn start_resource(&mut self, now: Instant, resource: Resource, parts: usize) {
        if self.resources.get(resource).is_none() {
            self.resources.insert(
                resource,
                ResourceActivity { counters: Counters::ZERO, created: now, users: 0 },
            );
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

    /// Adds `change` to the reference count of each group and meter in `used`. One that occurs
    /// several times in `used` is counted once.
    pub fn count_user(&mut self, used: impl Iterator<Item = Resource> + Clone, change: i32) {
        /// A temporary mark in the top bit of a reference count, which no real count reaches. It
        /// detects duplicates without a search.
        const SEEN: u32 = 1 << 31;

        let mut uses_any = false;
        used.clone().for_each(|resource| {
            if let Some(totals) = self.resources.get_mut(resource) {
                totals.users |= SEEN;
                uses_any = true;
            }
        });
        if !uses_any {
            return;
        }
        for resource in used {
            if let Some(totals) =
                self.resources.get_mut(resource).filter(|totals| totals.users >= SEEN)
            {
                totals.users = (totals.users - SEEN).saturating_add_signed(change);
            }
        }
    }
}

#[cfg(feature = "alloc")]
impl Activity<crate::Indexed> {
    pub fn heap_bytes(&self) -> usize {
        use crate::store::heap_size::{of_b_tree, of_vec};

        of_vec(&self.flows)
            + self.timers.heap_bytes()
            + of_b_tree::<(Resource, ResourceActivity)>(self.resources.len())
            + of_b_tree::<((Resource, u16), PartActivity)>(self.parts.len())
    }
}
