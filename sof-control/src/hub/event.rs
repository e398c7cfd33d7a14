//! The events that a hub reports about its motes.

use sof_wire::directed::{Introduction, Link};
use sof_wire::openflow::{Digest, MessageBuf};

use crate::interests::Interest;

/// Something that one mote has sent, or a change in the state of its control channel.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A session has opened, and messages can be sent without an OpenFlow hello. The introduction
    /// gives the mote's limits, and a report follows.
    Opened(Introduction),
    /// A neighbour report, which supersedes the mote's previous report.
    Report(Report),
    /// An OpenFlow message from the mote.
    Message(MessageBuf),
    /// An encoded SD-EAR message, which
    /// [`sd_ear::Message::parse`](sof_wire::sd_ear::Message::parse) will accept.
    SdEar(Vec<u8>),
    /// The control channel's send buffer has more room than when a send failed with
    /// [`SendError::Busy`](super::SendError::Busy), so try again.
    Ready,
    /// The session has ended: the mote has restarted, given up or gone silent. The last messages in
    /// either direction may have been lost.
    Closed,
    /// The readings that the mote asks for, in place of any that it has asked for before.
    Interests(Vec<Interest>),
    /// A reading from the mote's application, which waits for a [receipt](super::Order::Receipt)
    /// that accepts or refuses it.
    #[doc(hidden)]
    Reading { sequence: u32, payload: Vec<u8> },
    /// The mote's application has been given the oldest [command](super::Order::Command) not yet
    /// answered in this session, and has accepted or refused it.
    #[doc(hidden)]
    CommandReceipt { is_accepted: bool },
    /// A packet that a flow on a device has output to its [uplink](sof_radio::device::UPLINK).
    Uplink(Vec<u8>),
}

/// A mote's neighbour report: its route to a sink, energy, table digest and inbound links.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The hops from the mote to a sink along its default route, which its control channel uses. It
    /// is 0 for a sink.
    pub hops: u8,
    /// The next hop of the mote's default route, or [`ANY_SINK`](crate::ANY_SINK) for a sink.
    pub parent: u16,
    /// The mote's remaining energy in millijoules, or `None` on mains power.
    pub energy: Option<u32>,
    /// The hash of the mote's flows and groups.
    pub digest: Digest,
    /// The mote's inbound links: one for each neighbour that it hears.
    pub links: Vec<Link>,
}

impl Report {
    /// The report of a mote with an empty table. Use it to fill a
    /// [`Survey`](crate::topology::Survey) with a synthetic network, as in a test.
    pub const fn new(hops: u8, parent: u16, energy: Option<u32>, links: Vec<Link>) -> Self {
        Self { hops, parent, energy, digest: Digest::EMPTY, links }
    }
}
