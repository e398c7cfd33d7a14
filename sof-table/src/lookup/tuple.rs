//! A tuple: the packet bits that one hash table of flows (a subtable) is keyed by.
//!
//! In tuple space search, a tuple is exactly the mask that all flows of a hash table share. Here,
//! as in TupleMerge, a flow may fix more bits than its subtable's tuple.

use super::key::Needs;
use super::probe::Probe;
use super::row::{Row, TestKinds};

/// Maps a packet to a hash slot, using only some bits of its fields. A flow that matches all of
/// those bits exactly maps to one slot too: the slot of every packet that the flow matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tuple {
    /// One masked hash for each packet field that goes into the slot number. The remaining entries
    /// are the placeholder [`Probe::EMPTY`].
    pub(super) probes: [Probe; Self::MAX_DIMENSIONS],
    /// The hash table admits only flows that test at least one of these packet fields, or no field
    /// at all (see [`Row::is_within`]).
    pub(super) subset: Needs,
    /// How many low bits of the 32-bit hash to drop. The remaining high bits are the slot number.
    shift: u32,
}

impl Tuple {
    /// The most 32-bit packet fields that one hash table of flows can be keyed by.
    pub(super) const MAX_DIMENSIONS: usize = 4;

    /// The tuple that hashes no packet bits, and so maps every packet to slot 0.
    pub(super) const NONE: Self = Self::with_slots_for(0);

    /// A tuple that hashes no packet bits yet, with a number of hash slots that suits `flows`
    /// flows.
    pub(super) const fn with_slots_for(flows: usize) -> Self {
        let shift = u32::BITS - ((2 * flows) | 2).ilog2();
        Self { probes: [Probe::EMPTY; Self::MAX_DIMENSIONS], subset: Needs::DIMENSIONS, shift }
    }

    /// Whether the tuple hashes no bits, so that all flows share one slot.
    pub(super) const fn is_empty(&self) -> bool {
        self.probes[0].mask == 0
    }

    pub(super) const fn slots(&self) -> usize {
        1 << (u32::BITS - self.shift)
    }

    /// The hash slot for `hash`, which is the sum of the results of the tuple's probes.
    #[inline(always)]
    pub(super) const fn slot(&self, hash: u32) -> usize {
        (hash >> self.shift) as usize
    }

    /// The hash slot for a new flow, or `None` if the flow does not belong in this hash table: it
    /// wildcards a bit that is hashed, or tests only packet fields outside `subset`.
    pub(super) fn admit(&self, row: Row<'_>, kinds: &TestKinds) -> Option<usize> {
        self.slot_of_row(row, kinds).filter(|_| row.is_within(self.subset))
    }

    /// The hash slot of a flow, or `None` if the flow accepts both values of a bit that is hashed.
    pub(super) fn slot_of_row(&self, row: Row<'_>, kinds: &TestKinds) -> Option<usize> {
        let mut hash = 0_u32;
        for probe in self.probes.iter().take_while(|it| it.mask != 0) {
            let test = row.test(probe.position);
            if probe.mask & !test.fixed_bits(kinds.is_masked(probe.position)) != 0 {
                return None;
            }
            hash = hash.wrapping_add(probe.result(test.low));
        }
        Some(self.slot(hash))
    }
}
