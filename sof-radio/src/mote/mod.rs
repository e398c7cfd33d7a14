//! The mote: its state, and what firmware tells and asks it.
//!
//! Functions that keep a packet or message on the stack are never inlined, so that their buffers do
//! not add up in one frame.

mod agents;
mod conversation;
mod floods;
mod queue;
mod receive;
mod send;
mod sleep;
mod transport;

use core::fmt;
use core::ops::Range;

use sof_table::{Flow, Instant};
use sof_wire::bare::{Buffer, forwarding};
use sof_wire::directed::Body;
use sof_wire::openflow::{ErrorCode, Port};
use sof_wire::sdwsn::FIRST_TTL;
use sof_wire::{Encode, sd_ear};

use crate::access::Access;
use crate::channel::{MoteEnd, Record, SendError};
use crate::discovery::{Beacons, Neighbours, Reports, Tree};
use crate::packet::PacketBuffer;
use crate::random::Random;
use crate::time::{Clock, NEVER, Timer};
use crate::{Config, Intervals, MAX_FRAME_LEN, Sent, Site, Transmission};
pub use agents::MoteAgent;
use floods::Floods;
use queue::Queue;
use sleep::Sleep;
use transport::Outlets;

/// The part of firmware that a mote serves.
pub trait Application {
    /// Takes a packet that a flow has output to `LOCAL`, with its forwarding header.
    /// [`sdwsn::Packet::parse`](sof_wire::sdwsn::Packet::parse) reads it.
    fn receive(&mut self, packet: &[u8]);

    /// Takes a packet for the controller. Only a sink has any.
    fn send_to_controller(&mut self, packet: &[u8]) {
        let _ = packet;
    }

    /// Takes the controller's word in SD-EAR, such as an id clash or a route, for
    /// [`sd_ear::Message::parse`]. The mote itself acts on a sleep grant.
    fn receive_sd_ear(&mut self, message: &[u8]) {
        let _ = message;
    }
}

/// What firmware must do next.
// Exhaustive, since firmware could not safely ignore a new step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Step<'a> {
    /// Send this, call [`Mote::handle_sent`], and poll again.
    Transmit(Transmission<'a>),
    /// Poll again at this time, or sooner after any other call that changes the mote. Meanwhile
    /// keep the receiver on when [`Mote::listening`] says so.
    ///
    /// The time may have passed already.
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

/// A sensor node that is an OpenFlow switch, with the [agent](MoteAgent) `A`.
///
/// | parameter | limits |
/// |---|---|
/// | `NEIGHBOURS` | the nodes that it keeps track of, from 1 to 32 |
/// | `BUFFER` | the bytes in each of four queues, from 256: packets to send, segments to relay, and messages to and from the controller in the compact form |
/// | `MESSAGE` | an OpenFlow message's full length, from 256; twice this is needed on the stack |
///
/// This one has the complete agent, and gives itself a flow so that it works without a controller:
///
/// ```
/// use sof_radio::channel::{Epoch, Security};
/// use sof_radio::sof_wire::sdwsn::{Body, CONTROLLER, Packet};
/// use sof_radio::{Agent, Application, Config, Fixed, FixedMemory, Flow, Instant, Match, Mote, Port};
///
/// struct Log(Vec<u16>);
///
/// impl Application for Log {
///     fn receive(&mut self, packet: &[u8]) {
///         if let Ok(Packet { body: Body::Data { records }, .. }) = Packet::parse(packet) {
///             self.0.extend(records.iter().map(|record| record.first_reading));
///         }
///     }
/// }
///
/// let mut config = Config::new(1, Security::Unprotected, Epoch::new(1))?;
/// config.is_sink = true;
/// let (now, mut log) = (Instant::ZERO, Log(Vec::new()));
/// let mut sink = Mote::<Agent<Fixed<32, 1280, 2, 8>, FixedMemory<0>>>::new(now, config);
///
/// sink.add_flow(now, &Flow::new(Match::any()).priority(0).output(Port::NORMAL), &mut log)?;
/// sink.handle_reading(now, CONTROLLER, [25, 60], &mut log);
/// assert_eq!(log.0, [25]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Mote<
    A: MoteAgent,
    const NEIGHBOURS: usize = 10,
    const BUFFER: usize = 256,
    const MESSAGE: usize = 384,
> {
    node: Node<NEIGHBOURS, BUFFER>,
    connection: Option<A::Connection>,
    agent: A,
}

/// All of a mote but its agent, which reaches it through [`Outlets`].
#[repr(C)]
struct Node<const NEIGHBOURS: usize, const BUFFER: usize> {
    tree: Tree,
    sleep: Sleep,
    /// Whether a group is taking up the packet for which candidates were asked.
    has_asked: bool,
    /// Whether that packet has been passed on, or counted as lost.
    is_accounted_for: bool,
    address: u16,
    pan: u16,
    readings: u16,
    clock: Clock,
    energy: u32,
    random: Random,
    losses: Losses,
    reports: Reports,
    beacons: Beacons,
    site: Option<Site>,
    access: Access<NEIGHBOURS>,
    floods: Floods,
    neighbours: Neighbours<NEIGHBOURS>,
    channel: MoteEnd<BUFFER>,
    /// Other motes' segments. They have a queue of their own, so that no flow can crowd them out.
    segments: Queue<BUFFER>,
    packets: Queue<BUFFER>,
}

impl<A: MoteAgent, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE>
{
    /// A mote that knows nobody and has no flows, so that it drops every packet.
    // Inlining lets it be built in place. A copy would need as much stack again.
    #[inline(always)]
    pub fn new(now: Instant, config: Config) -> Self {
        const {
            assert!(1 <= NEIGHBOURS && NEIGHBOURS <= 32, "a mote has from 1 to 32 neighbours");
            assert!(BUFFER >= 256 && MESSAGE >= 256, "a packet-in needs 256 bytes");
        }
        let Config { address, security, epoch, pan, is_sink, duty_cycle, site, .. } = config;
        let mut random = Random::new(epoch.seed(address));
        let (beacons, mut reports) = (config.beacons.sane(), config.reports.sane());
        if is_sink {
            // Its line costs nothing, and it must be the first to notice a new controller.
            reports = Intervals { longest: reports.shortest, ..reports };
        }
        let period = duty_cycle.map_or(0, |cycle| cycle.period());
        let node = Node {
            tree: if is_sink { Tree::of_sink(random.below(256) as u8) } else { Tree::ADRIFT },
            sleep: Sleep::AWAKE,
            has_asked: false,
            is_accounted_for: false,
            address,
            pan,
            readings: 0,
            clock: Clock { now },
            energy: u32::MAX,
            losses: Losses::default(),
            reports: Reports::new(reports, random.below(u32::MAX)),
            beacons: Beacons::new(beacons, period, random.below(u32::MAX)),
            site,
            access: Access::new(address, pan, duty_cycle, random.below(u32::MAX)),
            floods: Floods::NONE,
            neighbours: Neighbours::new(beacons.longest),
            channel: MoteEnd::new(address, security, epoch),
            segments: Queue::EMPTY,
            packets: Queue::EMPTY,
            random,
        };
        Self { node, connection: None, agent: A::of_mote(&config) }
    }

    /// The agent, and what a call of it needs.
    #[inline(always)]
    fn lend<'a>(
        &'a mut self,
        application: &'a mut dyn Application,
    ) -> (&'a mut A, Instant, Outlets<'a, NEIGHBOURS, BUFFER, MESSAGE>) {
        (&mut self.agent, self.node.clock.now, Outlets { node: &mut self.node, application })
    }

    #[inline(never)]
    fn run_timers(&mut self, application: &mut dyn Application) {
        let (agent, now, mut outlets) = self.lend(application);
        agent.handle_timeout(now, &mut outlets);
    }

    #[inline(never)]
    fn run_table(&mut self, in_port: Port, packet: &[u8], application: &mut dyn Application) {
        let (agent, now, mut outlets) = self.lend(application);
        agent.handle_packet(now, in_port, packet, &mut outlets);
    }

    /// Does what is due, and says what firmware must do next. A frame is written to `buffer`.
    pub fn poll<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
        application: &mut dyn Application,
    ) -> Step<'b> {
        self.node.advance(now);
        self.run_timers(application);
        let due = if self.node.keep_sleeping() {
            self.node.sleep.end
        } else {
            if self.node.neighbours.expire() || self.node.tree.fresh_start.is_due() {
                self.node.choose_parent();
            }
            self.converse(application);
            self.choose_packet(application);
            if let Some(transmission) = self.node.access.transmit(buffer) {
                return Step::Transmit(transmission);
            }
            self.node.due()
        };
        Step::Wait(self.earlier_of_agent_and(due))
    }

    #[inline(never)]
    fn earlier_of_agent_and(&self, timer: Timer) -> Instant {
        self.node.clock.when(timer).min(self.agent.poll_timeout().unwrap_or(NEVER))
    }

    /// Takes the radio's word on the last [`Transmission`], once it and any wait for an
    /// acknowledgement are over.
    #[inline(never)]
    pub fn handle_sent(&mut self, now: Instant, sent: Sent) {
        self.node.advance(now);
        if let Some(outcome) = self.node.access.handle_sent(sent) {
            self.node.note_outcome(outcome);
        }
    }

    /// The present or next stretch of time in which the receiver must be on. Without a duty
    /// cycle, and at a sink, it ends only with the clock, at `u64::MAX` microseconds.
    ///
    /// If it senses a signal then, it must stay on until it has a frame or the channel has been
    /// quiet for 1.5 ms. The answer changes only with time and with calls that change the mote, so
    /// waking to listen needs no [`poll`](Self::poll).
    #[inline(never)]
    pub fn listening(&self, now: Instant) -> Range<Instant> {
        let mut clock = self.node.clock;
        // A sleep that is over ends no later than the present.
        let elapsed = clock.advance(now.max(clock.when(self.node.sleep.end)));
        match self.node.access.listening(&clock, elapsed).filter(|_| !self.node.tree.is_sink()) {
            Some(on) => clock.after(on.start)..clock.after(on.end),
            None => clock.now..NEVER,
        }
    }

    /// Sends two readings through the flow table, as an SDWSN data packet that may be aggregated.
    ///
    /// Their usual destination is [`CONTROLLER`](sof_wire::sdwsn::CONTROLLER), for which a sink takes
    /// them.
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
        let packet: &mut PacketBuffer = &mut Buffer::new();
        forwarding::start(packet, [FIRST_TTL, forwarding::DATA_PROTOCOL], [address, destination]);
        let record = [address, sequence, first_reading, second_reading];
        packet.put_u8(size_of_val(&record) as u8);
        record.iter().for_each(|&number| packet.put_u16(number));
        if let Some(first) = packet.first_mut() {
            *first |= forwarding::AGGREGATE_BIT;
        }
        forwarding::seal(packet);
        self.handle_packet(now, packet, application);
    }

    /// Sends a packet of the application's through the flow table, from the port `LOCAL`.
    ///
    /// It needs SDWSN's forwarding header with a protocol outside 16 to 31, and at most 116 bytes.
    /// Any other is dropped. [`sdwsn::Packet`](sof_wire::sdwsn::Packet) writes one.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.node.advance(now);
        self.node.sleep.wake_if_forced();
        self.run_table(Port::LOCAL, packet, application);
    }

    /// Adds a flow of the firmware's own, such as one to `NORMAL` until the controller has spoken.
    pub fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        application: &mut dyn Application,
    ) -> Result<(), ErrorCode> {
        self.node.advance(now);
        let (agent, now, mut outlets) = self.lend(application);
        agent.add_flow(now, flow, &mut outlets)
    }

    /// Sets the remaining energy that it reports. Until then it reports `u32::MAX`, for mains power.
    pub const fn set_energy(&mut self, millijoules: u32) {
        self.node.energy = millijoules;
    }

    /// Sends the controller a message of SD-EAR, such as a request to sleep or for a route.
    pub fn send_sd_ear(&mut self, message: sd_ear::Message<'_>) -> Result<(), SendError> {
        self.node.sleep.wake_if_forced();
        if !self.is_connected() {
            return Err(SendError::NotOpen);
        }
        let body = Body::SdEar { message };
        if !body.encode(&mut [0; BUFFER]).is_ok_and(|it| it.len() <= Record::max_bytes(BUFFER)) {
            return Err(SendError::Unfit);
        }
        // Nothing may go before the introduction, which the next poll writes.
        let outbox = self.node.outbox().filter(|_| self.connection.is_some());
        outbox.and_then(|it| Record::put_body(&body, it)).ok_or(SendError::Busy)?;
        self.node.sleep.is_requested |= matches!(message, sd_ear::Message::SleepRequest { .. });
        Ok(())
    }

    /// Its agent, with the flow table and the packet counts.
    pub const fn agent(&self) -> &A {
        &self.agent
    }

    /// The next node on its way to the controller. For a sink, that is the controller's address.
    pub const fn parent(&self) -> Option<u16> {
        if self.node.tree.has_way() { Some(self.node.tree.parent) } else { None }
    }

    /// Whether its channel has a session.
    pub const fn is_connected(&self) -> bool {
        self.node.channel.is_open()
    }

    /// Whether the controller has let it sleep, or made it.
    pub fn is_asleep(&self, now: Instant) -> bool {
        !self.node.sleep.end.is_due() && now < self.node.clock.when(self.node.sleep.end)
    }

    /// What it has dropped outside its flow table.
    pub const fn losses(&self) -> Losses {
        self.node.losses
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Makes `now` the present. Each call that is given the time starts with this.
    #[inline(never)]
    fn advance(&mut self, now: Instant) {
        let elapsed = self.clock.advance(now);
        self.tree.fresh_start.run(elapsed);
        self.sleep.end.run(elapsed);
        self.reports.advance(elapsed);
        self.beacons.advance(elapsed);
        self.access.advance(&self.clock, elapsed);
        self.neighbours.advance(self.clock.tick(), elapsed);
        self.channel.advance(elapsed);
    }

    /// When there is next something to do, the agent aside.
    fn due(&self) -> Timer {
        (self.access.due().min(self.neighbours.next_check()).min(self.reports.due()))
            .min(self.tree.fresh_start)
            .min(if self.access.is_idle() { self.beacons.due() } else { Timer::STOPPED })
            .min(if self.has_way_out() { self.channel.due() } else { Timer::STOPPED })
    }

    /// Follows the neighbours' offers, and spreads the news if that changes the way.
    #[inline(never)]
    fn choose_parent(&mut self) {
        if !self.tree.choose(self.address, self.beacons.time_to_spread(), self.neighbours.all()) {
            return;
        }
        match self.tree.has_way() {
            true => self.reports.note_new_way(),
            false => self.beacons.quicken(),
        }
        self.beacons.announce_way();
    }
}

/// Counts one more.
const fn count(losses: &mut u32) {
    *losses = losses.wrapping_add(1);
}

impl<A: MoteAgent, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize> fmt::Debug
    for Mote<A, NEIGHBOURS, BUFFER, MESSAGE>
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
