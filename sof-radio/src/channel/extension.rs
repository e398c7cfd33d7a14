//! The records that carry a mote's readings, commands and counters over its control channel.
//!
//! Either end ignores a record of a kind that it does not know. So a mote states its
//! [`CAPABILITIES`] in each session, and the controller sends these records only to a mote that has
//! stated [`READINGS_AND_COMMANDS`]. `docs/mote.md` has the layouts.

use sof_wire::List;
use sof_wire::openflow::Comparison;

/// The kind of record that a mote sends after its introduction, with three 16-bit numbers: flags
/// for what it can do, how many milliseconds a broadcast occupies the radio channel, and for a leaf
/// the seconds between its polls, or else 0. A [`DEVICE`] adds its
/// [profile](super::datagram::Profile).
pub const CAPABILITIES: u8 = 24;
/// The kind of record that holds the low 16 bits of each of a mote's loss counters. The mote sends
/// it before a neighbour report, if they have changed.
pub const LOSSES: u8 = 25;
/// The kind of record for a reading. From the mote: its 32-bit sequence number, then its payload.
/// To the mote: the receipt, which is that number, then 1 if the reading was accepted and 0 if not.
pub const READING: u8 = 26;
/// The kind of record for a command. To the mote: its payload. From the mote: the receipt, which is
/// 16 bits, 1 if the application accepted the command and 0 if not. Receipts come in the order of
/// their commands.
pub const COMMAND: u8 = 27;
/// The kind of record that tells a sink whether to pass the data packets that it receives on to the
/// gateway: one byte, 1 or 0. It has no effect on other motes, so it also serves as a ping.
pub const SUBSCRIPTION: u8 = 28;
/// The kind of record in which a [`DEVICE`] sends a packet that a flow has output to its uplink. It
/// shares its number with [`SUBSCRIPTION`], which only goes the other way.
pub const UPLINK: u8 = 28;
/// The kind of record that tells a mote of a large network to slow down: 16 bits with the seconds
/// that it should leave between reports. The mote also adds a 128th of that time to its
/// retransmission timeout.
pub const PACE: u8 = 29;
/// The kind of record in which a mote asks for readings. It holds all the mote's interests, in place
/// of any earlier ones: for each, a byte of length and then its comparisons.
pub const INTERESTS: u8 = 30;

/// The flag in a [`CAPABILITIES`] record by which a mote says that it knows [`LOSSES`],
/// [`READING`], [`COMMAND`] and [`SUBSCRIPTION`] records.
pub const READINGS_AND_COMMANDS: u16 = 1;
/// The flag in a [`CAPABILITIES`] record by which a mote says that it knows [`PACE`] records, which
/// set the interval between its reports.
pub const FOLLOWS_PACE: u16 = 2;
/// The flag in a [`CAPABILITIES`] record by which a [device](crate::device) says that its link
/// carries datagrams, and that it is no part of the radio network.
pub const DEVICE: u16 = 0x80;

/// The two bits of the flags in a [`CAPABILITIES`] record that say which OpenFlow agent the mote
/// runs. They are 0 if it does not say.
pub const AGENT: u16 = 0b1100;
/// The value of the [`AGENT`] bits for a `LeanAgent`.
pub const LEAN_AGENT: u16 = 0b0100;
/// The value of the [`AGENT`] bits for an `Agent` that knows only sensor packets.
pub const SENSOR_AGENT: u16 = 0b1000;
/// The value of the [`AGENT`] bits for an `Agent` with the `ethernet` feature.
pub const ETHERNET_AGENT: u16 = 0b1100;
/// The two bits of the flags in a [`CAPABILITIES`] record that say which format the mote's data
/// packets have.
pub const FORMAT: u16 = 0b11_0000;
/// The value of the [`FORMAT`] bits for SDWSN.
pub const SDWSN_FORMAT: u16 = 0;
/// The value of the [`FORMAT`] bits for MINI-FLOW.
pub const MINI_FLOW_FORMAT: u16 = 0b01_0000;
/// The value of the [`FORMAT`] bits for packets without addresses.
pub const ATTRIBUTES_FORMAT: u16 = 0b10_0000;
/// The value of the [`FORMAT`] bits for a format of the user's own, with addresses.
pub const OWN_FORMAT: u16 = 0b11_0000;
/// The flags in a [`CAPABILITIES`] record, from this bit up, are the number of ports whose packets
/// the mote can count.
pub const COUNTED_PORTS_AT: u32 = 8;

/// The comparisons of each interest in an [`INTERESTS`] record. The item for a malformed interest is
/// `None`, and is the last.
pub fn read_interests(mut record: &[u8]) -> impl Iterator<Item = Option<List<'_, Comparison>>> {
    core::iter::from_fn(move || {
        let (&length, rest) = core::mem::take(&mut record).split_first()?;
        Some(rest.split_at_checked(length.into()).and_then(|(comparisons, rest)| {
            List::parse(comparisons).ok().inspect(|_| record = rest)
        }))
    })
}
