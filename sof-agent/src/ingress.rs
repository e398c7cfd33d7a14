//! Takes packets from ports, singly or in batches, and starts them on the pipeline.

use core::hint::black_box;

use sof_match::{Addresses, Packet};
use sof_table::{FlowId, Instant, Store};
use sof_wire::openflow::{GroupId, Port, TableId};

use crate::format::Layout;
use crate::memory::{Bounded, Spares};
use crate::pipeline::FirstFlow;
use crate::{Agent, Memory, PacketFormat, Transport};

/// How many packets are looked up together. More would gain little, and take more stack.
const BATCH: usize = 64;

/// A packet that enters the switch, as one of [a batch](Agent::handle_packets).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arrival<'a> {
    /// When the packet came in.
    pub time: Instant,
    /// The ingress port.
    pub port: Port,
    /// The packet, in the port's [format](PacketFormat).
    pub packet: &'a [u8],
}

/// How a valid packet becomes the Ethernet frame that OpenFlow sees.
#[derive(Clone, Copy)]
enum Framing {
    /// It is one already.
    Ethernet,
    /// It is a sensor packet, and gets a header that is made of its addresses.
    Sensor(Option<Addresses>),
}

impl Framing {
    /// `None` if `bytes` are invalid in `format`, or a sensor packet too long for the memory `M`.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn of<M: Memory>(format: PacketFormat, bytes: &[u8]) -> Option<Self> {
        let fits = Packet::HEADER_LEN + bytes.len() <= M::Frame::LIMIT;
        match format.0 {
            Layout::Ethernet => (bytes.len() >= Packet::HEADER_LEN).then_some(Self::Ethernet),
            _ if !fits => None,
            Layout::Unaddressed => Some(Self::Sensor(None)),
            Layout::Addressed(read) => Some(Self::Sensor(Some(read(bytes)?))),
        }
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn parse(self, in_port: Port, bytes: &[u8]) -> Option<Packet<'_>> {
        match self {
            Self::Ethernet => Packet::ethernet(in_port, bytes),
            Self::Sensor(addresses) => Some(Packet::sensor(in_port, addresses, bytes)),
        }
    }

    /// The frame of `bytes`, which is written to `room` if it needs a header.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn frame<'f>(self, bytes: &'f [u8], room: &'f mut impl Bounded<u8>) -> &'f [u8] {
        let Self::Sensor(addresses) = self else { return bytes };
        room.resize(0, 0);
        room.append(&Packet::sensor_header(addresses));
        room.append(bytes);
        room
    }
}

impl<S: Store, M: Memory> Agent<S, M> {
    /// Takes a packet that came in on a port, in that port's [format](PacketFormat).
    ///
    /// The agent puts an Ethernet header in front of a sensor packet, so that OpenFlow can match
    /// it. Byte counters include that header.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        in_port: Port,
        bytes: &[u8],
        transport: &mut dyn Transport,
    ) {
        self.handle_timeout(now, transport);
        let Some(framing) = self.framing(in_port, bytes) else {
            return self.drop_invalid(now, in_port, transport);
        };
        let mut room = self.switch.spares.take();
        if let Some(packet) = &framing.parse(in_port, bytes) {
            let frame = framing.frame(bytes, &mut room);
            self.pipeline(now, transport).arrive(in_port, frame, packet, FirstFlow::Unknown);
        }
        self.switch.spares.put(room);
    }

    /// Takes many packets, in order. The effect is exactly that of
    /// [`handle_packet`](Self::handle_packet) for each, but they are looked up together, which in a
    /// large table is faster. It needs about 8 KiB of stack.
    pub fn handle_packets(&mut self, mut arrivals: &[Arrival<'_>], transport: &mut dyn Transport) {
        while let [Arrival { time, port, packet }, rest @ ..] = arrivals {
            let change = self.next_change();
            let unchanged = arrivals.iter().take_while(|it| change.is_none_or(|at| it.time < at));
            match arrivals.split_at(unchanged.take(BATCH).count()) {
                (batch @ [_, _, ..], rest) => {
                    self.handle_batch(batch, transport);
                    arrivals = rest;
                }
                _ => {
                    self.handle_packet(*time, *port, packet, transport);
                    arrivals = rest;
                }
            }
        }
    }

    /// The earliest time at which the flows or the ports can change without a call that changes
    /// them. Packets from before it may be parsed and looked up ahead of their turn.
    fn next_change(&self) -> Option<Instant> {
        // Any packet may give a radio's port an entry, in place of another's.
        if self.switch.config.counts_radio_ports {
            return Some(Instant::ZERO);
        }
        let expiry = self.table.next_expiry();
        #[cfg(feature = "alloc")]
        let expiry = Instant::earlier(expiry, self.deletes.next_deadline());
        expiry
    }

    /// Parses up to [`BATCH`] packets, finds their flows in table 0, and then runs them in order.
    fn handle_batch(&mut self, batch: &[Arrival<'_>], transport: &mut dyn Transport) {
        let (mut framings, mut packets) = ([None; BATCH], heapless::Vec::<_, BATCH>::new());
        for (&Arrival { port, packet, .. }, framing) in batch.iter().zip(&mut framings) {
            *framing = self.framing(port, packet);
            // Each arm builds its packet in place. A copy would wait for the fields to be stored.
            match *framing {
                Some(Framing::Ethernet) => packets.extend(Packet::ethernet(port, packet)),
                Some(Framing::Sensor(it)) => packets.extend([Packet::sensor(port, it, packet)]),
                None => {}
            }
        }
        let mut flows = [None::<FlowId>; BATCH];
        self.table.lookup_batch(TableId(0), &packets, &mut flows);
        // Touch each flow's instructions now, so that their cache misses overlap.
        for flow in flows.iter().filter_map(|&id| self.table.flow(id?)) {
            black_box(flow.instructions().as_encoded().and_then(<[u8]>::last).copied());
        }

        let (mut room, mut found) = (self.switch.spares.take(), packets.iter().zip(&flows));
        let mut previous = None;
        for (&Arrival { time, port, packet: bytes }, framing) in batch.iter().zip(&framings) {
            if previous.replace(time) != Some(time) {
                self.handle_timeout(time, transport);
            }
            match framing.and_then(|framing| Some((framing, found.next()?))) {
                Some((framing, (packet, &flow))) => {
                    let (frame, first) = (framing.frame(bytes, &mut room), FirstFlow::Found(flow));
                    self.pipeline(time, transport).arrive(port, frame, packet, first);
                }
                None => self.drop_invalid(time, port, transport),
            }
        }
        self.switch.spares.put(room);
    }

    /// `None` if `in_port` takes no packets, or none such as `bytes`.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn framing(&self, in_port: Port, bytes: &[u8]) -> Option<Framing> {
        let format = match self.switch.ports.get(in_port) {
            Some(entry) => entry.can_receive().then_some(entry.spec.format),
            None => self.switch.radio_format(in_port),
        };
        Framing::of::<M>(format?, bytes)
    }

    fn drop_invalid(&mut self, now: Instant, in_port: Port, transport: &dyn Transport) {
        if let Some(entry) = self.switch.counters_of(now, in_port, transport) {
            entry.received.count(false, 0);
        }
        self.switch.counts.received += 1;
        self.switch.counts.dropped += 1;
    }

    /// Resumes a packet that the transport has [held](Transport::hold) at a fast-failover group,
    /// and sends it through the group's first live bucket.
    ///
    /// This method runs no timers, so anything that it gives the transport is this packet. The
    /// packet was already [counted](Self::counts) as forwarded when it was held.
    pub fn run_group(
        &mut self,
        now: Instant,
        group: GroupId,
        in_port: Port,
        packet: &[u8],
        transport: &mut dyn Transport,
    ) {
        let format = self.switch.config.radio.unwrap_or(PacketFormat::UNADDRESSED);
        if let Some(framing @ Framing::Sensor(_)) = Framing::of::<M>(format, packet) {
            let mut room = M::Frame::EMPTY;
            let frame = framing.frame(packet, &mut room);
            self.pipeline(now, transport).run_group(in_port, frame, group);
        }
    }
}
