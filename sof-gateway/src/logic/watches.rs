//! Rewrites what groups' buckets watch into the form that motes of every release accept.

use sof_wire::openflow::{Bucket, GroupId, GroupMod, GroupType, Port};

/// The buckets of `change`, with `ANY` in place of each value that a controller's library left
/// unset. The first release's motes take those for a port or a group, and refuse or skip the bucket.
pub fn portable_buckets<'a>(change: &GroupMod<'a>) -> Vec<Bucket<'a>> {
    let rewrite = |bucket: Bucket<'a>| Bucket {
        watch_port: match change.group_type {
            // Such a bucket must name something to watch, and port 0 is never live on any mote.
            GroupType::FAST_FAILOVER => bucket.watch_port,
            _ => bucket.watched_port().unwrap_or(Port::ANY),
        },
        watch_group: bucket.watched_group().unwrap_or(GroupId::ANY),
        ..bucket
    };
    change.buckets.iter().map(rewrite).collect()
}
