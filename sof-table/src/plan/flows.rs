//! OpenFlow's add, modify and delete.

use core::ops::ControlFlow;

use sof_match::{Match, MatchRef};
use sof_wire::openflow::{
    FlowCommand, FlowFlags, FlowMod, GroupId, Instruction, Port, RemovalReason, TableId,
};
use sof_wire::{Encode, List};

use super::memo::Memo;
use super::{Cue, Draft, Plan, Spelling};
use crate::entry::{Bookmark, FlowId, FlowRef, Rank, Terms};
use crate::program::Program;
use crate::selection::Labels;
use crate::store::Parts;
use crate::store::containers::Map;
use crate::{TableError, digest};

/// How many flows may share a rank. Chance gives two or three; more take a controller that aims at
/// the hash, to make each search for a flow slow.
const MAX_TIES: usize = 16;

/// Says whether to go on, for each flow of a [`Plan::walk`].
type Visit<'v, P> = &'v mut dyn FnMut(&mut P, &FlowRef<'_>) -> ControlFlow<()>;

impl<S: Parts> Plan<'_, '_, S> {
    pub(super) fn flow_mod(&mut self, cue: Cue, flow_mod: &FlowMod<'_>) -> Result<(), TableError> {
        let (command, fields) = (flow_mod.command, &flow_mod.match_fields);
        if command > FlowCommand::DELETE_STRICT {
            return Err(TableError::FlowCommand(command.0));
        }
        let (matches, program) = (&mut Match::any(), &mut Program::new());
        let matches = matches.read_wire(fields)?;
        if command >= FlowCommand::DELETE {
            self.for_selected(flow_mod, matches, &mut |plan, flow| {
                plan.delete(flow, RemovalReason::DELETE);
            });
            return Ok(());
        }

        self.read_instructions(flow_mod, program)?;
        let instructions = program.instructions();
        if command == FlowCommand::ADD {
            self.add(cue, flow_mod, matches, instructions)?;
        } else {
            let mut result = Ok(());
            self.for_selected(flow_mod, matches, &mut |plan, flow| {
                plan.subtract(flow);
                result = result.and(plan.draft(&FlowRef { instructions, ..*flow }, cue, flow_mod));
            });
            result?;
        }
        // Some flows may have grown and others shrunk, so only the sum counts.
        if self.edits.used.bytes > self.rules.store.capacity().bytes {
            Err(TableError::Full)
        } else {
            Ok(())
        }
    }

    fn add(
        &mut self,
        cue: Cue,
        add: &FlowMod<'_>,
        matches: MatchRef<'_>,
        instructions: List<'_, Instruction<'_>>,
    ) -> Result<(), TableError> {
        if add.flags.contains(FlowFlags::CHECK_OVERLAP) && self.overlaps(add, matches) {
            return Err(TableError::Overlap);
        }

        let rank = Rank::new(add.table, add.priority, matches);
        let (mut id, mut ties) = (cue.draft_id(), 0);
        self.walk(Bookmark::before_rank(rank), &mut |plan, flow| {
            if flow.terms.rank != rank {
                return ControlFlow::Break(());
            } else if flow.matches == matches {
                id = flow.id;
                plan.subtract(flow);
            } else {
                ties += 1;
            }
            ControlFlow::Continue(())
        });
        self.draft(
            &FlowRef { id, terms: &Terms::new(rank, add), matches, instructions },
            cue,
            add,
        )?;
        if ties >= MAX_TIES { Err(TableError::Full) } else { Ok(()) }
    }

    pub fn delete_where(&mut self, is_going: &dyn Fn(&FlowRef<'_>) -> bool, reason: RemovalReason) {
        self.walk(Bookmark::START, &mut |plan, flow| {
            if is_going(flow) {
                plan.delete(flow, reason);
            }
            ControlFlow::Continue(())
        });
    }

    fn read_instructions<'a>(
        &self,
        flow_mod: &FlowMod<'a>,
        program: &mut Program<'a>,
    ) -> Result<(), TableError> {
        if flow_mod.table == TableId::ALL {
            return Err(TableError::AllTables);
        }
        let unknown = flow_mod.flags.bits() & !FlowFlags::all().bits();
        if unknown != 0 {
            return Err(TableError::FlowFlags(FlowFlags::from_bits_retain(unknown)));
        }
        program.read(flow_mod.instructions)?;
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
        Ok(())
    }

    /// A flow with the very same match does not count, since the add replaces it.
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

    fn for_selected(
        &mut self,
        flow_mod: &FlowMod<'_>,
        matches: MatchRef<'_>,
        change: &mut dyn FnMut(&mut Self, &FlowRef<'_>),
    ) {
        let FlowMod { command, table, priority, out_port, out_group, cookie, cookie_mask, .. } =
            *flow_mod;
        let mut labels = Labels { out_port, out_group, cookie, cookie_mask };
        if command < FlowCommand::DELETE {
            (labels.out_port, labels.out_group) = (Port::ANY, GroupId::ANY);
        }
        let is_strict = matches!(command, FlowCommand::MODIFY_STRICT | FlowCommand::DELETE_STRICT);

        // In one table, a strict flow-mod can go straight to its flow.
        let rank =
            (is_strict && table != TableId::ALL).then(|| Rank::new(table, priority, matches));
        self.walk(
            rank.map_or(Bookmark::before_table(table), Bookmark::before_rank),
            &mut |plan, flow| {
                if flow.table() > table || rank.is_some_and(|rank| flow.terms.rank != rank) {
                    return ControlFlow::Break(());
                }
                let is_within = || match is_strict {
                    true => flow.priority() == priority && flow.matches == matches,
                    false => matches.subsumes(&flow.matches),
                };
                if labels.suit(flow) && is_within() {
                    change(plan, flow);
                }
                ControlFlow::Continue(())
            },
        );
    }

    /// Visits the flows of the view in order. A visit may alter or delete its own flow.
    fn walk(&mut self, mut next: Bookmark, visit: Visit<'_, Self>) {
        let rules = self.rules;
        let mut stored = rules.places_from(next).peekable();
        loop {
            let draft = self.edits.flows.starting_at(next).next().map(|(at, &draft)| (at, draft));
            let place = stored.next_if(|&place| draft.is_none_or(|(at, _)| place <= at));
            let Some(at) = place.or(draft.map(|(at, _)| at)) else { return };

            let spelling = &mut Spelling::blank();
            let flow = match draft {
                Some(draft) if draft.0 == at => self.edits.spell(rules, draft, spelling),
                _ if self.edits.gone_flows.get(at.id).is_some() => None,
                _ => rules.flow(at.id),
            };
            let is_done = flow.is_some_and(|flow| visit(self, &flow).is_break());
            let (false, Some(id)) = (is_done, at.id.0.checked_add(1)) else { return };
            next = Bookmark { id: FlowId(id), ..at };
        }
    }

    /// Notes that `flow` is what the add or modify at `cue` makes of its place.
    fn draft(&mut self, flow: &FlowRef<'_>, cue: Cue, by: &FlowMod<'_>) -> Result<(), TableError> {
        let edits = &mut *self.edits;
        edits.memo.keep(flow);
        let kept = edits.memo.recall(flow.bookmark());
        let flow = kept.as_ref().unwrap_or(flow);
        edits.used = edits.used + flow.size();
        if edits.used.flows > self.rules.store.capacity().flows {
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
}
