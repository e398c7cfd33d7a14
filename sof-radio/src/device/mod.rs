//! A switch on any link that carries datagrams, such as UDP or LoRa, without this crate's radio
//! stack.
//!
//! A [`Device`] is an OpenFlow agent and the reliable, encrypted [`channel`](crate::channel) to a
//! gateway. Its link may lose, repeat and reorder datagrams, and need carry only 50 bytes at a
//! time. Like a mote, it needs no I/O, clock or heap: give it each datagram and the time, and send
//! the datagrams that it gives back.
//!
//! ```
//! use core::time::Duration;
//!
//! use sof_radio::channel::{Epoch, Key, Security};
//! use sof_radio::device::{Application, Config, Device, MAX_DATAGRAM_LEN};
//! use sof_radio::{Instant, LeanAgent, Port};
//!
//! struct Valve;
//!
//! impl Application for Valve {
//!     fn send_packet(&mut self, _port: Port, _packet: &[u8]) -> bool {
//!         false
//!     }
//!
//!     fn receive_command(&mut self, command: &[u8]) -> bool {
//!         command == b"open"
//!     }
//! }
//!
//! let (security, boots) = (Security::Keyed(Key::new([0x5a; 16])), 41);
//! let config = Config::new(7, security, Epoch::new(boots), 51, Duration::from_secs(5))?;
//! let mut now = Instant::ZERO;
//! let mut device = Device::<LeanAgent>::new(now, config);
//!
//! let (mut buffer, mut requests) = ([0; MAX_DATAGRAM_LEN], 0);
//! while now < Instant::from_secs(60) {
//!     while let Some(datagram) = device.poll_datagram(now, &mut buffer, &mut Valve) {
//!         assert!(datagram.len() <= 51);
//!         requests += 1;
//!     }
//!     // Real firmware sleeps, and calls `handle_datagram` if its link has one first.
//!     now = device.poll_timeout();
//! }
//! assert!(requests > 1 && !device.is_connected());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod config;
mod session;
mod transport;

use core::fmt;

pub use config::{Config, ConfigError};
#[doc(no_inline)]
pub use sof_agent::{Addresses, PacketFormat};
use sof_table::{Flow, Instant};
use sof_wire::bare::Buffer;
use sof_wire::openflow::{Digest, ErrorCode, Port};
use sof_wire::sdwsn::CONTROLLER;
use transport::Outlets;

use crate::channel::datagram::{ANSWER_LEN, Datagram, Profile};
pub use crate::channel::datagram::{MAX_DATAGRAM_LEN, MIN_DATAGRAM_LEN};
use crate::channel::{MoteEnd, Timing, extension};
use crate::mote::{HasProcessor, LastReading, Switch, count};
use crate::packet::MAX_PACKET_LEN;
use crate::random::Random;
use crate::time::{Clock, NEVER, Timer};
use crate::{Delivery, Losses, MAX_PAYLOAD_LEN, MoteAgent, PayloadError};

/// The port that leads to the gateway, where each packet comes out as a reading. Its number is the
/// controller's address. `NORMAL` leads there too, unless the packet is addressed to the device.
pub const UPLINK: Port = Port(CONTROLLER as u32);

/// The callbacks through which a device hands packets and commands to its firmware.
pub trait Application {
    /// Sends a packet that a flow has output to one of the device's [own ports](Config::ports) or
    /// to [`Port::LOCAL`], or returns `false` if it had to be dropped. A flood comes once, with
    /// [`Port::FLOOD`].
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool;

    /// Receives a command from the gateway, and returns whether the application accepts it, as
    /// [on a mote](crate::Application::receive_command). By default all are refused.
    fn receive_command(&mut self, command: &[u8]) -> bool {
        let _ = command;
        false
    }

    /// Whether one of the device's own ports is live, so that a group's bucket which watches it may
    /// be used. By default all are.
    fn is_live(&self, port: Port) -> bool {
        let _ = port;
        true
    }
}

/// An OpenFlow switch with the [agent](MoteAgent) `A`, whose link to the gateway carries datagrams.
/// See the [module](self).
///
/// | parameter | limits |
/// |---|---|
/// | `BUFFER` | the bytes in each of two queues, from 256: messages to and from the gateway, in the compact form |
/// | `MESSAGE` | an OpenFlow message's full length, from 256; twice this is needed on the stack |
pub struct Device<A: MoteAgent, const BUFFER: usize = 256, const MESSAGE: usize = 384> {
    link: Link<BUFFER>,
    connection: Option<Connection<A>>,
    agent: A::ForAnyFormat,
}

type Connection<A> = <<A as Switch>::ForAnyFormat as Switch>::Connection;

/// All of a device's state except its agent. Being separate, it can be borrowed as the agent's
/// transport ([`Outlets`]) while the agent runs.
struct Link<const BUFFER: usize> {
    address: u16,
    profile: Profile,
    format: Option<PacketFormat>,
    is_always_listening: bool,
    /// The longest time between two reports, in seconds.
    keepalive: u16,
    next_report: Timer,
    /// The digest of the flow table that the gateway believes this device has.
    known_digest: Digest,
    /// The wrapping sum of the loss counters as last sent in this session, to tell when they
    /// change.
    reported_losses: u16,
    /// The remaining energy in millijoules, or `u32::MAX` for mains power.
    energy: u32,
    losses: Losses,
    reading: LastReading,
    clock: Clock,
    random: Random,
    channel: MoteEnd<BUFFER>,
}

impl<A: MoteAgent, const BUFFER: usize, const MESSAGE: usize> Device<A, BUFFER, MESSAGE> {
    /// A device without flows, which asks for a session at once. It drops every packet until it gets
    /// flows.
    // Inlining lets the device be built in place. Returning a copy would need its size in stack.
    #[inline(always)]
    pub fn new(now: Instant, config: Config) -> Self {
        const { assert!(BUFFER >= 256 && MESSAGE >= 256, "a packet-in needs 256 bytes") }
        let mote @ crate::Config { address, security, epoch, .. } = config.of_mote();
        let link = Link {
            address,
            profile: config.profile(),
            format: config.format,
            is_always_listening: config.is_always_listening,
            keepalive: config.keepalive_seconds(),
            next_report: Timer::DUE,
            known_digest: Digest::EMPTY,
            reported_losses: 0,
            energy: u32::MAX,
            losses: Losses::default(),
            reading: LastReading::NONE,
            clock: Clock { now },
            random: Random::new(epoch.seed(address)),
            channel: MoteEnd::new(address, security, epoch),
        };
        let agent = Switch::of_mote(&mote, config.data_format());
        Self { link, connection: None, agent }
    }

    /// Advances the clock and all timers to `now`. Every method that is given the time calls this
    /// first.
    fn advance(&mut self, now: Instant) {
        let link = &mut self.link;
        let elapsed = link.clock.advance(now);
        link.next_report.run(elapsed);
        link.reading.advance(elapsed);
        link.channel.advance(elapsed);
    }

    /// Borrows the agent together with the arguments of its methods: the time and the transport.
    fn borrow_agent<'a>(
        &'a mut self,
        application: &'a mut dyn Application,
    ) -> (&'a mut A::ForAnyFormat, Instant, Outlets<'a, BUFFER, MESSAGE>) {
        let Self { agent, link, .. } = self;
        (agent, link.clock.now, Outlets { link, application })
    }

    fn run_timers(&mut self, application: &mut dyn Application) {
        let (agent, now, mut outlets) = self.borrow_agent(application);
        agent.handle_timeout(now, &mut outlets);
    }

    /// Takes a datagram from the link. One that is malformed, for another device, not authentic or
    /// a repeat changes nothing, and is counted as [`refused`](Losses::refused).
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        datagram: &[u8],
        application: &mut dyn Application,
    ) {
        self.advance(now);
        self.serve_channel(application);
        let link = &mut self.link;
        let datagram = Datagram::parse(datagram).filter(|it| it.device() == link.address);
        match datagram.and_then(|datagram| link.channel.receive(datagram.segment)) {
            Some(()) => self.serve_channel(application),
            None => count(&mut link.losses.refused),
        }
    }

    /// Runs the timers that are due, and returns the next datagram to send, which is written to
    /// `buffer`.
    ///
    /// Call this until it returns `None`: after any other call that changes the device, and at the
    /// time from [`poll_timeout`](Self::poll_timeout). A link that may not send yet, as under a limit
    /// on its duty cycle, can put the call off, since a datagram's timeout starts only here.
    pub fn poll_datagram<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8; MAX_DATAGRAM_LEN],
        application: &mut dyn Application,
    ) -> Option<&'b [u8]> {
        self.advance(now);
        self.run_timers(application);
        self.serve_channel(application);
        self.link.transmit(buffer)
    }

    /// When to call [`poll_datagram`](Self::poll_datagram) next, if nothing happens before. The time
    /// may have passed already.
    pub fn poll_timeout(&self) -> Instant {
        let link = &self.link;
        let timer = link.channel.due().min(link.reading.timer).min(self.report_due());
        link.clock.when(timer).min(self.agent.poll_timeout().unwrap_or(NEVER))
    }

    /// Sends a packet that came in on one of the device's own ports through the flow table. One of
    /// more than 116 bytes is dropped, and counted as [`unfit`](Losses::unfit). One from a port beyond
    /// [`Config::ports`] is dropped as [`undelivered`](Losses::undelivered).
    pub fn handle_packet(
        &mut self,
        now: Instant,
        in_port: Port,
        packet: &[u8],
        application: &mut dyn Application,
    ) {
        self.advance(now);
        if packet.len() > MAX_PACKET_LEN {
            return count(&mut self.link.losses.unfit);
        }
        // The gateway takes all that a device without ports sends for the device's own.
        if in_port != Port::LOCAL && !self.link.has_own_port(in_port) {
            return count(&mut self.link.losses.undelivered);
        }
        let (agent, now, mut outlets) = self.borrow_agent(application);
        agent.handle_packet(now, in_port, packet, &mut outlets);
    }

    /// Sends the application's own packet, of up to 116 bytes, through the flow table with `LOCAL`
    /// as its input port.
    ///
    /// While the channel has no room for another packet, the error is [`PayloadError::NoRoom`], and
    /// no flow has seen this one. So firmware that tries again loses no packet to a slow link. One
    /// that is on its way to the gateway is lost only if the session ends. Room is sure for one copy:
    /// a flow that outputs to both the uplink and the controller may lose the second.
    pub fn send_packet(
        &mut self,
        now: Instant,
        packet: &[u8],
        application: &mut dyn Application,
    ) -> Result<(), PayloadError> {
        if packet.len() > MAX_PACKET_LEN {
            return Err(PayloadError::TooLong);
        }
        // Timers may drop other packets, so they run before the agent's drops are first read.
        self.advance(now);
        self.run_timers(application);
        if self.link.channel.is_congested() {
            return Err(PayloadError::NoRoom);
        }
        let dropped = self.agent.counts().dropped;
        self.handle_packet(now, Port::LOCAL, packet, application);
        (self.agent.counts().dropped == dropped).then_some(()).ok_or(PayloadError::NotForwarded)
    }

    /// Sends the gateway a reading that it confirms, and that needs no flow, as
    /// [`Mote::send_reading`](crate::Mote::send_reading) does. It waits for the receipt as long as a
    /// mote, or for 32 timeouts if that is longer.
    pub fn send_reading(&mut self, now: Instant, payload: &[u8]) -> Result<(), PayloadError> {
        if payload.len() > MAX_PAYLOAD_LEN {
            return Err(PayloadError::TooLong);
        }
        self.advance(now);
        let Link { channel, reading, profile, .. } = &mut self.link;
        if !channel.is_open() {
            return Err(PayloadError::NotJoined);
        }
        let next = reading.successor(payload).ok_or(PayloadError::NoRoom)?;
        let outbox = channel.queue_body(extension::READING, &next.number(), payload.len());
        outbox.ok_or(PayloadError::NoRoom)?.put(payload);
        *reading = next;
        // A reading can take several round trips, each of which may last minutes.
        reading.timer = reading.timer.max(Timer::after(profile.round_trip()).doubled(5));
        Ok(())
    }

    /// What became of the last reading from [`send_reading`](Self::send_reading). Each outcome is
    /// given once. `None` while the reading is under way, and after its outcome has been given.
    pub fn poll_delivery(&mut self, now: Instant) -> Option<Delivery> {
        self.advance(now);
        self.link.reading.take_outcome()
    }

    /// Adds a flow locally, such as one that works until the controller installs its own.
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

    /// Sets the remaining energy that the device reports with each keep-alive. Before the first call
    /// it reports `u32::MAX`, which means mains power.
    pub const fn set_energy(&mut self, millijoules: u32) {
        self.link.energy = millijoules;
    }

    /// The device's own address.
    pub const fn address(&self) -> u16 {
        self.link.address
    }

    /// The device's OpenFlow agent, which has the flow table and the packet counters. It has the
    /// methods of `A`, and takes packets of any format.
    pub const fn agent(&self) -> &A::ForAnyFormat {
        &self.agent
    }

    /// The [`Processor`](crate::Processor) of a device whose agent is [`Processed`](crate::Processed),
    /// to be changed. Poll the device afterwards.
    pub fn processor_mut(&mut self) -> &mut <A::ForAnyFormat as HasProcessor>::Processor
    where
        A::ForAnyFormat: HasProcessor,
    {
        self.agent.processor_mut()
    }

    /// Whether the device has a session with the gateway. An idle device notices that the gateway
    /// has gone only at its next keep-alive.
    pub const fn is_connected(&self) -> bool {
        self.link.channel.is_open()
    }

    /// The counters of what the device has dropped outside its flow table. Packets for the
    /// [`UPLINK`] count as `queue_full` if the channel had no room, and as `undelivered` without a
    /// session. So do packets to or from a port that the device lacks, and those that the application
    /// dropped.
    pub const fn losses(&self) -> Losses {
        self.link.losses
    }
}

impl<const BUFFER: usize> Link<BUFFER> {
    /// Writes the datagram that is due, if any is.
    // Not inlined, so that the segment is not on the stack while a message is handled.
    #[inline(never)]
    fn transmit<'b>(&mut self, buffer: &'b mut [u8; MAX_DATAGRAM_LEN]) -> Option<&'b [u8]> {
        let segment = &mut Buffer::new();
        let timing =
            &mut Timing { round_trip: self.profile.round_trip(), random: &mut self.random };
        self.channel.transmit(timing, segment, self.profile.segment_room())?;
        // A gateway that has lost the session says so only in answer to a datagram that is as long
        // as that answer. Padding just the retransmissions costs nothing while all is well.
        let min_len = if self.channel.is_retransmitting() { ANSWER_LEN } else { 0 };
        Datagram::write(self.address, segment, min_len, buffer)
    }
}

impl<A: MoteAgent, const BUFFER: usize, const MESSAGE: usize> fmt::Debug
    for Device<A, BUFFER, MESSAGE>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Device")
            .field("address", &self.link.address)
            .field("is_connected", &self.is_connected())
            .field("losses", &self.link.losses)
            .finish_non_exhaustive()
    }
}
