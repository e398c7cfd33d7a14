//! Groups and meters, together called resources: the objects that flows refer to by number.

use sof_wire::openflow::{
    Action, Bucket, GroupDescription, GroupId, Instruction, MeterConfig, MeterId,
};
use sof_wire::{Encode, List};

use crate::{Capacity, TableError};

/// The most groups in one chain, in which a bucket of each group sends the packet to the next.
pub const MAX_GROUP_DEPTH: usize = 8;

/// How many buckets a group can have.
pub const MAX_BUCKETS: usize = 1024;

/// A group or a meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Resource {
    /// A group.
    Group(GroupId),
    /// A meter.
    Meter(MeterId),
}

/// The groups and meters that a flow's instructions refer to. Duplicates are not removed.
pub fn used_by_flow<'a>(
    instructions: List<'a, Instruction<'a>>,
) -> impl Iterator<Item = Resource> + Clone + 'a {
    instructions.into_iter().flat_map(|instruction| {
        let meter = match instruction {
            Instruction::Meter { meter } => Some(Resource::Meter(meter)),
            _ => None,
        };
        groups_in(instruction.actions()).map(Resource::Group).chain(meter)
    })
}

/// The groups that `buckets` send packets to or watch. Duplicates are not removed.
pub fn used_by_group<'a>(
    buckets: List<'a, Bucket<'a>>,
) -> impl Iterator<Item = GroupId> + Clone + 'a {
    buckets.into_iter().flat_map(|bucket| groups_in(bucket.actions).chain(bucket.watched_group()))
}

pub fn groups_in<'a>(actions: List<'a, Action<'a>>) -> impl Iterator<Item = GroupId> + Clone + 'a {
    actions.into_iter().filter_map(|action| match action {
        Action::Group { group } => Some(group),
        _ => None,
    })
}

/// Fails if one of `actions` names a group that does not exist.
pub fn check_groups_exist(
    actions: List<'_, Action<'_>>,
    exists: impl Fn(GroupId) -> bool,
) -> Result<(), TableError> {
    let missing = groups_in(actions).find(|&group| !exists(group));
    missing.map_or(Ok(()), |group| Err(TableError::MissingGroup(group)))
}

pub fn group_size(group: &GroupDescription<'_>) -> Capacity {
    let (bytes, buckets) = (group.buckets.encoded_len(), group.buckets.iter().count());
    Capacity { flows: 0, bytes, groups: 1, buckets }
}

pub fn meter_size(meter: &MeterConfig<'_>) -> Capacity {
    let (bytes, buckets) = (meter.bands.encoded_len(), meter.bands.iter().count());
    Capacity { flows: 0, bytes, groups: 1, buckets }
}
