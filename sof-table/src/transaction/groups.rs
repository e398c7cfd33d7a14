//! Group-mods within a transaction: OpenFlow's rules for adding, modifying and deleting groups.

use sof_wire::openflow::{
    GroupCommand, GroupDescription, GroupId, GroupMod, GroupType, MultipartReply, Port,
    RemovalReason,
};
use sof_wire::{Encode, List};

use super::edits::{ChangeRef, Transaction};
use crate::resource::{self, MAX_BUCKETS, MAX_GROUP_DEPTH, Resource};
use crate::store::Parts;
use crate::store::containers::Map;
use crate::store::reverse_index::ReverseIndex;
use crate::{TableError, digest};

/// The most times that one packet may pass from a group to another group. Limiting the depth alone
/// would not bound the work, since each of many buckets can lead to the same large group.
const MAX_GROUP_VISITS: usize = 1024;

impl<S: Parts> Transaction<'_, '_, S> {
    pub(super) fn group_mod(
        &mut self,
        change_ref: ChangeRef,
        group_mod: &GroupMod<'_>,
    ) -> Result<(), TableError> {
        let GroupMod { command, group_type, group, buckets } = *group_mod;
        let is_new = match command {
            GroupCommand::ADD => true,
            GroupCommand::MODIFY => false,
            GroupCommand::DELETE => return self.delete_groups(group),
            GroupCommand(unknown) => return Err(TableError::GroupCommand(unknown)),
        };
        let description = GroupDescription { group_type, group, buckets };
        check_form::<S>(&description)?;
        match (is_new, self.group(group).is_some()) {
            (true, true) => return Err(TableError::GroupExists(group)),
            (false, false) => return Err(TableError::UnknownGroup(group)),
            _ => self.subtract_group(group),
        }

        let used = self.edits.used + resource::group_size(&description);
        if used.groups > self.rules.store.capacity().groups {
            return Err(TableError::OutOfGroups);
        }
        if used.buckets > self.rules.store.capacity().buckets
            || used.bytes > self.rules.store.capacity().bytes
        {
            return Err(TableError::OutOfBuckets);
        }
        self.edits.used = used;
        self.edits.digest = self.edits.digest.wrapping_add(digest::of_group::<S>(&description));
        self.edits.groups.insert(group, change_ref);
        if !self.edits.is_at_last {
            self.edits.reverse.add_group(&description);
        }

        for bucket in buckets {
            resource::check_groups_exist(bucket.actions, |used| self.group(used).is_some())?;
            if bucket.watched_group().is_some_and(|watched| self.group(watched).is_none()) {
                return Err(TableError::MissingWatch(bucket.watch_group));
            }
        }
        self.check_chains(group, group)?;
        // A modified group that refers to other groups may lengthen the chains that lead to it.
        // Nothing leads to a new group yet.
        if !is_new && resource::used_by_group(buckets).next().is_some() {
            self.check_chains_to(group)?;
        }
        Ok(())
    }

    fn delete_groups(&mut self, which: GroupId) -> Result<(), TableError> {
        if which == GroupId::ALL {
            while let Some((group, _)) = { self.edits.groups.iter().next() } {
                self.delete_group(group);
            }
            self.rules.groups_from(GroupId(0)).for_each(|stored| self.delete_group(stored.group));
        } else if self.group(which).is_none() {
            return Ok(());
        } else if self.groups_using(which).next().is_some() {
            return Err(TableError::GroupInUse(which));
        } else {
            self.delete_group(which);
        }
        Ok(())
    }

    /// Deletes a group, and the flows that use it.
    fn delete_group(&mut self, group: GroupId) {
        self.delete_users(Resource::Group(group), RemovalReason::GROUP_DELETE);
        self.subtract_group(group);
        self.edits.groups.remove(group);
        if self.rules.group(group).is_some() {
            self.edits.deleted_groups.insert(group, ());
        }
    }

    fn subtract_group(&mut self, group: GroupId) {
        if let Some(old) = self.group(group) {
            let (size, hash) = (resource::group_size(&old), digest::of_group::<S>(&old));
            self.edits.reverse.remove_group(&old);
            self.edits.used = self.edits.used - size;
            self.edits.digest = self.edits.digest.wrapping_sub(hash);
        }
    }

    /// Checks the chains from every group that leads to `changed`.
    fn check_chains_to(&self, changed: GroupId) -> Result<(), TableError> {
        // Among a mote's few groups, checking all takes less code and stack than finding those.
        if !S::StoredIndex::IS_KEPT {
            return self.groups().try_for_each(|other| self.check_chains(other.group, changed));
        }
        let (mut seen, mut pending) = (S::ResourceMap::EMPTY, S::ResourceMap::EMPTY);
        pending.insert(changed, ());
        while let Some((group, ())) = { pending.iter().next() } {
            pending.remove(group);
            for user in self.groups_using(group) {
                if seen.get(user).is_none() {
                    self.check_chains(user, changed)?;
                    seen.insert(user, ());
                    pending.insert(user, ());
                }
            }
        }
        Ok(())
    }

    /// Checks, by depth-first search, that the chains of groups from `first` have no loop and stay
    /// within `MAX_GROUP_DEPTH` and `MAX_GROUP_VISITS`. An error names `changed`, the group that is
    /// being added or modified.
    fn check_chains(&self, first: GroupId, changed: GroupId) -> Result<(), TableError> {
        let next_of = |group| {
            resource::used_by_group(self.group(group).map_or(List::EMPTY, |found| found.buckets))
        };
        let mut path = heapless::Vec::<_, MAX_GROUP_DEPTH>::from_array([next_of(first)]);
        let mut visits = 0;
        while let Some(siblings) = path.last_mut() {
            let Some(group) = siblings.next() else {
                path.pop();
                continue;
            };
            visits += 1;
            if group == first {
                return Err(TableError::GroupLoop(changed));
            }
            if visits > MAX_GROUP_VISITS || path.push(next_of(group)).is_err() {
                return Err(TableError::GroupChain(changed));
            }
        }
        Ok(())
    }
}

/// Checks the rules for a group that do not depend on the rest of the table: its type, its number,
/// and the count, size, weights and watches of its buckets.
fn check_form<S: Parts>(description: &GroupDescription<'_>) -> Result<(), TableError> {
    let GroupDescription { group_type, group, buckets } = *description;
    if group_type > GroupType::FAST_FAILOVER {
        return Err(TableError::GroupType(group_type.0));
    }
    let count = buckets.iter().count();
    if group > GroupId::MAX || (group_type == GroupType::INDIRECT && count != 1) {
        return Err(TableError::InvalidGroup(group));
    }
    if count > MAX_BUCKETS || description.encoded_len() > MultipartReply::MAX_BODY_LEN {
        return Err(TableError::OutOfBuckets);
    }
    buckets.iter().try_for_each(|bucket| {
        let watches = bucket.watched_port().is_some() || bucket.watched_group().is_some();
        let names_none = (bucket.watch_port, bucket.watch_group) == (Port::ANY, GroupId::ANY);
        match group_type {
            _ if bucket.encoded_len() > S::MAX_ACTION_LIST => Err(TableError::TooManyActions),
            GroupType::SELECT => Ok(()),
            _ if bucket.weight != 0 => Err(TableError::InvalidGroup(group)),
            GroupType::FAST_FAILOVER if names_none => Err(TableError::InvalidGroup(group)),
            GroupType::ALL | GroupType::INDIRECT if watches => {
                Err(TableError::NeedlessWatch(group))
            }
            _ => Ok(()),
        }
    })
}
