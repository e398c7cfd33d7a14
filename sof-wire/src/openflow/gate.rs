//! The gate's two experimenter messages: a batch of changes, and its answer.

use super::{ErrorCode, FlowMod, GroupMod, SOF_EXPERIMENTER};
use crate::List;

const fn prefix(subtype: u32) -> [u8; 8] {
    ((SOF_EXPERIMENTER as u64) << 32 | subtype as u64).to_be_bytes()
}

pub(super) const BATCH_PREFIX: [u8; 8] = prefix(1);
pub(super) const REPLY_PREFIX: [u8; 8] = prefix(2);

number! {
    /// A checksum of all the flows and groups in a switch.
    #[derive(Default)]
    pub struct Digest(u32) {
        /// The digest of a switch that has none.
        EMPTY = 0,
    }
}

record! {
    /// Changes that a switch applies whole, and only if its tables are the expected ones.
    ///
    /// An empty batch from any digest to the same one just asks for the switch's digest.
    pub struct GatedBatch<'a> {
        /// The digest that the tables must have before.
        pub base: Digest,
        /// The digest that they have after.
        pub target: Digest,
        /// The changes, in order.
        pub changes: List<'a, TableChange<'a>>,
    }
}

impl GatedBatch<'_> {
    /// The most bytes of changes that fit one message.
    pub const MAX_CHANGES_LEN: usize = super::Message::MAX_LEN - 24;
}

choice! {
    /// A change in a [`GatedBatch`], under the type number of its message.
    pub enum TableChange<'a>: u16 as Entry, None {
        /// A change to flows.
        14 => FlowMod(flow_mod: FlowMod<'a>),
        /// A change to a group.
        15 => GroupMod(group_mod: GroupMod<'a>),
    }
}

record! {
    /// A switch's answer to a [`GatedBatch`].
    pub struct GateReply {
        /// What became of the batch.
        pub outcome: GateOutcome [pad 1],
        /// If it [failed](GateOutcome::FAILED), at which change, counting from 0; otherwise 0.
        pub failed_change: u16,
        /// If it failed, why; otherwise 0.
        pub error: ErrorCode,
        /// The switch's digest now.
        pub digest: Digest,
    }
}

number! {
    /// What became of a [`GatedBatch`]. Only [`APPLIED`](Self::APPLIED) changes anything.
    pub struct GateOutcome(u8) {
        /// The switch was at the base and is now at the target.
        APPLIED = 0,
        /// The switch was at the target already.
        UNCHANGED = 1,
        /// The switch is at neither digest.
        WRONG_BASE = 2,
        /// One of the changes was refused.
        FAILED = 3,
        /// The changes would not lead to the target.
        WRONG_TARGET = 4,
    }
}
