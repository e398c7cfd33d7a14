//! What sets a router apart from a leaf: how it finds its route, and what it does for other motes.

use sof_wire::directed::Link;
use sof_wire::openflow::Port;

use super::queue::NextHop;
use super::{Application, Node};
use crate::channel::source_route::Routed;
use crate::format::Carrier;
use crate::mac::{DataFrame, Outcome};
use crate::time::{Elapsed, Timer};
use crate::{Config, MAX_FRAME_LEN, Transmission};

/// A mote's part in its network: a [`Router`](super::Router), which is the default, or the
/// [`LeafRole`](super::LeafRole). No other type can implement this trait.
///
/// Its parameters are those of the [`Mote`](super::Mote). Name it only in code that is generic over
/// both roles.
pub trait Role<const NEIGHBOURS: usize, const BUFFER: usize>: Routing<NEIGHBOURS, BUFFER> {}

/// The operations that a mote needs from its role. This trait cannot be named outside the crate,
/// which seals [`Role`].
///
/// Packets are [as on the air](crate::Framed). Methods that look into one take the mote's [`Carrier`].
pub trait Routing<const NEIGHBOURS: usize, const BUFFER: usize> {
    const IS_LEAF: bool;

    fn new(config: &Config, seed: u32) -> Self;

    /// The seconds between a leaf's polls, or 0 for a router.
    fn poll_interval(&self) -> u16;

    /// Counts the role's timers down.
    fn advance(&mut self, node: &Node<NEIGHBOURS, BUFFER>, elapsed: Elapsed);

    /// The time until the role next has work.
    fn due(&self, node: &Node<NEIGHBOURS, BUFFER>) -> Timer;

    /// Does the work that is due, other than sending.
    fn run(&mut self, node: &mut Node<NEIGHBOURS, BUFFER>);

    /// Learns what it can from a frame of this network, which holds `packet`. Returns whether the
    /// packet is for this mote, and not a duplicate.
    fn hear<C: Carrier>(
        &mut self,
        node: &mut Node<NEIGHBOURS, BUFFER>,
        frame: &DataFrame<'_>,
        packet: &[u8],
        rssi: i8,
    ) -> bool;

    /// Forwards a segment between another mote and the controller. `None` if it is refused, which
    /// the caller counts as a loss; other drops are counted here.
    fn relay(
        &mut self,
        node: &mut Node<NEIGHBOURS, BUFFER>,
        routed: &Routed<'_>,
        application: &mut dyn Application,
    ) -> Option<()>;

    /// Takes a data packet for the MAC address `address`, where the controller's stands for the
    /// parent. Returns `false` if it has dropped and counted the packet.
    fn enqueue<C: Carrier>(
        &mut self,
        node: &mut Node<NEIGHBOURS, BUFFER>,
        address: u16,
        packet: &[u8],
    ) -> bool;

    /// Gives the MAC its next packet, if it is idle. A packet that needs an anycast is only copied
    /// into the MAC's buffer, and its next hop returned: the caller must get the candidate
    /// neighbours from the agent's group, and start the anycast.
    fn start_job<C: Carrier>(
        &mut self,
        node: &mut Node<NEIGHBOURS, BUFFER>,
        application: &mut dyn Application,
    ) -> Option<NextHop>;

    /// Writes the frame that is due into `buffer`. `None` if no frame is due.
    fn transmit<'b>(
        &mut self,
        node: &mut Node<NEIGHBOURS, BUFFER>,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
    ) -> Option<Transmission<'b>>;

    /// Acts on the end of the MAC's job: it may try again, or count the packet as lost.
    fn note_outcome<C: Carrier>(&mut self, node: &mut Node<NEIGHBOURS, BUFFER>, outcome: Outcome);

    /// The port that `NORMAL` stands for, for a packet to `destination`, which is not this mote.
    fn route_normally(&self, node: &Node<NEIGHBOURS, BUFFER>, destination: u16) -> Port;

    /// Whether a packet for the neighbour at `address` is likely to arrive.
    fn is_live(&self, node: &Node<NEIGHBOURS, BUFFER>, address: u16) -> bool;

    /// The inbound links, from the nodes that this mote hears.
    fn links(&self) -> impl Iterator<Item = Link>;

    /// Whether the links have changed enough since [`note_report`](Self::note_report) to need a new
    /// report.
    fn has_changes(&self) -> bool;

    /// Notes that the links, as they are now, have been reported.
    fn note_report(&mut self);

    /// Lets the role resume its work after a sleep that the controller granted.
    fn resume_after_sleep(&mut self);
}
