//! The gateway's interface for the user's program: readings, commands, flows and the motes' status.

use std::sync::Arc;
use std::time::Duration;

use sof_control::hub::{Event, Order, SendError};
use sof_control::{Motes, TableStatus};
use sof_match::Match;
use sof_radio::FormatKind;
use sof_table::{Flow, IndexedTable, Instant};
use sof_wire::openflow::{Body, FlowCommand, GroupCommand, PacketIn, Port, TableChange};
use tracing::warn;

use super::channels::Channels;
use super::commands::Contact;
use super::readings::Sender;
use super::{
    CommandError, CommandId, CommandResult, Gateway, MoteStatus, Output, Reading, ReadingCounts,
    ReadingId, Via,
};
use crate::Flows;

impl Gateway {
    /// Turns [`Config::takes_readings`](super::Config::takes_readings) on.
    #[cfg(feature = "service")]
    pub(crate) fn take_readings(&mut self) {
        self.takes_readings = true;
        for (&mote, entry) in self.motes.iter_mut().filter(|(_, it)| it.status.hops == Some(0)) {
            entry.owes_subscription = true;
            self.ready.insert(mote);
        }
    }

    /// Tells a mote that its reading is safe, so that it forgets it. Call this once the reading is
    /// stored or passed on: until then the mote sends no other, which slows it to the reader's
    /// pace.
    pub fn confirm(&mut self, id: ReadingId) {
        self.answer(id, true);
    }

    /// Tells a mote that its reading was not taken, so that it keeps it and tries again later.
    pub fn refuse(&mut self, id: ReadingId) {
        self.answer(id, false);
    }

    fn answer(&mut self, id: ReadingId, is_accepted: bool) {
        if let Some(entry) = self.motes.get_mut(&id.mote) {
            entry.receipts.answer(id, is_accepted);
            self.ready.insert(id.mote);
        }
    }

    /// Queues a command for a mote's [`receive_command`](sof_radio::Application::receive_command).
    /// It gets exactly one [result](Output::CommandResult), and reaches the mote at most once.
    ///
    /// A mote gets its commands in order. If it is away, or has never joined, a command waits for
    /// it for `timeout`. The wait for a leaf's next poll, or behind other commands, does not count:
    /// use [`send_command_before`](Self::send_command_before) if a late command would do harm.
    pub fn send_command(
        &mut self,
        now: Instant,
        mote: u16,
        payload: &[u8],
        timeout: Duration,
    ) -> Result<CommandId, CommandError> {
        self.commands.push(now, mote, payload, timeout, None)
    }

    /// Like [`send_command`](Self::send_command), but the command also expires if it has not been
    /// sent by `expiry`, for whatever reason.
    pub fn send_command_before(
        &mut self,
        now: Instant,
        mote: u16,
        payload: &[u8],
        timeout: Duration,
        expiry: Instant,
    ) -> Result<CommandId, CommandError> {
        self.commands.push(now, mote, payload, timeout, Some(expiry))
    }

    /// How many commands have no result yet.
    pub const fn pending_commands(&self) -> usize {
        self.commands.len()
    }

    /// Gives each pending command its result at once, as a program does before it stops.
    pub fn cancel_commands(&mut self) {
        self.commands.cancel();
    }

    /// Keeps these flows and groups on every mote, in place of those from the last call, and likewise
    /// [asks for](Self::set_interests) the readings of their `interest` lines.
    ///
    /// They are added to those of a built-in routing policy, which have priority 0 or 1. If outside
    /// controllers own the tables, the gateway puts back any that they delete or change.
    pub fn set_flows(&mut self, flows: &Flows) {
        self.set_file_interests(flows);
        self.flows = Arc::new(flows.table().clone());
        self.ready.extend(self.motes.keys());
        let Channels::WithPolicy(controller) = &mut self.channels else {
            return self.motes.values_mut().for_each(|entry| entry.proxy.keep(self.flows.clone()));
        };
        let (empty, mut defaults) = (IndexedTable::new(), IndexedTable::new());
        if controller.policy().is_none() {
            _ = defaults
                .add(Instant::ZERO, &Flow::new(Match::any()).priority(0).output(Port::NORMAL));
        }
        controller.clear_fixed();
        for change in empty.changes_to(&defaults).chain(empty.changes_to(&self.flows)) {
            // This cannot fail: each flow and group was checked when `flows` was parsed.
            _ = controller.add_fixed(Motes::All, &change);
        }
    }

    /// The status of each mote that the gateway remembers, present or not, in the order of their
    /// addresses.
    pub fn motes(&self) -> impl Iterator<Item = &MoteStatus> {
        self.motes.values().map(|entry| &entry.status)
    }

    /// What has become of the readings so far.
    pub const fn reading_counts(&self) -> ReadingCounts {
        self.counts
    }

    /// Acts on what an event of a mote means for its readings, its commands and its status.
    pub(super) fn handle_application_event(&mut self, now: Instant, mote: u16, event: &Event) {
        let Some(entry) = self.motes.get_mut(&mote) else { return };
        let (was_joined, epoch) = (entry.status.is_joined, entry.status.epoch);
        entry.status.handle_event(now, event, self.channels.hub());
        let is_keyed =
            if entry.own_link.is_some() { self.are_devices_keyed } else { self.is_keyed };
        let has_own_format = entry.profile.is_some_and(|it| it.has_own_format);
        let format = FormatKind::of_capabilities(self.channels.hub().capabilities(mote));
        let sender = Sender { mote, is_keyed, has_own_format, format };
        match (event, entry.status.epoch) {
            (Event::Opened(_), new_epoch) if new_epoch != epoch => self.sinks.restart(mote),
            (Event::Report(report), _) if !was_joined => {
                entry.owes_subscription = entry.status.hops == Some(0) && self.takes_readings;
                if entry.owes_subscription && !self.channels.hub().has_extension(mote) {
                    entry.owes_subscription = false;
                    warn!(
                        "the firmware of sink {mote} is too old to pass readings on: \
                         add the flow sof_dst=257,actions=controller"
                    );
                }
            }
            (Event::Message(message), _) => {
                if let Body::PacketIn(packet_in) = message.message().body {
                    let read = |it: &PacketIn<'_>| Reading::in_packet_in(sender, it);
                    self.give_out(self.select_readings(mote, &packet_in, read));
                }
            }
            (Event::Uplink(packet), _) => {
                // The record does not say where a packet came in, so it is known to be the device's
                // own only if there is no other port.
                let is_local = entry.profile.is_some_and(|it| it.ports == 0);
                self.give_out(Reading::from_flow(sender, packet, Via::Uplink(mote), is_local));
            }
            (Event::Reading { sequence, payload }, Some(epoch)) => {
                match entry.receipts.receive(sender, (epoch, *sequence), payload.clone()) {
                    Some(reading) => self.give_out([reading]),
                    None => self.counts.repeats += 1,
                }
            }
            (&Event::CommandReceipt { is_accepted }, _) => {
                let result =
                    if is_accepted { CommandResult::Delivered } else { CommandResult::Refused };
                self.commands.finish_exchange(mote, result);
            }
            (Event::Interests(interests), _) => self.note_interests(mote, interests),
            (Event::Closed, _) => self.commands.finish_exchange(mote, CommandResult::Unconfirmed),
            _ => {}
        }
        self.commands.unblock(mote);
    }

    pub(super) fn give_out(&mut self, readings: impl IntoIterator<Item = Reading>) {
        for reading in readings {
            if !self.takes_readings {
                self.counts.unwanted += 1;
                if let Via::Channel(id) = reading.via {
                    self.refuse(id);
                }
                continue;
            }
            self.counts.received += 1;
            if let Some(entry) = self.motes.get_mut(&reading.mote) {
                entry.status.readings += 1;
            }
            self.outputs.push_back(Output::Reading(reading));
        }
    }

    /// Sends the queued commands that can go to their motes now, and returns the result of the next
    /// command that has ended.
    pub(super) fn poll_commands(&mut self, now: Instant) -> Option<Output> {
        let contact = |mote| {
            let entry = self.motes.get(&mote).filter(|entry| entry.status.is_joined)?;
            Some(Contact { last_heard: entry.status.last_seen, latency: entry.proxy.latency() })
        };
        let ping = Order::Subscription(self.takes_readings);
        let (id, mote, result) = self.commands.poll(now, &mut self.channels, ping, contact)?;
        Some(Output::CommandResult { id, mote, result })
    }

    /// Sends a mote any pending receipt for its reading, and a sink any pending request to pass its
    /// packets on (the subscription). Then updates what the mote's status says of its flow table.
    pub(super) fn advance_application(&mut self, mote: u16) {
        let Some(entry) = self.motes.get_mut(&mote) else { return };
        entry.receipts.flush(&mut self.channels);
        entry.owes_subscription = entry.owes_subscription
            && self.channels.send_order(mote, Order::Subscription(true)) == Err(SendError::Busy);

        let table = self.channels.table_status(mote);
        if let Some(TableStatus::Refused(error)) = table.filter(|_| table != entry.status.table) {
            warn!("mote {mote} keeps its old table: {error}");
        }
        entry.status.table = table;

        let digests = (entry.proxy.table().digest(), self.flows.digest());
        let is_settled = entry.proxy.is_idle() && table.is_none_or(|it| it == TableStatus::Settled);
        if is_settled && entry.compared != Some(digests) {
            let are_flows_new =
                entry.compared.replace(digests).is_none_or(|(_, flows)| flows != digests.1);
            let missing = entry.proxy.table().changes_to(&self.flows).filter(is_addition).count();
            if missing > entry.status.missing_flows || missing > 0 && are_flows_new {
                warn!("mote {mote} has no room for, or refuses, {missing} of the flows and groups");
            }
            entry.status.missing_flows = missing;
        }
    }
}

fn is_addition(change: &TableChange<'_>) -> bool {
    match change {
        TableChange::FlowMod(flow) => flow.command == FlowCommand::ADD,
        TableChange::GroupMod(group) => group.command != GroupCommand::DELETE,
        _ => false,
    }
}
