//! Instructions.

use super::{Action, MeterId, TableId};
use crate::List;

choice! {
    /// What a flow does with a packet that it matches.
    ///
    /// A flow has at most one of each, and they run in this order, however they are listed: meter,
    /// apply, clear, write actions, write metadata, goto.
    pub enum Instruction<'a>: u16 as Instruction, InsideLength {
        /// Goes on in a later table.
        1 => GotoTable {
            /// The table.
            table: TableId,
        },
        /// Changes the metadata that later tables see.
        2 => WriteMetadata [pad 4] {
            /// The new bits.
            metadata: u64,
            /// Which bits to change.
            mask: u64,
        },
        /// Adds to the action set, which runs after the last table.
        3 => WriteActions [pad 4] {
            /// The actions.
            actions: List<'a, Action<'a>>,
        },
        /// Runs actions now, in order.
        4 => ApplyActions [pad 4] {
            /// The actions.
            actions: List<'a, Action<'a>>,
        },
        /// Empties the action set.
        5 => ClearActions,
        /// Passes the packet through a meter.
        6 => Meter {
            /// The meter.
            meter: MeterId,
        },
        /// An extension.
        0xffff => Experimenter {
            /// Who defined it.
            experimenter: u32,
            /// Its contents, with their padding.
            #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
            data: &'a [u8],
        },
    }
}

impl<'a> Instruction<'a> {
    /// Runs `actions` now, in order.
    pub fn apply(actions: impl Into<List<'a, Action<'a>>>) -> Self {
        Self::ApplyActions { actions: actions.into() }
    }

    /// The actions that it applies or writes; none for other instructions.
    pub const fn actions(&self) -> List<'a, Action<'a>> {
        match *self {
            Self::ApplyActions { actions } | Self::WriteActions { actions } => actions,
            _ => List::EMPTY,
        }
    }
}
