//! The protocols (formats) that `sof decode` reads and `sof encode` writes. All but 6LoWPAN are a
//! [`Codec`]. [`Format`] is released, and so can gain no variant.

mod air;
mod compact;
mod json;
mod objects;
mod openflow;
mod other_versions;
mod outline;
mod radio;
mod sensor;
pub mod sixlowpan;

use serde::Serialize;
use sof_files::scan::Framing;
use sof_wire::ieee802154::{Frame, FrameType, Multipurpose};

pub use air::Follower;
pub use json::Origin;
pub use objects::{Object, Objects};
use outline::Outline;
pub use radio::follow_frame;
use sensor::Sensor;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// OpenFlow 1.3, with Sensor OpenFlow's fields
    Openflow,
    /// SDWSN packets as in the paper, bare or in serial frames
    Sdwsn,
    /// The packets of SDWSN's present firmware, bare or in serial frames
    Elise,
    /// MINI-FLOW packets
    MiniFlow,
    /// SD-EAR messages
    SdEar,
    /// The beacons, reports and source routes of directed links
    Directed,
    /// OpenFlow in the compact form, each message with a length prefix
    Compact,
    /// IEEE 802.15.4 frames with their FCS, and sof's own packet or the ZigBee network header within
    #[value(name = "802.15.4")]
    Ieee802154,
}

impl Format {
    /// Returns the codec for this protocol. `ports` are TCP ports that carry the protocol, besides
    /// its usual ones.
    pub fn codec(self, ports: &[u16]) -> Box<dyn Codec> {
        match self {
            Self::Openflow => Box::new(openflow::OpenFlow::with_ports(ports)),
            Self::Sdwsn => Box::new(Sensor::Sdwsn),
            Self::Elise => Box::new(Sensor::Elise),
            Self::MiniFlow => Box::new(Sensor::MiniFlow),
            Self::SdEar => Box::new(Sensor::SdEar),
            Self::Directed => Box::new(Sensor::Directed),
            Self::Compact => Box::new(compact::Compact::default()),
            Self::Ieee802154 => Box::new(radio::Ieee802154::default()),
        }
    }
}

/// Converts one protocol's messages from bytes to text or JSON, and from JSON to bytes.
pub trait Codec: Framing {
    /// Formats one message in the given style.
    fn decode(&self, message: &[u8], style: Style) -> anyhow::Result<String>;

    /// Formats the message that a captured radio frame carries. Returns `None` if the frame is not
    /// of a kind that carries this codec's protocol.
    fn decode_radio(&self, frame: &Frame<'_>, style: Style) -> anyhow::Result<Option<String>> {
        let is_carrier = frame.frame_type == FrameType::Data && !frame.secured;
        is_carrier.then(|| self.decode(frame.payload, style)).transpose()
    }

    /// Formats a multipurpose radio frame. Returns `None` unless the codec is for radio frames
    /// themselves, since no other protocol here travels in one.
    fn decode_multipurpose(
        &self,
        _: &Multipurpose<'_>,
        _: Style,
    ) -> anyhow::Result<Option<String>> {
        Ok(None)
    }

    /// What a user should know about how `message`, and all like it, are decoded.
    fn caveat(&self, _message: &[u8]) -> Option<String> {
        None
    }

    /// Encodes one message from JSON, with any framing that it has in a raw stream.
    fn encode(&self, json: serde_json::Value) -> anyhow::Result<Vec<u8>>;
}

/// How a message is printed: as text for people, or as JSON for programs.
#[derive(Clone, Copy)]
pub enum Style {
    Text,
    /// JSON, with the message's frame number and time (its origin) if it comes from a capture.
    Json(Option<Origin>),
}

impl Style {
    /// Turns any message into JSON, or into generic `key=value` text made from that JSON. The text
    /// serves the decoded protocols that have no printer of their own, such as SDWSN.
    pub fn show(self, message: &impl Serialize) -> anyhow::Result<String> {
        match self {
            Self::Text => Ok(Outline::of(message)?.to_string()),
            Self::Json(origin) => json::line(message, origin),
        }
    }
}
