//! Readings, by the paths on which they reach a gateway.
//!
//! One that comes over a mote's reliable connection (channel) is confirmed end to end: the mote
//! gets its receipt only when the gateway's user says that the reading is safe. Together with the
//! mote's retries that gives at-least-once delivery, and a [`ReadingId`] lets the user discard
//! repeats.

use std::collections::BTreeMap;
use std::fmt;

use sof_control::hub::{Order, SendError};
use sof_match::Packet;
use sof_radio::channel::Epoch;
use sof_radio::{CONSUMERS, FormatKind, Framed, NO_ADDRESS, PAYLOAD_PROTOCOL};
use sof_wire::bare::{forwarding, u16_at};
use sof_wire::mini_flow::{self, PacketType};
use sof_wire::openflow::{PacketIn, PacketInReason, Port};
use sof_wire::sdwsn::{self, Body, CONTROLLER, Header};
use sof_wire::{Encode, List};

use super::channels::Channels;

/// What a mote's application has measured.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// The address of the mote that made the reading. It may be forged unless `is_authentic` is
    /// set. It is 65535 for a packet without addresses that has crossed the air or a sink's line.
    pub mote: u16,
    /// How it came to the gateway.
    pub via: Via,
    /// Whether the reading came from `mote` over its own encrypted connection (channel), so that
    /// nobody else can have made or altered it. It is `false` for any packet that has crossed the
    /// air outside such a connection.
    pub is_authentic: bool,
    /// Whether the reading may combine several motes' values, such as their mean. That is so if it
    /// came in an SDWSN data packet whose aggregate bit ("may be combined") is clear. A flow's
    /// aggregate action clears that bit in the packets that it makes.
    pub is_combined: bool,
    /// The reading as a packet of its own: SDWSN's or MINI-FLOW's header, and the payload. A packet
    /// in any other format is all payload.
    packet: Vec<u8>,
    payload_at: usize,
    pub(super) consumers: Vec<String>,
}

/// The mote or device over whose channel a reading has come.
#[derive(Clone, Copy, Debug)]
pub struct Sender {
    pub mote: u16,
    /// Whether the channel is encrypted.
    pub is_keyed: bool,
    /// Whether this is a device whose packets lack the forwarding header.
    pub has_own_format: bool,
    /// The format of a mote's packets. A device states none, and so has the default.
    pub format: FormatKind,
}

/// The path on which a [`Reading`] came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Via {
    /// Over the mote's reliable connection to the gateway (its channel). The mote waits for
    /// [`Gateway::confirm`](crate::Gateway::confirm).
    Channel(ReadingId),
    /// In a packet-in, from a flow on the mote with this address that outputs to the controller.
    PacketIn(u16),
    /// As an ordinary data packet, which the motes' flow tables forwarded to the sink with this
    /// address.
    Sink(u16),
    /// Through the [uplink](sof_radio::device::UPLINK) of the device with this address.
    Uplink(u16),
}

/// Identifies a reading that came over its mote's reliable connection (channel). A repeat has the
/// same id, even after the gateway has restarted. It is displayed as the mote's address, its epoch
/// (boot number) in hexadecimal, and a sequence number: `14-00000000002a-7`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReadingId {
    pub(super) mote: u16,
    epoch: u64,
    sequence: u32,
}

impl fmt::Display for ReadingId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:012x}-{}", self.mote, self.epoch, self.sequence)
    }
}

/// Counts of what has become of readings in a [`Gateway`](crate::Gateway).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadingCounts {
    /// Readings that the gateway has passed to its caller.
    pub received: u64,
    /// Readings that a mote sent again and that the gateway recognised, and so did not pass to its
    /// caller twice.
    pub repeats: u64,
    /// Readings that were dropped or refused, because the gateway does not
    /// [take readings](crate::Config::takes_readings).
    pub unwanted: u64,
    /// Packets that were lost between a sink and the gateway, as gaps in the sink's numbering show.
    pub lost_on_line: u64,
}

impl Reading {
    /// The bytes that the mote's application sent. An SDWSN data packet can hold several readings:
    /// the payload of each is then the body that such a packet would have with that reading alone.
    /// In both cases, attribute offsets count a 10-byte header, so offset 10 is the payload's first
    /// byte.
    ///
    /// In MINI-FLOW's [format](sof_radio::DataFormat) the payload follows the header and its
    /// options, which offsets count. In any other format of a mote or a
    /// [device](sof_radio::device::Config::format), this is the whole packet or confirmed reading,
    /// and offsets count from its first byte.
    pub fn payload(&self) -> &[u8] {
        &self.packet[self.payload_at..]
    }

    /// The names of the program's consumers that have [asked for](crate::Gateway::set_interests) this
    /// reading, in alphabetical order. It is empty for a reading that came for another reason.
    pub fn consumers(&self) -> &[String] {
        &self.consumers
    }

    pub(crate) fn packet(&self) -> &[u8] {
        &self.packet
    }

    /// Makes a reading from a payload that came over its mote's reliable connection (channel). It
    /// gets the header that it would have had as a data packet, so that attributes have
    /// the same offsets either way. The header's length is wrong for a payload over 245 bytes,
    /// which no mote sends.
    fn of_channel(id: ReadingId, payload: &[u8], sender: Sender) -> Self {
        let bare = Self::bare(id.mote, Via::Channel(id), sender.is_keyed, payload);
        match sender.format {
            FormatKind::Sdwsn if !sender.has_own_format => {}
            FormatKind::MiniFlow => {
                let header = mini_flow::Packet::new(PacketType::DATA, id.mote, CONTROLLER, &[]);
                let header = mini_flow::Packet { sinks: u8::MAX, ..header };
                let mut packet = header.encode_to_vec().unwrap_or_default();
                let payload_at = packet.len();
                packet.extend(payload);
                packet[1] = packet.len() as u8;
                return Self { packet, payload_at, ..bare };
            }
            _ => return bare,
        }
        let header = &mut sof_wire::bare::Buffer::<{ Header::LEN }>::new();
        forwarding::start(header, [sdwsn::FIRST_TTL, PAYLOAD_PROTOCOL], [id.mote, CONTROLLER]);
        let mut packet = [&header[..], payload].concat();
        forwarding::seal(&mut packet);
        Self { packet, payload_at: Header::LEN, ..bare }
    }

    /// A reading that is all payload.
    fn bare(mote: u16, via: Via, is_authentic: bool, payload: &[u8]) -> Self {
        let packet = payload.to_vec();
        Self {
            mote,
            via,
            is_authentic,
            is_combined: false,
            packet,
            payload_at: 0,
            consumers: Vec::new(),
        }
    }

    /// The readings in a packet that a flow of `sender` has put on its channel. `is_local` says that
    /// the packet came from the sender's own application.
    pub(super) fn from_flow(sender: Sender, packet: &[u8], via: Via, is_local: bool) -> Vec<Self> {
        let Sender { mote, is_keyed, has_own_format, .. } = sender;
        if has_own_format {
            return vec![Self::bare(mote, via, is_keyed && is_local, packet)];
        }
        let is_own = is_local && Header::parse(packet).is_ok_and(|header| header.source == mote);
        Self::in_packet(packet, via, is_keyed && is_own)
    }

    /// The readings in a packet that came through the flow tables: each of those in an SDWSN data
    /// packet, or else the whole packet as one. `is_first_hand` says that the packet came straight
    /// from its source over an encrypted channel.
    fn in_packet(packet: &[u8], via: Via, is_first_hand: bool) -> Vec<Self> {
        let Some(packet) = forwarding::check(packet) else { return Vec::new() };
        let header = Header::parse(packet).ok().filter(|header| header.source != CONTROLLER);
        let Some(Header { source, .. }) = header else { return Vec::new() };
        let Ok(data @ sdwsn::Packet { body: Body::Data { records }, .. }) =
            sdwsn::Packet::parse(packet)
        else {
            let whole = Self::bare(source, via, is_first_hand, packet);
            return vec![Self { payload_at: Header::LEN, ..whole }];
        };
        let alone = |record: sdwsn::Record| {
            let (mote, records) = (record.address, [record]);
            let body = Body::Data { records: List::new(&records) };
            let packet = sdwsn::Packet { source: mote, body, ..data }.encode_to_vec().ok()?;
            // A packet whose aggregate bit ("may still be combined") is clear may have been
            // combined from several, and so may hold readings that the mote heard by radio, which
            // anyone can forge.
            let is_authentic = is_first_hand && data.aggregate && mote == source;
            let (is_combined, payload_at) = (!data.aggregate, Header::LEN);
            Some(Self {
                mote,
                via,
                is_authentic,
                is_combined,
                packet,
                payload_at,
                consumers: Vec::new(),
            })
        };
        records.iter().filter_map(alone).collect()
    }

    /// A mote's packet from `source` in another format than SDWSN. `None` if it is the controller's.
    fn of_other_format(format: FormatKind, packet: &[u8], source: u16, via: Via) -> Option<Self> {
        let payload_at = match format {
            FormatKind::MiniFlow => {
                packet.len() - mini_flow::Packet::parse(packet).ok()?.payload.len()
            }
            _ => 0,
        };
        (source != CONTROLLER)
            .then(|| Self { payload_at, ..Self::bare(source, via, false, packet) })
    }

    /// The reading in the `frame` of a packet-in from a mote whose format is not SDWSN.
    fn in_other_frame(sender: Sender, frame: &[u8], is_local: bool) -> Option<Self> {
        /// The offset of the network address that ends an Ethernet header's source.
        const SOURCE_AT: usize = 10;

        let Sender { mote, is_keyed, format, .. } = sender;
        let is_implied = is_local && format == FormatKind::Attributes;
        let source = if is_implied { mote } else { u16_at(frame, SOURCE_AT) };
        let packet = frame.get(Packet::HEADER_LEN..)?;
        let reading = Self::of_other_format(format, packet, source, Via::PacketIn(mote))?;
        Some(Self { is_authentic: is_keyed && is_local && source == mote, ..reading })
    }

    /// The readings in a packet-in. A table miss yields none, since its packet only
    /// asks for a route and will then travel on. Nor does a route request that the built-in SD-EAR
    /// routing has itself sent from one area (zone) of the network to another.
    pub(super) fn in_packet_in(sender: Sender, packet_in: &PacketIn<'_>) -> Vec<Self> {
        let packet = packet_in.data.get(Packet::HEADER_LEN..).unwrap_or_default();
        let is_local = sof_net::controller::in_port(packet_in) == Port::LOCAL;
        match packet_in.reason {
            PacketInReason::ACTION if !sof_control::plan::is_handover(packet_in) => {
                match sender.format {
                    FormatKind::Sdwsn => {
                        Self::from_flow(sender, packet, Via::PacketIn(sender.mote), is_local)
                    }
                    _ => Vec::from_iter(Self::in_other_frame(sender, packet_in.data, is_local)),
                }
            }
            _ => Vec::new(),
        }
    }
}

/// A data packet that a sink has output to `LOCAL`, and has copied to its line.
pub struct SinkPacket {
    pub sink: u16,
    pub readings: Vec<Reading>,
    /// Whether the packet is of a kind that is routed by attribute.
    pub is_for_consumers: bool,
    /// How many of the sink's packets were lost on the line just before this one.
    pub lost_before: u16,
}

/// Reads the data packets that sinks pass to the gateway outside their reliable connections
/// (channels), and detects lost ones. A sink appends its address and a running count to each
/// packet, which is as it was on the air. In the user's own format the packet's source and
/// destination come first.
#[derive(Debug, Default)]
pub struct SinkStreams {
    /// For each sink's address, the running count in its last packet. A gap in the counts is a
    /// loss.
    counts: BTreeMap<u16, u16>,
}

impl SinkStreams {
    /// `None` unless `bytes` are a packet with a sink's trailer.
    pub fn read(&mut self, bytes: &[u8]) -> Option<SinkPacket> {
        let framed = Framed::parse(bytes)?;
        let (format, packet) = (framed.kind(), framed.packet());
        let (stated, &[a, b, c, d]) = bytes[framed.as_bytes().len()..].split_last_chunk()?;
        let [source, destination] = match (format, stated) {
            (FormatKind::Sdwsn, []) => {
                [forwarding::SOURCE_AT, forwarding::DESTINATION_AT].map(|at| u16_at(packet, at))
            }
            (FormatKind::MiniFlow, []) => {
                mini_flow::Header::parse(packet).map(|it| [it.source, it.destination]).ok()?
            }
            (FormatKind::Attributes, []) => [NO_ADDRESS, CONSUMERS],
            (FormatKind::Own, [_, _, _, _]) => [0, 2].map(|at| u16_at(stated, at)),
            _ => return None,
        };
        let (sink, count) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
        let gap =
            self.counts.insert(sink, count).map(|last| count.wrapping_sub(last).wrapping_sub(1));
        let readings = match format {
            FormatKind::Sdwsn => Reading::in_packet(packet, Via::Sink(sink), false),
            _ => Vec::from_iter(Reading::of_other_format(format, packet, source, Via::Sink(sink))),
        };
        let is_for_consumers = destination == CONSUMERS;
        Some(SinkPacket { sink, readings, is_for_consumers, lost_before: gap.unwrap_or(0) })
    }

    /// Forgets the packet count of a sink that has restarted, so that its new numbering shows no
    /// loss.
    pub fn restart(&mut self, sink: u16) {
        self.counts.remove(&sink);
    }
}

/// The newest reading that one mote has sent over its reliable connection (channel), and the
/// gateway's answer (receipt). A mote has only one unanswered reading at a time.
#[derive(Debug, Default)]
pub struct Receipts(Option<Newest>);

#[derive(Debug)]
struct Newest {
    id: ReadingId,
    payload: Vec<u8>,
    /// Whether the gateway's user has accepted the reading. `None` until it has said.
    is_accepted: Option<bool>,
    owes_receipt: bool,
}

impl Receipts {
    /// Records a reading that came over the mote's reliable connection (channel), and returns it
    /// for the gateway's user. `None` if it repeats a reading that the user has accepted, or has
    /// yet to answer.
    pub fn receive(
        &mut self,
        sender: Sender,
        (epoch, sequence): (Epoch, u32),
        payload: Vec<u8>,
    ) -> Option<Reading> {
        let id = ReadingId { mote: sender.mote, epoch: epoch.number(), sequence };
        if let Some(newest) = &mut self.0
            && (newest.id, &newest.payload) == (id, &payload)
            && newest.is_accepted != Some(false)
        {
            newest.owes_receipt = newest.is_accepted.is_some();
            return None;
        }
        let reading = Reading::of_channel(id, &payload, sender);
        self.0 = Some(Newest { id, payload, is_accepted: None, owes_receipt: false });
        Some(reading)
    }

    /// Records whether the gateway's user has accepted the reading `id`, unless the mote has moved
    /// on to another reading.
    pub fn answer(&mut self, id: ReadingId, is_accepted: bool) {
        if let Some(newest) = self.0.as_mut().filter(|newest| newest.id == id) {
            (newest.is_accepted, newest.owes_receipt) = (Some(is_accepted), true);
        }
    }

    /// Sends the mote the receipt for its newest reading, if one is due. Without a session the
    /// receipt is dropped, since the mote will repeat the reading in its next session.
    pub fn flush(&mut self, channels: &mut Channels) {
        let Some(newest) = self.0.as_mut().filter(|newest| newest.owes_receipt) else { return };
        let ReadingId { mote, epoch, sequence } = newest.id;
        let receipt = Order::Receipt { sequence, is_accepted: newest.is_accepted == Some(true) };
        // Send the receipt only if the mote has not restarted since the reading (its epoch is the
        // same), because after a restart it uses the same sequence numbers for other readings.
        newest.owes_receipt = channels.hub().mote_epoch(mote).map(Epoch::number) == Some(epoch)
            && channels.send_order(mote, receipt) == Err(SendError::Busy);
    }
}
