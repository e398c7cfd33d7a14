//! The gateway's event loop, between the sinks, the devices' socket and the controllers' sockets.
//!
//! One task does everything, in turns. A turn takes a packet from the sinks and a datagram, and then serves only
//! the motes whose sockets are ready, so it costs no more in a large network than in a small one.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use sof_agent::{ConnectionId, Progress};
use sof_control::hub::{Datagram, PacketError};
use sof_net::channel::{Address, Controllers, Endpoints, Serve, Tls};
use sof_radio::channel::SegmentError::{NotAuthentic, SecurityDiffers};
use sof_radio::channel::Uplink;
use sof_radio::device::MAX_DATAGRAM_LEN;
use sof_table::Instant;
use sof_wire::openflow::Body;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::task::coop::unconstrained;
use tracing::{debug, info, info_span, warn};

use super::{CommandId, CommandResult, Gateway, Output, Reading, Sinks, Via};
use crate::udp::Udp;

/// How controllers reach the motes. With the default, none can.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Access {
    /// The addresses of the controllers. The gateway keeps a connection to each of them for each
    /// mote.
    pub controllers: Vec<Address>,
    /// The gateway accepts controllers' connections to the mote with address N on this TCP port
    /// plus N.
    pub listen_base: Option<SocketAddr>,
    /// The certificates for TLS on every connection to a controller, or `None` for plain TCP.
    pub tls: Option<Tls>,
}

/// What a [`Server`] has for the program that runs it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A reading has come, which happens only if the gateway
    /// [takes readings](crate::Config::takes_readings). If it came over its mote's
    /// [reliable connection](Via::Channel), call [`Gateway::confirm`] or [`Gateway::refuse`].
    Reading(Reading),
    /// A command from [`Gateway::send_command`] has ended.
    CommandResult {
        /// What `send_command` returned.
        id: CommandId,
        /// The address of the mote that the command was for.
        mote: u16,
        /// What became of the command.
        result: CommandResult,
    },
}

/// A [`Gateway`] with real controllers, and its sinks.
///
/// What happens to motes and connections goes to the [`tracing`] log.
#[derive(Debug)]
pub struct Server {
    gateway: Gateway,
    sinks: Sinks,
    udp: Option<Udp>,
    access: Access,
    sockets: BTreeMap<u16, Sockets>,
    /// The motes whose sockets need to be polled in the next turn of the event loop.
    ready: BTreeSet<u16>,
    /// Carries the address of each mote whose [`MoteWaker`] has been woken.
    wakeups: (UnboundedSender<u16>, UnboundedReceiver<u16>),
    /// The motes from which a packet has been accepted, or whose failure to join has been logged: a
    /// wrong or missing encryption key, or no room. Their later failures are not logged.
    checked_keys: BTreeSet<u16>,
    /// The readings and command results that the program has yet to take. The event loop does not
    /// run again until it has taken them all.
    events: VecDeque<Event>,
}

/// One mote's sockets.
#[derive(Debug)]
struct Sockets {
    endpoints: Endpoints,
    controllers: Controllers,
    waker: Waker,
}

/// Wakes the server and tells it which mote's sockets are ready.
struct MoteWaker(u16, UnboundedSender<u16>);

impl Wake for MoteWaker {
    fn wake(self: Arc<Self>) {
        // This fails only if the server has been dropped.
        let _ = self.1.send(self.0);
    }
}

impl Server {
    /// A server that has yet to [run](Self::run).
    pub fn new(gateway: Gateway, sinks: Sinks, access: Access) -> Self {
        let (sockets, ready, checked_keys, events) = Default::default();
        Self {
            gateway,
            sinks,
            udp: None,
            access,
            sockets,
            ready,
            wakeups: mpsc::unbounded_channel(),
            checked_keys,
            events,
        }
    }

    /// Takes the datagrams of [devices](sof_radio::device) at this UDP address, in place of any
    /// earlier one. Returns the address, with the port that the system has chosen for port 0.
    ///
    /// Devices keep real time, so a simulated network beside them must run at a speed of 1.
    pub fn listen_udp(&mut self, address: impl ToSocketAddrs) -> io::Result<SocketAddr> {
        let address = self.udp.insert(Udp::bind(address)?).local_addr()?;
        info!("listens for devices on udp {address}");
        Ok(address)
    }

    /// The gateway that it runs, which has the motes' tables and the counts of traffic.
    pub const fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    /// The gateway that it runs, for confirming readings, sending commands and setting flows.
    pub const fn gateway_mut(&mut self) -> &mut Gateway {
        &mut self.gateway
    }

    /// The time on the gateway's clock, which in a simulation is the network's.
    pub fn now(&self) -> Instant {
        self.sinks.now()
    }

    /// Runs for ever and serves only the OpenFlow controllers: readings are refused. The future may
    /// be dropped at any time, and a new one goes on from there.
    pub async fn run(&mut self) -> Infallible {
        loop {
            if let Event::Reading(Reading { via: Via::Channel(id), .. }) = self.next_event().await {
                self.gateway.refuse(id);
            }
        }
    }

    /// Runs until there is an event. Nothing happens between calls, so call it again promptly. The
    /// future may be dropped at any time without losing an event.
    pub async fn next_event(&mut self) -> Event {
        // Opt out of tokio's cooperative budget, which makes every socket seem not ready once a
        // task has done much I/O. One turn of the event loop does bounded work already, and the
        // budget would starve the sockets that come last in it.
        unconstrained(poll_fn(|cx| {
            if let Some(event) = self.take_event() {
                return Poll::Ready(event);
            }
            // Yielding after every turn lets the runtime's other tasks run, however busy the sinks
            // are.
            if self.take_turn(cx) {
                cx.waker().wake_by_ref();
            }
            Poll::Pending
        }))
        .await
    }

    /// The next event that has happened already, without running the gateway.
    pub(crate) fn take_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Runs one turn of the event loop: takes a packet from the sinks and a datagram, and serves the motes whose
    /// sockets are ready. Returns whether anything happened, which may have moved the gateway's
    /// deadline.
    fn take_turn(&mut self, cx: &mut Context<'_>) -> bool {
        let news = self.sinks.poll_packet(cx, self.gateway.poll_timeout());
        if let Poll::Ready(Some(packet)) = &news {
            self.handle_packet(packet);
        }
        let mut has_news = self.carry_out() || news.is_ready();
        if self.take_datagram(cx) {
            self.carry_out();
            has_news = true;
        }

        while let Poll::Ready(Some(mote)) = self.wakeups.1.poll_recv(cx) {
            self.ready.insert(mote);
        }
        let ready = std::mem::take(&mut self.ready);
        for &mote in &ready {
            MoteSwitch { server: self, mote }.take_turn();
        }
        has_news || !ready.is_empty()
    }

    fn handle_packet(&mut self, packet: &[u8]) {
        let outcome = self.gateway.handle_packet(self.sinks.now(), packet);
        let Some(mote) = Uplink::parse(packet).map(|uplink| uplink.mote()) else { return };
        match outcome {
            Ok(()) => _ = self.checked_keys.insert(mote),
            Err(refusal) if failed_joiner(refusal).is_some() && self.checked_keys.insert(mote) => {
                warn!("a mote cannot join: {refusal}");
            }
            Err(_) => {}
        }
    }

    /// Gives the gateway a datagram from the devices' socket, and returns whether there may be more.
    fn take_datagram(&mut self, cx: &mut Context<'_>) -> bool {
        let (Some(udp), room) = (&mut self.udp, &mut [0; MAX_DATAGRAM_LEN + 1]) else {
            return false;
        };
        let (source, datagram) = match udp.poll_datagram(cx, room) {
            Poll::Ready(Ok(arrival)) => arrival,
            Poll::Ready(Err(error)) => {
                debug!("cannot receive a datagram: {error}");
                return true;
            }
            Poll::Pending => return false,
        };
        match self.gateway.handle_datagram(self.sinks.now(), source, datagram) {
            Ok(device) => _ = self.checked_keys.insert(device),
            Err(refusal) => {
                // A mote that has the same address has had its own packets accepted.
                let is_news = |device: &u16| {
                    matches!(refusal, PacketError::InUse(_)) || !self.checked_keys.contains(device)
                };
                if let Some(device) = failed_joiner(refusal).filter(is_news)
                    && udp.may_warn()
                {
                    self.checked_keys.insert(device);
                    warn!("a device at {source} cannot join: {refusal}");
                }
            }
        }
        true
    }

    fn send_datagram(&mut self, datagram: &Datagram) {
        if let Some(udp) = &mut self.udp
            && let Err(error) = udp.send(datagram)
            && udp.may_warn()
        {
            warn!("cannot send a datagram to {}: {error}", datagram.destination);
        }
    }

    /// The word for the switch with this address in the log.
    fn noun(&self, address: u16) -> &'static str {
        if self.gateway.is_device(address) { "device" } else { "mote" }
    }

    /// Acts on all of the gateway's outputs, and returns whether there were any.
    fn carry_out(&mut self) -> bool {
        let mut has_worked = false;
        while let Some(output) = self.gateway.poll_output(self.sinks.now()) {
            has_worked = true;
            match output {
                Output::Packet(downlink) => self.sinks.send(&downlink),
                Output::Datagram(datagram) => self.send_datagram(&datagram),
                Output::Joined(mote) => self.open_sockets(mote),
                Output::Left(mote) => {
                    self.sockets.remove(&mote);
                    self.checked_keys.remove(&mote);
                    warn!("{} {mote} has left", self.noun(mote));
                }
                Output::Message { mote, connection, message } => {
                    let message = message.message();
                    if let Some(controllers) = self.mark_ready(mote)
                        && !(matches!(message.body, Body::PacketIn(_))
                            && controllers.is_congested(connection))
                    {
                        controllers.send(connection, &message);
                    }
                }
                Output::Closed { mote, connection } => {
                    self.mark_ready(mote).into_iter().for_each(|it| it.close(connection));
                }
                Output::Reading(reading) => self.events.push_back(Event::Reading(reading)),
                Output::CommandResult { id, mote, result } => {
                    self.events.push_back(Event::CommandResult { id, mote, result });
                }
                Output::Ready(mote) => _ = self.mark_ready(mote),
            }
        }
        has_worked
    }

    fn mark_ready(&mut self, mote: u16) -> Option<&mut Controllers> {
        self.ready.insert(mote);
        Some(&mut self.sockets.get_mut(&mote)?.controllers)
    }

    fn open_sockets(&mut self, mote: u16) {
        let Access { controllers, listen_base, tls } = &self.access;
        let (mut endpoints, span) =
            (Endpoints::with(tls.clone()), info_span!("mote", address = mote));
        let mut remark = String::new();
        if let Some(base) = listen_base {
            remark = match base.port().checked_add(mote) {
                Some(port) => {
                    let address = SocketAddr::new(base.ip(), port);
                    match span.in_scope(|| endpoints.listen_when_possible(address)) {
                        Ok(()) => format!(", and listens on {address}"),
                        Err(error) => format!(", but cannot listen on {address} yet: {error}"),
                    }
                }
                None => format!(", but cannot listen: {} + {mote} is past 65535", base.port()),
            };
        }
        info!("{} {mote} has joined{remark}", self.noun(mote));
        span.in_scope(|| controllers.iter().for_each(|address| endpoints.connect(address.clone())));

        let waker = Arc::new(MoteWaker(mote, self.wakeups.0.clone())).into();
        self.sockets
            .insert(mote, Sockets { endpoints, controllers: Controllers::default(), waker });
        self.ready.insert(mote);
    }
}

/// The address that a refusal is about, if it means that somebody must see to a key, an address or
/// the limit on motes.
const fn failed_joiner(refusal: PacketError) -> Option<u16> {
    match refusal {
        PacketError::NoKey(address)
        | PacketError::Full(address)
        | PacketError::InUse(address)
        | PacketError::Channel(address, SecurityDiffers | NotAuthentic) => Some(address),
        _ => None,
    }
}

/// A view of the server as one mote's switch, through which that mote's connections to controllers
/// are served.
struct MoteSwitch<'s> {
    server: &'s mut Server,
    mote: u16,
}

impl MoteSwitch<'_> {
    fn take_turn(&mut self) {
        let Server { sockets, gateway, sinks, .. } = &mut *self.server;
        let Some(Sockets { endpoints, controllers, waker }) = sockets.get_mut(&self.mote) else {
            return;
        };
        let waker = waker.clone();
        let cx = &mut Context::from_waker(&waker);

        if let Poll::Ready(connection) = endpoints.poll_connection(cx) {
            let (mote, peer) = (self.mote, connection.peer());
            match gateway.connect(sinks.now(), mote) {
                Some(id) => {
                    debug!("mote {mote} greets {peer}");
                    controllers.insert(id, connection);
                }
                None => warn!("refused {peer}: mote {mote} has no room for another controller"),
            }
            self.server.carry_out();
            waker.wake_by_ref();
        }
        self.read_controllers(cx);
        self.flush_controllers(cx);
    }
}

impl Serve for MoteSwitch<'_> {
    fn controllers(&mut self) -> Option<&mut Controllers> {
        Some(&mut self.server.sockets.get_mut(&self.mote)?.controllers)
    }

    fn handle_message(&mut self, id: ConnectionId, message: &[u8]) -> Progress {
        let now = self.server.sinks.now();
        let progress = self.server.gateway.handle_message(now, self.mote, id, message);
        self.server.carry_out();
        progress
    }

    fn disconnect(&mut self, id: ConnectionId) {
        self.server.gateway.disconnect(self.mote, id);
    }

    fn owes_answer(&self, id: ConnectionId) -> bool {
        self.server.gateway.owes_answer(self.mote, id)
    }
}
