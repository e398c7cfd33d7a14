//! A transaction's uncommitted edits (its write set), and the view of the table that they give.

use core::num::NonZeroU32;

use sof_match::Match;
use sof_wire::List;
use sof_wire::openflow::{
    FlowMod, GroupDescription, GroupId, GroupMod, RemovalReason, TableChange,
};

use crate::entry::{Bookmark, FlowAttributes, FlowId, FlowRef};
use crate::instruction_set::InstructionSet;
use crate::rules::Rules;
use crate::state::State;
use crate::store::Parts;
use crate::store::containers::Map;
use crate::store::draft_cache::DraftCache;
use crate::store::reverse_index::{Hint, ReverseIndex};
use crate::{Capacity, resource};

type Changes<'c> = List<'c, TableChange<'c>>;

/// Points to one of a transaction's flow-mods or group-mods. The number is the size of the list of
/// changes from that change to the end (`List::extent`): in bytes if the list is encoded, and
/// otherwise in items.
#[derive(Clone, Copy)]
pub(super) struct ChangeRef(NonZeroU32);

impl ChangeRef {
    /// Flows that are added but not yet committed get temporary ids from this value up, which is
    /// above the id of any stored flow.
    pub(super) const FIRST_DRAFT_ID: u32 = TOP_BIT;

    /// Points to the first change of `rest`, which is the end of the transaction's list. `None` if
    /// `rest` is empty, or takes 2 GiB or more.
    pub(super) fn to_first_of(rest: Changes<'_>) -> Option<Self> {
        let extent = u32::try_from(rest.extent()).ok().filter(|&extent| extent < TOP_BIT);
        extent.and_then(NonZeroU32::new).map(Self)
    }

    pub(super) const fn draft_id(self) -> FlowId {
        FlowId(Self::FIRST_DRAFT_ID | self.0.get())
    }
}

/// The bit that no [`ChangeRef`] has, and that can therefore hold a flag.
const TOP_BIT: u32 = 1 << 31;

/// A flow that a transaction has added or modified, but not yet committed. It only points to the
/// flow-mods that define it, and takes 8 bytes, since a mote's stack holds one for each flow.
#[derive(Clone, Copy)]
pub(super) struct Draft {
    /// The flow-mod that added this uncommitted flow, and supplies its match, cookie, timeouts and
    /// flags. `None` for a stored flow that is only modified.
    pub(super) added_by: Option<ChangeRef>,
    /// The [`ChangeRef`] of the flow-mod that supplies the instructions, with the top bit set if
    /// the flow's counters are to be reset.
    changed_by: u32,
}

impl Draft {
    pub(super) fn new(
        added_by: Option<ChangeRef>,
        instructions_from: ChangeRef,
        resets_counters: bool,
    ) -> Self {
        let flag = if resets_counters { TOP_BIT } else { 0 };
        Self { added_by, changed_by: instructions_from.0.get() | flag }
    }

    fn instructions_from(self) -> Option<ChangeRef> {
        NonZeroU32::new(self.changed_by & !TOP_BIT).map(ChangeRef)
    }

    pub(super) const fn resets_counters(self) -> bool {
        self.changed_by & TOP_BIT != 0
    }
}

/// A transaction's write set: how the table after the transaction differs from the stored table.
pub struct Edits<'c, S: Parts> {
    pub(super) changes: Changes<'c>,
    pub(super) deleted_flows: S::FlowMap<FlowId, RemovalReason>,
    /// The new and modified flows that await the commit, by their position in the sorted order of
    /// flows. One that modifies or replaces a stored flow has that flow's position.
    pub(super) flows: S::FlowMap<Bookmark, Draft>,
    pub(super) deleted_groups: S::ResourceMap<GroupId, ()>,
    pub(super) groups: S::ResourceMap<GroupId, ChangeRef>,
    /// Finds the entries of `flows` and `groups` by the cookies, groups and meters that they name.
    /// What the last change drafts is left out, since no later change can look for it.
    pub(super) reverse: S::DraftIndex,
    /// Whether the change being made is the last of `changes`.
    pub(super) is_at_last: bool,
    pub(super) cache: S::Memo,
    /// The capacity that the table would use after the edits.
    pub(super) used: Capacity,
    /// The checksum of flows and groups (digest) that the table would have after the edits.
    pub digest: u32,
}

/// A view of the table as it would be after the edits so far, to which further changes are added.
pub struct Transaction<'p, 'c, S: Parts> {
    pub(super) rules: &'p Rules<S>,
    pub(super) edits: &'p mut Edits<'c, S>,
}

impl<'c, S: Parts> Edits<'c, S> {
    /// An empty set of pending edits for a table in `state`. The flow-mods and group-mods in
    /// `changes` are not examined until [`Transaction::make_changes`] is called.
    pub fn new(state: &State<S>, changes: Changes<'c>) -> Self {
        Self {
            changes,
            deleted_flows: Map::EMPTY,
            flows: Map::EMPTY,
            deleted_groups: Map::EMPTY,
            groups: Map::EMPTY,
            reverse: ReverseIndex::EMPTY,
            is_at_last: true,
            cache: DraftCache::EMPTY,
            used: state.used,
            digest: state.digest,
        }
    }

    /// Returns the transaction that validates changes and records them in these edits. `state` must
    /// be the table state that was passed to `new`.
    pub fn begin<'p>(&'p mut self, state: &'p State<S>) -> Transaction<'p, 'c, S> {
        Transaction { rules: &state.rules, edits: self }
    }

    fn change(&self, change_ref: ChangeRef) -> Option<TableChange<'c>> {
        self.changes.tail(change_ref.0.get() as usize).iter().next()
    }

    fn flow_mod(&self, change_ref: ChangeRef) -> Option<FlowMod<'c>> {
        match self.change(change_ref)? {
            TableChange::FlowMod(flow_mod) => Some(flow_mod),
            _ => None,
        }
    }

    pub(super) fn drafted_group(&self, change_ref: ChangeRef) -> Option<GroupDescription<'c>> {
        match self.change(change_ref)? {
            TableChange::GroupMod(GroupMod { group_type, group, buckets, .. }) => {
                Some(GroupDescription { group_type, group, buckets })
            }
            _ => None,
        }
    }

    /// Builds the flow that an uncommitted add or modify will store. A [`Draft`] only points to
    /// flow-mods, so their match, attributes and instructions are decoded into `buffer`, which the
    /// result borrows. A modified flow takes its match and attributes from `rules`.
    ///
    /// It never returns `None` in practice, since the flow-mods were validated when staged.
    pub(super) fn decode_draft<'s>(
        &self,
        rules: &Rules<S>,
        (place, draft): (Bookmark, Draft),
        buffer: &'s mut DraftBuffer<'c>,
    ) -> Option<FlowRef<'s>> {
        let DraftBuffer { attributes, matches, instruction_set } = buffer;
        let (found, source) = match draft.added_by {
            Some(change_ref) => {
                let add = self.flow_mod(change_ref)?;
                (FlowAttributes::new(place.rank, &add), add.match_fields)
            }
            None => {
                rules.flow(place.id).map(|flow| (*flow.attributes, flow.matches.into_wire()))?
            }
        };
        instruction_set.read(self.flow_mod(draft.instructions_from()?)?.instructions).ok()?;
        let (matches, instructions) =
            (matches.read_wire(&source).ok()?, instruction_set.instructions());
        Some(FlowRef { id: place.id, attributes: attributes.insert(found), matches, instructions })
    }
}

/// Stack storage for the attributes, match and instructions of an uncommitted flow (a [`Draft`]),
/// which a [`FlowRef`] can borrow.
pub(super) struct DraftBuffer<'c> {
    attributes: Option<FlowAttributes>,
    matches: Match,
    instruction_set: InstructionSet<'c>,
}

impl DraftBuffer<'_> {
    #[inline(always)]
    pub(super) fn empty() -> Self {
        Self { attributes: None, matches: Match::any(), instruction_set: InstructionSet::new() }
    }
}

impl<'p, 'c: 'p, S: Parts> Transaction<'p, 'c, S> {
    /// A group as it would be after the edits so far, or `None` if it would not exist.
    pub(super) fn group(&self, group: GroupId) -> Option<GroupDescription<'p>> {
        match self.edits.groups.get(group) {
            Some(&change_ref) => self.edits.drafted_group(change_ref),
            None => {
                self.rules.group(group).filter(|_| self.edits.deleted_groups.get(group).is_none())
            }
        }
    }

    /// The position of the first uncommitted flow from `first` on that may fit `hint`.
    pub(super) fn next_draft(&self, hint: Hint, first: Bookmark) -> Option<Bookmark> {
        let all = self.edits.flows.starting_at(first).map(|(place, _)| place);
        self.edits.reverse.narrow_flows(self.rules, hint, first, all).next()
    }

    /// The groups that would send packets to `group` or watch it, after the edits so far. A
    /// modified one may be yielded twice.
    pub(super) fn groups_using(&self, group: GroupId) -> impl Iterator<Item = GroupId> {
        let drafted = self.edits.groups.iter().map(|(drafted, _)| drafted);
        let drafted = self.edits.reverse.narrow_groups(group, drafted);
        self.rules.groups_that_may_use(group).chain(drafted).filter(move |&other| {
            let buckets = self.group(other).map_or(List::EMPTY, |found| found.buckets);
            resource::used_by_group(buckets).any(|used| used == group)
        })
    }

    /// Every group that would exist after the edits so far. A modified group is yielded twice.
    pub(super) fn groups(&self) -> impl Iterator<Item = GroupDescription<'_>> {
        let stored = self.rules.groups_from(GroupId(0)).map(|stored| stored.group);
        let drafted = self.edits.groups.iter().map(|(group, _)| group);
        stored.chain(drafted).filter_map(|group| self.group(group))
    }
}
