//! The mote: its state, and what firmware tells and asks it.
//!
//! Functions that keep a packet or message on the stack are never inlined, so that their buffers do
//! not add up in one frame.

mod conversation;
mod floods;
mod queue;
mod receive;
mod send;
mod sleep;
mod transport;

use core::fmt;
use core::ops::Range;

use sof_agent::{Agent, ConnectionId, Memory};
use sof_table::{Flow, Instant, Store};
use sof_wire::openflow::{ErrorCode, Message, Port};
use sof_wire::sdwsn::{self, CONTROLLER};
use sof_wire::{Encode, EncodeError, List, ieee802154, sd_ear};

use crate::access::Access;
use crate::channel::MoteEnd;
use crate::channel::route::MAX_PACKET_LEN;
use crate::discovery::{Beacons, Neighbours, Reports, Tree};
use crate::random::Random;
use crate::time::{NEVER, SECOND, after};
use crate::{Config, Intervals, Sent, Site, Transmission};
use floods::Floods;
use queue::Queue;
use sleep::Sleep;
use transport::Outlets;

/// The part of firmware that a mote serves.
pub trait Application {
    /// Takes a packet that a flow has output to `LOCAL`, with its forwarding header.
    fn receive(&mut self, packet: &[u8]);

    /// Takes a packet for the controller. Only a sink has any.
    fn send_to_controller(&mut self, packet: &[u8]) {
        let _ = packet;
    }

    /// Takes the controller's word in SD-EAR, such as an id clash or a route. The mote itself acts
    /// on a sleep grant.
    fn receive_sd_ear(&mut self, message: &sd_ear::Message<'_>) {
        let _ = message;
    }
}

/// What firmware must do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Step<'a> {
    /// Send this, call [`Mote::handle_sent`], and poll again.
    Transmit(Transmission<'a>),
    /// Poll again at this time, or sooner after any other call that changes the mote. Meanwhile
    /// keep the receiver on when [`Mote::listening`] says so.
    Wait(Instant),
}

/// What a mote has dropped outside its flow table, by cause. The counts wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Losses {
    /// Frames of this network that it could not read, and segments that it did not believe.
    pub refused: u32,
    /// Packets that found their queue full.
    pub queue_full: u32,
    /// Packets that no neighbour acknowledged, or for which the channel never cleared.
    pub undelivered: u32,
    /// Packets whose TTL ran out, and segments that came by twice.
    pub looped: u32,
    /// Broadcasts that it had passed on already, or that came too thick.
    pub floods: u32,
}

/// A sensor node that is an OpenFlow switch, with flows in the store `S` and its agent's other
/// state in the memory `M`, which needs no ports.
///
/// | parameter | limits |
/// |---|---|
/// | `NEIGHBOURS` | the nodes that it keeps track of, from 1 to 32 |
/// | `BUFFER` | the bytes in each of four queues, from 256: packets to send, segments to relay, and messages to and from the controller in the compact form |
/// | `MESSAGE` | an OpenFlow message's full length, from 256; twice this is needed on the stack |
pub struct Mote<
    S: Store,
    M: Memory,
    const NEIGHBOURS: usize = 10,
    const BUFFER: usize = 256,
    const MESSAGE: usize = 384,
> {
    agent: Agent<S, M>,
    /// The agent's name for the channel's session.
    connection: Option<ConnectionId>,
    node: Node<NEIGHBOURS, BUFFER, MESSAGE>,
}

/// All of a mote but its agent, which reaches it through [`Outlets`].
struct Node<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize> {
    /// The agent's [`Memory::encode`].
    encode: for<'b> fn(&Message<'_>, &'b mut [u8]) -> Result<&'b [u8], EncodeError>,
    address: u16,
    pan: u16,
    site: Option<Site>,
    energy: u32,
    readings: u16,
    random: Random,
    losses: Losses,
    neighbours: Neighbours<NEIGHBOURS>,
    tree: Tree,
    beacons: Beacons,
    reports: Reports,
    sleep: Sleep,
    floods: Floods,
    access: Access<NEIGHBOURS>,
    channel: MoteEnd<BUFFER>,
    /// Other motes' segments. They have a queue of their own, so that no flow can crowd them out.
    segments: Queue<BUFFER>,
    packets: Queue<BUFFER>,
}

impl<S: Store, M: Memory, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<S, M, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// A mote that knows nobody and has no flows, so that it drops every packet.
    // Inlining lets it be built in place. A copy would need as much stack again.
    #[inline(always)]
    pub const fn new(now: Instant, config: Config) -> Self {
        const {
            assert!(1 <= NEIGHBOURS && NEIGHBOURS <= 32, "a mote has from 1 to 32 neighbours");
            assert!(BUFFER >= 256 && MESSAGE >= 256, "a packet-in needs 256 bytes");
        }
        let Config { address, security, epoch, pan, is_sink, duty_cycle, site, .. } = config;
        let mut random = Random::new(epoch.seed(address));
        let mut reports = config.reports.sane();
        if is_sink {
            // Its line costs nothing, and it must be the first to notice a new controller.
            reports = Intervals { longest: reports.shortest, ..reports };
        }
        let node = Node {
            encode: M::encode,
            address,
            pan,
            site,
            energy: u32::MAX,
            readings: 0,
            losses: Losses { refused: 0, queue_full: 0, undelivered: 0, looped: 0, floods: 0 },
            neighbours: Neighbours::NONE,
            tree: if is_sink { Tree::of_sink(random.below(256) as u8) } else { Tree::ADRIFT },
            beacons: Beacons::new(now, config.beacons.sane(), &mut random),
            reports: Reports::new(now, reports),
            sleep: Sleep::AWAKE,
            floods: Floods::NONE,
            access: Access::new(address, pan, duty_cycle, random.below(u32::MAX)),
            channel: MoteEnd::new(address, security, epoch),
            segments: Queue::EMPTY,
            packets: Queue::EMPTY,
            random,
        };
        Self { agent: Agent::new(config.of_agent()), connection: None, node }
    }

    /// Does what is due, and says what firmware must do next. A frame is written to `buffer`.
    pub fn poll<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; ieee802154::MAX_LEN],
        application: &mut dyn Application,
    ) -> Step<'b> {
        self.agent.handle_timeout(now, &mut Outlets::new(now, &mut self.node, application));
        if let Some(until) = self.node.keep_sleeping(now) {
            return Step::Wait(until.min(self.agent_due(now)));
        }
        if self.node.neighbours.expire(now) || self.node.tree.fresh_start <= now {
            self.node.choose_parent(now);
        }
        self.converse(now, application);
        self.choose_packet(now, application);
        if let Some(transmission) = self.node.access.transmit(now, buffer) {
            return Step::Transmit(transmission);
        }
        Step::Wait(self.node.due().min(self.agent_due(now)).max(now))
    }

    fn agent_due(&self, now: Instant) -> Instant {
        match self.agent.poll_timeout() {
            // Without a quench timeout, packets that wait for the channel are always due.
            Some(due) if due <= now && self.node.is_congested() => after(now, SECOND),
            due => due.unwrap_or(NEVER),
        }
    }

    /// Takes the radio's word on the last [`Transmission`], once it and any wait for an
    /// acknowledgement are over.
    #[inline(never)]
    pub fn handle_sent(&mut self, now: Instant, sent: Sent) {
        if let Some(outcome) = self.node.access.handle_sent(now, sent) {
            self.node.note_outcome(now, &outcome);
        }
    }

    /// The present or next stretch of time in which the receiver must be on.
    ///
    /// If it senses a signal then, it must stay on until it has a frame or the channel has been
    /// quiet for 1.5 ms. The answer changes only with time and with calls that change the mote, so
    /// waking to listen needs no [`poll`](Self::poll).
    pub fn listening(&self, now: Instant) -> Range<Instant> {
        if self.node.is_sink() {
            return now..NEVER;
        }
        self.node.access.listening(self.node.sleep.end().map_or(now, |end| end.max(now)))
    }

    /// Sends two readings through the flow table, as an SDWSN data packet that may be aggregated.
    #[inline(never)]
    pub fn handle_reading(
        &mut self,
        now: Instant,
        destination: u16,
        [first_reading, second_reading]: [u16; 2],
        application: &mut dyn Application,
    ) {
        let (address, sequence) = (self.node.address, self.node.readings);
        self.node.readings = sequence.wrapping_add(1);
        let records = [sdwsn::Record { address, sequence, first_reading, second_reading }];
        let body = sdwsn::Body::Data { records: List::new(&records) };
        let packet =
            sdwsn::Packet { aggregate: true, ..sdwsn::Packet::new(address, destination, body) };
        if let Ok(packet) = packet.encode(&mut [0; MAX_PACKET_LEN]) {
            self.handle_packet(now, packet, application);
        }
    }

    /// Sends a packet of the application's through the flow table, from the port `LOCAL`.
    ///
    /// It needs SDWSN's forwarding header with a protocol outside 16 to 31, and at most 116 bytes.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.node.sleep.wake_if_forced();
        let outlets = &mut Outlets::new(now, &mut self.node, application);
        self.agent.handle_packet(now, Port::LOCAL, packet, outlets);
    }

    /// Adds a flow of the firmware's own, such as one to `NORMAL` until the controller has spoken.
    pub fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        application: &mut dyn Application,
    ) -> Result<(), ErrorCode> {
        self.agent.add_flow(now, flow, &mut Outlets::new(now, &mut self.node, application))
    }

    /// Sets the remaining energy that it reports. Until then it reports `u32::MAX`, for mains power.
    pub const fn set_energy(&mut self, millijoules: u32) {
        self.node.energy = millijoules;
    }

    /// Sends the controller a message of SD-EAR, such as a request to sleep or for a route.
    ///
    /// Returns `false` if the channel is closed or busy.
    pub fn send_sd_ear(&mut self, message: sd_ear::Message<'_>) -> bool {
        self.node.sleep.wake_if_forced();
        // Nothing may go before the introduction, which the next poll writes.
        let is_sent = self.connection.is_some()
            && self.node.tell(&sof_wire::directed::Body::SdEar { message });
        self.node.sleep.is_requested |=
            is_sent && matches!(message, sd_ear::Message::SleepRequest { .. });
        is_sent
    }

    /// Its agent, with the flow table and the packet counts.
    pub const fn agent(&self) -> &Agent<S, M> {
        &self.agent
    }

    /// The next node on its way to the controller. For a sink, that is the controller's address.
    pub const fn parent(&self) -> Option<u16> {
        self.node.tree.parent
    }

    /// Whether its channel has a session.
    pub const fn is_connected(&self) -> bool {
        self.node.channel.is_open()
    }

    /// Whether the controller has let it sleep, or made it.
    pub fn is_asleep(&self, now: Instant) -> bool {
        self.node.sleep.end().is_some_and(|end| now < end)
    }

    /// What it has dropped outside its flow table.
    pub const fn losses(&self) -> Losses {
        self.node.losses
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Node<NEIGHBOURS, BUFFER, MESSAGE>
{
    fn is_sink(&self) -> bool {
        self.tree.parent == Some(CONTROLLER)
    }

    /// When there is next something to do, the agent aside.
    fn due(&self) -> Instant {
        let is_idle = self.access.is_idle();
        let has_way_out = self.is_sink() || is_idle && self.tree.parent.is_some();
        (self.access.due().min(self.neighbours.next_check()).min(self.reports.due()))
            .min(self.tree.fresh_start)
            .min(if is_idle { self.beacons.due() } else { NEVER })
            .min(if has_way_out { self.channel.due() } else { NEVER })
    }

    /// Follows the neighbours' offers, and spreads the news if that changes the way.
    fn choose_parent(&mut self, now: Instant) {
        if !self.tree.choose(now, self.address, self.access.period(), self.neighbours.all()) {
            return;
        }
        match self.tree.parent {
            Some(_) => self.reports.note_new_way(now, &mut self.random),
            None => self.beacons.quicken(),
        }
        self.beacons.announce_way(now, self.access.period(), &mut self.random);
    }
}

/// Counts one more.
const fn count(losses: &mut u32) {
    *losses = losses.wrapping_add(1);
}

impl<S: Store, M: Memory, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    fmt::Debug for Mote<S, M, NEIGHBOURS, BUFFER, MESSAGE>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mote")
            .field("address", &self.node.address)
            .field("tree", &self.node.tree)
            .field("is_connected", &self.is_connected())
            .field("losses", &self.node.losses)
            .finish_non_exhaustive()
    }
}
