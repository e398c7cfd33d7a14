//! What follows the forwarding header.

use super::envelope::{DISCOVERY, Envelope};
use super::{Route, RouteChecksum};
use crate::{List, Part};

// The types of control packet.
const ADVERTISEMENT: [u8; 1] = [3];
const CONFIGURATION: [u8; 1] = [6];
const ACKNOWLEDGEMENT: [u8; 1] = [7];

choice! {
    /// What a packet carries, under its protocol number.
    ///
    /// A control packet of another type is `Unknown` too, once its length and checksum hold.
    pub enum Body<'a>: u8 {
        /// A broadcast that tells neighbours the way to the controller.
        1 => Discovery {
            /// The sender's hops to the controller.
            rank: i16,
            /// The signal strengths along that way in dBm, summed.
            rssi: i16 [pad 2],
        },
        /// A mote's report to the controller.
        2 if ADVERTISEMENT => Advertisement [pad 1] {
            /// The mote's hops to the controller.
            rank: u16,
            /// Its remaining energy in millijoules.
            energy: u16,
            /// The checksum of its routes.
            route_checksum: RouteChecksum [pad 2],
            /// The nodes that it hears.
            neighbours: List<'a, Neighbour>,
        },
        /// Routes from the controller.
        2 if CONFIGURATION => Configuration [pad 1] {
            /// What the acknowledgement answers. It travels in the place of the rank.
            number: u16,
            /// The controller's energy, which its authors give as 0xffff.
            energy: u16,
            /// The controller's route checksum, which its authors give as 0.
            route_checksum: RouteChecksum [pad 2],
            /// The routes for the destination to install.
            routes: List<'a, Route>,
        },
        /// A mote's answer to a configuration.
        2 if ACKNOWLEDGEMENT => Acknowledgement [pad 1] {
            /// The mote's hops to the controller.
            rank: u16,
            /// Its remaining energy in millijoules.
            energy: u16,
            /// The checksum of its routes.
            route_checksum: RouteChecksum [pad 2],
            /// The configuration's number plus 1, wrapping.
            next_number: u16,
        },
        /// Readings of one mote, or of several that a relay combined.
        8 => Data [pad 1] {
            /// The readings.
            records: List<'a, Record>,
        },
    }
}

const CONTROL: Envelope = Envelope {
    part: Part::ControlPacket,
    header_len: 10,
    length_at: Some(1),
    checksum_at: Some(8),
};
const DATA: Envelope =
    Envelope { part: Part::DataPacket, header_len: 1, length_at: Some(0), checksum_at: None };

pub(super) const fn envelope_of(protocol: u8) -> Option<Envelope> {
    match protocol {
        1 => Some(DISCOVERY),
        2 => Some(CONTROL),
        8 => Some(DATA),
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
        /// Its hops to the controller.
        pub rank: u16,
    }
}

record! {
    /// What one mote measured at one time.
    pub struct Record {
        /// The mote.
        pub address: u16,
        /// Its number among that mote's records.
        pub sequence: u16,
        /// A value that the application chooses. The authors send a temperature.
        pub first_reading: u16,
        /// Another. The authors send a humidity.
        pub second_reading: u16,
    }
}

impl Record {
    /// How many fit a packet in an IEEE 802.15.4 frame with short addresses.
    pub const PER_FRAME: usize = 13;
}
