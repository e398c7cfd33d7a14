//! The lean agent's in-network aggregation. It has a single aggregate, which combines the sensor
//! readings (records) of SDWSN data packets. Packets of other protocols are forwarded unchanged.

use sof_table::Instant;
use sof_wire::bare::forwarding::{self, AGGREGATE_BIT, DATA_PROTOCOL, PROTOCOL_AT, TTL_AT};
use sof_wire::bare::{Buffer, after, after_mut, copy, first, u8_at};
use sof_wire::openflow::{Attribute, Cast, Port, Reduction};
use sof_wire::sdwsn::Header;

use super::actions::{AGGREGATE, aggregation};
use super::cursor::Cursor;
use super::pipeline::{InFlight, add};
use super::{Call, LeanFormat, MAX_PACKET_LEN};
use crate::aggregate::value;

/// The byte offset of the first record (one mote's readings) in an SDWSN data packet. The records
/// follow the header and a byte that states their length.
const RECORDS_AT: usize = Header::LEN + 1;
const ACTION_LEN: usize = AGGREGATE as u16 as usize;
const RECORD_LEN: usize = 8;
type Record = [u8; RECORD_LEN];

/// The readings, as records of SDWSN data packets, that an aggregate action has collected for one
/// destination.
#[repr(C)]
pub struct Aggregate {
    pub function: Reduction,
    /// The value to combine, for example by taking its minimum. Its offset counts from the start of
    /// an 8-byte record in an SDWSN data packet.
    attribute: Attribute,
    destination: u16,
    /// How many readings have been added, duplicates included. At 0 the aggregate is unused, and
    /// the other fields are stale.
    readings: u32,
    /// How many of the held packets have yet to be counted as forwarded or dropped.
    packets: u32,
    /// The ingress port of all the packets, or `CONTROLLER` if they differ. OpenFlow skips an
    /// output to the ingress port, and with `CONTROLLER` none is skipped.
    in_port: Port,
    /// The byte offset in the table's buffer of the flow that holds the readings back; `action` is
    /// that of its aggregate action. Offsets move when the table changes, so the aggregate must be
    /// sent before then.
    flow: usize,
    action: usize,
    deadline: Instant,
    /// The sum of the readings, for computing a mean. Each is first mapped to an unsigned number
    /// that sorts the same way (its [ordinal](value::ordinal)).
    sum: u64,
    pub packet: Buffer<MAX_PACKET_LEN>,
}

impl Aggregate {
    #[inline(always)]
    pub const fn new() -> Self {
        Self {
            function: Reduction::CONCATENATE,
            attribute: Attribute { offset: 0, cast: Cast::U8 },
            destination: 0,
            readings: 0,
            packets: 0,
            in_port: Port(0),
            flow: 0,
            action: 0,
            deadline: Instant::ZERO,
            sum: 0,
            packet: Buffer::new(),
        }
    }

    pub fn deadline(&self) -> Option<&Instant> {
        (self.readings != 0).then_some(&self.deadline)
    }

    pub const fn packets(&self) -> u32 {
        self.packets
    }

    fn has_room_for(&self, records: usize) -> bool {
        let keeps_one = matches!(self.function, Reduction::MIN | Reduction::MAX | Reduction::MEAN);
        keeps_one || records * RECORD_LEN <= self.packet.room()
    }

    /// Adds one reading, a record of an SDWSN data packet, to the aggregate. Returns `false` if it
    /// is discarded as a duplicate.
    #[inline(never)]
    fn take(&mut self, record: &Record) -> bool {
        let (is_first, (below, equal)) = (self.readings == 0, self.rank_of(record));
        self.readings += 1;
        self.sum = self.sum.wrapping_add(self.ordinal(record));
        let replaces = match self.function {
            Reduction::MIN => below + equal == 0,
            Reduction::MAX => below != 0 || is_first,
            Reduction::MEAN => is_first,
            Reduction::DROP_DUPLICATES if equal != 0 => return false,
            _ => {
                self.packet.put(record);
                false
            }
        };
        if replaces {
            self.keep_only(record);
        }
        true
    }

    fn keep_only(&mut self, record: &Record) {
        self.packet.truncate(RECORDS_AT);
        self.packet.put(record);
    }

    #[inline(never)]
    fn ordinal(&self, record: &Record) -> u64 {
        value::ordinal(self.attribute, record).unwrap_or(0)
    }

    /// How many stored records have a smaller attribute than `record`, and how many an equal one.
    #[inline(never)]
    fn rank_of(&self, record: &Record) -> (u32, u32) {
        let value = self.ordinal(record);
        records(&self.packet).iter().fold((0, 0), |(below, equal), other| {
            let other = self.ordinal(other);
            (below + u32::from(other < value), equal + u32::from(other == value))
        })
    }

    /// Combines the readings (into their mean, for example), completes the headers of
    /// `self.packet`, and marks the aggregate unused.
    #[cfg_attr(target_os = "none", inline(never))]
    fn finish(&mut self) {
        if self.function == Reduction::MEAN {
            let mean = value::mean(self.sum, self.readings as u16);
            value::write(self.attribute, after_mut(&mut self.packet, RECORDS_AT), mean);
        } else if self.function == Reduction::MEDIAN {
            let middle = (self.readings - 1) / 2;
            let is_median = |record: &&Record| {
                let (below, equal) = self.rank_of(record);
                (below..below + equal).contains(&middle)
            };
            if let Some(record) = records(&self.packet).iter().find(is_median) {
                let median = &mut Record::default();
                copy(median, record);
                self.keep_only(median);
            }
        }
        let out = &mut self.packet;
        if let Some(([first, .., records_len], records)) = out.split_first_chunk_mut::<RECORDS_AT>()
        {
            (*first, *records_len) = (*first & !AGGREGATE_BIT, records.len() as u8);
        }
        forwarding::seal(out);
        self.readings = 0;
    }
}

#[inline(never)]
fn records(packet: &[u8]) -> &[Record] {
    after(packet, RECORDS_AT).as_chunks().0
}

/// The result of running an aggregate action on a packet.
pub enum Hold {
    /// The packet cannot be aggregated, and continues with the next action.
    Passed,
    /// The packet's readings were added to the aggregate.
    Taken,
    /// The packet's readings completed the aggregate, which must now be sent.
    Completed,
    /// The packet cannot join the readings already held. Those must be sent first, and the
    /// aggregate action then run again.
    Blocked,
}

impl<const N: usize, F: LeanFormat> Call<'_, N, F> {
    /// Runs the aggregate action at the table offset `action` on a packet.
    #[inline(never)]
    pub(super) fn hold(&mut self, flight: &mut InFlight<'_>, action: usize) -> Hold {
        let how = aggregation(after(&self.table.bytes, action));
        // Make the attribute's offset relative to the packet's first data record. An offset within
        // the header wraps to a large value, which lies outside any record.
        let offset = how.offset.wrapping_sub(RECORDS_AT as u16);
        let attribute = Attribute { offset, cast: how.cast.cast().unwrap_or(Cast::U8) };
        let packet = forwarding::check(flight.packet).unwrap_or_default();
        let (offered, count) = (records(packet), u32::from(how.count));
        let is_offered = u8_at(packet, 0) & AGGREGATE_BIT != 0
            && u8_at(packet, PROTOCOL_AT) == DATA_PROTOCOL
            && !offered.is_empty()
            && packet.len() == RECORDS_AT + offered.len() * RECORD_LEN
            && packet.len() == RECORDS_AT + usize::from(u8_at(packet, Header::LEN));
        let has_attribute = |record: &Record| value::ordinal(attribute, record).is_some();
        if !is_offered
            || how.function != Reduction::CONCATENATE && !offered.iter().all(has_attribute)
        {
            return Hold::Passed;
        }

        let Some(held) = self.aggregate.as_deref_mut() else { return Hold::Passed };
        if held.readings != 0 {
            if held.action != action || held.destination != flight.addresses.destination {
                return Hold::Passed;
            } else if held.readings + offered.len() as u32 > count
                || !held.has_room_for(offered.len())
            {
                return Hold::Blocked;
            }
        }

        if held.readings == 0 {
            (held.function, held.attribute, held.sum) = (how.function, attribute, 0);
            (held.flow, held.action) = (flight.flow.unwrap_or(0), action);
            (held.in_port, held.destination) = (flight.in_port, flight.addresses.destination);
            held.deadline = super::after(&self.table.now, how.wait_ms, 1_000);
            held.packet.clear();
            held.packet.put(first(packet, RECORDS_AT));
        }
        // Keep the greatest TTL, so that combining never shortens a reading's reach.
        if let Some(ttl) = held.packet.get_mut(TTL_AT) {
            *ttl = u8_at(packet, TTL_AT).max(*ttl);
        }
        if offered.iter().fold(false, |is_new, record| held.take(record) | is_new) {
            // If an earlier action sent a copy, the packet is counted as forwarded already.
            held.packets += u32::from(!flight.is_forwarded);
            if held.in_port != flight.in_port {
                held.in_port = Port::CONTROLLER;
            }
        }
        flight.is_held_back = false;
        if held.readings >= count || !held.has_room_for(1) { Hold::Completed } else { Hold::Taken }
    }

    /// Sends the aggregate, if it has any readings, through the actions after the aggregate action.
    #[inline(never)]
    pub(super) fn release_aggregate(&mut self) {
        let Some(held) = self.aggregate.take_if(|held| held.readings != 0) else { return };
        held.finish();
        let (packets, next) = (core::mem::take(&mut held.packets), held.action + ACTION_LEN);
        if let Some(flight) = &mut self.flight(held.in_port, &held.packet) {
            flight.flow = Some(held.flow);
            self.run_actions(flight, &mut Cursor { next, ..self.table.actions(held.flow) });
            add(&mut self.state.counts.forwarded, if flight.is_forwarded { packets } else { 0 });
        }
        self.aggregate = Some(held);
    }
}
