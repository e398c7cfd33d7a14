//! Choosing the next packet for the radio.

use sof_agent::{Memory, neighbour};
use sof_table::{Instant, Store};
use sof_wire::directed::{Body, Hops, Packet};
use sof_wire::openflow::{GroupId, Port};
use sof_wire::sdwsn::{BROADCAST, CONTROLLER};
use sof_wire::{Encode, List};

use super::queue::Hop;
use super::transport::Outlets;
use super::{Application, Mote, Node, count};
use crate::access::{Candidates, EVERYONE, Outcome, Target};
use crate::channel::route::{self, MAX_PACKET_LEN, Routed};
use crate::discovery::Tree;

impl<S: Store, M: Memory, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<S, M, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Gives an idle radio something to do. What keeps the network together goes before data.
    #[inline(never)]
    pub(super) fn choose_packet(&mut self, now: Instant, application: &mut dyn Application) {
        if let Some(candidates) = self.node.access.take_answers(now) {
            self.run_group(now, &candidates, application);
        }
        self.node.send_segment(now, application);
        self.node.send_beacon(now);
        while self.node.access.is_idle() {
            match self.node.take_packet(now) {
                Some(Hop::To(address)) => self.node.send_packet(now, address, false),
                Some(Hop::Group(group, in_port)) => self.ask(now, group, in_port, application),
                None => break,
            }
        }
    }

    /// Asks the neighbours that a group watches which of them is awake.
    fn ask(&mut self, now: Instant, id: GroupId, in_port: Port, application: &mut dyn Application) {
        let group = self.agent.table().groups_from(id).next().filter(|group| group.group == id);
        let watched = group.iter().flat_map(|group| group.buckets).map(|bucket| bucket.watch_port);
        // OpenFlow would not send the packet back, so its sender is no candidate.
        let addresses = watched.filter(|&port| port != in_port).filter_map(neighbour::address);
        let candidates = Candidates::new(id, in_port, addresses);
        if candidates.is_empty() {
            self.run_group(now, &candidates, application);
        } else {
            self.node.access.start(now, Target::Candidates(candidates));
        }
    }

    fn run_group(&mut self, now: Instant, asked: &Candidates, application: &mut dyn Application) {
        let packet = self.node.access.packet.clone();
        let outlets = &mut Outlets::new(now, &mut self.node, application).after_asking(asked);
        self.agent.run_group(now, asked.group, asked.in_port, &packet, outlets);
        if !outlets.is_accounted_for {
            count(&mut self.node.losses.undelivered);
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Node<NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Gives the radio a packet from the queues. One whose receiver wakes late holds up no other.
    fn take_packet(&mut self, now: Instant) -> Option<Hop> {
        let Self { segments, packets, access, neighbours, .. } = self;
        let wait = |hop| match hop {
            Hop::To(address) => {
                Some(access.wait_for(now, address, neighbours.get(address)?.wake()?))
            }
            Hop::Group(..) => None,
        };
        let queue = if segments.is_empty() { packets } else { segments };
        queue.take(queue.soonest(&|hop| wait(hop).unwrap_or(0))?, &mut access.packet)
    }

    /// Starts the radio on the packet that it has been given.
    pub(super) fn send_packet(&mut self, now: Instant, address: u16, is_awake: bool) {
        let has_more = self.access.cycle.is_some_and(|cycle| cycle.is_brief())
            && (self.segments.has(Hop::To(address)) || self.packets.has(Hop::To(address)));
        let target = match self.neighbours.get(address) {
            _ if address == EVERYONE => {
                self.beacons.postpone(now, self.tree.parent.is_some(), &mut self.random);
                Target::Everyone
            }
            Some(it) => Target::TwoWay { address, wake: it.wake().filter(|_| !is_awake), has_more },
            None if is_awake => Target::TwoWay { address, wake: None, has_more },
            None => Target::OneWay { address },
        };
        self.access.start(now, target);
    }

    /// Sends a segment of our own channel, if one is due and can go.
    fn send_segment(&mut self, now: Instant, application: &mut dyn Application) -> Option<()> {
        let parent = self.tree.parent.filter(|_| self.is_sink() || self.access.is_idle())?;
        if self.channel.due() > now {
            return None;
        }
        let Hops(hops) = self.tree.hops;
        let (segment, packet) = (&mut [0; MAX_PACKET_LEN], &mut [0; MAX_PACKET_LEN]);
        let round_trip = route::round_trip(hops, self.access.period());
        let room = segment.get_mut(..route::segment_room(hops.into()))?;
        let segment = self.channel.transmit(now, round_trip, &mut self.random, room)?;
        let routed =
            Routed { source: self.address, destination: CONTROLLER, relays: List::EMPTY, segment };
        let packet = routed.encode(packet)?;
        if parent == CONTROLLER {
            application.send_to_controller(packet);
        } else {
            self.access.load(packet);
            self.send_packet(now, parent, false);
        }
        Some(())
    }

    fn send_beacon(&mut self, now: Instant) -> Option<()> {
        if !self.access.is_idle() {
            return None;
        }
        // A mote that is about to sleep offers no way, so that its children find another.
        let (interval, tree, heard) = if let Some(seconds) = self.take_leave() {
            let interval = seconds.saturating_add(self.beacons.longest_interval());
            (interval, Some(Tree::ADRIFT), heapless::Vec::new())
        } else {
            let beacon = self.beacons.take(now, self.tree.parent.is_some(), &mut self.random)?;
            let tree = beacon.is_controller_beacon.then_some(self.tree);
            (beacon.interval, tree, self.neighbours.addresses())
        };
        let body =
            tree.map_or(Body::Beacon { interval }, |Tree { parent, hops, generation, .. }| {
                let (parent, heard) = (parent.unwrap_or(BROADCAST), List::new(&heard));
                Body::ControllerBeacon { interval, parent, generation, hops, heard }
            });
        let beacon = Packet { ttl: 1, ..Packet::new(self.address, BROADCAST, body) };
        self.access.load(beacon.encode(&mut [0; MAX_PACKET_LEN]).ok()?);
        self.access.start(now, Target::Everyone);
        Some(())
    }

    pub(super) fn note_outcome(&mut self, now: Instant, outcome: &Outcome) {
        if !outcome.has_succeeded {
            count(&mut self.losses.undelivered);
        }
        if let Target::TwoWay { address, .. } = outcome.target
            && let Some(neighbour) = self.neighbours.get_mut(address)
        {
            neighbour.note_delivery(now, outcome.failures, outcome.has_succeeded);
            if outcome.failures > 0 {
                self.choose_parent(now);
            }
        }
    }
}
