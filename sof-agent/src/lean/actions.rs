//! Validates instructions, buckets and actions, and writes them in the canonical form that the
//! digest hashes: their wire form with all padding zeroed.

use sof_wire::List;
use sof_wire::bare::{after, first, u8_at, u16_at, u32_at};
use sof_wire::openflow::{
    Aggregation, Bucket, CastCode, GroupId, GroupType, Port, Reduction, SOF_EXPERIMENTER,
};

use super::Draft;
use super::cursor::{AFTER_TYPE, LEADING, take_item};
use super::entry::APPLY_HEADER_LEN;
use super::refusal::{Verdict, refusal, require};
use super::table::find_group;
use crate::aggregate::is_supported;

// The first four bytes of each supported action, as a big-endian number: its 16-bit type, and then
// the only length that it can have.
pub const OUTPUT: u32 = 16;
pub const GROUP: u32 = 22 << 16 | 8;
pub const AGGREGATE: u32 = 0xffff << 16 | 24;
/// The byte offset of an output action's port, or of a group action's group id.
pub const ARGUMENT_AT: usize = 4;

// Byte offsets within a bucket.
const WEIGHT_AT: usize = 2;
pub const WATCH_PORT_AT: usize = 4;
const WATCH_GROUP_AT: usize = 8;
const BUCKET_PADDING_AT: usize = 12;
pub const BUCKET_ACTION_AT: usize = 16;

/// What a list of actions belongs to, which decides the actions that are allowed in it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Flow,
    Bucket,
    PacketOut,
}

/// Decodes the parameters of the aggregate action at the start of `action`.
#[inline(never)]
pub fn aggregation(action: &[u8]) -> Aggregation {
    Aggregation {
        function: Reduction(u8_at(action, 10)),
        cast: CastCode(u8_at(action, 11)),
        offset: u16_at(action, 12),
        count: u16_at(action, 14),
        wait_ms: u32_at(action, 16),
    }
}

/// Writes a new flow or group after the table's entries.
#[repr(C)]
pub struct Encoder<'a> {
    pub out: Draft<'a>,
    /// The bytes of the flows and groups already in the table, for checking that the group which an
    /// action names exists.
    pub entries: &'a [u8],
}

impl Encoder<'_> {
    /// Checks a flow's instructions, and appends them to `out` in canonical form: as on the wire,
    /// with all padding zeroed.
    pub fn put_instructions(&mut self, mut instructions: &[u8]) -> Verdict {
        const APPLY_ACTIONS: u16 = 4;
        if instructions.is_empty() {
            return Ok(());
        }
        let apply =
            take_item(&mut instructions, AFTER_TYPE).ok_or(refusal!(INSTRUCTION_BAD_LEN))?;
        let is_alone = instructions.is_empty();
        require!(u16_at(apply, 0) == APPLY_ACTIONS && is_alone, INSTRUCTION_UNSUP_INST);
        if apply.len() > APPLY_HEADER_LEN {
            self.put_padded(first(apply, APPLY_HEADER_LEN), 4);
        }
        self.put_actions(after(apply, APPLY_HEADER_LEN), Owner::Flow)
    }

    /// Checks a group's buckets, and appends them to `out` in canonical form: as on the wire, with
    /// all padding zeroed.
    pub fn put_buckets(&mut self, kind: GroupType, mut buckets: &[u8]) -> Verdict {
        let mut count = 0;
        while !buckets.is_empty() {
            let bucket = take_item(&mut buckets, LEADING).unwrap_or_default();
            let (head, action) =
                bucket.split_at_checked(BUCKET_ACTION_AT).ok_or(refusal!(GROUP_MOD_BAD_BUCKET))?;
            self.put_padded(head, BUCKET_PADDING_AT);
            self.put_actions(action, Owner::Bucket)?;
            let bucket = Bucket {
                watch_port: Port(u32_at(head, WATCH_PORT_AT)),
                watch_group: GroupId(u32_at(head, WATCH_GROUP_AT)),
                ..Bucket::new(List::EMPTY)
            };
            require!(bucket.watched_group().is_none(), GROUP_MOD_CHAINING_UNSUPPORTED);
            require!(u16_at(head, WEIGHT_AT) == 0, GROUP_MOD_INVALID_GROUP);
            match kind {
                GroupType::FAST_FAILOVER => {
                    require!(bucket.watch_port != Port::ANY, GROUP_MOD_INVALID_GROUP);
                }
                _ => require!(bucket.watched_port().is_none(), GROUP_MOD_WATCH_UNSUPPORTED),
            }
            count += 1;
        }
        require!(kind != GroupType::INDIRECT || count == 1, GROUP_MOD_INVALID_GROUP);
        Ok(())
    }

    /// Checks a list of actions, and appends them to `out` in canonical form: as on the wire, with
    /// all padding zeroed.
    ///
    /// An action that is accepted here also needs an arm in `run_actions` and in `packet_out`.
    #[inline(never)]
    pub fn put_actions(&mut self, mut actions: &[u8], owner: Owner) -> Verdict {
        let mut has_aggregate = false;
        while !actions.is_empty() {
            let action = take_item(&mut actions, AFTER_TYPE).ok_or(refusal!(ACTION_BAD_LEN))?;
            let argument = u32_at(action, ARGUMENT_AT);
            let padding_at = match u32_at(action, 0) {
                OUTPUT => {
                    let port = Port(argument);
                    let is_reserved = (Port::IN_PORT..Port::ANY).contains(&port)
                        && (port != Port::TABLE || owner == Owner::PacketOut);
                    require!(port.is_ordinary() || is_reserved, ACTION_BAD_OUT_PORT);
                    10
                }
                GROUP => {
                    require!(owner != Owner::Bucket, GROUP_MOD_CHAINING_UNSUPPORTED);
                    require!(
                        find_group(self.entries, GroupId(argument)).is_some(),
                        ACTION_BAD_OUT_GROUP
                    );
                    8
                }
                AGGREGATE
                    if argument == SOF_EXPERIMENTER
                        && u16_at(action, 8) == Aggregation::SUBTYPE =>
                {
                    require!(owner == Owner::Flow, ACTION_UNSUPPORTED_ORDER);
                    require!(!has_aggregate, ACTION_TOO_MANY);
                    require!(is_supported(&aggregation(action)), ACTION_BAD_ARGUMENT);
                    has_aggregate = true;
                    20
                }
                _ => return Err(refusal!(ACTION_BAD_TYPE)),
            };
            require!(owner != Owner::Bucket || actions.is_empty(), ACTION_TOO_MANY);
            self.put_padded(action, padding_at);
        }
        Ok(())
    }

    /// Appends `bytes`, with zeros in place of the bytes from `padding_at` on.
    #[inline(never)]
    fn put_padded(&mut self, bytes: &[u8], padding_at: usize) {
        self.out.put(first(bytes, padding_at));
        self.out.put_zeros(bytes.len().saturating_sub(padding_at));
    }
}
