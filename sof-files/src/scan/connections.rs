//! Tracks the TCP connections in a capture, and reassembles each direction into messages, in
//! bounded memory.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use etherparse::{LaxNetSlice, LaxSlicedPacket, TcpSlice, TransportSlice};

use super::deframer::Deframer;
use super::reassembly::{Piece, Reassembly};
use super::{Content, Finding, Flaw, Framing, Place, Stamp};

/// The most memory that all streams may hold together, in bytes. Above it, the least recently
/// active streams are closed.
const MAX_FOOTPRINT: usize = 64 << 20;

/// How many bytes a TCP segment's sequence number may be behind the next one expected. No
/// retransmission is that old, so a segment further behind belongs to a new connection on the same
/// ports.
const MAX_LAG: i64 = 64 << 20;

/// The source and destination of one direction of a TCP connection.
type AddressPair = (SocketAddr, SocketAddr);

/// A captured TCP segment, with its addresses.
pub struct Segment<'a> {
    addresses: AddressPair,
    tcp: TcpSlice<'a>,
    /// How many bytes at the end of the segment the capture cut off.
    uncaptured: usize,
}

impl<'a> Segment<'a> {
    /// Parses the TCP segment in an Ethernet frame. `None` if the frame has none.
    pub fn of(ethernet: &'a [u8]) -> Option<Self> {
        let packet = LaxSlicedPacket::from_ethernet(ethernet).ok()?;
        let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
        let (from, to, sent_len): (IpAddr, IpAddr, _) = match packet.net? {
            LaxNetSlice::Ipv4(ip) => {
                let header = ip.header();
                let sent_len = header.payload_len().map_or(0, usize::from);
                let sent_len = sent_len.saturating_sub(ip.extensions().to_header().header_len());
                (header.source_addr().into(), header.destination_addr().into(), sent_len)
            }
            LaxNetSlice::Ipv6(ip) => {
                let header = ip.header();
                let sent_len = usize::from(header.payload_length());
                let sent_len = sent_len.saturating_sub(ip.extensions().slice().len());
                (header.source_addr().into(), header.destination_addr().into(), sent_len)
            }
            LaxNetSlice::Arp(_) => return None,
        };
        let addresses = ((from, tcp.source_port()).into(), (to, tcp.destination_port()).into());
        Some(Self { addresses, uncaptured: sent_len.saturating_sub(tcp.slice().len()), tcp })
    }

    /// Whether `bytes` are an Ethernet frame that holds a TCP segment, none of it cut off.
    fn is_whole_frame(bytes: &'a [u8]) -> bool {
        Self::of(bytes).is_some_and(|segment| segment.uncaptured == 0)
    }

    /// The Ethernet frame for a dump of a whole TCP segment, in such a frame, behind Linux's cooked
    /// header, or from the IP header on, as `tcpdump -x` prints it.
    pub fn frame_of_dump(bytes: &[u8]) -> Option<Vec<u8>> {
        if Segment::is_whole_frame(bytes) {
            return Some(bytes.to_vec());
        }
        let (ether_type, packet): (&[u8], _) = match bytes {
            [0x45..=0x4f, ..] => (&[0x08, 0x00], bytes),
            [0x60..=0x6f, ..] => (&[0x86, 0xdd], bytes),
            [0, 0..=4, ..] => (bytes.get(14..16)?, &bytes[16..]),
            _ => (bytes.get(..2)?, bytes.get(20..)?),
        };
        Some([&[0; 12], ether_type, packet].concat()).filter(|it| Segment::is_whole_frame(it))
    }
}

#[derive(Debug, Default)]
pub struct Connections {
    open: HashMap<AddressPair, Stream>,
    /// The memory that all the open streams hold, in bytes.
    footprint: usize,
    /// The open streams that have changed, and so may have new messages or errors to return.
    dirty: VecDeque<AddressPair>,
    /// Closed streams whose last messages or errors have not been returned yet.
    closed: VecDeque<Stream>,
}

impl Connections {
    /// Adds a segment. Call [`pop`](Self::pop) until it returns `None` before adding the next.
    pub fn push(&mut self, segment: &Segment<'_>, stamp: Stamp, framing: &dyn Framing) {
        let Segment { addresses: addresses @ (from, to), ref tcp, uncaptured } = *segment;
        let sequence = tcp.sequence_number().wrapping_add(tcp.syn().into());
        if tcp.ack() {
            self.update_and_mark((to, from), |stream| {
                stream.reassembly.acknowledge(tcp.acknowledgment_number());
            });
        }
        if tcp.rst() {
            return;
        }

        let is_replaced = |Stream { reassembly, .. }: &Stream| {
            tcp.syn() && reassembly.origin() != sequence || reassembly.lead(sequence) < -MAX_LAG
        };
        if self.open.get(&addresses).is_some_and(is_replaced) {
            self.close(addresses);
        }
        if !self.open.contains_key(&addresses) {
            let opens = tcp.syn() || !tcp.payload().is_empty();
            if !opens || !framing.claims([from.port(), to.port()], tcp.payload()) {
                return;
            }
            let stream = Stream::new(addresses, sequence, tcp.syn(), stamp);
            self.footprint += stream.footprint();
            self.open.insert(addresses, stream);
        }
        self.update_and_mark(addresses, |stream| {
            stream.last_frame = stamp.frame;
            stream.reassembly.push(
                sequence,
                tcp.payload(),
                tcp.payload().len() + uncaptured,
                stamp,
            );
        });
    }

    /// Returns the next message or error of any stream, or `None` if more segments are needed.
    pub fn pop(&mut self, framing: &dyn Framing) -> Option<Finding> {
        loop {
            if let Some(stream) = self.closed.front_mut() {
                match stream.pop(framing) {
                    None => self.closed.pop_front(),
                    finding => return finding,
                };
            } else if let Some(&addresses) = self.dirty.front() {
                match self.update(addresses, |stream| stream.pop(framing)).flatten() {
                    None => self.dirty.pop_front(),
                    finding => return finding,
                };
            } else if self.footprint > MAX_FOOTPRINT {
                self.close_idlest(MAX_FOOTPRINT / 2);
            } else {
                return None;
            }
        }
    }

    pub fn close_all(&mut self) {
        self.close_idlest(0);
    }

    /// Closes the least recently active streams until the rest hold at most `footprint` bytes.
    fn close_idlest(&mut self, footprint: usize) {
        let mut idlest: Vec<_> = self.open.values().map(|s| (s.last_frame, s.addresses)).collect();
        idlest.sort_unstable();
        for (_, addresses) in idlest {
            if self.footprint > footprint {
                self.close(addresses);
            }
        }
    }

    fn close(&mut self, addresses: AddressPair) {
        if let Some(mut stream) = self.open.remove(&addresses) {
            self.footprint -= stream.footprint();
            stream.reassembly.close();
            stream.is_closed = true;
            self.closed.push_back(stream);
        }
    }

    /// Changes a stream, if it is open, and queues it to be checked for new messages or errors.
    fn update_and_mark(&mut self, addresses: AddressPair, change: impl FnOnce(&mut Stream)) {
        if self.update(addresses, change).is_some() {
            self.dirty.push_back(addresses);
        }
    }

    /// Changes a stream and keeps the count of all streams' memory up to date. `None` if the stream
    /// is not open.
    fn update<T>(
        &mut self,
        addresses: AddressPair,
        change: impl FnOnce(&mut Stream) -> T,
    ) -> Option<T> {
        let stream = self.open.get_mut(&addresses)?;
        self.footprint -= stream.footprint();
        let result = change(stream);
        self.footprint += stream.footprint();
        Some(result)
    }
}

/// One direction of a TCP connection. It is kept after a FIN, so that late retransmissions are not
/// mistaken for a new stream.
#[derive(Debug)]
struct Stream {
    addresses: AddressPair,
    reassembly: Reassembly,
    deframer: Deframer,
    /// The number and time of the latest frame whose bytes have been passed on to be split into
    /// messages.
    stamp: Stamp,
    /// The frame number, in the capture, of this TCP stream's latest segment.
    last_frame: u64,
    /// The length in bytes of a stretch of the stream that was not captured, and the number and
    /// time of the frame after it. This gap is reported once the messages and errors before it have
    /// been returned.
    gap: Option<(u64, Stamp)>,
    is_closed: bool,
}

impl Stream {
    fn new(addresses: AddressPair, origin: u32, is_from_start: bool, stamp: Stamp) -> Self {
        let (reassembly, mut deframer) = (Reassembly::new(origin), Deframer::new());
        if !is_from_start {
            deframer.resume_after_gap(0);
        }
        Self {
            addresses,
            reassembly,
            deframer,
            stamp,
            last_frame: stamp.frame,
            gap: None,
            is_closed: false,
        }
    }

    /// The stream's memory in bytes, with an allowance for the hash map's spare capacity.
    const fn footprint(&self) -> usize {
        2 * size_of::<(AddressPair, Self)>()
            + self.reassembly.footprint()
            + self.deframer.footprint()
    }

    fn pop(&mut self, framing: &dyn Framing) -> Option<Finding> {
        let (offset, content) = loop {
            if let Some(found) = self.deframer.pop(framing) {
                break found;
            }
            if let Some((length, stamp)) = self.gap.take() {
                let offset = self.deframer.offset();
                self.deframer.resume_after_gap(length);
                self.stamp = stamp;
                break (offset, Content::Flaw(Flaw::Uncaptured(length)));
            }
            match self.reassembly.pop() {
                Some(Piece::Bytes(bytes, stamp)) => {
                    self.deframer.push(&bytes);
                    self.stamp = if stamp.frame > self.stamp.frame { stamp } else { self.stamp };
                }
                Some(Piece::Gap(length, stamp)) => {
                    self.deframer.end();
                    self.gap = Some((length, stamp));
                }
                None if self.is_closed && !self.deframer.is_ended() => self.deframer.end(),
                None => return None,
            }
        };
        let (from, to) = self.addresses;
        Some(Finding { place: Place::Tcp { stamp: self.stamp, from, to, offset }, content })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::scan::OpenFlow;
    use crate::scan::tests::segment;

    #[test]
    fn unfinished_messages_on_many_connections_stay_within_the_limit() {
        let mut unfinished = vec![0; 60_000];
        unfinished[..4].copy_from_slice(&[4, 2, 0xff, 0xff]);
        let (framing, mut connections) = (OpenFlow::default(), Connections::default());
        let mut first_closed = None;
        for port in 1..2000 {
            let stamp = Stamp { frame: port.into(), time: Duration::ZERO };
            let frame = segment([port, 6653], 0, &unfinished);
            connections.push(&Segment::of(&frame).unwrap(), stamp, &framing);
            first_closed = first_closed.or(connections.pop(&framing));
            if first_closed.is_some() {
                break;
            }
        }
        let Place::Tcp { from, .. } = first_closed.unwrap().place else { panic!() };
        assert_eq!(from.port(), 1);
        let held: usize = connections.open.values().map(Stream::footprint).sum();
        assert!(held == connections.footprint && held <= MAX_FOOTPRINT / 2);
    }
}
