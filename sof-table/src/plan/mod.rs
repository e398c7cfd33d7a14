//! Every change is worked out in full before any of it is made.
//!
//! A plan is a view of the table as it would be after some changes: the stored flows and groups,
//! less those that are gone, plus drafts of the new and altered ones. All of OpenFlow's rules are
//! applied to that view. If one refuses, the plan is dropped and the table was never touched; if
//! none does, the [`Edits`] are committed, which cannot fail. A flow-mod is a plan of one change and
//! a gated batch a plan of many.
//!
//! A draft only points at the changes that describe it. So a plan needs no room in the table, and a
//! full mote can have all its flows replaced at once.

mod commit;
mod flows;
mod groups;
pub(crate) mod memo;

use sof_match::Match;
use sof_wire::List;
use sof_wire::openflow::{
    FlowMod, GroupDescription, GroupId, GroupMod, RemovalReason, TableChange,
};

use self::memo::Memo;
use crate::entry::{Bookmark, FlowId, FlowRef, Terms};
use crate::program::Program;
use crate::rules::Rules;
use crate::store::Parts;
use crate::store::containers::Map;
use crate::{Capacity, Store, Table, TableError};

type Changes<'c> = List<'c, TableChange<'c>>;

/// One of a plan's changes, as the extent of the list from it on.
#[derive(Clone, Copy)]
struct Cue(u16);

impl Cue {
    /// No stored flow has an id as high as those of new drafts.
    const FIRST_DRAFT_ID: u32 = u32::MAX << 16;

    const fn draft_id(self) -> FlowId {
        FlowId(Self::FIRST_DRAFT_ID | self.0 as u32)
    }
}

/// A flow that is new or altered.
#[derive(Clone, Copy)]
struct Draft {
    /// The add that gives its terms, unless it is a stored flow that is only modified.
    added_by: Option<Cue>,
    instructions_from: Cue,
    resets_counters: bool,
}

/// How the table after a plan differs from the stored one.
pub struct Edits<'c, S: Parts> {
    changes: Changes<'c>,
    gone_flows: S::FlowMap<FlowId, RemovalReason>,
    /// A draft of a stored flow has that flow's place.
    flows: S::FlowMap<Bookmark, Draft>,
    gone_groups: S::ResourceMap<GroupId, ()>,
    groups: S::ResourceMap<GroupId, Cue>,
    memo: S::Memo,
    used: Capacity,
    pub digest: u32,
}

pub struct Plan<'p, 'c, S: Parts> {
    rules: &'p Rules<S>,
    edits: &'p mut Edits<'c, S>,
}

impl<'c, S: Store> Edits<'c, S> {
    /// Edits that leave `table` as it is, until a plan takes `changes` in hand.
    pub fn new(table: &Table<S>, changes: Changes<'c>) -> Self {
        Self {
            changes,
            gone_flows: Map::EMPTY,
            flows: Map::EMPTY,
            gone_groups: Map::EMPTY,
            groups: Map::EMPTY,
            memo: Memo::BLANK,
            used: table.used,
            digest: table.digest,
        }
    }

    pub fn plan<'p>(&'p mut self, table: &'p Table<S>) -> Plan<'p, 'c, S> {
        Plan { rules: &table.rules, edits: self }
    }
}

impl<'c, S: Parts> Edits<'c, S> {
    fn change(&self, cue: Cue) -> Option<TableChange<'c>> {
        self.changes.tail(cue.0.into()).iter().next()
    }

    fn flow_mod(&self, cue: Cue) -> Option<FlowMod<'c>> {
        match self.change(cue)? {
            TableChange::FlowMod(flow_mod) => Some(flow_mod),
            _ => None,
        }
    }

    fn drafted_group(&self, cue: Cue) -> Option<GroupDescription<'c>> {
        match self.change(cue)? {
            TableChange::GroupMod(GroupMod { group_type, group, buckets, .. }) => {
                Some(GroupDescription { group_type, group, buckets })
            }
            _ => None,
        }
    }

    /// Spells a draft out. That cannot fail, since its changes were checked when it was made.
    fn spell<'s>(
        &self,
        rules: &Rules<S>,
        (place, draft): (Bookmark, Draft),
        spelling: &'s mut Spelling<'c>,
    ) -> Option<FlowRef<'s>> {
        let Spelling { terms, matches, program } = spelling;
        let (found, source) = match draft.added_by {
            Some(cue) => {
                let add = self.flow_mod(cue)?;
                (Terms::new(place.rank, &add), add.match_fields)
            }
            None => rules.flow(place.id).map(|flow| (*flow.terms, flow.matches.into_wire()))?,
        };
        program.read(self.flow_mod(draft.instructions_from)?.instructions).ok()?;
        let (matches, instructions) = (matches.read_wire(&source).ok()?, program.instructions());
        Some(FlowRef { id: place.id, terms: terms.insert(found), matches, instructions })
    }
}

/// The storage that a draft needs to be seen as a flow.
struct Spelling<'c> {
    terms: Option<Terms>,
    matches: Match,
    program: Program<'c>,
}

impl Spelling<'_> {
    #[inline(always)]
    fn blank() -> Self {
        Self { terms: None, matches: Match::any(), program: Program::new() }
    }
}

impl<S: Parts> Plan<'_, '_, S> {
    /// Takes all the changes in order. An error comes with the index of the refused one.
    #[inline(never)]
    pub fn make_changes(&mut self) -> Result<(), (usize, TableError)> {
        let (mut rest, mut index) = (self.edits.changes, 0);
        while let Some((change, after)) = rest.split_first() {
            let made = match (u16::try_from(rest.extent()).map(Cue), change) {
                (Err(_), _) => Err(TableError::BatchTooLong),
                (Ok(cue), TableChange::FlowMod(flow_mod)) => self.flow_mod(cue, &flow_mod),
                (Ok(cue), TableChange::GroupMod(group_mod)) => self.group_mod(cue, &group_mod),
                (_, other) => Err(TableError::UnknownChange(other.kind())),
            };
            made.map_err(|error| (index, error))?;
            (rest, index) = (after, index + 1);
        }
        Ok(())
    }
}
