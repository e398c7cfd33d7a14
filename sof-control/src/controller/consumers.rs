//! The controller's part in [routing by attribute](crate::interests): it keeps the register of
//! consumers, plans their tree, and passes readings from one sink to the others.

use core::time::Duration;

use sof_match::{Addresses, Packet, ether_type};
use sof_radio::CONSUMERS;
use sof_table::Instant;
use sof_wire::bare::u16_at;
use sof_wire::openflow::{Action, Field, PacketIn, PacketInReason, Port};

use super::schedule::Urgency;
use super::{Controller, packet_outs};
use crate::TableStatus;
use crate::interests::{COOKIE, Consumer, Fit, Interest, Outlets, SharedTree, Status};
use crate::topology::Node;

/// The most output actions in a packet-out: with the longest packet, so many fit the 256 bytes that
/// every mote takes.
const MAX_OUTPUTS: usize = 6;

impl Controller {
    /// Asks for readings on behalf of a part of your program, in place of what it has asked for
    /// before under this `name`. Without any interests, it withdraws.
    ///
    /// Each reading that satisfies an interest comes once, in a packet-in from a sink.
    /// [`recipients`](Self::recipients) says whom it is for.
    pub fn set_interests(&mut self, name: &str, interests: impl IntoIterator<Item = Interest>) {
        self.set_consumer(Instant::ZERO, Consumer::Program(name.to_owned()), interests);
    }

    /// The names of your program's consumers that a packet-in from `mote` is for. There are none if
    /// the reading only passes the controller on its way to motes. `None` if the packet-in is no
    /// part of routing by attribute.
    pub fn recipients(&self, mote: u16, packet_in: &PacketIn<'_>) -> Option<Vec<&str>> {
        let packet = self.routed_packet(packet_in)?;
        Some(if self.is_sink(mote) { self.consumers.programs_wanting(packet) } else { Vec::new() })
    }

    /// What a consumer has asked for. It is empty for one that has not asked.
    pub fn interests(&self, consumer: &Consumer) -> &[Interest] {
        self.consumers.get(consumer).map_or(&[], |request| &request.interests)
    }

    /// Each consumer, with its interests and whether it is being served.
    pub fn consumers(&self) -> impl Iterator<Item = (&Consumer, &[Interest], Status)> {
        let distribution = &self.distribution;
        let is_full = |&mote: &u16| {
            self.lacks_room(mote) || matches!(self.status(mote), TableStatus::Refused(_))
        };
        let is_installed = distribution.motes().next().is_some()
            && distribution.motes().all(|mote| distribution.is_installed(mote));
        let of_network = match distribution.motes().find(is_full) {
            Some(mote) => Status::NoRoom(mote),
            None if is_installed => Status::Served,
            None => Status::Pending,
        };
        self.consumers.iter().map(move |(consumer, request)| {
            let is_connected = |mote| distribution.junction(mote).is_some_and(|it| it.is_connected);
            let status = match *consumer {
                _ if self.consumers.have_changed => Status::Pending,
                _ if request.is_refused => Status::Refused,
                Consumer::Mote(mote) if request.expiry.is_some() || !is_connected(mote) => {
                    Status::Unreachable
                }
                _ => of_network,
            };
            (consumer, &request.interests[..], status)
        })
    }

    /// The motes whose tables are too small to tell all interests apart. They also forward some
    /// readings that nobody wants, which a later mote drops.
    pub fn widened_motes(&self) -> impl Iterator<Item = u16> {
        let fit = |mote| self.distribution.outlets(mote).map(|(_, fit)| fit);
        self.distribution.motes().filter(move |&mote| fit(mote) == Some(Fit::Widened))
    }

    pub(super) fn set_consumer(
        &mut self,
        now: Instant,
        consumer: Consumer,
        interests: impl IntoIterator<Item = Interest>,
    ) {
        self.consumers.set(consumer, interests);
        if self.consumers.have_changed {
            self.schedule.request(now, Urgency::Urgent);
        }
    }

    /// Keeps the interests of a mote whose session has ended for as long as it may take to come back
    /// and state them again.
    pub(super) fn suspend_interests(&mut self, now: Instant, mote: u16) {
        self.consumers.suspend(mote, now + self.topology.at_least(Duration::from_secs(120), 240));
    }

    /// Makes the tree for the plan, and marks the motes whose tables it changes as unplanned.
    pub(super) fn plan_distribution(&mut self, now: Instant) {
        let interests = self.consumers.admit(now);
        if let Some(expiry) = self.consumers.first_expiry() {
            self.schedule.request(expiry, Urgency::Urgent);
        }
        let tree = (!interests.is_empty() || self.distribution.has_publishers).then(|| {
            SharedTree::new(
                &self.topology,
                &self.plan,
                &self.distribution,
                &self.consumers,
                interests,
            )
        });
        let changed = self.distribution.set_tree(tree);
        self.unplanned.extend(changed.into_iter().filter(|&it| self.topology.node(it).is_some()));
    }

    /// Where the next table of a mote sends readings. `None` if nothing is routed by attribute.
    pub(super) fn choose_outlets(&mut self, mote: u16) -> Option<Outlets> {
        let wanted = self.distribution.final_outlets(mote, self.is_leaf(mote))?;
        let reconciler = self.reconcilers.get(&mote)?;
        // After a restart of the controller, the mote may hold its final table already.
        if reconciler.believed().is_none()
            && let Some((builder, _)) = self.build_table(mote, Some(&wanted))
            && reconciler.stated() == Some(builder.table.digest())
        {
            return Some(wanted);
        }
        let has_foreign_table = |mote| {
            let reconciler = self.reconcilers.get(&mote).filter(|it| it.stated().is_some())?;
            Some(reconciler.believed().is_none())
        };
        Some(self.distribution.restrict(mote, &wanted, has_foreign_table))
    }

    /// Notes whether a mote holds its wanted table, and plans again if other motes waited for that.
    pub(super) fn follow_table(&mut self, now: Instant, mote: u16) {
        if !self.distribution.has_served(mote) {
            return;
        }
        if self.status(mote) == TableStatus::Settled {
            if self.distribution.note_installed(mote) {
                self.schedule.request(now, Urgency::Urgent);
            }
        } else if self.reconcilers.get(&mote).and_then(|it| it.believed()).is_none() {
            self.distribution.note_doubtful(mote);
        }
    }

    fn lacks_room(&self, mote: u16) -> bool {
        self.distribution.outlets(mote).is_some_and(|(_, fit)| fit == Fit::NoRoom)
    }

    fn is_sink(&self, mote: u16) -> bool {
        self.topology.node(mote).is_some_and(Node::is_sink)
    }

    /// The sensor packet in a packet-in, if it is a reading for consumers that a sink has passed up
    /// the tree, or that has missed a table.
    fn routed_packet<'p>(&self, packet_in: &PacketIn<'p>) -> Option<&'p [u8]> {
        let (header, packet) = packet_in.data.split_at_checked(Packet::HEADER_LEN)?;
        let is_routed = match (packet_in.reason, u16_at(header, Packet::HEADER_LEN - 2)) {
            (PacketInReason::ACTION, _) => packet_in.cookie == COOKIE,
            // While nobody asks, the policy collects the packets that have no addresses.
            (PacketInReason::NO_MATCH, ether_type::SENSOR_UNADDRESSED) => {
                self.consumers.iter().next().is_some()
            }
            (PacketInReason::NO_MATCH, _) => header.starts_with(&Addresses::mac(CONSUMERS).0),
            _ => false,
        };
        is_routed.then_some(packet)
    }

    /// Sends a reading in a packet-in on its way to consumers. Returns `false` if it is no such
    /// reading.
    pub(super) fn relay_to_consumers(
        &mut self,
        now: Instant,
        mote: u16,
        packet_in: &PacketIn<'_>,
    ) -> bool {
        let Some(packet) = self.routed_packet(packet_in) else { return false };
        if packet_in.reason == PacketInReason::NO_MATCH || self.lacks_room(mote) {
            self.answer_miss(now, mote, packet_in, packet);
        }
        if self.is_sink(mote) {
            let others = Vec::from_iter(self.distribution.sinks().filter(|&sink| sink != mote));
            for sink in others {
                let ports = self.ports_for(sink, Port::CONTROLLER, packet);
                if !ports.is_empty() {
                    self.send_reading(sink, &ports, packet_in.data);
                }
            }
        }
        true
    }

    /// Does for a mote what its missing flows would have done with a reading. The mote holds back
    /// (quenches) further readings until it has those flows, or this answer.
    fn answer_miss(&mut self, now: Instant, mote: u16, packet_in: &PacketIn<'_>, packet: &[u8]) {
        let is_addressed =
            u16_at(packet_in.data, Packet::HEADER_LEN - 2) != ether_type::SENSOR_UNADDRESSED;
        if is_addressed && !core::mem::replace(&mut self.distribution.has_publishers, true) {
            self.schedule.request(now, Urgency::Urgent);
        }
        self.piggyback_update(mote);
        let in_port = packet_in.match_fields.get(Field::InPort);
        let in_port = in_port.map_or(Port::CONTROLLER, |it| Port(it.value_bits() as u32));
        let ports = self.ports_for(mote, in_port, packet);
        if !ports.is_empty() || self.lacks_room(mote) {
            self.send_reading(mote, &ports, packet_in.data);
        }
    }

    /// The ports of a mote, apart from that to the controller, out of which a reading must go that
    /// has come in by `in_port`.
    fn ports_for(&self, mote: u16, in_port: Port, packet: &[u8]) -> Vec<Port> {
        let mut ports =
            self.distribution.outlets(mote).map_or(Vec::new(), |it| it.0.ports_for(packet));
        ports.retain(|&port| port == Port::LOCAL || port != in_port && port != Port::CONTROLLER);
        ports
    }

    /// Has a mote send a reading out of these ports. Without any, it still gets a packet-out, which
    /// ends its quenching.
    fn send_reading(&mut self, mote: u16, ports: &[Port], frame: &[u8]) {
        let outputs = Vec::from_iter(ports.iter().copied().map(Action::output));
        let mut parts = outputs.chunks(MAX_OUTPUTS).chain(outputs.is_empty().then_some(&[][..]));
        let is_sent = parts.all(|outputs| {
            let packet_out = packet_outs::encode(outputs, frame);
            packet_out.is_some_and(|it| self.hub.send_message(mote, &it).is_ok())
        });
        self.counts.unrelayed += u64::from(!is_sent && !ports.is_empty());
    }
}
