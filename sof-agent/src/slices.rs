//! Work on very many flows, done a slice at a time if the transport
//! [asks for that](Transport::slice_len), so that packets and other controllers get their turns.

use alloc::boxed::Box;
use alloc::collections::VecDeque;

use sof_table::{Bookmark, Instant, Selection, Store, TableError};
use sof_wire::openflow::{ErrorCode, FlowFilter, FlowMod};

use crate::requests::check;
use crate::{Agent, ConnectionId, Memory, Transport};

/// The most deletes in progress. A connection has at most one, but its delete outlives it.
const MAX_DELETES: usize = 64;

/// The non-strict deletes that have begun but not ended, oldest first.
pub struct Deletes(VecDeque<Box<Delete>>);

struct Delete {
    sender: ConnectionId,
    arrival: Instant,
    selection: Selection,
    /// The first flow that has not been visited.
    next: Bookmark,
}

impl Deletes {
    pub const NONE: Self = Self(VecDeque::new());

    /// When the next slice is due, which is at once if any delete is in progress.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.front().map(|delete| delete.arrival)
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// Whether a delete from this controller is still in progress. Until it ends, any further
    /// message of the controller is [paused](crate::Progress::Paused).
    #[doc(hidden)]
    pub fn is_deleting_for(&self, connection: ConnectionId) -> bool {
        self.deletes.0.iter().any(|delete| delete.sender == connection)
    }

    /// Whether any controller's delete is still being carried out.
    #[doc(hidden)]
    pub fn is_deleting(&self) -> bool {
        !self.deletes.0.is_empty()
    }

    /// Does the first slice of a non-strict delete, and leaves the rest to
    /// [`handle_timeout`](Self::handle_timeout). So the delete ends even if its sender has left.
    pub(crate) fn begin_delete(
        &mut self,
        now: Instant,
        sender: ConnectionId,
        flow_mod: &FlowMod<'_>,
        transport: &mut dyn Transport,
    ) -> Result<(), ErrorCode> {
        if transport.slice_len() == usize::MAX || self.deletes.0.len() == MAX_DELETES {
            return self.flow_mod(now, flow_mod, transport);
        }
        check::flow_mod::<M>(flow_mod)?;
        let FlowMod { table, out_port, out_group, cookie, cookie_mask, match_fields, .. } =
            *flow_mod;
        let filter = FlowFilter { table, out_port, out_group, cookie, cookie_mask, match_fields };
        let selection = Selection::new(&filter).map_err(TableError::from)?;
        let mut delete = Delete { sender, arrival: now, selection, next: Bookmark::START };
        if self.delete_slice(now, &mut delete, transport) {
            self.deletes.0.push_back(Box::new(delete));
        }
        Ok(())
    }

    /// Does a slice of the flows' timeouts, and a slice of the oldest delete in progress.
    pub(crate) fn remove_flows_due(&mut self, now: Instant, transport: &mut dyn Transport) {
        if self.table.next_expiry().is_some_and(|expiry| expiry <= now) {
            self.table.expire_slice(now, transport.slice_len().max(1), |removed| {
                self.switch.connections.report_flow(removed, transport);
            });
        }
        if let Some(mut delete) = self.deletes.0.pop_front()
            && self.delete_slice(now, &mut delete, transport)
        {
            self.deletes.0.push_front(delete);
        }
    }

    /// Does the next slice of `delete`, and returns whether more remains.
    fn delete_slice(
        &mut self,
        now: Instant,
        delete: &mut Delete,
        transport: &mut dyn Transport,
    ) -> bool {
        self.release_aggregates(now, &|_, _| true, transport);
        let (what, limit) = ((&delete.selection, delete.arrival), transport.slice_len().max(1));
        let next = self.table.delete_slice(now, what, delete.next, limit, |removed| {
            self.switch.connections.report_flow(removed, transport);
        });
        next.inspect(|&next| delete.next = next).is_some()
    }
}
