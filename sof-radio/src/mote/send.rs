//! Choosing the next packet for the radio.

use sof_agent::neighbour;
use sof_wire::bare::{Buffer, forwarding};
use sof_wire::directed::Hops;
use sof_wire::openflow::{GroupId, Port};
use sof_wire::sdwsn::CONTROLLER;

use super::queue::Hop;
use super::{Application, Mote, MoteAgent, Node, count};
use crate::access::{Candidates, EVERYONE, Outcome, Target};
use crate::channel::{Timing, route};
use crate::discovery::Tree;
use crate::packet::{PacketBuffer, start_beacon};

impl<A: MoteAgent, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Gives an idle radio something to do. What keeps the network together goes before data.
    #[inline(never)]
    pub(super) fn choose_packet(&mut self, application: &mut dyn Application) {
        if self.node.access.end_call() {
            self.run_group(application);
        }
        self.node.send_segment(application);
        self.node.send_beacon();
        while self.node.access.is_idle()
            && let Some(hop) = self.node.take_packet()
        {
            match hop.address() {
                Some(address) => self.node.send_packet(address, false),
                None => self.ask(hop.group, hop.in_port(), application),
            }
        }
    }

    /// Asks the neighbours that a group watches which of them is awake.
    fn ask(&mut self, group: GroupId, in_port: Port, application: &mut dyn Application) {
        let access = &mut self.node.access;
        access.candidates = Candidates::new(group, in_port);
        for port in self.agent.watched_ports(group) {
            // OpenFlow would not send the packet back, so its sender is no candidate.
            if let Some(address) = neighbour::address(port).filter(|_| port != in_port) {
                access.candidates.push(address);
            }
        }
        if access.candidates.is_empty() {
            self.run_group(application);
        } else {
            access.start(Target::Candidates, EVERYONE);
        }
    }

    #[inline(never)]
    fn run_group(&mut self, application: &mut dyn Application) {
        let packet: &mut PacketBuffer = &mut Buffer::new();
        packet.put(&self.node.access.packet);
        let Candidates { group, in_port, .. } = self.node.access.candidates;
        (self.node.has_asked, self.node.is_accounted_for) = (true, false);
        let (agent, now, mut outlets) = self.lend(application);
        agent.run_group(now, group, in_port, packet, &mut outlets);
        self.node.has_asked = false;
        if !self.node.is_accounted_for {
            count(&mut self.node.losses.undelivered);
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Gives the radio a packet from the queues. One whose receiver wakes late holds up no other.
    #[inline(never)]
    fn take_packet(&mut self) -> Option<Hop> {
        let Self { segments, packets, access, neighbours, .. } = self;
        let queue = if segments.is_empty() { packets } else { segments };
        let place = queue.soonest(|address| {
            neighbours.get(address).map_or(0, |it| access.wait_for(address, &it.wake()))
        })?;
        Some(queue.take(place, &mut access.packet))
    }

    /// Starts the radio on the packet that it has been given.
    #[inline(never)]
    pub(super) fn send_packet(&mut self, address: u16, is_awake: bool) {
        let neighbour = self.neighbours.get(address);
        self.access.job.wake = neighbour.filter(|_| !is_awake).and_then(|it| it.wake());
        self.access.job.has_more =
            self.access.is_brief() && (self.segments.has(address) || self.packets.has(address));
        let target = if address == EVERYONE {
            self.beacons.postpone(self.tree.has_way());
            Target::Everyone
        } else if neighbour.is_some() || is_awake {
            Target::TwoWay
        } else {
            Target::OneWay
        };
        self.access.start(target, address);
    }

    /// Whether a segment of our own could go now.
    pub(super) const fn has_way_out(&self) -> bool {
        self.tree.is_sink() || self.access.is_idle() && self.tree.has_way()
    }

    /// Sends a segment of our own channel, if one is due and can go.
    #[inline(never)]
    fn send_segment(&mut self, application: &mut dyn Application) -> Option<()> {
        if !self.has_way_out() || !self.channel.due().is_due() {
            return None;
        }
        let (Hops(hops), packet) = (self.tree.hops, &mut Buffer::new());
        let round_trip = route::round_trip(hops, self.access.period());
        let timing = &mut Timing { round_trip, random: &mut self.random };
        route::start([self.address, CONTROLLER], &[], packet);
        self.channel.transmit(timing, packet, route::segment_room(hops.into()))?;
        forwarding::seal(packet);
        if self.tree.is_sink() {
            application.send_to_controller(packet);
        } else {
            self.access.load(packet);
            self.send_packet(self.tree.parent, false);
        }
        Some(())
    }

    #[inline(never)]
    fn send_beacon(&mut self) -> Option<()> {
        if !self.access.is_idle() {
            return None;
        }
        // A mote that is about to sleep offers no way, so that its children find another.
        if let Some(seconds) = self.take_leave() {
            let interval = seconds.saturating_add(self.beacons.longest_interval());
            start_beacon(self.address, interval, Some(&Tree::ADRIFT), &mut self.access.packet);
        } else {
            let (beacon, out) = (self.beacons.take(self.tree.has_way())?, &mut self.access.packet);
            let way = beacon.is_controller_beacon.then_some(&self.tree);
            start_beacon(self.address, beacon.interval, way, out);
            if way.is_some() {
                self.neighbours.addresses().for_each(|address| out.put_u16(address));
            }
        }
        forwarding::seal(&mut self.access.packet);
        self.access.start(Target::Everyone, EVERYONE);
        Some(())
    }

    pub(super) fn note_outcome(&mut self, outcome: Outcome) {
        if !outcome.has_succeeded {
            count(&mut self.losses.undelivered);
        }
        let (job, now) = (&self.access.job, self.neighbours.now);
        if outcome.target == Target::TwoWay
            && let Some(neighbour) = self.neighbours.get_mut(job.receiver)
        {
            neighbour.note_delivery(now, job.failures, outcome.has_succeeded);
            if job.failures > 0 {
                self.choose_parent();
            }
        }
    }
}
