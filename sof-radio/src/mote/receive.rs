//! What a mote does with a frame that it hears, and a sink with a packet from the controller.

use sof_agent::{Memory, neighbour};
use sof_table::{Instant, Store};
use sof_wire::directed::{Body, Hops, Packet, Stamp};
use sof_wire::sdwsn::{CONTROLLER, Header};
use sof_wire::{Encode, List};

use super::queue::Hop;
use super::transport::Outlets;
use super::{Application, Mote, Node, count};
use crate::access::{self, DataFrame, EVERYONE, Sequence};
use crate::buffer::concatenate;
use crate::channel::route::{MAX_PACKET_LEN, Routed};
use crate::config::is_mote;
use crate::discovery::{Heard, Numbered, Offer};

/// The protocols of discovery and the channel, which no flow sees or sends.
pub const fn is_control(protocol: u8) -> bool {
    matches!(protocol, 16..32)
}

/// A data frame of our network.
struct Arrival<'a> {
    sender: u16,
    receiver: u16,
    sequence: Sequence,
    wants_ack: bool,
    has_more: bool,
    payload: &'a [u8],
    /// When it began.
    start: Instant,
    rssi: i8,
}

impl<'a> Arrival<'a> {
    fn parse(now: Instant, pan: u16, bytes: &'a [u8], rssi: i8) -> Option<Self> {
        let DataFrame { sender, receiver, sequence, wants_ack, has_more, payload, .. } =
            DataFrame::parse(bytes).filter(|it| {
                it.pan == pan && is_mote(it.sender) && it.payload.len() <= MAX_PACKET_LEN
            })?;
        let start = now.as_micros().saturating_sub(access::airtime(bytes.len()).into());
        Some(Self {
            sender,
            receiver,
            sequence: Sequence(sequence),
            wants_ack,
            has_more,
            payload,
            start: Instant::from_micros(start),
            rssi,
        })
    }
}

impl<S: Store, M: Memory, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<S, M, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Takes a frame that ended at `now`, without its FCS, and its strength in dBm.
    ///
    /// The radio checks the FCS, and acknowledges the frames for this mote that ask for it. Frames
    /// for other motes are welcome too, since they show who is in range.
    #[inline(never)]
    pub fn handle_frame(
        &mut self,
        now: Instant,
        frame: &[u8],
        rssi: i8,
        application: &mut dyn Application,
    ) {
        let is_asleep = self.is_asleep(now);
        let node = &mut self.node;
        let Some(arrival) = Arrival::parse(now, node.pan, frame, rssi) else { return };
        if is_asleep
            || arrival.sender == node.address
            || node.access.handle_call(now, arrival.sender, arrival.payload)
        {
            return;
        }
        if self.take_packet(now, &arrival, application).is_none() {
            count(&mut self.node.losses.refused);
        }
    }

    fn take_packet(
        &mut self,
        now: Instant,
        arrival: &Arrival<'_>,
        application: &mut dyn Application,
    ) -> Option<()> {
        let node = &mut self.node;
        let header = Header::parse(arrival.payload).ok()?;
        let bytes = arrival.payload.get(..header.length.into())?;
        // Any other protocol's body is unknown to this parser, and passes.
        let packet = Packet::parse(arrival.payload).ok()?;
        let is_new = node.hear(now, arrival, &packet);
        if !is_new || ![node.address, EVERYONE].contains(&arrival.receiver) {
            return Some(());
        }
        if let Some(routed) = Routed::of(&packet).filter(|_| arrival.receiver != EVERYONE) {
            return node.take_segment(now, &routed, application);
        }
        if is_control(header.protocol)
            || arrival.receiver == EVERYONE && !node.floods.hear(now, bytes)
        {
            return Some(());
        }

        let copy = &mut [0; MAX_PACKET_LEN];
        let length = concatenate(&[bytes], copy)?;
        Header { ttl: header.ttl.saturating_sub(1), ..header }.encode(copy).ok()?;
        let outlets = &mut Outlets::new(now, node, application);
        self.agent.handle_packet(
            now,
            neighbour::port(arrival.sender)?,
            copy.get(..length)?,
            outlets,
        );
        Some(())
    }

    /// Takes a packet that the controller has sent to this sink. Any other mote ignores it.
    pub fn handle_controller_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        let routed = Packet::parse(packet).ok().and_then(|packet| Routed::of(&packet));
        let is_taken = routed
            .filter(|routed| self.node.is_sink() && routed.source == CONTROLLER)
            .and_then(|routed| self.node.take_segment(now, &routed, application));
        if is_taken.is_none() {
            count(&mut self.node.losses.refused);
        }
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Node<NEIGHBOURS, BUFFER, MESSAGE>
{
    /// Learns what a frame shows of its sender, and returns whether its packet is new.
    fn hear(&mut self, now: Instant, arrival: &Arrival<'_>, packet: &Packet<'_>) -> bool {
        let &Arrival { sender, receiver, sequence, wants_ack, rssi, .. } = arrival;
        let (interval, offer) = match packet.body {
            Body::Beacon { interval } => (Some(interval), None),
            Body::ControllerBeacon { interval, parent, generation, hops, heard } => {
                let hears_us = heard.iter().any(|address| address == self.address);
                let is_child = parent == self.address;
                (Some(interval), Some(Offer { hops, generation, hears_us, is_child }))
            }
            _ => (None, None),
        };
        let is_for_us = receiver == self.address;
        if is_for_us && arrival.has_more {
            self.access.linger(now);
        }
        let attempts = if wants_ack { self.access.max_attempts() } else { 1 };
        let heard = Heard {
            sender,
            rssi,
            numbered: match receiver {
                EVERYONE => Numbered::Broadcast(sequence),
                _ if is_for_us => Numbered::Unicast(sequence, attempts),
                _ => Numbered::Overheard,
            },
            is_needed: is_for_us || offer.is_some_and(|offer| self.tree.needs(&offer)),
        };

        let (period, longest) = (self.access.period(), self.beacons.longest_interval());
        if self.neighbours.admit(&heard, longest, self.tree.parent) {
            self.beacons.announce_neighbour(now, period, &mut self.random);
        }
        let is_new = self.neighbours.hear(now, &heard, interval, longest);
        if let Some(stamp) = packet.stamp {
            self.watch_phase(arrival, stamp, is_for_us && !wants_ack);
        }
        if let Some((neighbour, offer)) = self.neighbours.get_mut(sender).zip(offer) {
            // One that has just restarted has heard nobody yet, and so cannot name us.
            let has_lost_way =
                offer.hops == Hops::UNREACHABLE && neighbour.offer.hops != offer.hops;
            neighbour.offer = offer;
            self.choose_parent(now);
            if (has_lost_way || is_new && offer.is_plea()) && self.tree.parent.is_some() {
                self.beacons.announce_way(now, period, &mut self.random);
            }
        }
        is_new
    }

    fn watch_phase(&mut self, arrival: &Arrival<'_>, stamp: Stamp, is_one_way: bool) {
        if let Some(cycle) = &self.access.cycle
            && let Some(neighbour) = self.neighbours.get_mut(arrival.sender)
            && let Some(shift) = neighbour.phase.observe(cycle, arrival.start, stamp, is_one_way)
        {
            self.tell(&Body::PhaseReport { sender: arrival.sender, receiver: self.address, shift });
        }
    }

    /// Takes a segment of our channel, or passes on another mote's.
    fn take_segment(
        &mut self,
        now: Instant,
        routed: &Routed<'_>,
        application: &mut dyn Application,
    ) -> Option<()> {
        if routed.destination == self.address {
            return self.channel.receive(routed.segment);
        }
        let mut relays = routed.collect_relays()?;
        let passes = relays.iter().filter(|&&relay| relay == self.address).count();
        let next = if routed.destination == CONTROLLER {
            if passes > 0 || routed.source == self.address {
                count(&mut self.losses.looped);
                self.distrust_parent(now);
                return Some(());
            }
            relays.push(self.address).ok()?;
            let Some(parent) = self.tree.parent else {
                // The sender has missed our last beacon.
                self.beacons.announce_way(now, self.access.period(), &mut self.random);
                count(&mut self.losses.undelivered);
                return Some(());
            };
            parent
        } else {
            // A route that named a relay twice would go round for ever.
            let is_simple = passes == 1 && !relays.contains(&routed.destination);
            routed.next_hop(self.address).filter(|&next| is_simple && is_mote(next))?
        };

        let buffer = &mut [0; MAX_PACKET_LEN];
        let packet = Routed { relays: List::new(&relays), ..*routed }.encode(buffer)?;
        if next == CONTROLLER {
            application.send_to_controller(packet);
        } else if self.segments.push(Hop::To(next), packet).is_none() {
            count(&mut self.losses.queue_full);
        }
        Some(())
    }

    /// Leaves a parent whose way has led back here.
    fn distrust_parent(&mut self, now: Instant) {
        if let Some(parent) = self.tree.parent.and_then(|parent| self.neighbours.get_mut(parent)) {
            parent.offer = Offer::NONE;
            self.choose_parent(now);
        }
    }
}
