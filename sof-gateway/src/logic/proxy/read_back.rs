//! Rebuilding the gateway's copy of a mote's flows and groups from the mote's own replies.

use sof_table::{Instant, MAX_GROUP_DEPTH, TableError};
use sof_wire::List;
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Digest, FlowCommand, FlowFlags, FlowMod, FlowStats, GroupCommand, GroupDescription, GroupId,
    GroupMod, GroupType, MessageBuf, TableChange,
};

use super::shadow_table::ShadowTable;
use super::statistics::{flows_in, groups_in};

/// The replies that a mote has sent so far while its table is read back.
#[derive(Debug)]
pub struct ReadBack {
    pub start: Instant,
    /// The group descriptions, or `None` from a mote that cannot describe its groups.
    pub groups: Option<Vec<MessageBuf>>,
    pub flows: Vec<MessageBuf>,
}

impl ReadBack {
    /// Builds the gateway's copy of the table from the mote's replies, so that it has the hash
    /// (`digest`) that the mote stated after them. Groups that the mote could not describe are
    /// taken to be those of the `known` table, or none, whichever fits the digest.
    pub fn into_shadow_table(
        self,
        now: Instant,
        limits: &Introduction,
        known: &ShadowTable,
        digest: Digest,
    ) -> ShadowTable {
        let groups: Vec<_> = match &self.groups {
            Some(parts) => groups_in(parts).collect(),
            None => known.table().groups_from(GroupId(0)).collect(),
        };
        let [mut likely, mut bare] = [&groups[..], &[]].map(|groups| self.build(limits, groups));
        // Flows may have timed out between being read and the mote stating its table's hash
        // (digest), so accept a table that has that hash once such flows are removed.
        if likely.expire_to_match(now, digest, &mut |_| {}) {
            return likely;
        }
        if bare.expire_to_match(now, digest, &mut |_| {}) {
            return bare;
        }
        likely.attribute_remainder(digest, self.groups.is_some());
        likely
    }

    fn build(&self, limits: &Introduction, groups: &[GroupDescription<'_>]) -> ShadowTable {
        let (mut shadow, mut waiting) = (ShadowTable::empty(limits), groups.to_vec());
        // A group can be added only after the groups that its buckets refer to. So make one pass
        // for each level of nesting, and retry those that failed.
        for _ in 0..MAX_GROUP_DEPTH {
            waiting.retain(|&group| self.add_group(&mut shadow, group).is_err());
        }
        for flow in flows_in(&self.flows) {
            let age = flow.duration_sec.try_into().unwrap_or(u16::MAX);
            while let Err(TableError::MissingGroup(group)) =
                shadow.add_aged(self.start, age, &addition(&flow))
                && self.add_group(&mut shadow, placeholder(group)).is_ok()
            {}
        }
        shadow.note_flow_counters(flows_in(&self.flows));
        shadow
    }

    fn add_group(
        &self,
        shadow: &mut ShadowTable,
        GroupDescription { group_type, group, buckets }: GroupDescription<'_>,
    ) -> Result<(), TableError> {
        let add = GroupMod { command: GroupCommand::ADD, group_type, group, buckets };
        shadow.apply(self.start, &TableChange::GroupMod(add))
    }
}

/// An empty group, in place of one that a flow uses and of which only the number is known.
const fn placeholder(group: GroupId) -> GroupDescription<'static> {
    GroupDescription { group_type: GroupType::ALL, group, buckets: List::EMPTY }
}

const fn addition<'a>(flow: &FlowStats<'a>) -> FlowMod<'a> {
    FlowMod {
        cookie: flow.cookie,
        table: flow.table,
        idle_timeout: flow.idle_timeout,
        hard_timeout: flow.hard_timeout,
        priority: flow.priority,
        flags: flow.flags.difference(FlowFlags::CHECK_OVERLAP),
        match_fields: flow.match_fields,
        instructions: flow.instructions,
        ..FlowMod::new(FlowCommand::ADD)
    }
}
