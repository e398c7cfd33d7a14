//! The packets that carry simulated readings, in each format that a scenario can choose.
//!
//! A reading is a *record* of four 16-bit numbers: its source, its sequence number and two values.
//! SDWSN puts a byte of length before one or more records. In the other formats a payload is one
//! record, and any padding.

use sof_radio::{
    CONSUMERS, DataFormat, DestinationAttributes, FormatKind, Framed, PAYLOAD_PROTOCOL,
};
use sof_wire::bare::forwarding::{DATA_PROTOCOL, DESTINATION_AT, PROTOCOL_AT};
use sof_wire::bare::{after, first, u16_at};
use sof_wire::mini_flow::{self, Direction, Locations, PacketType};
use sof_wire::openflow::{Attribute, Cast};
use sof_wire::sdwsn::{self, Body, CONTROLLER, Header, Record};
use sof_wire::{Encode, List};

use super::Network;
use super::traffic::{Due, ReadingId};
use crate::scenario::schema::Format;

/// The protocol number of an SDWSN reading that is padded to the packet length that the scenario
/// gives. Such a packet starts like a data packet, but is never aggregated.
const PADDED: u8 = PAYLOAD_PROTOCOL;

const RECORD_LEN: usize = 8;

/// The length of a MINI-FLOW packet with its locations and one record.
pub const MINI_FLOW_LEN: u8 = (mini_flow::Header::LEN + 8 + RECORD_LEN) as u8;

/// Packets without addresses are quenched by their first value, which scenarios use for a zone.
const ZONE: Option<DestinationAttributes> =
    DestinationAttributes::new(&[Attribute { offset: 4, cast: Cast::U16 }]);

impl Format {
    /// The format that simulated motes are started with.
    pub fn of_mote(self) -> DataFormat {
        match self {
            Self::Sdwsn => DataFormat::SDWSN,
            Self::MiniFlow => DataFormat::MINI_FLOW,
            Self::Attributes => ZONE.map_or(DataFormat::ATTRIBUTES, DataFormat::attributes),
        }
    }

    /// The packet, as flows see it, in a frame's payload or an entry of a mote's queue. It is empty
    /// or has no readings if that holds one of the mote's own protocols.
    pub fn unframe(self, bytes: &[u8]) -> &[u8] {
        if self == Self::Sdwsn {
            return bytes;
        }
        let data = Framed::parse(bytes).filter(|framed| framed.kind() != FormatKind::Sdwsn);
        data.map_or(&[], |framed| framed.packet())
    }

    /// The readings that a packet carries. It trusts the packet, which a simulated mote has made,
    /// and ignores the lengths in SDWSN's headers, which an unfinished aggregate has yet to set.
    pub fn readings(self, packet: &[u8]) -> impl Iterator<Item = ReadingId> + use<'_> {
        self.readings_in_payload(self.payload(packet))
    }

    /// The readings in a payload, which is what follows a packet's header.
    pub fn readings_in_payload(self, payload: &[u8]) -> impl Iterator<Item = ReadingId> + use<'_> {
        let records = match self {
            Self::Sdwsn => payload.get(1..).unwrap_or_default(),
            Self::MiniFlow | Self::Attributes => first(payload, RECORD_LEN),
        };
        records.as_chunks::<RECORD_LEN>().0.iter().map(|&[a, b, c, d, ..]| ReadingId {
            source: u16::from_be_bytes([a, b]),
            sequence: u16::from_be_bytes([c, d]),
        })
    }

    /// What follows a packet's header, without SDWSN's padding.
    fn payload(self, packet: &[u8]) -> &[u8] {
        match (self, packet.get(PROTOCOL_AT)) {
            (Self::Sdwsn, Some(&DATA_PROTOCOL)) => after(packet, Header::LEN),
            (Self::Sdwsn, Some(&PADDED)) => first(after(packet, Header::LEN), 1 + RECORD_LEN),
            (Self::Sdwsn, _) => &[],
            (Self::MiniFlow, _) => mini_flow::Packet::parse(packet).map_or(&[], |it| it.payload),
            (Self::Attributes, _) => packet,
        }
    }

    /// A packet's destination. One without addresses is for any sink.
    pub fn destination(self, packet: &[u8]) -> u16 {
        match self {
            Self::Sdwsn => u16_at(packet, DESTINATION_AT),
            Self::MiniFlow => mini_flow::Header::parse(packet).map_or(0, |it| it.destination),
            Self::Attributes => CONTROLLER,
        }
    }
}

impl Network {
    /// The packet for the reading that is due, or only its payload if it is to be confirmed.
    pub(super) fn encode_reading(&self, due: &Due) -> Option<Vec<u8>> {
        let station = &self.stations[due.sender];
        let ([first_reading, second_reading], length) = (due.readings, due.length.map(|it| it.0));
        let (address, sequence) = (station.address, station.readings);
        let record = [address, sequence, first_reading, second_reading];
        // The record, padded so that it makes up the packet's length after a header of this many
        // bytes.
        let payload = |header_len: usize| {
            let mut payload = record.map(u16::to_be_bytes).concat();
            let padded_len = usize::from(length.unwrap_or(0)).saturating_sub(header_len);
            payload.resize(padded_len.max(RECORD_LEN), 0);
            payload
        };
        match self.scenario.raw.motes.format {
            Format::Sdwsn => {
                let record = Record { address, sequence, first_reading, second_reading };
                let mut packet = encode_sdwsn(record, due.destination, length)?;
                packet.drain(..if due.is_confirmed { Header::LEN } else { 0 });
                Some(packet)
            }
            _ if due.is_confirmed => Some(payload(Header::LEN)),
            Format::Attributes => Some(payload(0)),
            Format::MiniFlow => {
                let header = self.mini_flow_header(due);
                let payload = &payload(header.encoded_len());
                mini_flow::Packet { payload, ..header }.encode_to_vec().ok()
            }
        }
    }

    /// A MINI-FLOW data packet without a payload. Its interested sinks are those that would take it,
    /// with a bit for each of the first eight. It has locations if both its ends have positions,
    /// where a packet for any sink or for consumers gives the nearest sink's.
    fn mini_flow_header(&self, due: &Due) -> mini_flow::Packet<'static> {
        let (sender, destination) = (&self.stations[due.sender], due.destination);
        let is_interested = |sink| destination == CONTROLLER || sink == destination;
        let interested = || self.scenario.sinks().zip(0..).filter(|&(sink, _)| is_interested(sink));
        let direction = match interested().next() {
            Some(_) => Direction::Uplink,
            None if self.scenario.is_sink(sender.address) => Direction::Downlink,
            None => Direction::IntraLink,
        };
        let position = |mote| self.stations[self.scenario.index_of(mote)?].position();
        let locations = sender.position().and_then(|source| {
            let has_no_end = matches!(destination, CONTROLLER | CONSUMERS);
            let ends = self.scenario.sinks().filter(|_| has_no_end).chain([destination]);
            let destination = ends.filter_map(position).min_by_key(|end| {
                let square = |a: i16, b: i16| u64::from(a.abs_diff(b)).pow(2);
                square(end.x, source.x) + square(end.y, source.y)
            })?;
            Some(Locations { source, destination })
        });
        mini_flow::Packet {
            direction,
            sinks: interested().fold(0, |bits, (_, nth)| bits | 1_u8.unbounded_shl(nth)),
            locations,
            ..mini_flow::Packet::new(PacketType::DATA, sender.address, destination, &[])
        }
    }
}

/// An SDWSN data packet that may be aggregated, or with a `length` one that is padded to that.
fn encode_sdwsn(record: Record, destination: u16, length: Option<u8>) -> Option<Vec<u8>> {
    let body = Body::Data { records: List::new(std::slice::from_ref(&record)) };
    let packet =
        sdwsn::Packet { aggregate: true, ..sdwsn::Packet::new(record.address, destination, body) };
    let mut packet = packet.encode_to_vec().ok()?;
    if let Some(length) = length {
        let header = Header::parse(&packet).ok()?;
        packet.resize(length.into(), 0);
        Header { aggregate: false, protocol: PADDED, length, ..header }.encode(&mut packet).ok()?;
    }
    Some(packet)
}
