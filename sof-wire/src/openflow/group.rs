//! Groups.

use super::{Action, Port};
use crate::List;

number! {
    /// A group's number. Those above [`GroupId::MAX`] are reserved.
    pub struct GroupId(u32) {
        /// In a delete or a statistics request, every group.
        ALL = 0xffff_fffc,
        /// In a filter, every group; elsewhere, none.
        ANY = 0xffff_ffff,
    }
}

impl GroupId {
    /// The highest number that a group can have.
    pub const MAX: Self = Self(0xffff_ff00);
}

record! {
    /// A change to the group table.
    pub struct GroupMod<'a> {
        /// What to do.
        pub command: GroupCommand,
        /// How the group chooses among its buckets.
        pub group_type: GroupType [pad 1],
        /// The group.
        pub group: GroupId,
        /// Its buckets.
        pub buckets: List<'a, Bucket<'a>>,
    }
}

number! {
    /// What a [`GroupMod`] does.
    pub struct GroupCommand(u16) {
        /// Makes a new group.
        ADD = 0,
        /// Replaces a group's type and buckets.
        MODIFY = 1,
        /// Deletes a group, and the flows that use it.
        DELETE = 2,
    }
}

number! {
    /// How a group chooses among its buckets.
    pub struct GroupType(u8) {
        /// A copy of the packet goes to each.
        ALL = 0,
        /// One, by weight.
        SELECT = 1,
        /// There is only one.
        INDIRECT = 2,
        /// The first that is live.
        FAST_FAILOVER = 3,
    }
}

record! {
    /// One of a group's ways to treat a packet.
    pub struct Bucket<'a> as Bucket, length at 0 [pad 2] {
        /// Its share in a select group.
        pub weight: u16,
        /// The port on which its liveness depends, or [`Port::ANY`].
        pub watch_port: Port,
        /// The group on which its liveness depends, or [`GroupId::ANY`].
        pub watch_group: GroupId [pad 4],
        /// What it does.
        pub actions: List<'a, Action<'a>>,
    }
}

impl<'a> Bucket<'a> {
    /// A bucket without weight that watches nothing.
    pub fn new(actions: impl Into<List<'a, Action<'a>>>) -> Self {
        let actions = actions.into();
        Self { weight: 0, watch_port: Port::ANY, watch_group: GroupId::ANY, actions }
    }
}

record! {
    /// A group as the switch holds it.
    pub struct GroupDescription<'a> as Entry, length at 0 [pad 2] {
        /// How it chooses among its buckets.
        pub group_type: GroupType [pad 1],
        /// Its number.
        pub group: GroupId,
        /// Its buckets.
        pub buckets: List<'a, Bucket<'a>>,
    }
}

record! {
    /// A group's counters.
    pub struct GroupStats<'a> as Entry, length at 0 [pad 4] {
        /// The group.
        pub group: GroupId,
        /// How many flows and groups use it.
        pub ref_count: u32 [pad 4],
        /// The packets that it has handled.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
        /// Its age in whole seconds.
        pub duration_sec: u32,
        /// The rest of its age.
        pub duration_nsec: u32,
        /// The counters of each bucket.
        pub buckets: List<'a, BucketStats>,
    }
}

record! {
    /// A bucket's counters.
    #[derive(Default)]
    pub struct BucketStats {
        /// The packets that it has handled.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
    }
}

record! {
    /// What a switch's groups can do.
    pub struct GroupFeatures {
        /// Bit n is set if group type n is supported.
        pub types: u32,
        /// Optional abilities.
        pub capabilities: GroupCapabilities,
        /// For each type, how many groups there can be.
        pub max_groups: [u32; 4],
        /// For each type, bit n is set if action type n is supported.
        pub actions: [u32; 4],
    }
}

flags! {
    /// Optional abilities of groups.
    pub struct GroupCapabilities(u32) {
        /// Select groups heed weights.
        SELECT_WEIGHT = 0,
        /// Select groups heed liveness.
        SELECT_LIVENESS = 1,
        /// A bucket may use another group.
        CHAINING = 2,
        /// Loops among groups are refused.
        CHAINING_CHECKS = 3,
    }
}
