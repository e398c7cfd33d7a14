//! Atomic changes: each change is validated in full before the table is touched.
//!
//! This is a transaction with deferred updates. A [`Transaction`] is a view of the table as it
//! would be after some changes: the stored flows and groups, minus the deleted ones, plus drafts of
//! the new and modified ones. All of OpenFlow's rules are checked against that view. If a change is
//! refused, the transaction is dropped and there is nothing to roll back. Otherwise its [`Edits`]
//! are committed, which cannot fail. A flow-mod is a transaction of one change, and a bundle or a
//! gated batch is a transaction of many.
//!
//! A draft only points to the changes that define it. A transaction therefore needs no spare room
//! in the table, and a full mote can have all its flows replaced at once.

mod commit;
mod edits;
mod flows;
mod groups;
mod shortcut;

use sof_wire::openflow::TableChange;

pub use self::edits::Edits;
use self::edits::{ChangeRef, Transaction};
use crate::TableError;
use crate::store::Parts;

impl<S: Parts> Transaction<'_, '_, S> {
    /// Validates all the changes in order, and records their effect for the commit. An error
    /// includes the index of the change that was refused.
    #[inline(never)]
    pub fn make_changes(&mut self) -> Result<(), (usize, TableError)> {
        let (mut rest, mut index) = (self.edits.changes, 0);
        while let Some((change, after)) = rest.split_first() {
            self.edits.is_at_last = after.is_empty();
            let made = match (ChangeRef::to_first_of(rest), change) {
                (None, _) => Err(TableError::BatchTooLong),
                (Some(change_ref), TableChange::FlowMod(flow_mod)) => {
                    self.flow_mod(change_ref, &flow_mod)
                }
                (Some(change_ref), TableChange::GroupMod(group_mod)) => {
                    self.group_mod(change_ref, &group_mod)
                }
                (_, other) => Err(TableError::UnknownChange(other.kind())),
            };
            made.map_err(|error| (index, error))?;
            (rest, index) = (after, index + 1);
        }
        Ok(())
    }
}
