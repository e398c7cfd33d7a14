//! Flow-mods within a transaction: OpenFlow's rules for adding, modifying and deleting flows.

use core::ops::ControlFlow;

use sof_match::{Match, MatchRef};
use sof_wire::openflow::{
    FlowCommand, FlowFlags, FlowMod, GroupId, Instruction, Port, RemovalReason, TableId,
};
use sof_wire::{Encode, List};

use super::edits::{ChangeRef, Draft, DraftBuffer, Transaction};
use crate::entry::{Bookmark, FlowAttributes, FlowId, FlowRef, Rank};
use crate::instruction_set::InstructionSet;
use crate::selection::FlowCriteria;
use crate::store::Parts;
use crate::store::containers::Map;
use crate::store::draft_cache::DraftCache;
use crate::{TableError, digest};

/// The most flows that may have the same sort key: table, priority, number of conditions and hash
/// of the match. Chance produces two or three; more means deliberate hash collisions, which would
/// slow down every search for a flow.
const MAX_TIES: usize = 16;

/// The callback of [`Transaction::walk`]. It is called for each flow, and returns whether to
/// continue.
type Visit<'v, P> = &'v mut dyn FnMut(&mut P, &FlowRef<'_>) -> ControlFlow<()>;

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

        self.read_instructions(flow_mod, instruction_set)?;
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
        self.walk(Bookmark::before_rank(rank), &mut |transaction, flow| {
            if flow.attributes.rank != rank {
                return ControlFlow::Break(());
            } else if flow.matches == matches {
                id = flow.id;
                transaction.subtract(flow);
            } else {
                ties += 1;
            }
            ControlFlow::Continue(())
        });
        self.draft(
            &FlowRef { id, attributes: &FlowAttributes::new(rank, add), matches, instructions },
            change_ref,
            add,
        )?;
        if ties >= MAX_TIES { Err(TableError::Full) } else { Ok(()) }
    }

    pub fn delete_where(
        &mut self,
        should_delete: &dyn Fn(&FlowRef<'_>) -> bool,
        reason: RemovalReason,
    ) {
        self.walk(Bookmark::START, &mut |transaction, flow| {
            if should_delete(flow) {
                transaction.delete(flow, reason);
            }
            ControlFlow::Continue(())
        });
    }

    /// Validates the table id, flags and instructions of an add or modify, and sorts the
    /// instructions into `instruction_set`.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn read_instructions<'a>(
        &self,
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
                Instruction::Meter { meter } if self.rules.meter(meter).is_none() => {
                    return Err(TableError::UnknownMeter(meter));
                }
                Instruction::ApplyActions { actions } | Instruction::WriteActions { actions } => {
                    if instruction.encoded_len() > S::MAX_ACTION_LIST {
                        return Err(TableError::TooManyActions);
                    }
                    self.check_groups_exist(actions)?;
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

    /// Whether a flow of the same table and priority could match a packet that `matches` does. A
    /// flow with an identical match does not count, since the add replaces it.
    fn overlaps(&mut self, add: &FlowMod<'_>, matches: MatchRef<'_>) -> bool {
        let mut found = false;
        self.walk(Bookmark::before(add.table, add.priority), &mut |_, flow| {
            if found || (flow.table(), flow.priority()) != (add.table, add.priority) {
                return ControlFlow::Break(());
            }
            found = flow.matches != matches && flow.matches.overlaps(&matches);
            ControlFlow::Continue(())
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
        let FlowMod { command, table, priority, out_port, out_group, cookie, cookie_mask, .. } =
            *flow_mod;
        let mut criteria = FlowCriteria { out_port, out_group, cookie, cookie_mask };
        if command < FlowCommand::DELETE {
            (criteria.out_port, criteria.out_group) = (Port::ANY, GroupId::ANY);
        }
        let is_strict = matches!(command, FlowCommand::MODIFY_STRICT | FlowCommand::DELETE_STRICT);

        // A strict flow-mod for a single table gives its flow's whole sort key (table, priority and
        // match), so the search can start right there.
        let rank =
            (is_strict && table != TableId::ALL).then(|| Rank::new(table, priority, matches));
        self.walk(
            rank.map_or(Bookmark::before_table(table), Bookmark::before_rank),
            &mut |transaction, flow| {
                if flow.table() > table || rank.is_some_and(|rank| flow.attributes.rank != rank) {
                    return ControlFlow::Break(());
                }
                let is_within = || match is_strict {
                    true => flow.priority() == priority && flow.matches == matches,
                    false => matches.subsumes(&flow.matches),
                };
                if criteria.accepts(flow) && is_within() {
                    change(transaction, flow);
                }
                ControlFlow::Continue(())
            },
        );
    }

    /// Visits the flows in order from `next` on, as they would be after the edits so far. The
    /// callback may modify or delete the flow that it is given.
    fn walk(&mut self, mut next: Bookmark, visit: Visit<'_, Self>) {
        let rules = self.rules;
        let mut stored = rules.places_from(next).peekable();
        loop {
            let draft = self.edits.flows.starting_at(next).next().map(|(at, &draft)| (at, draft));
            let place = stored.next_if(|&place| draft.is_none_or(|(at, _)| place <= at));
            let Some(at) = place.or(draft.map(|(at, _)| at)) else { return };

            let buffer = &mut DraftBuffer::empty();
            let flow = match draft {
                Some(draft) if draft.0 == at => self.edits.decode_draft(rules, draft, buffer),
                _ if self.edits.deleted_flows.get(at.id).is_some() => None,
                _ => rules.flow(at.id),
            };
            let is_done = flow.is_some_and(|flow| visit(self, &flow).is_break());
            let (false, Some(id)) = (is_done, at.id.0.checked_add(1)) else { return };
            next = Bookmark { id: FlowId(id), ..at };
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
        self.edits.used = self.edits.used - flow.size();
        self.edits.digest = self.edits.digest.wrapping_sub(digest::of_flow::<S>(flow));
    }
}
