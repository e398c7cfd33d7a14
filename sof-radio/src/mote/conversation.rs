//! What a mote and its controller say on the channel.

use sof_agent::Progress;
use sof_wire::bare::{Buffer, u16_at};
use sof_wire::compact;
use sof_wire::directed::{Link, Phase};
use sof_wire::openflow::Digest;

use super::{Application, Mote, MoteAgent, Node};
use crate::Site;
use crate::channel::Record;
use crate::packet::protocol;
use crate::time::MILLISECOND;

/// A packet-in of the longest packet takes less than this in the compact form, as does a report.
const LONGEST_RECORD: usize = 168;

// How SD-EAR's messages open: with their type and their length.
const REGISTRATION: u16 = 15;
const SLEEP_GRANT: u16 = 6 << 8 | 6;

impl<A: MoteAgent, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Follows the channel's session, obeys what has come in, and reports what is due.
    #[inline(never)]
    pub(super) fn converse(&mut self, application: &mut dyn Application) {
        if self.connection.is_none() && self.node.channel.is_open() {
            self.introduce(application);
        }
        while let Some(connection) = self.connection.filter(|_| !self.node.is_congested())
            && let Some(Progress::Done) = self.obey(connection, application)
        {
            // Packets that it has answered run now, and not on top of the next message.
            self.run_timers(application);
        }
        // Before any new request for a session can leave, and so before the next session begins.
        if let Some(connection) = self.connection.take_if(|_| !self.node.channel.is_open()) {
            self.agent.close(connection);
        }
        self.node.report(self.agent.digest());
    }

    #[inline(never)]
    fn introduce(&mut self, application: &mut dyn Application) {
        let (node, capacity) = (&mut self.node, self.agent.capacity());
        let short = |number: usize| u16::try_from(number).unwrap_or(u16::MAX);
        let introduction = [
            short(MESSAGE.min(A::MAX_MESSAGE_LEN)),
            short(Record::max_bytes(BUFFER)),
            short(capacity.flows),
            short(capacity.bytes),
            short(capacity.groups),
            short(capacity.buckets),
            (node.access.period() / MILLISECOND) as u16,
            node.reports.longest_interval(),
        ];
        if let Some(outbox) = node.tell(protocol::INTRODUCTION, &introduction, 1) {
            outbox.put_u8(A::TABLES);
        }
        if let Some(Site { position, range, max_energy, sensitivity }) = node.site {
            let (x, y) = (position.x.cast_unsigned(), position.y.cast_unsigned());
            if let Some(outbox) =
                node.tell(protocol::SD_EAR, &[REGISTRATION, node.address, x, y, range], 5)
            {
                outbox.put_u32(max_energy);
                outbox.put_u8(sensitivity.cast_unsigned());
            }
        }
        node.reports.is_owed = true;
        if node.tree.is_sink() {
            node.tree.generation = node.tree.generation.wrapping_add(1);
            node.beacons.announce_way();
        }
        let (agent, now, mut outlets) = self.lend(application);
        self.connection = agent.open(now, &mut outlets);
        if self.connection.is_none() {
            self.node.channel.close();
        }
    }

    /// Acts on the first record that has come in whole, if any has.
    #[inline(never)]
    fn obey(
        &mut self,
        connection: A::Connection,
        application: &mut dyn Application,
    ) -> Option<Progress> {
        let channel = &mut self.node.channel;
        let record = Record::first(channel.inbox())?;
        let (length, bytes) = (record.len(), record.bytes);
        if record.is_openflow() {
            let buffer = &mut [0; MESSAGE];
            let Ok(message) = compact::expand(bytes, buffer) else {
                channel.close();
                return None;
            };
            let is_digest_known = self.node.reports.digest == self.agent.digest();
            let (agent, now, mut outlets) = self.lend(application);
            if agent.obey(now, connection, message, &mut outlets) == Progress::Paused {
                return Some(Progress::Paused);
            }
            // The controller knows what it has done, so only other changes need a report.
            if is_digest_known {
                self.node.reports.digest = self.agent.digest();
            }
        } else {
            self.node.take_body(application);
        }
        self.node.channel.inbox().remove(0, length);
        Some(Progress::Done)
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    #[inline(never)]
    pub(super) const fn is_congested(&self) -> bool {
        self.channel.outbox_room() < LONGEST_RECORD
    }

    /// Acts on the first record, which is no OpenFlow message.
    #[inline(never)]
    fn take_body(&mut self, application: &mut dyn Application) {
        let Self { channel, access, sleep, address, tree, .. } = self;
        let Some(record @ Record { bytes, .. }) = Record::first(channel.inbox()) else { return };
        let (first, second, third) = (u16_at(bytes, 0), u16_at(bytes, 2), u16_at(bytes, 4));
        let has_three_numbers = bytes.len() == 6;
        match record.kind {
            protocol::PHASE_REPORT if has_three_numbers && first == *address => {
                access.learn_phase(second, Phase(third));
            }
            protocol::SD_EAR => {
                if has_three_numbers
                    && (first, second) == (SLEEP_GRANT, *address)
                    && !tree.is_sink()
                {
                    sleep.grant(third);
                }
                application.receive_sd_ear(bytes);
            }
            // A later controller may know of more.
            _ => {}
        }
    }

    /// The records for the controller, unless the channel is closed or congested.
    pub(super) const fn outbox(&mut self) -> Option<&mut Buffer<BUFFER>> {
        if self.is_congested() { None } else { self.channel.outbox() }
    }

    /// Queues a body that opens with these numbers. The caller must add so many `more` bytes.
    #[inline(never)]
    pub(super) fn tell(
        &mut self,
        protocol: u8,
        numbers: &[u16],
        more: usize,
    ) -> Option<&mut Buffer<BUFFER>> {
        let outbox = self.outbox()?;
        Record::put_header(protocol, size_of_val(numbers) + more, outbox);
        numbers.iter().for_each(|&number| outbox.put_u16(number));
        Some(outbox)
    }

    #[inline(never)]
    fn report(&mut self, digest: Digest) {
        if self.channel.is_open()
            && !self.reports.is_coming()
            && (self.reports.is_stale(digest, self.energy) || self.neighbours.has_news())
        {
            self.reports.note_news();
        }
        if self.reports.fall_due() {
            self.channel.hurry();
        }
        if self.reports.is_owed
            && !self.is_congested()
            && let Some(outbox) = self.channel.outbox()
        {
            let length = 11 + 4 * self.neighbours.addresses().count();
            Record::put_header(protocol::NEIGHBOUR_REPORT, length, outbox);
            outbox.put_u8(self.tree.hops.0);
            outbox.put_u16(self.tree.parent);
            outbox.put_u32(self.energy);
            outbox.put_u32(digest.0);
            for Link { sender, loss, rssi } in self.neighbours.report() {
                outbox.put_u16(sender);
                outbox.put_u8(loss);
                outbox.put_u8(rssi.cast_unsigned());
            }
            self.reports.note_sent(digest, self.energy);
        }
    }
}
