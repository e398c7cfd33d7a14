//! The part of the transmit path that routers and leaves share: the mote's own control channel
//! segments, the data queue, and running a group after its anycast.

use sof_agent::neighbour;
use sof_wire::bare::{Buffer, forwarding};
use sof_wire::openflow::{GroupId, Port};
use sof_wire::sdwsn::CONTROLLER;

use super::queue::NextHop;
use super::{Application, Mote, MoteAgent, Node, Role, count};
use crate::channel::{Timing, source_route};
use crate::format::Carrier;
use crate::mac::{Candidates, MAC_BROADCAST, Target};
use crate::packet::PacketBuffer;
use crate::time::{Micros, SECOND};

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// Gives the MAC its next packet, if it is idle. A packet whose anycast (asking which next hops
    /// are awake) has just ended goes first.
    #[inline(never)]
    pub(super) fn choose_packet(&mut self, application: &mut dyn Application) {
        if !R::IS_LEAF && self.node.mac.end_anycast() {
            self.run_group(application);
        }
        while let Some(hop) = self.role.start_job::<A::Carrier>(&mut self.node, application) {
            self.start_anycast(hop.group, hop.in_port(), application);
        }
    }

    /// Starts an anycast to find which of the neighbours that `group` watches are awake. Without
    /// any candidate, the group runs at once.
    fn start_anycast(&mut self, group: GroupId, in_port: Port, application: &mut dyn Application) {
        let mac = &mut self.node.mac;
        mac.candidates = Candidates::new(group, in_port);
        for port in self.agent.watched_ports(group) {
            // OpenFlow does not output a packet to its input port, so the sender is not a
            // candidate.
            if let Some(address) = neighbour::address(port).filter(|_| port != in_port) {
                mac.candidates.push(address);
            }
        }
        if mac.candidates.is_empty() {
            self.run_group(application);
        } else {
            mac.start(Target::Candidates, MAC_BROADCAST);
        }
    }

    /// Runs the fast-failover group on the MAC's packet, now that an anycast has found which
    /// neighbours are awake. Counts the packet as undelivered if no bucket takes it.
    #[inline(never)]
    fn run_group(&mut self, application: &mut dyn Application) {
        let packet: &mut PacketBuffer = &mut Buffer::new();
        packet.put(&self.node.mac.packet);
        let Candidates { group, in_port, .. } = self.node.mac.candidates;
        (self.node.is_resolving_anycast, self.node.is_accounted_for) = (true, false);
        if self.carrier.other().is_some() {
            self.resume_framed((group, in_port), packet, application);
        } else {
            let (agent, now, mut outlets) = self.borrow_agent(application);
            agent.run_group(now, group, in_port, packet, &mut outlets);
        }
        self.node.is_resolving_anycast = false;
        if !self.node.is_accounted_for {
            count(&mut self.node.losses.undelivered);
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Queues a data packet for `address`. Returns `false` if the queue is full, and counts that.
    pub(super) fn queue_packet(&mut self, address: u16, packet: &[u8]) -> bool {
        let is_queued = self.packets.push(&NextHop::to(address), packet);
        if !is_queued {
            count(&mut self.losses.queue_full);
        }
        is_queued
    }

    /// Whether this mote could send a segment of its own control channel now: it is a sink, or it
    /// has a route and an idle MAC.
    pub(super) const fn can_send_segment(&self) -> bool {
        self.route.is_sink() || self.mac.is_idle() && self.route.exists()
    }

    /// The control channel's first retransmission timeout. In a large network it also allows for
    /// the time that the answer may wait for its turn at the sink.
    #[inline(never)]
    pub(super) fn round_trip(&self) -> Micros {
        let queueing = u32::from(self.reports.pace()) * (SECOND / 128);
        source_route::round_trip(self.route.hops.0, self.mac.period()) + queueing
    }

    /// Puts a segment of this mote's own control channel in the MAC's buffer, for the caller to
    /// send to the parent. `None` if none is due or it cannot be sent yet, and at a sink, which
    /// sends it over its serial line.
    #[inline(never)]
    pub(super) fn load_segment(&mut self, application: &mut dyn Application) -> Option<()> {
        if !self.can_send_segment() || !self.channel.due().is_due() {
            return None;
        }
        let (packet, room) =
            (&mut Buffer::new(), source_route::segment_room(self.route.hops.0.into()));
        let timing = &mut Timing { round_trip: self.round_trip(), random: &mut self.random };
        source_route::start([self.address, CONTROLLER], &[], packet);
        self.channel.transmit(timing, packet, room)?;
        forwarding::seal(packet);
        if self.route.is_sink() {
            application.send_to_controller(packet);
            return None;
        }
        self.mac.load(packet);
        Some(())
    }
}
