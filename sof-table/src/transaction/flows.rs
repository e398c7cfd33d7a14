//! Flow-mods within a transaction: OpenFlow's rules for adding, modifying and deleting flows.

use core::ops::RangeInclusive;

use sof_match::{Match, MatchRef};
use sof_wire::openflow::{
    FlowCommand, FlowFlags, FlowMod, GroupId, Instruction, RemovalReason, TableId,
};
use sof_wire::{Encode, List};

use super::edits::{ChangeRef, Draft, DraftBuffer, Transaction};
use crate::entry::{Bookmark, FlowAttributes, FlowId, FlowRef, Rank};
use crate::instruction_set::InstructionSet;
use crate::resource::{self, Resource};
use crate::rules::Rules;
use crate::selection::FlowCriteria;
use crate::store::Parts;
use crate::store::containers::Map;
use crate::store::draft_cache::DraftCache;
use crate::store::reverse_index::{Hint, ReverseIndex};
use crate::{TableError, digest};

/// The most flows that may have the same sort key: table, priority, number of conditions and hash
/// of the match. Chance produces two or three; more means deliberate hash collisions, which would
/// slow down every search for a flow.
const MAX_TIES: usize = 16;

/// The bytes of an apply-actions or write-actions instruction before its actions.
const INSTRUCTION_HEADER_LEN: usize = 8;

/// The callback of [`Transaction::walk`], which is called for each flow.
type Visit<'v, P> = &'v mut dyn FnMut(&mut P, &FlowRef<'_>);

impl<S: Parts> Transaction<'_, '_, S> {
    pub(super) fn flow_mod(
        &mut self,
        change_ref: ChangeRef,
        flow_mod: &FlowMod<'_>,
    ) -> Result<(), TableError> {
        let (command, fields) = (flow_mod.command, &flow_mod.match_fields);
        if command > FlowCommand::DELETE_STRICT {
            return Err(TableError::FlowCommand(command.0));
        }
        let (matches, instruction_set) = (&mut Match::any(), &mut InstructionSet::new());
        let matches = matches.read_wire(fields)?;
        if command >= FlowCommand::DELETE {
            self.for_selected(flow_mod, matches, &mut |transaction, flow| {
                transaction.delete(flow, RemovalReason::DELETE);
            });
            return Ok(());
        }

        read_instructions(
            self.rules,
            |group| self.group(group).is_some(),
            flow_mod,
            instruction_set,
        )?;
        let instructions = instruction_set.instructions();
        if command == FlowCommand::ADD {
            self.add(change_ref, flow_mod, matches, instructions)?;
        } else {
            let mut result = Ok(());
            self.for_selected(flow_mod, matches, &mut |transaction, flow| {
                transaction.subtract(flow);
                result = result.and(transaction.draft(
                    &FlowRef { instructions, ..*flow },
                    change_ref,
                    flow_mod,
                ));
            });
            result?;
        }
        // A modify can make some flows larger and others smaller, so check only the total size.
        if self.edits.used.bytes > self.rules.store.capacity().bytes {
            Err(TableError::Full)
        } else {
            Ok(())
        }
    }

    fn add(
        &mut self,
        change_ref: ChangeRef,
        add: &FlowMod<'_>,
        matches: MatchRef<'_>,
        instructions: List<'_, Instruction<'_>>,
    ) -> Result<(), TableError> {
        if add.flags.contains(FlowFlags::CHECK_OVERLAP) && self.overlaps(add, matches) {
            return Err(TableError::Overlap);
        }

        let rank = Rank::new(add.table, add.priority, matches);
        let (mut id, mut ties) = (change_ref.draft_id(), 0);
        self.walk(Hint::NONE, rank..=rank, &mut |transaction, flow| {
            if flow.matches == matches {
                id = flow.id;
                transaction.subtract(flow);
            } else {
                ties += 1;
            }
        });
        self.draft(
            &FlowRef { id, attributes: &FlowAttributes::new(rank, add), matches, instructions },
            change_ref,
            add,
        )?;
        if ties >= MAX_TIES { Err(TableError::Full) } else { Ok(()) }
    }

    /// Deletes the flows that use a group or a meter.
    pub fn delete_users(&mut self, resource: Resource, reason: RemovalReason) {
        let all = Rank::of_table(TableId::ALL);
        self.walk(Hint::users_of(resource), all, &mut |transaction, flow| {
            if resource::used_by_flow(flow.instructions).any(|used| used == resource) {
                transaction.delete(flow, reason);
            }
        });
    }

    /// Whether a flow of the same table and priority could match a packet that `matches` does. A
    /// flow with an identical match does not count, since the add replaces it.
    fn overlaps(&mut self, add: &FlowMod<'_>, matches: MatchRef<'_>) -> bool {
        let mut found = false;
        self.walk(Hint::NONE, Rank::of_priority(add.table, add.priority), &mut |_, flow| {
            found = found || (flow.matches != matches && flow.matches.overlaps(&matches));
        });
        found
    }

    /// Calls `change` for each flow that a modify or delete applies to.
    fn for_selected(
        &mut self,
        flow_mod: &FlowMod<'_>,
        matches: MatchRef<'_>,
        change: &mut dyn FnMut(&mut Self, &FlowRef<'_>),
    ) {
        let FlowMod { command, table, priority, .. } = *flow_mod;
        let criteria = FlowCriteria::of(flow_mod);
        if !matches!(command, FlowCommand::MODIFY_STRICT | FlowCommand::DELETE_STRICT) {
            self.walk(criteria.hint(), Rank::of_table(table), &mut |transaction, flow| {
                if criteria.accepts(flow) && matches.subsumes(&flow.matches) {
                    change(transaction, flow);
                }
            });
            return;
        }

        // A strict flow-mod gives its flow's whole sort key within a table, so the search goes
        // right there. For all tables, the first flow past that key shows which table is next.
        let first = if table == TableId::ALL { TableId(0) } else { table };
        let mut rank = Rank::new(first, priority, matches);
        while let Some(beyond) = self.walk(Hint::NONE, rank..=rank, &mut |transaction, flow| {
            if flow.matches == matches && criteria.accepts(flow) {
                change(transaction, flow);
            }
        }) && table == TableId::ALL
        {
            rank = rank.in_table(beyond.table().max(TableId(rank.table().0 + 1)));
        }
    }

    /// Visits the flows whose sort keys are in `ranks`, in order, and as they would be after the
    /// edits so far. Those that do not fit `hint` may be left out. The callback may modify or
    /// delete the flow that it is given.
    ///
    /// Returns a later sort key before which there is no other flow, or `None` if none follows.
    fn walk(
        &mut self,
        hint: Hint,
        ranks: RangeInclusive<Rank>,
        visit: Visit<'_, Self>,
    ) -> Option<Rank> {
        let (rules, first) = (self.rules, Bookmark::before_rank(*ranks.start()));
        let mut stored = rules.places_for(hint, first).peekable();
        let mut drafted = self.next_draft(hint, first);
        loop {
            let place = stored.next_if(|&place| drafted.is_none_or(|drafted| place <= drafted));
            let at = place.or(drafted)?;
            if at.rank > *ranks.end() {
                return Some(at.rank);
            }

            let buffer = &mut DraftBuffer::empty();
            let flow = match self.edits.flows.get(at) {
                Some(&draft) => self.edits.decode_draft(rules, (at, draft), buffer),
                None if self.edits.deleted_flows.get(at.id).is_some() => None,
                None => rules.flow(at.id),
            };
            if let Some(flow) = flow {
                visit(self, &flow);
            }
            if drafted == Some(at) {
                let id = FlowId(at.id.0.checked_add(1)?);
                drafted = self.next_draft(hint, Bookmark { id, ..at });
            }
        }
    }

    /// Records `flow`, for the commit, as the result of the add or modify `by`, which `change_ref`
    /// points to. Adds the flow to the size and checksum (digest) that the table will have after
    /// the commit.
    fn draft(
        &mut self,
        flow: &FlowRef<'_>,
        change_ref: ChangeRef,
        by: &FlowMod<'_>,
    ) -> Result<(), TableError> {
        let edits = &mut *self.edits;
        edits.cache.put(flow);
        let kept = edits.cache.get(flow.bookmark());
        let flow = kept.as_ref().unwrap_or(flow);
        edits.used = edits.used + flow.size();
        if edits.used.flows > self.rules.store.capacity().flows {
            return Err(TableError::Full);
        }
        edits.digest = edits.digest.wrapping_add(digest::of_flow::<S>(flow));
        if !edits.is_at_last {
            edits.reverse.add_flow(flow, true);
        }
        let earlier = edits.flows.get(flow.bookmark());
        let added_by = match by.command {
            FlowCommand::ADD => Some(change_ref),
            _ => earlier.and_then(|draft| draft.added_by),
        };
        let resets_counters = by.flags.contains(FlowFlags::RESET_COUNTS)
            || earlier.is_some_and(|draft| draft.resets_counters());
        edits.flows.insert(flow.bookmark(), Draft::new(added_by, change_ref, resets_counters));
        Ok(())
    }

    fn delete(&mut self, flow: &FlowRef<'_>, reason: RemovalReason) {
        self.subtract(flow);
        self.edits.flows.remove(flow.bookmark());
        if flow.id.0 < ChangeRef::FIRST_DRAFT_ID {
            self.edits.deleted_flows.insert(flow.id, reason);
        }
    }

    /// Takes a deleted or replaced `flow` out of the size and checksum (digest) that the table will
    /// have after the commit.
    fn subtract(&mut self, flow: &FlowRef<'_>) {
        self.edits.reverse.remove_flow(flow, true);
        self.edits.used = self.edits.used - flow.size();
        self.edits.digest = self.edits.digest.wrapping_sub(digest::of_flow::<S>(flow));
    }
}

/// Validates the table id, flags and instructions of an add or modify, and sorts the
/// instructions into `instruction_set`.
/// `has_group` says which groups exist.
#[deny(clippy::wildcard_enum_match_arm)]
pub(super) fn read_instructions<'a, S: Parts>(
    rules: &Rules<S>,
    has_group: impl Fn(GroupId) -> bool,
    flow_mod: &FlowMod<'a>,
    instruction_set: &mut InstructionSet<'a>,
) -> Result<(), TableError> {
    if flow_mod.table == TableId::ALL {
        return Err(TableError::AllTables);
    }
    let unknown = flow_mod.flags.bits() & !FlowFlags::all().bits();
    if unknown != 0 {
        return Err(TableError::FlowFlags(FlowFlags::from_bits_retain(unknown)));
    }
    instruction_set.read(flow_mod.instructions)?;
    for instruction in instruction_set.instructions() {
        match instruction {
            Instruction::GotoTable { table }
                if table <= flow_mod.table || table == TableId::ALL =>
            {
                return Err(TableError::GotoTable(table));
            }
            Instruction::Meter { meter } if rules.meter(meter).is_none() => {
                return Err(TableError::UnknownMeter(meter));
            }
            Instruction::ApplyActions { actions } | Instruction::WriteActions { actions } => {
                if INSTRUCTION_HEADER_LEN + actions.encoded_len() > S::MAX_ACTION_LIST {
                    return Err(TableError::TooManyActions);
                }
                resource::check_groups_exist(actions, &has_group)?;
            }
            Instruction::GotoTable { .. }
            | Instruction::Meter { .. }
            | Instruction::WriteMetadata { .. }
            | Instruction::ClearActions => {}
            Instruction::Experimenter { .. } | Instruction::Unknown { .. } | _ => {
                return Err(TableError::UnknownInstruction(instruction.kind()));
            }
        }
    }
    Ok(())
}
