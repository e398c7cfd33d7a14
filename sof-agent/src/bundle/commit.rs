//! A committed bundle, and how it is applied.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use sof_table::{Instant, Store};
use sof_wire::List;
use sof_wire::openflow::{
    Body, BundleControl, BundleError, BundleFlags, BundleMessage, ErrorCode, GroupCommand, GroupId,
    GroupMod, Message, TableChange, frames,
};

use super::Received;
use crate::requests::check;
use crate::{Agent, ConnectionId, Memory, Transport};

/// A bundle that its controller has committed. The commit is answered by one of
/// [`confirm`](Self::confirm), [`refuse`](Self::refuse) and [`fail`](Self::fail).
#[derive(Debug)]
pub struct Bundle {
    connection: ConnectionId,
    control: BundleControl,
    /// The message that committed the bundle.
    commit: Vec<u8>,
    /// The messages that added requests, back to back.
    additions: Vec<u8>,
}

impl Bundle {
    pub(super) fn new(commit: Received<'_>, control: BundleControl, additions: Vec<u8>) -> Self {
        Self { connection: commit.connection, control, commit: commit.bytes.into(), additions }
    }

    /// The connection of the controller that made the bundle.
    pub const fn connection(&self) -> ConnectionId {
        self.connection
    }

    /// The flags with which the bundle was committed.
    pub const fn flags(&self) -> BundleFlags {
        self.control.flags
    }

    /// The bytes of memory that the bundle holds.
    pub const fn heap_bytes(&self) -> usize {
        self.commit.capacity() + self.additions.capacity()
    }

    /// The flow-mods, group-mods, port-mods and packet-outs in the order in which they were added,
    /// each with its bytes. None of them names a buffer, unless it is a delete.
    pub fn requests(&self) -> impl Iterator<Item = (Message<'_>, &[u8])> {
        frames(&self.additions).map_while(|addition| {
            let body = Message::parse(addition.ok()?).ok()?.body;
            let BundleMessage::Add(add) = BundleMessage::of(&body)?.ok()? else { return None };
            let (_, bytes) = add.request()?;
            Some((Message::parse(bytes).ok()?, bytes))
        })
    }

    /// Tells the controller that the whole bundle has been applied.
    pub fn confirm(&self, transport: &mut dyn Transport) {
        self.received(&self.commit).confirm(self.control, transport);
    }

    /// Tells the controller that nothing has been applied, because the request at `index` was
    /// refused with `code`: first that request's error, and then the commit's.
    pub fn refuse(&self, index: usize, code: ErrorCode, transport: &mut dyn Transport) {
        if let Some(Ok(addition)) = frames(&self.additions).nth(index) {
            self.received(addition).refuse(code, transport);
        }
        self.fail(BundleError::MSG_FAILED.into(), transport);
    }

    /// Tells the controller that nothing has been applied, for a reason that lies in no single
    /// request. `code` may be a [`BundleError`].
    pub fn fail(&self, code: ErrorCode, transport: &mut dyn Transport) {
        self.received(&self.commit).refuse(code, transport);
    }

    const fn received<'a>(&self, bytes: &'a [u8]) -> Received<'a> {
        Received { connection: self.connection, bytes }
    }
}

/// Why a bundle was refused: the index of a request, and that request's error.
type Refusal = (usize, ErrorCode);

/// A bundle's requests, sorted into those that change the tables and the others.
#[derive(Default)]
struct Plan<'a> {
    changes: Vec<TableChange<'a>>,
    /// The port-mods and packet-outs, each with the number of changes that come before it.
    others: Vec<(usize, Body<'a>)>,
}

impl Plan<'_> {
    /// The index among all the bundle's requests of the one that is at `index` among the changes.
    fn request_index(&self, index: usize) -> usize {
        index + self.others.partition_point(|&(before, _)| before <= index)
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// Applies all of `bundle` or none, and answers its commit.
    pub(super) fn commit(&mut self, now: Instant, bundle: &Bundle, transport: &mut dyn Transport) {
        match self.plan(bundle).and_then(|plan| self.carry_out(now, &plan, transport)) {
            Ok(()) => bundle.confirm(transport),
            Err((index, code)) => bundle.refuse(index, code, transport),
        }
    }

    /// Sorts a bundle's requests, and checks that its port-mods and packet-outs will succeed.
    fn plan<'b>(&self, bundle: &'b Bundle) -> Result<Plan<'b>, Refusal> {
        let (mut plan, mut groups) = (Plan::default(), GroupChanges::default());
        for (index, (Message { body, .. }, _)) in bundle.requests().enumerate() {
            let checked = match body {
                Body::FlowMod(flow_mod) => {
                    plan.changes.push(TableChange::FlowMod(flow_mod));
                    continue;
                }
                Body::GroupMod(group_mod) => {
                    groups.note(&group_mod);
                    plan.changes.push(TableChange::GroupMod(group_mod));
                    continue;
                }
                Body::PacketOut(packet_out) => check::packet_out(&packet_out, |group| {
                    groups.exists(group).unwrap_or_else(|| self.has_group(group))
                }),
                // Open vSwitch cannot change a port atomically, and controllers know it.
                Body::PortMod(port_mod) if !bundle.flags().contains(BundleFlags::ATOMIC) => {
                    let entry = self.switch.ports.get(port_mod.port);
                    entry.ok_or(ErrorCode::PORT_MOD_BAD_PORT).and_then(|it| it.check(&port_mod))
                }
                _ => Err(BundleError::MSG_FAILED.into()),
            };
            checked.map_err(|code| (index, code))?;
            plan.others.push((plan.changes.len(), body));
        }
        Ok(plan)
    }

    /// Carries out the requests in order. A packet-out thus meets the tables as the changes before
    /// it have left them, while other packets meet them only before the first or after the last.
    fn carry_out(
        &mut self,
        now: Instant,
        plan: &Plan<'_>,
        transport: &mut dyn Transport,
    ) -> Result<(), Refusal> {
        let refusal = |(index, error)| (plan.request_index(index), ErrorCode::from(error));
        // Changes that other requests split into several transactions are first tried as one.
        if plan.others.first().is_some_and(|&(before, _)| before < plan.changes.len()) {
            self.table.check_changes(List::new(&plan.changes)).map_err(refusal)?;
        }
        let others = plan.others.iter().map(|(before, body)| (*before, Some(body)));
        let mut done = 0;
        for (before, other) in others.chain([(plan.changes.len(), None)]) {
            if let Some(changes @ [_, ..]) = plan.changes.get(done..before) {
                self.flush(now, transport);
                self.apply_changes(now, List::new(changes), transport)
                    .map_err(|(index, error)| refusal((done + index, error)))?;
            }
            done = before;
            match other {
                Some(Body::PacketOut(packet_out)) => {
                    self.send_packet_out(now, packet_out, packet_out.data, transport);
                }
                // The plan has checked it.
                Some(Body::PortMod(port_mod)) => drop(self.port_mod(port_mod, transport)),
                _ => {}
            }
        }
        self.retry_waiting(now, transport);
        Ok(())
    }
}

/// Which groups the group-mods of a bundle have added or deleted so far.
#[derive(Default)]
struct GroupChanges {
    exists: BTreeMap<GroupId, bool>,
    has_deleted_all: bool,
}

impl GroupChanges {
    fn note(&mut self, &GroupMod { command, group, .. }: &GroupMod<'_>) {
        if (command, group) == (GroupCommand::DELETE, GroupId::ALL) {
            *self = Self { has_deleted_all: true, ..Self::default() };
        } else {
            self.exists.insert(group, command != GroupCommand::DELETE);
        }
    }

    /// Whether `group` exists after these group-mods, or `None` if they have left it alone.
    fn exists(&self, group: GroupId) -> Option<bool> {
        self.exists.get(&group).copied().or(self.has_deleted_all.then_some(false))
    }
}
