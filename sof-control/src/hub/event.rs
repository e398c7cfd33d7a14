//! What motes tell a hub's owner.

use sof_wire::directed::{Introduction, Link};
use sof_wire::openflow::{Digest, MessageBuf};

/// News of one mote.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A session has begun, and messages can be sent. A report follows. No hello is needed.
    Opened(Introduction),
    /// The mote's state, in place of its last report.
    Report(Report),
    /// An OpenFlow message.
    Message(MessageBuf),
    /// A well-formed message for [`sd_ear::Message::parse`](sof_wire::sd_ear::Message::parse).
    SdEar(Vec<u8>),
    /// The channel has refused a message for being busy, and has more room now.
    Ready,
    /// The session has ended: the mote has restarted, given up or gone silent. The last messages,
    /// either way, may not have arrived.
    Closed,
}

/// What a mote says of itself and of its neighbours.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The length of its channel's way to a sink. It is 0 for a sink.
    pub hops: u8,
    /// The first node on that way.
    pub parent: u16,
    /// Its remaining energy in millijoules, or `None` on mains power.
    pub energy: Option<u32>,
    /// The digest of its flows and groups.
    pub digest: Digest,
    /// The links on which it hears.
    pub links: Vec<Link>,
}

impl Report {
    /// The report of a mote without flows, as for a [`Survey`](crate::topology::Survey) of a network
    /// that is only imagined.
    pub const fn new(hops: u8, parent: u16, energy: Option<u32>, links: Vec<Link>) -> Self {
        Self { hops, parent, energy, digest: Digest::EMPTY, links }
    }
}
