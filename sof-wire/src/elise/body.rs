//! What follows the forwarding header.

use crate::codec::{Emit, Layout, View, Writer};
use crate::sdwsn::envelope::{DISCOVERY, Envelope};
use crate::{List, Part};

choice! {
    /// What a packet carries, under its protocol number.
    pub enum Body<'a>: u8 {
        /// A broadcast that tells neighbours the way to the controller.
        1 => Discovery {
            /// The sender's hops to the controller.
            rank: i16,
            /// The signal strengths along that way in dBm, summed.
            rssi: i16 [pad 2],
        },
        /// A mote's report to the controller.
        2 => Advertisement [pad 1] {
            /// The mote's hops to the controller.
            rank: u8,
            /// The power that it draws.
            power: u16,
            /// The controller's cycle, as the mote last heard it.
            cycle: u16,
            /// Its number within the cycle.
            sequence: u8 [pad 3],
            /// The nodes that the mote hears.
            neighbours: List<'a, Neighbour>,
        },
        /// Routes from the controller, for any number of motes.
        3 => Routes [pad 2] {
            /// Its number among the controller's packets.
            sequence: u16 [pad 2],
            /// The routes.
            routes: List<'a, Route>,
        },
        /// Timeslots from the controller, for any number of motes.
        4 => Schedule [pad 1] {
            /// After how many timeslots the schedule repeats.
            slotframe_length: u8,
            /// Its number among the controller's packets.
            sequence: u16 [pad 2],
            /// The timeslots.
            cells: List<'a, Cell>,
        },
        /// A mote's readings.
        5 => Data {
            /// The controller's cycle, as the mote last heard it.
            cycle: u16,
            /// Its number within the cycle.
            sequence: u8,
            /// The temperature.
            temperature: u8,
            /// The humidity.
            humidity: u8,
            /// The light level.
            light: u8,
            /// When it was made.
            slot: SlotNumber,
        },
    }
}

const fn control(header_len: usize) -> Envelope {
    let checksum_at = Some(header_len - 2);
    Envelope { part: Part::ControlPacket, header_len, length_at: Some(0), checksum_at }
}

const DATA: Envelope =
    Envelope { part: Part::DataPacket, header_len: 11, length_at: None, checksum_at: None };

pub(super) const fn envelope_of(protocol: u8) -> Option<Envelope> {
    match protocol {
        1 => Some(DISCOVERY),
        2 => Some(control(10)),
        3 | 4 => Some(control(6)),
        5 => Some(DATA),
        _ => None,
    }
}

record! {
    /// A node that a mote hears.
    pub struct Neighbour {
        /// Its address.
        pub address: u16,
        /// How strongly it is heard, in dBm.
        pub rssi: i16,
        /// The expected count of transmissions to it, as the mote scales it.
        pub etx: u16,
    }
}

record! {
    /// Where one mote sends the packets for one destination.
    pub struct Route {
        /// The mote that installs it.
        pub node: u16,
        /// The node that the packets are for.
        pub destination: u16,
        /// The neighbour that takes them.
        pub next_hop: u16,
    }
}

record! {
    /// A timeslot in which one mote's radio is on.
    pub struct Cell {
        /// What the mote does in it.
        pub kind: CellType,
        /// Its offset in the sequence of channels.
        pub channel_offset: u8,
        /// Its place in the slotframe.
        pub timeslot: u8 [pad 1],
        /// The mote that installs it.
        pub node: u16,
        /// The neighbour at the other end.
        pub peer: u16,
    }
}

number! {
    /// What a mote does in a [`Cell`].
    pub struct CellType(u8) {
        /// It transmits.
        SEND = 1,
        /// It listens.
        RECEIVE = 2,
    }
}

/// The timeslots since the network started, in 40 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct SlotNumber(pub u64);

/// It travels as its low 16 bits, its middle 16, and its top 8.
impl Layout<'_> for SlotNumber {
    const LEAST: usize = 5;
    const IS_FIXED: bool = true;

    #[inline]
    fn view(view: &mut View<'_>) -> Self {
        let [d, e, b, c, a] = view.array();
        Self(u64::from_be_bytes([0, 0, 0, a, b, c, d, e]))
    }
}

impl Emit for SlotNumber {
    fn emit(&self, writer: &mut Writer<'_>) {
        let [excess @ .., a, b, c, d, e] = self.0.to_be_bytes();
        writer.require(excess == [0; 3], "a slot number has at most 40 bits");
        writer.put(&[d, e, b, c, a]);
    }
}

#[cfg(feature = "serde")]
impl crate::codec::json::FromJson<'_> for SlotNumber {
    fn from_json(json: crate::codec::json::Json<'_>) -> crate::codec::json::Result<Self> {
        json.read().map(Self)
    }
}

#[cfg(feature = "arbitrary")]
impl crate::codec::generate::Generate<'_> for SlotNumber {
    fn generate(source: &mut crate::codec::generate::Source<'_, '_, '_>) -> Self {
        Self(source.any::<u64>() % (1 << 40))
    }
}
