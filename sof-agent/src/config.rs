//! What is fixed when an agent is made.

use core::time::Duration;

use crate::{DestinationAttributes, PacketFormat};

/// An agent's identity and habits. Start from [`Config::new`] and change what differs.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The number by which controllers know this switch.
    pub datapath_id: u64,
    /// What it runs on, for people.
    pub hardware: &'static str,
    /// Makes every port up to 0xfeff a [neighbour](crate::neighbour) on one radio, in this format.
    ///
    /// A neighbour need not be [added](crate::Agent::add_port) to send or receive, since a link may
    /// work one way only. Nor need [`Port::LOCAL`](sof_wire::openflow::Port::LOCAL), the mote's
    /// application. A flood is one broadcast.
    pub radio: Option<PacketFormat>,
    /// Which table misses are quenched, and for how long.
    pub quenching: Quenching,
    /// After so long without a message, a controller gets an echo request; after twice as long, its
    /// connection ends. The default, `None`, suits a channel that notices a loss itself.
    pub keepalive: Option<Duration>,
}

impl Config {
    /// A switch without a radio, which quenches sensor packets.
    pub const fn new(datapath_id: u64) -> Self {
        let quenching = Quenching {
            sensor: true,
            ethernet: false,
            timeout: Duration::from_secs(1),
            attributes: DestinationAttributes::NONE,
        };
        Self { datapath_id, hardware: "", radio: None, quenching, keepalive: None }
    }
}

/// How the packet-ins of table-miss flows are held back.
///
/// The first miss for a destination makes a packet-in, and later ones wait. They go through the
/// tables again, in order, after a packet-out to that destination, a flow that covers it, or the
/// timeout. A packet that finds no room to wait is dropped.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Quenching {
    /// Whether sensor packets are quenched, as they are by default.
    pub sensor: bool,
    /// Whether other frames are quenched, by their Ethernet destination.
    pub ethernet: bool,
    /// How long an unanswered packet-in holds back the next; 1 s by default. With zero, nothing
    /// is quenched.
    pub timeout: Duration,
    /// What stands for the destination of a sensor packet without addresses.
    pub attributes: DestinationAttributes,
}
