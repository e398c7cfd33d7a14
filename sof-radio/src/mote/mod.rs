//! The [`Mote`], which joins the OpenFlow agent to the MAC, discovery and the control channel, and
//! the interface through which firmware drives it.
//!
//! Functions that keep a packet or message on the stack are never inlined, so that their buffers do
//! not add up in one stack frame.

mod agents;
mod any_format;
mod application;
mod control;
mod inspect;
mod interests;
mod leaf;
mod processing;
mod queue;
mod receive;
mod role;
mod router;
mod send;
mod sleep;
mod status;
mod transport;

use core::fmt;
use core::ops::Range;

use sof_table::{Flow, Instant};
use sof_wire::bare::{Filled, forwarding};
use sof_wire::directed::Body;
use sof_wire::openflow::{ErrorCode, Port};
use sof_wire::sdwsn::{FIRST_TTL, Header};
use sof_wire::{Encode, sd_ear};

use crate::channel::{MoteEnd, Record, SendError};
use crate::discovery::{Reports, Route};
use crate::format::Carrier;
use crate::mac::Mac;
use crate::random::Random;
use crate::time::{Clock, Elapsed, Micros, NEVER, Timer};
use crate::{Config, DataFormat, MAX_FRAME_LEN, Sent, Site, Transmission};
pub use agents::MoteAgent;
pub(crate) use agents::{Outlet, Switch, introduction};
pub use any_format::AnyFormat;
pub(crate) use application::LastReading;
pub use application::{Delivery, MAX_PAYLOAD_LEN, PAYLOAD_PROTOCOL, PayloadError};
pub use interests::{CONSUMERS, InterestError, Interests};
pub use leaf::{Leaf, LeafRole};
pub use processing::{HasProcessor, Processed, Processor, ProcessorCounts, Verdict};
use queue::Queue;
pub use role::Role;
pub use router::Router;
use sleep::Sleep;
pub use status::{JoinStatus, Losses};
use transport::Outlets;

/// The callbacks through which a mote hands packets and messages to the firmware's application.
pub trait Application {
    /// Receives a packet that a flow has output to `LOCAL`, with its header, in the mote's
    /// [format](DataFormat). [`sdwsn::Packet::parse`](sof_wire::sdwsn::Packet::parse) reads the
    /// default one.
    ///
    /// **Anyone in radio range can send such a packet**, with any source address. Act only on what
    /// comes to [`receive_command`](Self::receive_command).
    fn receive(&mut self, packet: &[u8]);

    /// Receives a command from the gateway, and returns whether the application accepts it, which
    /// the gateway reports as the command's result. By default all are refused.
    ///
    /// Commands come only over the mote's control channel, each at most once. With
    /// [`Security::Keyed`](crate::channel::Security::Keyed), nobody without the key can forge,
    /// alter or replay one.
    fn receive_command(&mut self, command: &[u8]) -> bool {
        let _ = command;
        false
    }

    /// Sends a packet over the serial line to the controller. It is called only on a sink.
    fn send_to_controller(&mut self, packet: &[u8]) {
        let _ = packet;
    }

    /// Receives an SD-EAR message from the controller, such as an id clash or a route.
    /// [`sd_ear::Message::parse`] reads it. The mote itself acts on a sleep grant.
    fn receive_sd_ear(&mut self, message: &[u8]) {
        let _ = message;
    }
}

/// What firmware must do next.
// Not `non_exhaustive`, since firmware could not safely ignore a new kind of step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Step<'a> {
    /// Send this frame, report the result to [`Mote::handle_sent`], and poll again.
    Transmit(Transmission<'a>),
    /// Poll again at this time, or sooner after any other call that changes the mote. Meanwhile
    /// keep the receiver on when [`Mote::listening`] says so.
    ///
    /// The time may have passed already.
    Wait(Instant),
}

/// A sensor node that is an OpenFlow switch, with the [agent](MoteAgent) `A`.
///
/// | parameter | limits |
/// |---|---|
/// | `NEIGHBOURS` | the entries in the neighbour table, from 1 to 32 |
/// | `BUFFER` | the bytes in each of four queues, from 256: packets to send, segments to relay, and messages to and from the controller in the compact form |
/// | `MESSAGE` | an OpenFlow message's full length, from 256; twice this is needed on the stack |
/// | `R` | the mote's [`Role`]: a [`Router`] by default. [`Leaf`] names a mote with the other |
///
/// This sink has the full agent, and gives itself a flow so that it works without a controller:
///
/// ```
/// use sof_radio::channel::{Epoch, Security};
/// use sof_radio::sof_wire::sdwsn::{Body, CONTROLLER, Packet};
/// use sof_radio::{Application, Config, Flow, Instant, Match, MediumAgent, Mote, Port};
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
/// let mut sink = Mote::<MediumAgent>::new(now, config);
/// # let _same_defaults: &sof_radio::sized!(Mote<MediumAgent> {}) = &sink;
///
/// sink.add_flow(now, &Flow::new(Match::any()).priority(0).output(Port::NORMAL), &mut log)?;
/// sink.handle_reading(now, CONTROLLER, [25, 60], &mut log);
/// assert_eq!(log.0, [25]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
// Field order matters: a Cortex-M0 reaches only the first fields of a struct in one instruction.
#[repr(C)]
pub struct Mote<
    A: MoteAgent,
    const NEIGHBOURS: usize = 10,
    const BUFFER: usize = 256,
    const MESSAGE: usize = 384,
    R = Router<NEIGHBOURS, BUFFER>,
> {
    node: Node<NEIGHBOURS, BUFFER>,
    role: R,
    connection: Option<A::Connection>,
    agent: A,
    carrier: A::Carrier,
}

/// All of a mote's state except its agent and its role. Being separate, it can be borrowed by the
/// role, and as the agent's transport ([`Outlets`]) while the agent runs.
#[repr(C)]
#[expect(missing_debug_implementations, reason = "only the sealed trait `Routing` names it")]
pub struct Node<const NEIGHBOURS: usize, const BUFFER: usize> {
    route: Route,
    /// Whether the mote has had flows, or a session with the controller, since it started. Until
    /// then it would drop the data of any children, so its route is not [ready](Route::is_ready).
    can_forward: bool,
    /// Whether this is a sink that has changed its route's generation (a number whose change makes
    /// every mote report to the controller), and has yet to announce it in a beacon.
    has_new_generation: bool,
    sleep: Sleep,
    /// Set while a fast-failover group runs on a packet, after an anycast has asked which
    /// neighbours are awake. A neighbour's port then counts as live only if that neighbour
    /// answered.
    is_resolving_anycast: bool,
    /// After an anycast has asked which neighbours are awake, a fast-failover group runs on the
    /// packet. This says whether the group has forwarded or delivered it, or counted it as lost.
    is_accounted_for: bool,
    /// Whether this is a sink whose gateway has asked, in the latest session, for the packets that
    /// the sink receives.
    is_subscribed: bool,
    address: u16,
    pan: u16,
    /// The PAN identifier of the last frame heard, or `pan` if there has been none.
    last_pan: u16,
    /// The sequence number in the next data packet that [`Mote::handle_reading`] makes.
    readings: u16,
    /// How many packets have been output to `LOCAL`, modulo 2^16.
    local_packets: u16,
    /// The wrapping sum of the loss counters as last sent in this session, to tell when they
    /// change.
    reported_losses: u16,
    reading: LastReading,
    clock: Clock,
    /// The remaining energy in millijoules, or `u32::MAX` for mains power.
    energy: u32,
    /// How long a broadcast occupies the radio channel, or 0 without a duty cycle.
    broadcast_time: Micros,
    random: Random,
    losses: Losses,
    reports: Reports,
    site: Option<Site>,
    mac: Mac<NEIGHBOURS>,
    channel: MoteEnd<BUFFER>,
    /// Data packets that the flow table has output, waiting for the MAC.
    packets: Queue<BUFFER>,
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// A mote with no neighbours and no flows. It drops every data packet until it gets flows.
    // Inlining lets the mote be built in place. Returning a copy would need its size in stack.
    #[inline(always)]
    pub fn new(now: Instant, config: Config) -> Self {
        Self::start(now, config, DataFormat::SDWSN)
    }

    #[inline(always)]
    fn start(now: Instant, config: Config, format: DataFormat) -> Self {
        const {
            assert!(1 <= NEIGHBOURS && NEIGHBOURS <= 32, "a mote has from 1 to 32 neighbours");
            assert!(BUFFER >= 256 && MESSAGE >= 256, "a packet-in needs 256 bytes");
        }
        let Config { address, security, epoch, pan, site, .. } = config;
        let mut random = Random::new(epoch.seed(address));
        let (reports, are_automatic) = config.report_intervals(R::IS_LEAF);
        let role = R::new(&config, random.below(u32::MAX));
        let node = Node {
            route: match config.is_sink && !R::IS_LEAF {
                true => Route::of_sink(random.below(256) as u8),
                false => Route::NONE,
            },
            can_forward: false,
            has_new_generation: false,
            sleep: Sleep::AWAKE,
            is_resolving_anycast: false,
            is_accounted_for: false,
            is_subscribed: false,
            address,
            pan,
            last_pan: pan,
            readings: 0,
            local_packets: 0,
            reported_losses: 0,
            reading: LastReading::NONE,
            clock: Clock { now },
            energy: u32::MAX,
            losses: Losses::default(),
            broadcast_time: config.broadcast_time(),
            reports: Reports::new(reports, are_automatic, random.below(u32::MAX)),
            site,
            mac: Mac::new(&config, random.below(u32::MAX)),
            channel: MoteEnd::new(address, security, epoch),
            packets: Queue::EMPTY,
            random,
        };
        Self {
            node,
            role,
            connection: None,
            agent: A::of_mote(&config, format),
            carrier: Carrier::new(format),
        }
    }

    /// Advances the clock and all timers to `now`. Every method that is given the time calls this
    /// first.
    #[inline(never)]
    fn advance(&mut self, now: Instant) {
        let elapsed = self.node.advance(now);
        self.role.advance(&self.node, elapsed);
    }

    /// Borrows the agent together with the arguments of its methods: the time and the transport.
    #[inline(always)]
    fn borrow_agent<'a>(
        &'a mut self,
        application: &'a mut dyn Application,
    ) -> (&'a mut A, Instant, Outlets<'a, NEIGHBOURS, BUFFER, MESSAGE, R, A::Carrier>) {
        let Self { agent, node, role, carrier, .. } = self;
        (agent, node.clock.now, Outlets { node, role, application, carrier: *carrier })
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn run_timers(&mut self, application: &mut dyn Application) {
        let (agent, now, mut outlets) = self.borrow_agent(application);
        agent.handle_timeout(now, &mut outlets);
    }

    #[inline(never)]
    fn run_table(&mut self, in_port: Port, packet: &[u8], application: &mut dyn Application) {
        let (agent, now, mut outlets) = self.borrow_agent(application);
        agent.handle_packet(now, in_port, packet, &mut outlets);
    }

    /// Runs the timers and queued work that are due, and returns what firmware must do next. A
    /// frame to transmit is written to `buffer`.
    pub fn poll<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
        application: &mut dyn Application,
    ) -> Step<'b> {
        let due = if !self.catch_up(now, application) {
            self.node.sleep.end
        } else {
            self.choose_packet(application);
            let transmission = match A::Carrier::MAY_BE_OTHER {
                true => self.transmit_any_format(buffer),
                false => self.role.transmit(&mut self.node, buffer),
            };
            if let Some(transmission) = transmission {
                return Step::Transmit(transmission);
            }
            self.node.due(R::IS_LEAF).min(self.role.due(&self.node))
        };
        Step::Wait(self.earlier_of_agent_and(due))
    }

    /// Handles the controller's messages that have arrived, as [`poll`](Self::poll) otherwise does.
    ///
    /// They take the most stack of all a mote's work. Firmware that is short of RAM calls this
    /// before each `poll`, from where no frame buffer is on the stack.
    #[inline]
    pub fn handle_messages(&mut self, now: Instant, application: &mut dyn Application) {
        self.catch_up(now, application);
    }

    /// Runs the agent's timers and serves the control channel. Returns `false` if the mote is in a
    /// sleep that the controller has granted.
    #[inline(never)]
    fn catch_up(&mut self, now: Instant, application: &mut dyn Application) -> bool {
        self.advance(now);
        self.run_timers(application);
        let is_awake = !self.node.keep_sleeping(&mut self.role);
        if is_awake {
            self.serve_channel(application);
        }
        is_awake
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn earlier_of_agent_and(&self, timer: Timer) -> Instant {
        self.node.clock.when(timer).min(self.agent.poll_timeout().unwrap_or(NEVER))
    }

    /// Reports the result of the last [`Transmission`]. Call it once the frame, and any wait for an
    /// acknowledgement, is over.
    #[inline(never)]
    pub fn handle_sent(&mut self, now: Instant, sent: Sent) {
        self.advance(now);
        if let Some(outcome) = self.node.mac.handle_sent(sent, R::IS_LEAF) {
            self.role.note_outcome::<A::Carrier>(&mut self.node, outcome);
        }
    }

    /// Pauses the strobe train in progress for `micros`, to let others use the radio channel.
    #[doc(hidden)]
    pub fn pause_train(&mut self, micros: u32) {
        self.node.mac.pause_train(micros);
    }

    /// The current or next interval in which the receiver must be on. Without a duty cycle, and at
    /// a sink, the interval never ends: its end is `u64::MAX` microseconds. A [`Leaf`] listens only
    /// just after it has sent, and at other times the interval also starts at that value.
    ///
    /// A receiver that senses a signal in the interval must stay on until it has a frame, or until
    /// the air has been quiet for 1.5 ms. The result changes only with time and with calls that
    /// change the mote, so waking to listen needs no [`poll`](Self::poll).
    pub fn listening(&self, now: Instant) -> Range<Instant> {
        let mut clock = self.node.clock;
        // A sleeping mote does not listen before its sleep ends. When it is awake, `sleep.end` has
        // expired and has no effect here.
        let elapsed = clock.advance(now.max(clock.when(self.node.sleep.end)));
        match self
            .node
            .mac
            .listening(&clock, elapsed, R::IS_LEAF)
            .filter(|_| !self.node.route.is_sink())
        {
            Some(on) => clock.after(on.start)..clock.after(on.end),
            None if R::IS_LEAF => NEVER..NEVER,
            None => clock.now..NEVER,
        }
    }

    /// Sends two sensor readings through the flow table, as an SDWSN data packet that may be
    /// aggregated.
    ///
    /// The usual `destination` is [`CONTROLLER`](sof_wire::sdwsn::CONTROLLER). At a sink, the port
    /// `NORMAL` delivers such packets to the application.
    ///
    /// In another [format](DataFormat), four 16-bit numbers are sent as by
    /// [`send_payload`](Self::send_payload): the mote's address, a sequence number and the readings.
    /// Where that fails with [`PayloadError::WrongFormat`], this counts as [refused](Losses::refused).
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
        let record = [address, sequence, first_reading, second_reading];
        if self.carrier.other().is_some() {
            return self.handle_other_reading(now, destination, record, application);
        }
        // A buffer of just the packet's size saves stack, as it stays there while the flows run.
        let room = &mut [0; Header::LEN + 1 + size_of::<[u16; 4]>()];
        let packet = &mut Filled::over(room);
        let first = forwarding::FIRST_BYTE | forwarding::AGGREGATE_BIT;
        packet.put(&[first, 0, FIRST_TTL, forwarding::DATA_PROTOCOL, 0, 0]);
        packet.put_u16(address);
        packet.put_u16(destination);
        packet.put_u8(size_of_val(&record) as u8);
        record.iter().for_each(|&number| packet.put_u16(number));
        forwarding::seal(packet);
        self.handle_packet(now, packet, application);
    }

    /// Sends an application's packet through the flow table, with `LOCAL` as its input port.
    ///
    /// The packet must have SDWSN's forwarding header with a protocol outside 16 to 31, which motes
    /// keep for their own control packets, and at most 116 bytes. Any other is dropped.
    /// [`sdwsn::Packet`](sof_wire::sdwsn::Packet) writes one. A mote with another [`DataFormat`]
    /// takes that format's packets instead.
    pub fn handle_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.advance(now);
        self.node.sleep.wake_if_forced();
        if A::Carrier::MAY_BE_OTHER {
            return self
                .with_ttl(FIRST_TTL, |mote| mote.run_table(Port::LOCAL, packet, application));
        }
        self.run_table(Port::LOCAL, packet, application);
    }

    /// Adds a flow locally, such as a default flow to `NORMAL` that forwards packets until the
    /// controller installs its own.
    pub fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        application: &mut dyn Application,
    ) -> Result<(), ErrorCode> {
        self.advance(now);
        let (agent, now, mut outlets) = self.borrow_agent(application);
        agent.add_flow(now, flow, &mut outlets)
    }

    /// Sets the remaining energy that the mote reports to the controller. Before the first call it
    /// reports `u32::MAX`, which means mains power.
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
        // A session's first record must be the introduction, which states the mote's limits.
        // `connection` is set once `poll` has queued it.
        let outbox = self.node.outbox().filter(|_| self.connection.is_some());
        outbox.and_then(|it| Record::put_body(&body, it)).ok_or(SendError::Busy)?;
        self.node.sleep.is_requested |= matches!(message, sd_ear::Message::SleepRequest { .. });
        Ok(())
    }
}

impl<const NEIGHBOURS: usize, const BUFFER: usize> Node<NEIGHBOURS, BUFFER> {
    /// Advances the clock and the timers to `now`, and returns the time that has passed.
    fn advance(&mut self, now: Instant) -> Elapsed {
        let elapsed = self.clock.advance(now);
        self.sleep.end.run(elapsed);
        self.reading.advance(elapsed);
        self.reports.advance(elapsed);
        self.mac.advance(&self.clock, elapsed);
        self.channel.advance(elapsed);
        elapsed
    }

    /// The time until the MAC, the reports, the control channel or the last reading next has work.
    /// The timers of the agent and the role are separate.
    fn due(&self, is_leaf: bool) -> Timer {
        // A leaf sends nothing while it listens for an answer.
        let earliest = if is_leaf { self.mac.awake_for() } else { Timer::DUE };
        let segment = if self.can_send_segment() { self.channel.due() } else { Timer::STOPPED };
        self.mac.due().min(self.reports.due()).min(self.reading.timer).min(segment.max(earliest))
    }
}

/// Increments one of the [`Losses`] counters, wrapping on overflow.
pub(crate) const fn count(losses: &mut u32) {
    *losses = losses.wrapping_add(1);
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R> fmt::Debug
    for Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent,
    R: Role<NEIGHBOURS, BUFFER>,
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mote")
            .field("address", &self.node.address)
            .field("route", &self.node.route)
            .field("is_connected", &self.is_connected())
            .field("losses", &self.node.losses)
            .finish_non_exhaustive()
    }
}
