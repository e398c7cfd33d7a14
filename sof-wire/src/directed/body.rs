//! What follows the forwarding header.

use super::{Phase, SourceRoute};
use crate::codec::tlv::Choice;
use crate::codec::{Emit, Reader, Writer};
use crate::openflow::Digest;
use crate::{DecodeError, Encode, List, Part, sd_ear};

choice! {
    /// What a packet carries, under its protocol number.
    ///
    /// A body also parses and encodes alone, so that a source route or a secure channel can carry
    /// it.
    pub enum Body<'a>: u8 {
        /// A broadcast by a node that has made no other for a while.
        16 => Beacon {
            /// The most seconds until its next broadcast, by which a hearer tells that it has left.
            interval: u16,
        },
        /// A broadcast that offers a way to the controller, or asks for one.
        17 => ControllerBeacon {
            /// The most seconds until the sender's next broadcast.
            interval: u16,
            /// The first node on the sender's way, which must not take the way in turn.
            parent: u16,
            /// Changes when the sink meets a controller anew, which makes every mote report.
            generation: u8,
            /// The length of the way.
            hops: Hops,
            /// The nodes that the sender hears. Only they may take the way, because only their
            /// links work in both directions.
            heard: List<'a, u16>,
        },
        /// A mote's state and inbound links, for the controller. It replaces the mote's last one.
        18 => NeighbourReport {
            /// The length of the mote's way to the sink.
            hops: Hops,
            /// The first node on that way.
            parent: u16,
            /// The mote's remaining energy in millijoules.
            energy: u32,
            /// The digest of its flows and groups.
            digest: Digest,
            /// The links on which it hears.
            links: List<'a, Link>,
        },
        /// When a link's receiver wakes. The receiver tells the controller, which tells the sender.
        19 => PhaseReport {
            /// The node that sends on the link.
            sender: u16,
            /// The node that hears it.
            receiver: u16,
            /// The point of the sender's cycle at which the receiver wakes.
            shift: Phase,
        },
        /// Another body, with the relays that it must pass.
        20 => SourceRoute(route: SourceRoute<'a>),
        /// A message of SD-EAR.
        21 => SdEar {
            /// The message.
            message: sd_ear::Message<'a>,
        },
        /// What a mote says first on a new channel.
        22 => Introduction(introduction: Introduction),
    }
}

impl<'a> Body<'a> {
    /// Reads the body of this `protocol` that fills `bytes`.
    pub fn parse(protocol: u8, bytes: &'a [u8]) -> Result<Self, DecodeError> {
        Self::read(protocol, Reader::new(bytes, Part::Packet))
    }

    pub(super) fn read(protocol: u8, mut reader: Reader<'a>) -> Result<Self, DecodeError> {
        let body = Self::read_body(protocol, &mut reader)?;
        reader.finish().map(|()| body)
    }
}

impl Emit for Body<'_> {
    fn emit(&self, writer: &mut Writer<'_>) {
        self.emit_body(writer);
    }
}

impl Encode for Body<'_> {}

number! {
    /// The length of a way to a sink, which is 0 for the sink itself.
    pub struct Hops(u8) {
        /// The node knows no way. This is longer than any.
        UNREACHABLE = 255,
    }
}

record! {
    /// What a controller must know of a mote before it sends anything.
    pub struct Introduction {
        /// The longest OpenFlow message that it takes, in bytes.
        pub max_message: u16,
        /// The same, in the compact form.
        pub max_compact: u16,
        /// How many flows it holds.
        pub flows: u16,
        /// How many bytes of matches, instructions and buckets it holds.
        pub bytes: u16,
        /// How many groups it holds.
        pub groups: u16,
        /// How many buckets they may have together.
        pub buckets: u16,
        /// The period of its radio's cycle in milliseconds, or 0 if the radio stays on.
        pub cycle: u16,
        /// The most seconds between two of its reports.
        pub report_interval: u16,
        /// How many flow tables it has.
        pub tables: u8,
    }
}

record! {
    /// A link on which a mote hears another node.
    pub struct Link {
        /// That node.
        pub sender: u16,
        /// The percentage of its frames that were lost.
        pub loss: u8,
        /// How strongly it is heard, in dBm.
        pub rssi: i8,
    }
}
