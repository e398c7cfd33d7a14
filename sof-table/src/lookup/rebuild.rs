//! Rebuilds subtables a little at each update, while the old ones go on serving lookups.

use alloc::vec;
use alloc::vec::Vec;

use super::build::Build;
use super::context::Context;
use super::entry::Entry;
use super::heap_size::bytes_of;
use super::subtable::Subtable;
use crate::FlowId;

/// The [work](Build::step) that a rebuild may do at once when it starts. Most need no more.
const FIRST_CREDIT: isize = 900_000;
/// The work that each later update lets a rebuild do.
const CREDIT_PER_UPDATE: isize = 5_000;

/// A build of new subtables from a snapshot of the flows, and a journal of the updates since.
#[derive(Clone, Debug)]
pub(super) struct Rebuild {
    /// The index of the first subtable to be replaced. All later ones are replaced too.
    pub(super) first: usize,
    build: Build,
    /// The work that may be done now. It is negative after a step that cost more than there was.
    credit: isize,
    /// The flows that were added since the snapshot, and are still there.
    added: Vec<Entry>,
    /// The flows that were removed since the snapshot.
    removed: Vec<FlowId>,
}

impl Rebuild {
    pub(super) fn new(subtables: &[Subtable], first: usize) -> Self {
        let old = &subtables[first..];
        let mut flows = Vec::with_capacity(old.iter().map(Subtable::len).sum());
        old.iter().flat_map(Subtable::flows).for_each(|it| flows.push(it));
        let credit = FIRST_CREDIT - 4 * flows.len() as isize;
        let build = Build::new(flows, &subtables[..first]);
        Self { first, build, credit, added: Vec::new(), removed: Vec::new() }
    }

    pub(super) fn note_added(&mut self, flow: Entry) {
        self.added.push(flow);
    }

    pub(super) fn note_removed(&mut self, flow: Entry) {
        match self.added.iter().position(|&added| added == flow) {
            Some(at) => _ = self.added.swap_remove(at),
            None => self.removed.push(flow.id()),
        }
    }

    /// Does one update's share of the work. Returns whether the build is complete.
    pub(super) fn advance(&mut self, context: Context<'_>) -> bool {
        self.credit += CREDIT_PER_UPDATE;
        while self.credit > 0 {
            let Some(work) = self.build.step(context) else { return true };
            self.credit -= work as isize;
        }
        false
    }

    /// The new subtables without the flows that were removed meanwhile, and the flows that were
    /// added meanwhile, which the caller must insert.
    pub(super) fn finish(self) -> (Vec<Subtable>, Vec<Entry>) {
        let mut subtables = self.build.finish();
        if let Some(last) = self.removed.iter().max() {
            let mut is_gone = vec![false; last.index() + 1];
            self.removed.iter().for_each(|id| is_gone[id.index()] = true);
            for filter in subtables.iter_mut().flat_map(|subtable| &mut subtable.filters) {
                filter.remove_all(|flow| is_gone.get(flow.id().index()) == Some(&true));
            }
        }
        (subtables, self.added)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let journal = bytes_of(&self.added) + bytes_of(&self.removed);
        size_of::<Self>() + self.build.heap_bytes() + journal
    }
}
