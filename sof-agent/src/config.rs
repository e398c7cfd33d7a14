//! The settings that are fixed when an agent is created.

use core::time::Duration;

use crate::{DestinationAttributes, PacketFormat};

/// An agent's identity and settings. Start from [`Config::new`] and change what differs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The number by which controllers know this switch.
    pub datapath_id: u64,
    /// The hardware description, as reported to controllers in the description reply.
    pub hardware: &'static str,
    /// The packet format of the switch's radio, if it has one. Every port up to 0xfeff is then a
    /// [neighbour](crate::neighbour) on that radio.
    ///
    /// A neighbour need not be [added](crate::Agent::add_port) to send or receive: a link may work
    /// one way only, so a mote may reach a neighbour that it has never heard. Nor need
    /// [`Port::LOCAL`](sof_wire::openflow::Port::LOCAL), the mote's application. A flood is one
    /// broadcast.
    pub radio: Option<PacketFormat>,
    /// Which table misses cause no packet-in while one for the same destination is unanswered, and
    /// for how long.
    pub quenching: Quenching,
    /// After this long without a message from a controller, the agent sends an echo request; after
    /// twice as long, it closes the connection. The default, `None`, turns keepalive off, which
    /// suits a transport that detects a lost connection itself.
    pub keepalive: Option<Duration>,
    /// For a mote: whether the memory's room for ports holds counters of the radio's ports, which
    /// are never added.
    #[doc(hidden)]
    pub counts_radio_ports: bool,
    /// Whether a packet-in may leave its packet in a buffer. A gateway turns that off for the agent
    /// that stands in for a mote.
    #[doc(hidden)]
    pub may_buffer: bool,
}

impl Config {
    /// A switch without a radio. For sensor packets, it allows each destination one unanswered
    /// table-miss packet-in at a time (quenching).
    pub const fn new(datapath_id: u64) -> Self {
        let quenching = Quenching {
            sensor: true,
            ethernet: false,
            timeout: Duration::from_secs(1),
            attributes: DestinationAttributes::NONE,
        };
        Self {
            datapath_id,
            hardware: "",
            radio: None,
            quenching,
            keepalive: None,
            counts_radio_ports: false,
            may_buffer: true,
        }
    }
}

/// Settings for quenching, which limits table misses to one outstanding packet-in for each
/// destination.
///
/// The first miss for a destination makes a packet-in, and later packets that miss wait in a queue.
/// They go through the tables again, in order, after a packet-out to that destination, a new flow
/// that matches it, or the timeout. A packet that finds the queue full is dropped.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Quenching {
    /// Whether sensor packets are limited to one unanswered packet-in for each destination
    /// (quenched), as they are by default.
    pub sensor: bool,
    /// Whether frames other than sensor packets are limited to one unanswered packet-in for each
    /// Ethernet destination (quenched).
    pub ethernet: bool,
    /// How long an unanswered packet-in suppresses further packet-ins for its destination; 1 s by
    /// default. With zero, nothing is quenched.
    pub timeout: Duration,
    /// The attributes that identify the destination of a sensor packet without addresses.
    pub attributes: DestinationAttributes,
}
