//! The two commonest changes, made without a transaction: adding a new flow, and strictly deleting
//! a flow of one table.
//!
//! Neither can fail half-way, so neither needs its edits recorded first. Whatever is out of the
//! ordinary, and every refusal, is left to the transaction, which stays the authority. A fixed store
//! has no shortcut, so the tests that compare the two stores check this one.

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
    /// Makes the change, and returns the id of the flow that it added or deleted. `None` if nothing
    /// has been done, and a transaction is needed.
    #[inline]
    pub fn try_shortcut(
        &mut self,
        now: Instant,
        flow_mod: &FlowMod<'_>,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) -> Option<FlowId> {
        let FlowMod { command, table, priority, ref match_fields, .. } = *flow_mod;
        if !matches!(command, FlowCommand::ADD | FlowCommand::DELETE_STRICT)
            || table == TableId::ALL
        {
            return None;
        }
        let mut sorted;
        let (matches, rank) = match MatchRef::if_canonical(match_fields) {
            Some((matches, count)) => (matches, Rank::counted(table, priority, matches, count)),
            None => {
                sorted = Match::any();
                let matches = sorted.read_wire(match_fields).ok()?;
                (matches, Rank::new(table, priority, matches))
            }
        };
        if command == FlowCommand::ADD {
            return self.add_new(now, flow_mod, rank, matches);
        }
        let FlowMod { out_port, out_group, cookie, cookie_mask, .. } = *flow_mod;
        let criteria = FlowCriteria { out_port, out_group, cookie, cookie_mask };
        let id = self.rules.seek(rank)?;
        self.rules.flow(id).filter(|flow| flow.matches == matches && criteria.accepts(flow))?;
        self.remove(now, id, RemovalReason::DELETE, on_removed);
        Some(id)
    }

    /// Adds a flow, if it is valid and fits, and no other has its sort key.
    #[inline]
    fn add_new(
        &mut self,
        now: Instant,
        add: &FlowMod<'_>,
        rank: Rank,
        matches: MatchRef<'_>,
    ) -> Option<FlowId> {
        if add.flags.contains(FlowFlags::CHECK_OVERLAP) || self.rules.seek(rank).is_some() {
            return None;
        }
        let set = &mut InstructionSet::new();
        read_instructions(&self.rules, |group| self.rules.group(group).is_some(), add, set).ok()?;
        let is_plain = resource::used_by_flow(set.instructions()).next().is_none();

        // The flow's bytes are laid out as the digest hashes them.
        let (attributes, buffer) = (&FlowAttributes::new(rank, add), &mut [0; MAX_HASHED_LEN]);
        let (head, rest) = buffer.split_first_chunk_mut()?;
        *head = digest::head(attributes, matches.as_bytes().len());
        let (match_bytes, rest) = rest.split_at_mut_checked(matches.as_bytes().len())?;
        match_bytes.copy_from_slice(matches.as_bytes());
        let start = digest::HEAD_LEN + match_bytes.len();
        let end = start + set.instructions().encode(rest).ok()?.len();
        let hash = digest::of_encoded_flow(buffer.get(..end)?);

        // The flow gets its real id when it is stored.
        let instructions = List::from_encoded(buffer.get(start..end)?);
        let flow = &FlowRef { id: FlowId(0), attributes, matches, instructions };
        let (used, capacity) = (self.used + flow.size(), self.rules.store.capacity());
        if used.flows > capacity.flows || used.bytes > capacity.bytes {
            return None;
        }
        (self.used, self.digest) = (used, self.digest.wrapping_add(hash));
        let id = self.rules.insert_flow(flow, NonZeroU32::new(hash).filter(|_| is_plain));
        self.activity.start_flow(now, id, attributes, Counters::ZERO);
        if !is_plain {
            self.activity.count_user(resource::used_by_flow(instructions), 1);
        }
        Some(id)
    }
}
