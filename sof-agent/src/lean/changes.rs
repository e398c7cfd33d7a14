//! The lean agent's flow-mods and group-mods: add, modify and delete.

use core::iter;

use sof_wire::bare::{after, first, set_u16, u8_at, u16_at, u32_at};
use sof_wire::openflow::{
    BufferId, FlowCommand, FlowFlags, GroupCommand, GroupId, GroupType, RemovalReason, TableId,
};

use super::MAX_MESSAGE_LEN;
use super::actions::{ARGUMENT_AT, Encoder, GROUP, OUTPUT};
use super::cursor::{AFTER_TYPE, Cursor};
use super::entry::{
    BUCKETS_AT, CANONICAL_AT, COOKIE_AT, COUNTERS, Entry, FIELDS_AT, FIELDS_LENGTH_AT, GROUP_ID_AT,
    Kind, MARK_AT, Mark, Slot,
};
use super::matching::{MAX_MATCH_LEN, is_within, put_canonical, take_match};
use super::refusal::{Refusal, Verdict, refusal, require};
use super::table::Table;

// Byte offsets within a flow-mod's body, which starts with the cookie and its mask.
const TABLE_AT: usize = 16;
const COMMAND_AT: usize = 17;
const TIMEOUTS_AT: usize = 18;
const PRIORITY_AT: usize = 22;
const BUFFER_AT: usize = 24;
const OUTPUTS_AT: usize = 28;
const FLAGS_AT: usize = 36;
const MATCH_AT: usize = 40;

/// `OFPP_ANY` and `OFPG_ANY`: as a filter, this selects flows whatever their outputs.
const ANY: u32 = u32::MAX;

/// A filter that selects the flows for a modify, a delete or a statistics request.
pub struct Selection<'a> {
    /// Bytes that start with the 8-byte cookie and the 8-byte cookie mask to select flows by, as a
    /// flow-mod's body does. If empty, any cookie is selected.
    pub cookie: &'a [u8],
    pub out_port: u32,
    pub out_group: u32,
    pub scope: Scope<'a>,
}

/// Which flows a [`Selection`] takes, judged by their matches: OpenFlow's strict or non-strict
/// rule.
pub enum Scope<'a> {
    /// Exactly the priority and match of the flow at this table offset.
    Strict(usize),
    /// Any match that is at least as specific as these OXM fields. They must compare no attributes:
    /// the code to decide whether one set of comparisons implies another would take too much flash.
    Loose(&'a [u8]),
}

impl Selection<'_> {
    const ALL: Self = Self { cookie: &[], out_port: ANY, out_group: ANY, scope: Scope::Loose(&[]) };
}

const fn is_loose(command: FlowCommand) -> bool {
    matches!(command, FlowCommand::MODIFY | FlowCommand::DELETE)
}

impl Encoder<'_> {
    /// Validates a flow-mod's body, and appends the canonical form of its flow.
    fn put_flow(&mut self, body: &[u8]) -> Verdict {
        let (head, mut rest) = body.split_at_checked(MATCH_AT).ok_or(refusal!(REQUEST_BAD_LEN))?;
        let (table, command) =
            (TableId(u8_at(head, TABLE_AT)), FlowCommand(u8_at(head, COMMAND_AT)));
        let is_delete = command >= FlowCommand::DELETE;
        require!(command <= FlowCommand::DELETE_STRICT, FLOW_MOD_BAD_COMMAND);
        require!(table == TableId(0) || is_delete && table == TableId::ALL, FLOW_MOD_BAD_TABLE_ID);

        let (flags, out) = (FlowFlags::from_bits_retain(u16_at(head, FLAGS_AT)), &mut self.out);
        out.put_u8(0);
        out.put(first(head, 8));
        out.put_u16(u16_at(head, PRIORITY_AT));
        out.put_u32(u32_at(head, TIMEOUTS_AT));
        // The flags, and room for the length of the fields.
        out.put_u32(u32::from((flags - FlowFlags::RESET_COUNTS).bits()) << 16);
        put_canonical(take_match(&mut rest, !is_loose(command))?, out);
        let fields_len = out.len().saturating_sub(FIELDS_AT);
        require!(fields_len <= MAX_MATCH_LEN, MATCH_BAD_LEN);
        set_u16(out, FIELDS_LENGTH_AT, fields_len as u16);
        self.put_instructions(rest)?;
        if !is_delete {
            let known = FlowFlags::all() - FlowFlags::CHECK_OVERLAP;
            require!(known.contains(flags), FLOW_MOD_BAD_FLAGS);
            require!(BufferId(u32_at(head, BUFFER_AT)) == BufferId::NONE, REQUEST_BUFFER_UNKNOWN);
        }
        Ok(())
    }

    /// Validates a group-mod's body, and unless it is a delete, appends the canonical form of its
    /// group.
    fn put_group(&mut self, body: &[u8]) -> Verdict {
        let (head, buckets) = body.split_at_checked(8).ok_or(refusal!(REQUEST_BAD_LEN))?;
        let (command, kind) = (GroupCommand(u16_at(head, 0)), GroupType(u8_at(head, 2)));
        let (id, is_delete) = (GroupId(u32_at(head, 4)), command == GroupCommand::DELETE);
        require!(command <= GroupCommand::DELETE, GROUP_MOD_BAD_COMMAND);
        if is_delete {
            require!(buckets.is_empty(), GROUP_MOD_BAD_BUCKET);
            return Ok(());
        }
        require!(id <= GroupId::MAX, GROUP_MOD_INVALID_GROUP);
        require!(kind <= GroupType::FAST_FAILOVER && kind != GroupType::SELECT, GROUP_MOD_BAD_TYPE);
        self.out.put_u8(kind.0);
        self.out.put_u32(id.0);
        self.put_buckets(kind, buckets)
    }
}

impl<const N: usize> Table<N> {
    /// Advances `cursor` to the next selected flow, and returns that flow's offset.
    #[inline(never)]
    pub fn next_selected(&self, cursor: &mut Cursor, selection: &Selection<'_>) -> Option<usize> {
        iter::from_fn(|| self.next(cursor, Kind::Flow))
            .find(|&offset| self.is_selected(offset, selection))
    }

    fn is_selected(&self, offset: usize, selection: &Selection<'_>) -> bool {
        let (fields, wanted) = (self.fields(offset), selection.cookie);
        let is_matched = match selection.scope {
            Scope::Strict(other) => {
                fields == self.fields(other)
                    && self.short(offset, Slot::Priority) == self.short(other, Slot::Priority)
            }
            Scope::Loose(outer) => is_within(fields, outer),
        };
        let has_cookie = |at| {
            (self.u32_at(offset + COOKIE_AT + at) ^ u32_at(wanted, at)) & u32_at(wanted, 8 + at)
                == 0
        };
        is_matched
            && (0..2).all(|half| has_cookie(4 * half))
            && self.has_action(offset, OUTPUT, selection.out_port)
            && self.has_action(offset, GROUP, selection.out_group)
    }

    /// Whether the flow at offset `flow` has an action of this kind with this port or group. Always
    /// true if `argument` is [`ANY`].
    #[inline(never)]
    fn has_action(&self, flow: usize, kind: u32, argument: u32) -> bool {
        let mut actions = self.actions(flow);
        argument == ANY
            || iter::from_fn(|| self.step(&mut actions, AFTER_TYPE))
                .any(|at| self.u32_at(at) == kind && self.u32_at(at + ARGUMENT_AT) == argument)
    }

    /// Applies the flow-mod or group-mod with the message type `kind` and this body provisionally,
    /// until the table is committed. After an error, the caller must [roll back](Self::roll_back)
    /// the table.
    ///
    /// The entry that the message describes, the *draft*, is written at the end of the table, where
    /// an add leaves it. That saves a buffer on the stack.
    #[inline(never)]
    pub fn change(&mut self, kind: u16, body: &[u8]) -> Verdict {
        let encoder = &mut self.encoder();
        // Write the new entry's header. Its 2-byte length and 1-byte removal mark are 0 for now,
        // its fourth byte says whether it is a flow or a group, and its counters and times are 0.
        encoder.out.put_u32(kind.into());
        encoder.out.put_zeros(CANONICAL_AT - size_of::<u32>());
        if kind == Kind::Flow as u16 {
            encoder.put_flow(body)?;
            let length = encoder.out.len();
            self.change_flows(body, length)
        } else {
            require!(kind == Kind::Group as u16, REQUEST_BAD_TYPE);
            encoder.put_group(body)?;
            let length = encoder.out.len();
            self.change_groups(body, length)
        }
    }

    /// Applies a validated flow-mod. The flow that it describes has been written to the `length`
    /// bytes after the table's end, but is not yet an entry of the table.
    fn change_flows(&mut self, body: &[u8], length: usize) -> Verdict {
        const FULL: Refusal = refusal!(FLOW_MOD_TABLE_FULL);

        let (command, mut cursor) = (FlowCommand(u8_at(body, COMMAND_AT)), self.cursor());
        let draft = self.append(length).ok_or(FULL)?;
        self.stamp(draft, Slot::Created);
        self.stamp(draft, Slot::LastUsed);
        let mut selection = Selection { scope: Scope::Strict(draft), ..Selection::ALL };
        if is_loose(command) {
            selection.scope = Scope::Loose(take_match(&mut after(body, MATCH_AT), false)?);
        }
        if command != FlowCommand::ADD {
            selection.cookie = body;
            self.mark(draft, Mark::REPLACED);
        }
        if command >= FlowCommand::DELETE {
            selection.out_port = u32_at(body, OUTPUTS_AT);
            selection.out_group = u32_at(body, OUTPUTS_AT + 4);
            self.delete(&selection, RemovalReason::DELETE);
            self.bytes.truncate(draft);
            return Ok(());
        }

        let flags = FlowFlags::from_bits_retain(u16_at(body, FLAGS_AT));
        while let Some(old) = self.next_selected(&mut cursor, &selection) {
            let new = match command {
                FlowCommand::MODIFY => self.append_modified(old, draft)?,
                _ => draft,
            };
            // Copy bytes from the old flow to the one that replaces it. An add keeps only the old
            // flow's counters. A modify keeps all its fixed fields: also its times, cookie,
            // priority, timeouts and flags.
            for at in if command == FlowCommand::ADD { COUNTERS } else { MARK_AT..FIELDS_AT } {
                let is_reset = flags.contains(FlowFlags::RESET_COUNTS) && COUNTERS.contains(&at);
                self.set_u8(new + at, if is_reset { 0 } else { u8_at(&self.bytes, old + at) });
            }
            self.mark(old, Mark::REPLACED);
        }
        // A strict modify that has found its flow has copied that mark too, and so keeps the draft.
        if self.short(draft, Slot::Mark) != 0 {
            self.bytes.remove(draft, length);
        }
        self.check_room(FULL)
    }

    /// Appends a copy of the flow at offset `old` with the instruction of the flow at `draft`, and
    /// returns its offset.
    fn append_modified(&mut self, old: usize, draft: usize) -> Verdict<usize> {
        let (kept, flow) = (self.entry(old).instruction_at(), self.entry(draft));
        let (instruction_at, new) = (flow.instruction_at(), self.bytes.len());
        let length = kept + flow.len() - instruction_at;
        // Refuse a modified flow that is longer than the longest accepted flow-mod could have
        // added, because its statistics would not fit in a reply.
        require!(length <= FIELDS_AT + MAX_MESSAGE_LEN - MATCH_AT - 12, ACTION_TOO_MANY);
        self.bytes.repeat(old, kept);
        self.bytes.repeat(draft + instruction_at, length - kept);
        self.bytes.truncate(new);
        self.append(length).ok_or(refusal!(FLOW_MOD_TABLE_FULL))
    }

    /// Applies a validated group-mod. Unless it is a delete, the group that it describes has been
    /// written to the `length` bytes after the table's end, but is not yet an entry of the table.
    fn change_groups(&mut self, body: &[u8], length: usize) -> Verdict {
        const FULL: Refusal = refusal!(GROUP_MOD_OUT_OF_BUCKETS);

        let (command, id) = (GroupCommand(u16_at(body, 0)), GroupId(u32_at(body, 4)));
        if command == GroupCommand::DELETE {
            self.delete_groups(id);
            return Ok(());
        }
        match (self.group(id), command) {
            (None, GroupCommand::ADD) => {}
            (Some(_), GroupCommand::ADD) => return Err(refusal!(GROUP_MOD_GROUP_EXISTS)),
            (None, _) => return Err(refusal!(GROUP_MOD_UNKNOWN_GROUP)),
            (Some(old), _) => self.mark(old, Mark::REPLACED),
        }
        self.append(length).ok_or(FULL)?;
        self.check_room(FULL)
    }

    /// Deletes one group or [all](GroupId::ALL), with the flows that send to them.
    fn delete_groups(&mut self, id: GroupId) {
        let (mut cursor, mut users) = (self.cursor(), Selection::ALL);
        while let Some(offset) = self.next(&mut cursor, Kind::Group) {
            users.out_group = self.u32_at(offset + GROUP_ID_AT);
            if id == GroupId::ALL || users.out_group == id.0 {
                self.mark(offset, Mark::REPLACED);
                self.delete(&users, RemovalReason::GROUP_DELETE);
            }
        }
    }

    #[inline(never)]
    fn delete(&mut self, selection: &Selection<'_>, reason: RemovalReason) {
        let mut cursor = self.cursor();
        while let Some(offset) = self.next_selected(&mut cursor, selection) {
            self.mark(offset, Mark::removed(reason));
        }
    }

    /// Makes an entry of the `length` bytes that were written after the table's end, and returns
    /// its offset. Returns `None` if they did not fit.
    #[inline(never)]
    fn append(&mut self, length: usize) -> Option<usize> {
        // Require one spare byte. A full buffer may mean that the entry was silently truncated.
        let offset = (length < self.bytes.room()).then_some(self.bytes.len())?;
        self.bytes.claim(length);
        set_u16(&mut self.bytes, offset, length as u16);
        Some(offset)
    }

    /// Checks that the table will be within its limits once its pending changes are committed.
    /// `full` is the error for too many flows or bytes.
    #[inline(never)]
    fn check_room(&self, full: Refusal) -> Verdict {
        let mut bytes = 0;
        let mut count = |kind, overhead| {
            let mut cursor = self.cursor();
            let offsets = iter::from_fn(|| self.next(&mut cursor, kind));
            offsets.map(|offset| bytes += self.entry(offset).len() - overhead).count()
        };
        require!(
            count(Kind::Group, BUCKETS_AT) <= self.limits.groups.into(),
            GROUP_MOD_OUT_OF_GROUPS
        );
        let has_room =
            count(Kind::Flow, FIELDS_AT) <= self.limits.flows.into() && bytes <= self.limits.bytes;
        if has_room { Ok(()) } else { Err(full) }
    }
}
