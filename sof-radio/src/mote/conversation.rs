//! What a mote and its controller say on the channel.

use sof_agent::{Agent, ConnectionId, Memory, Progress};
use sof_table::{Instant, Store};
use sof_wire::directed::{Body, Introduction};
use sof_wire::openflow::{Digest, VERSION};
use sof_wire::sdwsn::BROADCAST;
use sof_wire::{List, compact, sd_ear};

use super::transport::Outlets;
use super::{Application, Mote, Node};
use crate::Site;
use crate::channel::Record;
use crate::time::MILLISECOND;

/// A packet-in of the longest packet takes less than this in the compact form, as does a report.
const LONGEST_RECORD: usize = 168;

impl<S: Store, M: Memory, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<S, M, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Follows the channel's session, obeys what has come in, and reports what is due.
    pub(super) fn converse(&mut self, now: Instant, application: &mut dyn Application) {
        if self.connection.is_none() && self.node.channel.is_open() {
            self.introduce(now, application);
        }
        while let Some(connection) = self.connection.filter(|_| !self.node.is_congested())
            && let Some(Progress::Done) = self.obey(now, connection, application)
        {}
        // Before any new request for a session can leave, and so before the next session begins.
        if let Some(connection) = self.connection.take_if(|_| !self.node.channel.is_open()) {
            self.agent.disconnect(connection);
        }
        self.node.report(now, self.agent.table().digest());
    }

    #[inline(never)]
    fn introduce(&mut self, now: Instant, application: &mut dyn Application) {
        const HELLO: [u8; 8] = [VERSION, 0, 0, 8, 0, 0, 0, 0];

        let (node, capacity) = (&mut self.node, self.agent.table().capacity());
        let short = |number: usize| u16::try_from(number).unwrap_or(u16::MAX);
        node.tell(&Body::Introduction(Introduction {
            max_message: short(MESSAGE),
            max_compact: short(Record::max_bytes(BUFFER)),
            flows: short(capacity.flows),
            bytes: short(capacity.bytes),
            groups: short(capacity.groups),
            buckets: short(capacity.buckets),
            cycle: (node.access.period() / MILLISECOND) as u16,
            report_interval: node.reports.longest_interval(),
            tables: Agent::<S, M>::TABLES,
        }));
        if let Some(Site { position, range, max_energy, sensitivity }) = node.site {
            let message = sd_ear::Message::Registration {
                node: node.address,
                position,
                range,
                max_energy,
                sensitivity,
            };
            node.tell(&Body::SdEar { message });
        }
        node.reports.is_owed = true;
        if node.is_sink() {
            node.tree.generation = node.tree.generation.wrapping_add(1);
            node.beacons.announce_way(now, node.access.period(), &mut node.random);
        }

        let outlets = &mut Outlets::new(now, node, application);
        self.connection = self.agent.connect(now, outlets);
        match self.connection {
            Some(connection) => _ = self.agent.handle_message(now, connection, &HELLO, outlets),
            None => self.node.channel.close(),
        }
    }

    /// Acts on the first record that has come in whole, if any has.
    #[inline(never)]
    fn obey(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        application: &mut dyn Application,
    ) -> Option<Progress> {
        let Node { channel, access, sleep, address, tree, .. } = &mut self.node;
        let record = Record::first(channel.inbox())?;
        let length = record.len();
        if record.is_openflow() {
            let buffer = &mut [0; MESSAGE];
            let Ok(message) = compact::expand(record.bytes, buffer) else {
                channel.close();
                return None;
            };
            let is_digest_known = self.node.reports.digest == self.agent.table().digest();
            let outlets = &mut Outlets::new(now, &mut self.node, application);
            if self.agent.handle_message(now, connection, message, outlets) == Progress::Paused {
                return Some(Progress::Paused);
            }
            // The controller knows what it has done, so only other changes need a report.
            if is_digest_known {
                self.node.reports.digest = self.agent.table().digest();
            }
        } else {
            match record.body() {
                Some(Body::PhaseReport { sender, receiver, shift }) if sender == *address => {
                    access.learn_phase(receiver, shift);
                }
                Some(Body::SdEar { message }) => {
                    if let sd_ear::Message::SleepGrant { node, seconds } = message
                        && node == *address
                        && tree.hops.0 > 0
                    {
                        sleep.grant(seconds);
                    }
                    application.receive_sd_ear(&message);
                }
                // A later controller may know of more.
                _ => {}
            }
        }
        self.node.channel.inbox().remove_first(length);
        Some(Progress::Done)
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Node<NEIGHBOURS, BUFFER, MESSAGE>
{
    pub(super) const fn is_congested(&self) -> bool {
        self.channel.outbox_room() < LONGEST_RECORD
    }

    /// Queues a body for the controller, unless the channel is closed or congested.
    pub(super) fn tell(&mut self, body: &Body<'_>) -> bool {
        !self.is_congested()
            && self.channel.outbox().and_then(|outbox| Record::put_body(body, outbox)).is_some()
    }

    #[inline(never)]
    fn report(&mut self, now: Instant, digest: Digest) {
        if self.channel.is_open()
            && !self.reports.is_coming()
            && (self.reports.is_stale(digest, self.energy) || self.neighbours.has_news())
        {
            self.reports.note_news(now, &mut self.random);
        }
        if self.reports.fall_due(now, &mut self.random) {
            self.channel.hurry();
        }
        if self.reports.is_owed && self.channel.is_open() && !self.is_congested() {
            let (links, energy) = (self.neighbours.report(), self.energy);
            let (hops, parent) = (self.tree.hops, self.tree.parent.unwrap_or(BROADCAST));
            self.tell(&Body::NeighbourReport {
                hops,
                parent,
                energy,
                digest,
                links: List::new(&links),
            });
            self.reports.note_sent(digest, energy);
        }
    }
}
