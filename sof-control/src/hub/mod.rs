//! The controller's ends of all the motes' control channels, multiplexed over the sinks.
//!
//! Give a [`Hub`] each packet from a sink. After that, after a send, and at the time from
//! [`poll_timeout`](Hub::poll_timeout), call [`poll_event`](Hub::poll_event) and then
//! [`poll_packet`](Hub::poll_packet) until each returns `None`. A reply that is queued between the
//! two shares a packet with the acknowledgement.
//!
//! ```
//! use sof_control::hub::{Event, Hub, Keys};
//! use sof_radio::channel::{Epoch, Security};
//! use sof_table::Instant;
//! use sof_wire::Encode;
//! use sof_wire::openflow::{Body, Message};
//!
//! let mut hub = Hub::new(Keys::Network(Security::Unprotected), Epoch::new(1));
//! let now = Instant::ZERO;
//! while let Some((mote, event)) = hub.poll_event(now) {
//!     if let Event::Opened(_) = event {
//!         hub.send_message(mote, &Message::new(1, Body::FeaturesRequest).encode_to_vec()?)?;
//!     }
//! }
//! while let Some(downlink) = hub.poll_packet(now) {
//!     println!("{:02x?} goes to sink {}", downlink.packet, downlink.sink);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Packets to motes are source-routed. As in RPL's non-storing mode (RFC 6550), the hub builds
//! routes from the parents that motes report, which takes its packets around a dead relay. It also
//! forwards phase reports, which tell a sender when its receiver wakes, and closes the session of a
//! mote that has missed three neighbour reports. Packets are paced, so that a sink gets no more of
//! them than its network can forward. Handling a packet or a timer never scans all the motes.

mod event;
mod extension;
mod pacing;
mod traffic;

use core::fmt;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet};

pub use event::{Event, Report};
use extension::Extension;
#[doc(hidden)]
pub use extension::Order;
use pacing::{Answer, HopTime, Pacer, Turn};
pub use sof_radio::channel::SendError;
use sof_radio::channel::extension::{CAPABILITIES, COMMAND, LOSSES};
use sof_radio::channel::{self, ControllerEnd, DormantEnd, Epoch, Key, MAX_HOPS, Security, Uplink};
use sof_table::Instant;
use sof_wire::directed::{Body, Introduction, Packet};
use sof_wire::openflow::{Message, MessageBuf};
use sof_wire::{Encode, compact, ieee802154, sd_ear};
pub use traffic::{Tally, Traffic};

use crate::ANY_SINK;
use crate::timers::Timers;

/// How long a mote may take to introduce itself, and the extra time allowed for an overdue report
/// to cross the network.
const GRACE: Duration = Duration::from_secs(60);

/// A session is closed when its mote has been silent for this many report intervals, plus
/// [`GRACE`].
const MISSED_REPORTS: u32 = 3;

/// Which motes may join, and how their control channels are protected.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Keys {
    /// Any mote may join. All share one key, or their control channels are unprotected.
    Network(Security),
    /// Only the motes with these addresses may join, each with its own key.
    PerMote(BTreeMap<u16, Key>),
}

/// Why a packet was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PacketError {
    /// The bytes are not a control-channel packet from a mote.
    #[error("the packet is not from a mote's channel")]
    Foreign,
    /// [`Keys::PerMote`] does not list the mote.
    #[error("there is no key for mote {0}")]
    NoKey(u16),
    /// The mote would need a new session, and the hub is at [its limit](Hub::set_max_motes).
    #[error("there is no room for mote {0}")]
    Full(u16),
    /// The control channel of the mote with this address refused the packet, for the given reason.
    #[error("mote {0}: {1}")]
    Channel(u16, channel::SegmentError),
}

/// A packet for a sink's [`handle_controller_packet`](sof_radio::Mote::handle_controller_packet).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Downlink {
    /// The sink's address.
    pub sink: u16,
    /// The encoded packet, which includes its source route to the mote.
    pub packet: Vec<u8>,
}

/// The controller's ends of all the motes' control channels. See the [module](self).
pub struct Hub {
    keys: Keys,
    epoch: Epoch,
    max_motes: usize,
    peers: BTreeMap<u16, Box<Peer>>,
    /// What is remembered of the control channels that have no session, at some 40 bytes each.
    /// There can be an entry for every address.
    dormant: BTreeMap<u16, DormantEnd>,
    /// The motes whose control channels [`poll_event`](Self::poll_event) must visit. Each then
    /// moves to `may_have_packets`.
    may_have_events: BTreeSet<u16>,
    /// The motes whose control channels [`poll_packet`](Self::poll_packet) must visit.
    may_have_packets: BTreeSet<u16>,
    timers: Timers,
    pacer: Pacer,
    /// The motes that have a session and have reported that they are sinks.
    sinks: BTreeSet<u16>,
    traffic: Traffic,
    /// The buffer into which a control channel decodes each received message.
    scratch: Vec<u8>,
}

/// A source route to a mote that a policy has chosen. It replaces the route that the hub would
/// build from the motes' reported parents.
#[derive(Clone, Debug)]
pub(crate) struct DownlinkRoute {
    /// The motes that forward the packet, in order, starting with a sink.
    pub relays: Vec<u16>,
    /// Whether replies and acknowledgements take this route too. If not, they retrace the route of
    /// the packet that they answer.
    pub carries_replies: bool,
}

/// The hub's state for one mote whose control channel has a session or something to send.
struct Peer {
    end: ControllerEnd,
    /// When the session is closed, unless the mote sends something first.
    expiry: Instant,
    /// The parent in the mote's last report, or `None` if it has not reported in this session.
    parent: Option<u16>,
    downlink_route: Option<DownlinkRoute>,
    /// The unacknowledged bytes when a send last failed as busy. [`Event::Ready`] is raised once
    /// there are fewer.
    busy_at: Option<usize>,
    /// Whether a packet for the mote waits for its turn in a sink's rate-limited queue.
    is_queued: bool,
    extension: Extension,
}

impl Peer {
    /// How long the mote may be silent before its session is closed.
    fn idle_timeout(&self) -> Duration {
        let interval = self.end.introduction().map_or(0, |mote| mote.report_interval);
        Duration::from_secs(interval.max(self.extension.pace).into()) * MISSED_REPORTS + GRACE
    }

    /// The time that the mote's network takes to move a packet by one hop, or `None` before the
    /// mote has stated its duty cycle at the start of a session.
    fn hop_time(&self) -> Option<HopTime> {
        /// The longest that a broadcast is assumed to take, if the mote does not say. The whole
        /// period of the duty cycle would be too much for a mote that listens for long at each
        /// wake-up, whose broadcasts are short.
        const LONGEST_ASSUMED: Duration = Duration::from_millis(250);

        let period = Duration::from_millis(self.end.introduction()?.cycle.into());
        let broadcast_time = self.extension.broadcast_time.unwrap_or(period.min(LONGEST_ASSUMED));
        Some(HopTime::new(period, broadcast_time))
    }

    /// Passes on the result of a send. If the control channel's send buffer was full, arranges for
    /// an [`Event::Ready`] once it has more room.
    fn note_busy(&mut self, result: Result<(), SendError>) -> Result<(), SendError> {
        if result == Err(SendError::Busy) {
            self.busy_at = Some(self.end.backlog());
        }
        result
    }
}

impl Hub {
    /// A hub without sessions. `epoch` is part of every encryption nonce, so it must differ at each
    /// start of the program.
    pub fn new(keys: Keys, epoch: Epoch) -> Self {
        Self {
            keys,
            epoch,
            max_motes: 4096,
            peers: BTreeMap::new(),
            dormant: BTreeMap::new(),
            may_have_events: BTreeSet::new(),
            may_have_packets: BTreeSet::new(),
            timers: Timers::default(),
            pacer: Pacer::default(),
            sinks: BTreeSet::new(),
            traffic: Traffic::default(),
            scratch: vec![0; Message::MAX_LEN],
        }
    }

    /// Limits the number of sessions, which take 5 KiB each. The default is 4,096.
    pub const fn set_max_motes(&mut self, max_motes: usize) {
        self.max_motes = max_motes;
    }

    /// Processes a packet received from any sink. A packet that is refused changes no session.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8]) -> Result<(), PacketError> {
        self.traffic.packets_up.add(packet.len());
        self.dispatch_packet(now, packet).inspect_err(|_| self.traffic.refused.add(packet.len()))
    }

    fn dispatch_packet(&mut self, now: Instant, packet: &[u8]) -> Result<(), PacketError> {
        let uplink = Uplink::parse(packet).ok_or(PacketError::Foreign)?;
        let mote = uplink.mote();
        let peer = match self.peers.get_mut(&mote) {
            Some(peer) => peer,
            None => {
                let (end, expiry) = (self.activate_end(mote)?, now + GRACE);
                let (parent, downlink_route, busy_at, is_queued, extension) = Default::default();
                let peer =
                    Peer { end, expiry, parent, downlink_route, busy_at, is_queued, extension };
                self.peers.entry(mote).or_insert(Box::new(peer))
            }
        };
        // Poll the control channel even if it refuses the packet, since it may still have to reply,
        // such as with a reset.
        self.may_have_events.insert(mote);
        peer.end.handle_packet(uplink).map_err(|refusal| PacketError::Channel(mote, refusal))
    }

    /// Returns the controller's end of a mote's control channel: restored from what was kept while
    /// it had no session (dormant), or else new. Fails if the mote has no key or the hub is full.
    fn activate_end(&mut self, mote: u16) -> Result<ControllerEnd, PacketError> {
        let security = match &self.keys {
            Keys::Network(security) => *security,
            Keys::PerMote(keys) => {
                Security::Keyed(*keys.get(&mote).ok_or(PacketError::NoKey(mote))?)
            }
        };
        if self.peers.len() >= self.max_motes {
            return Err(PacketError::Full(mote));
        }
        let dormant = self.dormant.remove(&mote);
        Ok(dormant.map_or_else(|| ControllerEnd::new(mote, security, self.epoch), Into::into))
    }

    /// Runs expired timers, and returns the next event with the address of its mote.
    pub fn poll_event(&mut self, now: Instant) -> Option<(u16, Event)> {
        while let Some(mote) = self.timers.pop_due(now) {
            self.may_have_events.insert(mote);
        }
        while let Some(&mote) = self.may_have_events.first() {
            if let Some(event) = self.event_of(now, mote) {
                return Some((mote, event));
            }
            self.may_have_events.remove(&mote);
            self.may_have_packets.insert(mote);
        }
        None
    }

    fn event_of(&mut self, now: Instant, mote: u16) -> Option<Event> {
        loop {
            let peer = self.peers.get_mut(&mote)?;
            let Some(event) = peer.end.poll_event(now, &mut self.scratch) else {
                if peer.expiry <= now && peer.end.has_session() {
                    peer.end.close();
                    continue;
                }
                let backlog = peer.end.backlog();
                return peer.busy_at.take_if(|before| backlog < *before).map(|_| Event::Ready);
            };
            let expiry = now + peer.idle_timeout();
            peer.expiry = peer.expiry.max(expiry);
            match event {
                channel::Event::Opened(introduction) => {
                    self.traffic.introductions.add(Body::Introduction(introduction).encoded_len());
                    return Some(Event::Opened(introduction));
                }
                channel::Event::Closed => {
                    (peer.expiry, peer.parent, peer.busy_at) = (expiry, None, None);
                    peer.extension = Extension::default();
                    self.sinks.remove(&mote);
                    return Some(Event::Closed);
                }
                channel::Event::Message(bytes) => {
                    let length = compact_len(bytes);
                    let message = MessageBuf::parse(bytes).ok();
                    self.traffic
                        .of(message.as_ref().map(|it| it.message().body).as_ref())
                        .add(length);
                    if let Some(message) = message {
                        return Some(Event::Message(message));
                    }
                }
                channel::Event::Body(
                    body @ Body::NeighbourReport { hops, parent, energy, digest, links },
                ) => {
                    self.traffic.reports.add(body.encoded_len());
                    peer.parent = Some(parent);
                    let (hops, links) = (hops.0, links.iter().collect());
                    let energy = Some(energy).filter(|&energy| energy != u32::MAX);
                    if parent == ANY_SINK {
                        self.sinks.insert(mote);
                    }
                    self.set_pace(mote);
                    let peer = self.peers.get_mut(&mote)?;
                    peer.expiry = peer.expiry.max(now + peer.idle_timeout());
                    return Some(Event::Report(Report { hops, parent, energy, digest, links }));
                }
                channel::Event::Body(Body::SdEar { message }) => {
                    self.traffic.sd_ear.add(message.encoded_len());
                    if let Ok(bytes) = message.encode_to_vec() {
                        return Some(Event::SdEar(bytes));
                    }
                }
                // A phase report tells a link's sender when the receiver wakes. Accept it only from
                // that receiver.
                channel::Event::Body(Body::PhaseReport { sender, receiver, shift })
                    if receiver == mote =>
                {
                    let report = Body::PhaseReport { sender, receiver, shift };
                    self.traffic.phase_reports.add(report.encoded_len());
                    // Forward the phase report to the radio link's sender. A failure can be
                    // ignored, since the link's receiver will repeat the report.
                    if self.send(sender, |end| end.send_body(&report)).is_ok() {
                        self.traffic.phase_reports.add(report.encoded_len());
                    }
                }
                channel::Event::Body(Body::Unknown {
                    kind: kind @ CAPABILITIES..=COMMAND,
                    data,
                }) => {
                    // Capabilities accompany a mote's first message in a session (its
                    // introduction), and loss counters its neighbour report, so their bytes are
                    // counted with those messages.
                    match kind {
                        CAPABILITIES => self.traffic.introductions.bytes += data.len() as u64,
                        LOSSES => self.traffic.reports.bytes += data.len() as u64,
                        _ => {}
                    }
                    let event = peer.extension.handle_record(now, kind, data);
                    peer.end.set_poll_interval(peer.extension.poll_interval);
                    if event.is_some() {
                        return event;
                    }
                }
                channel::Event::Body(body) => self.traffic.others.add(body.encoded_len()),
                _ => {}
            }
        }
    }

    /// The next packet to send to a sink, or `None` if none is due. A packet may have to wait for
    /// its turn, until the time from [`poll_timeout`](Self::poll_timeout).
    pub fn poll_packet(&mut self, now: Instant) -> Option<Downlink> {
        let downlink = loop {
            if let Some(&mote) = self.may_have_packets.first() {
                if let Some(downlink) = self.send_or_enqueue(now, mote) {
                    break downlink;
                }
                self.may_have_packets.remove(&mote);
                self.park(mote);
                continue;
            }
            let (sink, turn) = self.pacer.take_turn(now)?;
            let (downlink, hops) = match turn {
                Turn::Mote(mote) => self.use_turn(now, mote).unzip(),
                Turn::Joiner(Answer { downlink, hops, .. }) => (Some(downlink), Some(hops)),
            };
            let hop_time = self.peers.get(&sink).and_then(|sink| sink.hop_time());
            let pause = hops.map(|hops| hop_time.unwrap_or_default().pause(hops));
            self.pacer.end_turn(now, sink, pause.unwrap_or_default());
            if let Some(downlink) = downlink {
                break downlink;
            }
        };
        self.traffic.packets_down.add(downlink.packet.len());
        Some(downlink)
    }

    /// If `mote` is a sink and has a packet due, returns that packet at once, since it needs no
    /// airtime. Any other mote with a packet due joins the queue at its sink.
    fn send_or_enqueue(&mut self, now: Instant, mote: u16) -> Option<Downlink> {
        let peer = self.peers.get_mut(&mote)?;
        peer.extension.ack_delayed_until.take_if(|until| *until <= now);
        let is_due = peer.end.poll_timeout().is_some_and(|due| due <= now);
        if !is_due || peer.is_queued || peer.extension.ack_delayed_until.is_some() {
            return None;
        }
        let (relays @ &[sink, ..], is_answer) = peer.end.next_packet() else {
            return self.packet_of(now, mote);
        };
        if is_answer {
            let (hops, downlink) = (relays.len(), self.packet_of(now, mote)?);
            self.pacer.enqueue(sink, Turn::Joiner(Answer { mote, downlink, hops }));
        } else {
            peer.is_queued = true;
            self.pacer.enqueue(sink, Turn::Mote(mote));
        }
        None
    }

    /// Builds the packet for a mote that has reached the head of its sink's queue. Also returns the
    /// number of hops at which the packet must wait for a duty-cycled receiver to wake.
    fn use_turn(&mut self, now: Instant, mote: u16) -> Option<(Downlink, usize)> {
        let peer = self.peers.get_mut(&mote)?;
        peer.is_queued = false;
        // The last hop to a leaf is not counted: the leaf polls for its packets, so its parent does
        // not wait for it to wake.
        let is_leaf = peer.extension.poll_interval > 0;
        let hops = peer.end.next_packet().0.len().saturating_sub(is_leaf.into());
        self.may_have_packets.insert(mote);
        Some((self.packet_of(now, mote)?, hops))
    }

    fn packet_of(&mut self, now: Instant, mote: u16) -> Option<Downlink> {
        let peer = self.peers.get_mut(&mote)?;
        let needs_route = peer.downlink_route.is_none() && peer.end.backlog() > 0;
        let by_parents = needs_route.then(|| self.route_by_parents(mote)).flatten();
        let Peer { end, downlink_route, .. } = &mut **self.peers.get_mut(&mote)?;
        match downlink_route {
            Some(DownlinkRoute { relays, carries_replies: true }) => end.prefer_relays(relays),
            Some(DownlinkRoute { relays, .. }) => end.suggest_relays(Some(relays)),
            None => end.suggest_relays(by_parents.as_deref()),
        }
        let packet = end.poll_packet(now, &mut [0; ieee802154::MAX_LEN])?.to_vec();
        let Body::SourceRoute(route) = Packet::parse(&packet).ok()?.body else { return None };
        Some(Downlink { sink: route.relays.iter().next().unwrap_or(mote), packet })
    }

    /// The relays from a sink to `mote`, found by following reported parents. `None` if a parent is
    /// unknown or the chain is too long.
    ///
    /// When a relay changes its parent, only that relay reports it. The routes by which its
    /// descendants were last heard are then stale, while this route is current.
    fn route_by_parents(&self, mote: u16) -> Option<Vec<u16>> {
        let parent_of = |mote| self.peers.get(&mote)?.parent;
        let (mut relays, mut next) = (Vec::new(), parent_of(mote)?);
        while next != ANY_SINK {
            if relays.len() >= MAX_HOPS.into() {
                return None;
            }
            relays.push(next);
            next = parent_of(next)?;
        }
        relays.reverse();
        Some(relays)
    }

    /// Sets the timer of a mote's control channel, once that has nothing more to send. A channel
    /// with neither a session nor a deadline is moved to `dormant`.
    fn park(&mut self, mote: u16) {
        let Some(peer) = self.peers.get(&mote) else { return };
        let due = peer.extension.ack_delayed_until.or(peer.end.poll_timeout());
        let due = due.filter(|_| !peer.is_queued);
        let expiry = peer.end.has_session().then_some(peer.expiry);
        let deadline = due.into_iter().chain(expiry).min();
        self.timers.set(mote, deadline);
        if deadline.is_none()
            && !peer.is_queued
            && let Some(peer) = self.peers.remove(&mote)
        {
            self.dormant.insert(mote, peer.end.into_dormant());
        }
    }

    /// When to poll next, if no packet arrives and nothing is sent first. The time may be in the
    /// past. `None` means that no timer is running.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let is_idle = self.may_have_events.is_empty() && self.may_have_packets.is_empty();
        let first = self.timers.first().into_iter().chain(self.pacer.due()).min();
        if is_idle { first } else { Some(Instant::ZERO) }
    }

    /// Queues one encoded OpenFlow message. After [`SendError::Busy`], wait for [`Event::Ready`].
    pub fn send_message(&mut self, mote: u16, message: &[u8]) -> Result<(), SendError> {
        self.send(mote, |end| end.send_message(message))?;
        let body = Message::parse(message).ok().map(|message| message.body);
        self.traffic.of(body.as_ref()).add(compact_len(message));
        Ok(())
    }

    /// Queues an SD-EAR message. One that lets the mote turn its radio off (a sleep grant) extends
    /// the session's idle timeout by the length of the sleep.
    pub fn send_sd_ear(
        &mut self,
        mote: u16,
        message: sd_ear::Message<'_>,
    ) -> Result<(), SendError> {
        self.send(mote, |end| end.send_body(&Body::SdEar { message }))?;
        self.traffic.sd_ear.add(message.encoded_len());
        if let sd_ear::Message::SleepGrant { seconds, .. } = message
            && let Some(peer) = self.peers.get_mut(&mote)
        {
            peer.expiry = peer.expiry + Duration::from_secs(seconds.into());
        }
        Ok(())
    }

    fn send(
        &mut self,
        mote: u16,
        queue: impl FnOnce(&mut ControllerEnd) -> Result<(), SendError>,
    ) -> Result<(), SendError> {
        let peer = self.peers.get_mut(&mote).ok_or(SendError::NotOpen)?;
        let result = queue(&mut peer.end);
        peer.extension.ack_delayed_until = None;
        self.may_have_packets.insert(mote);
        peer.note_busy(result)
    }

    /// Sets a source route for packets to a mote. The control channel tries it first, and then
    /// alternates with the route by which the mote was last heard. Data that has already timed out
    /// takes a new route at once. `None` withdraws it.
    pub(crate) fn suggest_route(&mut self, mote: u16, route: Option<DownlinkRoute>) {
        let Some(peer) = self.peers.get_mut(&mote) else { return };
        let old = peer.downlink_route.take().map(|old| old.relays);
        let is_new = route.as_ref().is_some_and(|new| Some(&new.relays) != old.as_ref());
        peer.downlink_route = route;
        if is_new && peer.end.retry_by_suggestion() {
            self.may_have_packets.insert(mote);
        }
    }

    /// Suggests the `relays`, sink first, through which the hub sends its packets to `mote`. This
    /// is for a gateway that has no [`Controller`](crate::Controller) to do so. `None` withdraws
    /// the suggestion.
    #[doc(hidden)]
    pub fn suggest_relays(&mut self, mote: u16, relays: Option<Vec<u16>>) {
        let route = relays.map(|relays| DownlinkRoute { relays, carries_replies: false });
        self.suggest_route(mote, route);
    }

    /// Says whether somebody waits for a mote's answer to a request. Such motes go ahead of others
    /// at a busy sink.
    #[doc(hidden)]
    pub fn set_awaited(&mut self, mote: u16, is_awaited: bool) {
        if is_awaited {
            self.pacer.awaited.insert(mote);
        } else {
            self.pacer.awaited.remove(&mote);
        }
    }

    /// The motes that have an open session, in the order of their addresses.
    pub fn motes(&self) -> impl Iterator<Item = u16> {
        self.peers.keys().copied().filter(|&mote| self.introduction(mote).is_some())
    }

    /// The limits that a mote stated when its session opened, or `None` if it has no open session.
    pub fn introduction(&self, mote: u16) -> Option<Introduction> {
        self.peers.get(&mote)?.end.introduction()
    }

    /// The number that identifies a mote's current boot (its epoch), or `None` if it has no open
    /// session. A changed epoch means that the mote has restarted.
    pub fn mote_epoch(&self, mote: u16) -> Option<Epoch> {
        self.peers.get(&mote)?.end.mote_epoch()
    }

    /// How many bytes a mote has yet to acknowledge.
    pub fn backlog(&self, mote: u16) -> usize {
        self.peers.get(&mote).map_or(0, |peer| peer.end.backlog())
    }

    /// The counters of packets and messages since the hub was created.
    pub const fn traffic(&self) -> &Traffic {
        &self.traffic
    }
}

impl fmt::Debug for Hub {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hub")
            .field("peers", &self.peers.len())
            .field("dormant", &self.dormant.len())
            .finish_non_exhaustive()
    }
}

/// The length in bytes of an OpenFlow message in the compressed (compact) form that a control
/// channel carries. For a message that cannot be compressed to the channel's size limit, this is
/// its full length.
pub(crate) fn compact_len(message: &[u8]) -> usize {
    const LONGEST_RECORD: usize = 2047;

    compact::compress(message, &mut [0; LONGEST_RECORD]).map_or(message.len(), <[u8]>::len)
}
