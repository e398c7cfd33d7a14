//! Removing very many flows a slice at a time, so that a switch can forward packets in between.

use alloc::vec::Vec;

use sof_wire::openflow::{FlowRemoved, RemovalReason};

use crate::{Bookmark, Instant, Selection, Store, Table};

impl<S: Store> Table<S> {
    /// Like [`expire`](Self::expire), but visits at most `limit` flows. If more are due,
    /// [`next_expiry`](Self::next_expiry) is then not after `now`.
    #[doc(hidden)]
    pub fn expire_slice(
        &mut self,
        now: Instant,
        limit: usize,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) {
        (0..limit).all(|_| self.run_timer(now, &mut on_removed));
    }

    /// Does a part of a delete that arrived at `arrival`: visits at most `limit` flows from `first`
    /// on, and deletes those that `selection` selects. Returns where to go on, or `None` at the
    /// end.
    ///
    /// Flows that were added after the delete arrived are spared.
    #[doc(hidden)]
    pub fn delete_slice(
        &mut self,
        now: Instant,
        (selection, arrival): (&Selection, Instant),
        first: Bookmark,
        limit: usize,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Option<Bookmark> {
        let mut flows = self.candidates(selection, first);
        let selected = flows.by_ref().take(limit).filter(|flow| selection.selects(flow));
        let ids = Vec::from_iter(selected.map(|flow| flow.id));
        let next = flows.next().map(|flow| flow.bookmark());
        drop(flows);
        for id in ids {
            if self.state.activity.flow(id).created <= arrival {
                self.state.remove(now, id, RemovalReason::DELETE, &mut on_removed);
            }
        }
        next
    }
}
