//! The commonest changes, made without a transaction: adding a flow, and strictly modifying or
//! deleting a flow of one table.
//!
//! None can fail half-way, so none needs its edits recorded first. Whatever is out of the ordinary,
//! and every refusal, is left to the transaction, which stays the authority. A fixed store has no
//! shortcut, so the tests that compare the two stores check this one.

use core::num::NonZeroU32;

use sof_match::{Match, MatchRef};
use sof_wire::openflow::{FlowCommand, FlowFlags, FlowMod, FlowRemoved, RemovalReason, TableId};
use sof_wire::{Encode, List};

use super::flows::read_instructions;
use crate::entry::{FlowAttributes, FlowId, FlowRef, Rank};
use crate::instruction_set::InstructionSet;
use crate::selection::FlowCriteria;
use crate::state::State;
use crate::store::Parts;
use crate::{Counters, Instant, digest, resource};

/// The most bytes that may be hashed for a flow that takes the shortcut.
const MAX_HASHED_LEN: usize = 256;

impl<S: Parts> State<S> {
    /// Makes the change, and returns the id of the flow that it concerned, if any. The outer `None`
    /// means that nothing has been done, and a transaction is needed.
    #[inline]
    pub fn try_shortcut(
        &mut self,
        now: Instant,
        flow_mod: &FlowMod<'_>,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Option<Option<FlowId>> {
        use FlowCommand as Command;

        let FlowMod { command, table, priority, flags, ref match_fields, .. } = *flow_mod;
        if !matches!(command, Command::ADD | Command::MODIFY_STRICT | Command::DELETE_STRICT)
            || table == TableId::ALL
            || flags.contains(FlowFlags::CHECK_OVERLAP)
        {
            return None;
        }
        let room = &mut Match::any();
        let (matches, constraints) = room.read_counted(match_fields).ok()?;
        let rank = Rank::counted(table, priority, matches, constraints);
        let old = self.rules.seek(rank).inspect(|&id| self.rules.store.prefetch(id));
        let old = old.and_then(|id| self.rules.flow(id));
        if old.is_some_and(|old| old.matches != matches) {
            return None;
        }
        let selected = old.filter(|old| FlowCriteria::of(flow_mod).accepts(old));
        let (old, attributes) = match (command, selected) {
            (Command::ADD, _) => (old.map(|old| old.id), FlowAttributes::new(rank, flow_mod)),
            (Command::MODIFY_STRICT, Some(old)) => (Some(old.id), *old.attributes),
            (Command::DELETE_STRICT, Some(FlowRef { id, .. })) => {
                self.remove(now, id, RemovalReason::DELETE, on_removed);
                return Some(Some(id));
            }
            (Command::DELETE_STRICT, None) => return Some(None),
            _ => {
                return self.read_instructions(flow_mod, &mut InstructionSet::new()).map(|()| None);
            }
        };
        self.put(now, flow_mod, old, &attributes, matches).map(Some)
    }

    #[inline]
    fn read_instructions<'a>(&self, by: &FlowMod<'a>, set: &mut InstructionSet<'a>) -> Option<()> {
        read_instructions(&self.rules, |group| self.rules.group(group).is_some(), by, set).ok()
    }

    /// Stores the flow that the add or modify `by` results in, if it is valid and fits. It takes
    /// the place of the flow `old`, if there is one.
    #[inline]
    fn put(
        &mut self,
        now: Instant,
        by: &FlowMod<'_>,
        old: Option<FlowId>,
        attributes: &FlowAttributes,
        matches: MatchRef<'_>,
    ) -> Option<FlowId> {
        let set = &mut InstructionSet::new();
        self.read_instructions(by, set)?;
        let is_plain = resource::used_by_flow(set.instructions()).next().is_none();

        // The flow's bytes are laid out as the digest hashes them.
        let buffer = &mut [0; MAX_HASHED_LEN];
        let (head, rest) = buffer.split_first_chunk_mut()?;
        *head = digest::head(attributes, matches.as_bytes().len());
        let (match_bytes, rest) = rest.split_at_mut_checked(matches.as_bytes().len())?;
        match_bytes.copy_from_slice(matches.as_bytes());
        let start = digest::HEAD_LEN + match_bytes.len();
        let end = start + set.instructions().encode(rest).ok()?.len();
        let hash = digest::of_encoded_flow(buffer.get(..end)?);
        let plain_hash = NonZeroU32::new(hash).filter(|_| is_plain);

        // A new flow gets its real id when it is stored.
        let instructions = List::from_encoded(buffer.get(start..end)?);
        let flow = &FlowRef { id: FlowId(0), attributes, matches, instructions };
        let old = old.and_then(|id| self.rules.flow(id));
        let used = old.map_or(self.used, |old| self.used - old.size()) + flow.size();
        let capacity = self.rules.store.capacity();
        if used.flows > capacity.flows || used.bytes > capacity.bytes {
            return None;
        }
        (self.used, self.digest) = (used, self.digest.wrapping_add(hash));

        let (id, counters) = match old {
            None => (self.rules.insert_flow(flow, plain_hash), Counters::ZERO),
            Some(old @ FlowRef { id, .. }) => {
                self.digest = self.digest.wrapping_sub(self.rules.hash_of(&old));
                if self.rules.plain_hash(id).is_none() {
                    self.activity.count_user(resource::used_by_flow(old.instructions), -1);
                }
                self.rules.rewrite_flow(id, *attributes, instructions, plain_hash);
                let resets = by.flags.contains(FlowFlags::RESET_COUNTS);
                (id, if resets { Counters::ZERO } else { self.activity.flow(id).counters })
            }
        };
        if by.command == FlowCommand::ADD {
            self.activity.start_flow(now, id, attributes, counters);
        } else if let Some(activity) = self.activity.flow_mut(id) {
            activity.counters = counters;
        }
        if !is_plain {
            self.activity.count_user(resource::used_by_flow(instructions), 1);
        }
        Some(id)
    }
}
