//! OpenFlow groups, which forward by lists of action buckets: for multicast, load sharing and
//! failover.

use super::{Action, Port};
use crate::List;

number! {
    /// A group's number. Those above [`GroupId::MAX`] are reserved.
    pub struct GroupId(u32) {
        /// In a delete or a statistics request, every group (`OFPG_ALL`).
        ALL = 0xffff_fffc,
        /// In a filter, no restriction by group; elsewhere, no group (`OFPG_ANY`).
        ANY = 0xffff_ffff,
    }
}

impl GroupId {
    /// The highest number that a group can have.
    pub const MAX: Self = Self(0xffff_ff00);
}

record! {
    /// A request to add, modify or delete a group (`ofp_group_mod`).
    pub struct GroupMod<'a> {
        /// Whether to add, modify or delete the group.
        pub command: GroupCommand,
        /// How the group chooses among its buckets.
        pub group_type: GroupType [pad 1],
        /// The group to change; a delete may name [`GroupId::ALL`].
        pub group: GroupId,
        /// The group's action buckets, in order.
        pub buckets: List<'a, Bucket<'a>>,
    }
}

number! {
    /// What a [`GroupMod`] does.
    pub struct GroupCommand(u16) {
        /// Makes a new group (`OFPGC_ADD`).
        ADD = 0,
        /// Replaces a group's type and buckets (`OFPGC_MODIFY`).
        MODIFY = 1,
        /// Deletes a group, and the flows that use it (`OFPGC_DELETE`).
        DELETE = 2,
    }
}

number! {
    /// How a group chooses among its buckets.
    pub struct GroupType(u8) {
        /// Every bucket processes a copy of the packet (`OFPGT_ALL`).
        ALL = 0,
        /// One bucket, chosen in proportion to its weight, processes the packet (`OFPGT_SELECT`).
        SELECT = 1,
        /// The group has exactly one bucket, which many flows can share (`OFPGT_INDIRECT`).
        INDIRECT = 2,
        /// The first bucket whose watched port or group is live processes the packet (`OFPGT_FF`).
        FAST_FAILOVER = 3,
    }
}

record! {
    /// One of a group's alternative action lists (`ofp_bucket`).
    pub struct Bucket<'a> as Bucket, length at 0 [pad 2] {
        /// The bucket's relative share of the traffic in a select group.
        pub weight: u16,
        /// The port that must be live for the bucket to be used, or [`Port::ANY`] to watch none.
        pub watch_port: Port,
        /// The group that must be live for the bucket to be used, or [`GroupId::ANY`] to watch
        /// none.
        pub watch_group: GroupId [pad 4],
        /// The actions that the bucket applies to a packet.
        pub actions: List<'a, Action<'a>>,
    }
}

impl<'a> Bucket<'a> {
    /// A bucket of weight 0 that watches no port or group.
    pub fn new(actions: impl Into<List<'a, Action<'a>>>) -> Self {
        let actions = actions.into();
        Self { weight: 0, watch_port: Port::ANY, watch_group: GroupId::ANY, actions }
    }

    /// The port that the bucket watches, if any. Some controllers' libraries write 0 for none, and
    /// no port has that number.
    #[inline]
    pub fn watched_port(&self) -> Option<Port> {
        Some(self.watch_port).filter(|&port| port != Port::ANY && port != Port(0))
    }

    /// The group that the bucket watches, if any. Some controllers' libraries write
    /// [`GroupId::ALL`] for none, and others 0. So group 0 is watched only if `watch_port` is
    /// [`Port::ANY`], which those do not write unasked.
    #[inline]
    pub fn watched_group(&self) -> Option<GroupId> {
        match self.watch_group {
            GroupId(0) if self.watch_port != Port::ANY => None,
            group => Some(group).filter(|&group| group <= GroupId::MAX),
        }
    }
}

record! {
    /// A group's type and buckets, as a switch reports them (`ofp_group_desc`).
    pub struct GroupDescription<'a> as Entry, length at 0 [pad 2] {
        /// How the group chooses among its buckets.
        pub group_type: GroupType [pad 1],
        /// The group's id.
        pub group: GroupId,
        /// The group's action buckets, in order.
        pub buckets: List<'a, Bucket<'a>>,
    }
}

record! {
    /// A group's counters (`ofp_group_stats`).
    pub struct GroupStats<'a> as Entry, length at 0 [pad 4] {
        /// The group that the counters belong to.
        pub group: GroupId,
        /// How many flows and other groups forward to the group.
        pub ref_count: u32 [pad 4],
        /// The number of packets that the group has processed.
        pub packet_count: u64,
        /// The total bytes of the packets that the group has processed.
        pub byte_count: u64,
        /// The group's age, in whole seconds.
        pub duration_sec: u32,
        /// The nanoseconds of the group's age beyond `duration_sec`.
        pub duration_nsec: u32,
        /// The counters of each bucket.
        pub buckets: List<'a, BucketStats>,
    }
}

record! {
    /// A bucket's counters (`ofp_bucket_counter`).
    #[derive(Default)]
    pub struct BucketStats {
        /// The number of packets that the bucket has processed.
        pub packet_count: u64,
        /// The total bytes of the packets that the bucket has processed.
        pub byte_count: u64,
    }
}

record! {
    /// The group types, capacities and actions that a switch supports (`ofp_group_features`).
    pub struct GroupFeatures {
        /// Bit n is set if group type n is supported.
        pub types: u32,
        /// The optional group features that the switch supports.
        pub capabilities: GroupCapabilities,
        /// The maximum number of groups of each type, indexed by [`GroupType`].
        pub max_groups: [u32; 4],
        /// A bitmap for each [`GroupType`], in which bit n is set if action type n is supported.
        pub actions: [u32; 4],
    }
}

flags! {
    /// Optional abilities of groups.
    pub struct GroupCapabilities(u32) {
        /// Select groups honour their buckets' weights (`OFPGFC_SELECT_WEIGHT`).
        SELECT_WEIGHT = 0,
        /// Select groups skip buckets that are not live (`OFPGFC_SELECT_LIVENESS`).
        SELECT_LIVENESS = 1,
        /// A bucket may use another group (`OFPGFC_CHAINING`).
        CHAINING = 2,
        /// Loops among groups are refused (`OFPGFC_CHAINING_CHECKS`).
        CHAINING_CHECKS = 3,
    }
}
