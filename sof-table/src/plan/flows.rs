//! OpenFlow's add, modify and delete.

use core::ops::ControlFlow;

use sof_match::Match;
use sof_wire::Encode;
use sof_wire::openflow::{
    FlowCommand, FlowFilter, FlowFlags, FlowMod, GroupId, Instruction, Port, RemovalReason, TableId,
};

use super::{Cue, Draft, Plan};
use crate::entry::{Bookmark, FlowId, FlowRef, Rank, Terms};
use crate::program::Program;
use crate::resource::{self, Resource};
use crate::store::Parts;
use crate::store::containers::Map;
use crate::{Selection, TableError, digest};

/// How many flows may share a rank. Chance gives two or three; more take a controller that aims at
/// the hash, to make each search for a flow slow.
const MAX_TIES: usize = 16;

/// Says whether to go on, for each flow of a [`Plan::walk`].
type Visit<'v, P> = &'v mut dyn FnMut(&mut P, &FlowRef<'_>) -> ControlFlow<()>;

impl<S: Parts> Plan<'_, '_, S> {
    pub(super) fn flow_mod(&mut self, cue: Cue, flow_mod: &FlowMod<'_>) -> Result<(), TableError> {
        match flow_mod.command {
            FlowCommand::ADD => self.add(cue, flow_mod),
            FlowCommand::MODIFY | FlowCommand::MODIFY_STRICT => self.modify(cue, flow_mod),
            FlowCommand::DELETE | FlowCommand::DELETE_STRICT => self
                .for_selected(flow_mod, &mut |plan, flow| plan.delete(flow, RemovalReason::DELETE)),
            FlowCommand(unknown) => Err(TableError::FlowCommand(unknown)),
        }
    }

    fn add(&mut self, cue: Cue, add: &FlowMod<'_>) -> Result<(), TableError> {
        let matches = Match::from_wire(add.match_fields)?;
        let program = self.check_instructions(add)?;
        if add.flags.contains(FlowFlags::CHECK_OVERLAP) && self.overlaps(add, &matches) {
            return Err(TableError::Overlap);
        }

        let rank = Rank::new(add.table, add.priority, matches.view());
        let (mut id, mut ties) = (cue.draft_id(), 0);
        self.walk_rank(rank, &mut |plan, flow| {
            if flow.matches == matches {
                id = flow.id;
                plan.subtract(flow);
            } else {
                ties += 1;
            }
            ControlFlow::Continue(())
        });
        let (terms, instructions) = (&Terms::new(rank, add), program.instructions());
        self.draft(&FlowRef { id, terms, matches: matches.view(), instructions }, cue, add)?;
        if ties >= MAX_TIES { Err(TableError::Full) } else { self.check_bytes() }
    }

    fn modify(&mut self, cue: Cue, modify: &FlowMod<'_>) -> Result<(), TableError> {
        let program = self.check_instructions(modify)?;
        let unfiltered = FlowMod { out_port: Port::ANY, out_group: GroupId::ANY, ..*modify };
        let mut result = Ok(());
        self.for_selected(&unfiltered, &mut |plan, flow| {
            plan.subtract(flow);
            let modified = FlowRef { instructions: program.instructions(), ..*flow };
            result = result.and(plan.draft(&modified, cue, modify));
        })?;
        // Some flows may have grown and others shrunk, so only the sum counts.
        result.and(self.check_bytes())
    }

    /// Deletes the flows that refer to any of some groups or meters.
    pub fn delete_users(&mut self, is_going: &dyn Fn(Resource) -> bool, reason: RemovalReason) {
        self.walk(Bookmark::START, &mut |plan, flow| {
            if resource::used_by_flow(flow.instructions).any(is_going) {
                plan.delete(flow, reason);
            }
            ControlFlow::Continue(())
        });
    }

    fn check_instructions<'a>(&self, flow_mod: &FlowMod<'a>) -> Result<Program<'a>, TableError> {
        if flow_mod.table == TableId::ALL {
            return Err(TableError::AllTables);
        }
        let unknown = flow_mod.flags.bits() & !FlowFlags::all().bits();
        if unknown != 0 {
            return Err(TableError::FlowFlags(FlowFlags::from_bits_retain(unknown)));
        }
        let program = Program::new(flow_mod.instructions)?;
        for instruction in program.instructions() {
            match instruction {
                Instruction::GotoTable { table }
                    if table <= flow_mod.table || table == TableId::ALL =>
                {
                    return Err(TableError::GotoTable(table));
                }
                Instruction::Meter { meter } if self.rules.meter(meter).is_none() => {
                    return Err(TableError::UnknownMeter(meter));
                }
                _ if instruction.encoded_len() > S::MAX_ACTION_LIST => {
                    return Err(TableError::TooManyActions);
                }
                _ => self.check_groups_exist(instruction.actions())?,
            }
        }
        Ok(program)
    }

    /// A flow with the very same match does not count, since the add replaces it.
    fn overlaps(&mut self, add: &FlowMod<'_>, matches: &Match) -> bool {
        let mut found = false;
        self.walk(Bookmark::before(add.table, add.priority), &mut |_, flow| {
            if found || (flow.table(), flow.priority()) != (add.table, add.priority) {
                return ControlFlow::Break(());
            }
            found = flow.matches != *matches && flow.matches.overlaps(matches);
            ControlFlow::Continue(())
        });
        found
    }

    fn for_selected(
        &mut self,
        flow_mod: &FlowMod<'_>,
        change: &mut dyn FnMut(&mut Self, &FlowRef<'_>),
    ) -> Result<(), TableError> {
        let FlowMod { table, out_port, out_group, cookie, cookie_mask, match_fields, .. } =
            *flow_mod;
        let filter = FlowFilter { table, out_port, out_group, cookie, cookie_mask, match_fields };
        let selection = Selection::new(&filter)?;
        let is_strict =
            matches!(flow_mod.command, FlowCommand::MODIFY_STRICT | FlowCommand::DELETE_STRICT);

        // In one table, a strict flow-mod can go straight to its flow.
        let rank = (is_strict && table != TableId::ALL)
            .then(|| Rank::new(table, flow_mod.priority, selection.matches.view()));
        let first =
            rank.map_or(Bookmark::before(selection.first_table(), u16::MAX), Bookmark::before_rank);
        self.walk(first, &mut |plan, flow| {
            if flow.table() > table || rank.is_some_and(|rank| flow.terms.rank != rank) {
                return ControlFlow::Break(());
            }
            let is_selected = if is_strict {
                flow.priority() == flow_mod.priority
                    && flow.matches == selection.matches
                    && selection.passes(flow)
            } else {
                selection.selects(flow)
            };
            if is_selected {
                change(plan, flow);
            }
            ControlFlow::Continue(())
        });
        Ok(())
    }

    fn walk_rank(&mut self, rank: Rank, visit: Visit<'_, Self>) {
        self.walk(Bookmark::before_rank(rank), &mut |plan, flow| {
            if flow.terms.rank == rank { visit(plan, flow) } else { ControlFlow::Break(()) }
        });
    }

    /// Visits the flows of the view in order. A visit may alter or delete its own flow.
    fn walk(&mut self, mut next: Bookmark, visit: Visit<'_, Self>) {
        let rules = self.rules;
        let mut stored = rules.flows_from(next).peekable();
        loop {
            let draft = self.edits.flows.starting_at(next).next().map(|(at, &draft)| (at, draft));
            let is_next = |flow: &FlowRef<'_>| draft.is_none_or(|(at, _)| flow.bookmark() <= at);
            let flow = stored.next_if(is_next);
            let (at, step) = match (flow, draft) {
                (Some(flow), draft) if draft.is_none_or(|(at, _)| at != flow.bookmark()) => {
                    if self.edits.gone_flows.get(flow.id).is_some() {
                        continue;
                    }
                    (flow.bookmark(), visit(self, &flow))
                }
                (_, Some((at, draft))) => {
                    let Some(spelled) = self.edits.spell(rules, at, draft) else { return };
                    (at, visit(self, &spelled.view()))
                }
                (_, None) => return,
            };
            let (ControlFlow::Continue(()), Some(id)) = (step, at.id.0.checked_add(1)) else {
                return;
            };
            next = Bookmark { id: FlowId(id), ..at };
        }
    }

    /// Notes that `flow` is what the add or modify at `cue` makes of its place.
    fn draft(&mut self, flow: &FlowRef<'_>, cue: Cue, by: &FlowMod<'_>) -> Result<(), TableError> {
        let edits = &mut *self.edits;
        edits.used = edits.used + flow.size();
        if edits.used.flows > self.capacity.flows {
            return Err(TableError::Full);
        }
        edits.digest = edits.digest.wrapping_add(digest::of_flow::<S>(flow));
        let earlier = edits.flows.get(flow.bookmark());
        let draft = Draft {
            added_by: match by.command {
                FlowCommand::ADD => Some(cue),
                _ => earlier.and_then(|draft| draft.added_by),
            },
            instructions_from: cue,
            resets_counters: by.flags.contains(FlowFlags::RESET_COUNTS)
                || earlier.is_some_and(|draft| draft.resets_counters),
        };
        edits.flows.insert(flow.bookmark(), draft);
        Ok(())
    }

    fn delete(&mut self, flow: &FlowRef<'_>, reason: RemovalReason) {
        self.subtract(flow);
        self.edits.flows.remove(flow.bookmark());
        if flow.id.0 < Cue::FIRST_DRAFT_ID {
            self.edits.gone_flows.insert(flow.id, reason);
        }
    }

    fn subtract(&mut self, flow: &FlowRef<'_>) {
        self.edits.used = self.edits.used - flow.size();
        self.edits.digest = self.edits.digest.wrapping_sub(digest::of_flow::<S>(flow));
    }

    fn check_bytes(&self) -> Result<(), TableError> {
        if self.edits.used.bytes > self.capacity.bytes { Err(TableError::Full) } else { Ok(()) }
    }
}
