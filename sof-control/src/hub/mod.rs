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
//!
//! A hub also serves [devices](sof_radio::device), which need no sink: give it their datagrams in
//! [`handle_datagram`](Hub::handle_datagram), and call [`poll_datagram`](Hub::poll_datagram) after
//! `poll_packet`. Their events and messages are as a mote's.

mod devices;
mod downlink;
mod event;
mod extension;
mod incoming;
mod pacing;
mod traffic;

use core::fmt;
use core::net::SocketAddr;
use core::time::Duration;
use std::collections::{BTreeMap, BTreeSet};

use devices::Devices;
pub use devices::{Datagram, DatagramCounts};
pub use downlink::Downlink;
pub(crate) use downlink::DownlinkRoute;
pub use event::{Event, Report};
use extension::Extension;
#[doc(hidden)]
pub use extension::Order;
use pacing::{HopTime, Pacer};
pub use sof_radio::channel::SendError;
use sof_radio::channel::{self, ControllerEnd, DormantEnd, Epoch, Key, Security, Uplink};
use sof_table::Instant;
use sof_wire::directed::{Body, Introduction};
use sof_wire::openflow::Message;
use sof_wire::{Encode, compact, sd_ear};
pub use traffic::{Tally, Traffic};

use crate::timers::Timers;

/// How long a mote may take to introduce itself, and the extra time allowed for an overdue report
/// to cross the network.
const GRACE: Duration = Duration::from_secs(60);

/// A session is closed when its mote has been silent for this many report intervals, plus
/// [`GRACE`].
const MISSED_REPORTS: u32 = 3;

/// A device may be silent for this many retransmission timeouts more than a mote, since one timeout
/// of a slow link can be longer than [`GRACE`].
const DEVICE_TIMEOUTS: u32 = 32;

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
    /// A device has this address and a mote has a session with it, or the other way round.
    #[error("both a mote and a device claim the address {0}")]
    InUse(u16),
}

/// How a channel's segments travel.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Link {
    Radio,
    Datagrams,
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
    devices: Devices,
    traffic: Traffic,
    /// The buffer into which a control channel decodes each received message.
    scratch: Vec<u8>,
}

/// The hub's state for one mote whose control channel has a session or something to send.
struct Peer {
    end: ControllerEnd,
    /// When the session is closed, unless the mote sends something first.
    expiry: Instant,
    /// The parent in the mote's last report, or `None` if it has not reported in this session.
    parent: Option<u16>,
    downlink_route: Option<DownlinkRoute>,
    /// The source of a device's newest authentic datagram. `None` for a mote.
    endpoint: Option<SocketAddr>,
    /// The unacknowledged bytes when a send last failed as busy. [`Event::Ready`] is raised once
    /// there are fewer.
    busy_at: Option<usize>,
    /// Whether a packet for the mote waits for its turn in a sink's rate-limited queue.
    is_queued: bool,
    extension: Extension,
}

impl Peer {
    fn new(end: ControllerEnd, expiry: Instant) -> Self {
        let (parent, downlink_route, endpoint, busy_at, is_queued, extension) = Default::default();
        Self { end, expiry, parent, downlink_route, endpoint, busy_at, is_queued, extension }
    }

    const fn link(&self) -> Link {
        if self.endpoint.is_some() { Link::Datagrams } else { Link::Radio }
    }

    /// How long the mote may be silent before its session is closed.
    fn idle_timeout(&self) -> Duration {
        let interval = self.end.introduction().map_or(0, |mote| mote.report_interval);
        let retries = self.extension.profile.map(|it| it.timeout() * DEVICE_TIMEOUTS);
        let reports =
            Duration::from_secs(interval.max(self.extension.pace).into()) * MISSED_REPORTS;
        reports + GRACE + retries.unwrap_or_default()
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
            devices: Devices::default(),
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
        let peer = self.activate(now, mote, Link::Radio)?;
        peer.endpoint = None;
        peer.end.handle_packet(uplink).map_err(|refusal| PacketError::Channel(mote, refusal))
    }

    /// Readies a channel for a segment that has come over `link`. Its end is restored from what was
    /// kept while it had no session (dormant), or else is new. Fails if the address has no key or has
    /// a session on the other link, or if the hub is full.
    fn activate(&mut self, now: Instant, mote: u16, link: Link) -> Result<&mut Peer, PacketError> {
        let keys = self.devices.keys.as_ref().filter(|_| link == Link::Datagrams);
        let security = match keys.unwrap_or(&self.keys) {
            Keys::Network(security) => *security,
            Keys::PerMote(keys) => {
                Security::Keyed(*keys.get(&mote).ok_or(PacketError::NoKey(mote))?)
            }
        };
        match self.peers.get(&mote) {
            Some(peer) if peer.end.has_session() && peer.link() != link => {
                return Err(PacketError::InUse(mote));
            }
            None if self.peers.len() >= self.max_motes => return Err(PacketError::Full(mote)),
            _ => {}
        }
        let peer = self.peers.entry(mote).or_insert_with(|| {
            let dormant = self.dormant.remove(&mote);
            let end =
                dormant.map_or_else(|| ControllerEnd::new(mote, security, self.epoch), Into::into);
            Box::new(Peer::new(end, now + GRACE))
        });
        peer.end.set_security(security);
        // Poll the control channel even if it refuses the segment, since it may still have to reply,
        // such as with a reset.
        self.may_have_events.insert(mote);
        Ok(peer)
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
        let is_idle = self.may_have_events.is_empty()
            && self.may_have_packets.is_empty()
            && !self.devices.has_work();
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
