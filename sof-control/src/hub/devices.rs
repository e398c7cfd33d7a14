//! The channels of [devices](sof_radio::device), whose segments come in datagrams and not through a
//! sink.
//!
//! Devices and motes share one table of channels, so an address has one session and one sequence of
//! nonces, whichever link it uses. A device takes no turn at a sink, and is in no route.

use core::net::SocketAddr;
use core::time::Duration;
use std::collections::BTreeSet;

use serde::Serialize;
use sof_radio::channel::SegmentError;
use sof_radio::channel::datagram::{self, MAX_DATAGRAM_LEN, Profile};
use sof_table::Instant;

use super::{Hub, Keys, Link, PacketError};

/// One address gets at most one offer and one refusal of a session in this time. Each takes one of
/// the address's 2^32 nonces, which a flood on a fast link could otherwise use up within a day.
const ANSWER_INTERVAL: Duration = Duration::from_millis(20);

/// The most offers and refusals of sessions that wait for [`Hub::poll_datagram`].
const MAX_ANSWERS: usize = 256;

/// A datagram for a device's [`handle_datagram`](sof_radio::device::Device::handle_datagram).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Datagram {
    /// Where to send it: the source of one of the device's own datagrams.
    pub destination: SocketAddr,
    /// The datagram, which is no longer than the device has asked for.
    pub bytes: Vec<u8>,
}

/// Counts of the datagrams to and from devices. Each one that was refused counts under one cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DatagramCounts {
    /// All datagrams that have come, whether refused or not.
    pub received: u64,
    /// All datagrams that were given out to be sent.
    pub sent: u64,
    /// Times that a device's session has moved to another source address.
    pub moves: u64,
    /// Refused for not being a device's datagram.
    pub malformed: u64,
    /// Refused because there is no key for the address, or only one end has a key.
    pub no_key: u64,
    /// Refused as forged, altered, sealed with another key, repeated, or overtaken by a later one.
    pub not_authentic: u64,
    /// Refused because their session has ended.
    pub no_session: u64,
    /// Refused because a mote with the same address has a session.
    pub address_in_use: u64,
    /// Refused because there is no room for another session.
    pub full: u64,
    /// Requests for a session that got no answer, because they came too fast.
    pub rate_limited: u64,
}

impl DatagramCounts {
    /// The counts of refused datagrams, with the names of their fields.
    pub const fn refused_by_cause(&self) -> [(&'static str, u64); 7] {
        [
            ("malformed", self.malformed),
            ("no_key", self.no_key),
            ("not_authentic", self.not_authentic),
            ("no_session", self.no_session),
            ("address_in_use", self.address_in_use),
            ("full", self.full),
            ("rate_limited", self.rate_limited),
        ]
    }

    const fn of(&mut self, refusal: PacketError) -> &mut u64 {
        match refusal {
            PacketError::NoKey(_) | PacketError::Channel(_, SegmentError::SecurityDiffers) => {
                &mut self.no_key
            }
            PacketError::Channel(_, SegmentError::NotAuthentic) => &mut self.not_authentic,
            PacketError::Channel(_, SegmentError::NoSession) => &mut self.no_session,
            PacketError::InUse(_) => &mut self.address_in_use,
            PacketError::Full(_) => &mut self.full,
            PacketError::Foreign | PacketError::Channel(..) => &mut self.malformed,
        }
    }
}

/// What a hub keeps for all its devices together.
#[derive(Debug, Default)]
pub(super) struct Devices {
    /// The devices' keys, if they are not the motes'.
    pub keys: Option<Keys>,
    /// The devices that have introduced themselves in a session that is still open.
    pub open: BTreeSet<u16>,
    /// The devices whose channels [`Hub::poll_datagram`] must visit.
    pub may_have_datagrams: BTreeSet<u16>,
    /// Offers and refusals of sessions, which belong to none.
    answers: Vec<Datagram>,
    /// The addresses that have been answered in the present [`ANSWER_INTERVAL`], each with whether
    /// that was an offer. Anyone can provoke a refusal, which so cannot crowd out an offer.
    answered: BTreeSet<(u16, bool)>,
    interval_end: Instant,
    counts: DatagramCounts,
}

impl Devices {
    pub fn has_work(&self) -> bool {
        !(self.answers.is_empty() && self.may_have_datagrams.is_empty())
    }

    /// Whether `device` may be sent an offer, or else a refusal, now. If so, it counts as sent.
    fn may_answer(&mut self, now: Instant, device: u16, is_offer: bool) -> bool {
        if self.interval_end <= now {
            (self.interval_end, self.answered) = (now + ANSWER_INTERVAL, BTreeSet::new());
        }
        let may = self.answers.len() < MAX_ANSWERS && self.answered.insert((device, is_offer));
        self.counts.rate_limited += u64::from(is_offer && !may);
        may
    }
}

impl Hub {
    /// Gives devices keys of their own. By default they have the motes'.
    pub fn set_device_keys(&mut self, keys: Keys) {
        self.devices.keys = Some(keys);
    }

    /// Processes a datagram from a [device](sof_radio::device), and returns the address that it
    /// claims. One that is refused changes no session.
    ///
    /// A session's datagrams go to the `source` of its newest authentic one. Any other source gets
    /// at most one datagram for each of its own, which is no longer.
    pub fn handle_datagram(
        &mut self,
        now: Instant,
        source: SocketAddr,
        datagram: &[u8],
    ) -> Result<u16, PacketError> {
        self.devices.counts.received += 1;
        let outcome = self.dispatch_datagram(now, source, datagram);
        outcome.inspect_err(|&refusal| *self.devices.counts.of(refusal) += 1)
    }

    fn dispatch_datagram(
        &mut self,
        now: Instant,
        source: SocketAddr,
        bytes: &[u8],
    ) -> Result<u16, PacketError> {
        let datagram = datagram::Datagram::parse(bytes).ok_or(PacketError::Foreign)?;
        let device = datagram.device();
        self.activate(now, device, Link::Datagrams)?;
        let peer = self.peers.get_mut(&device).ok_or(PacketError::Foreign)?;
        let had_session = peer.end.has_session();
        let outcome = peer.end.handle_datagram(datagram);
        if outcome == Ok(true) && peer.endpoint.replace(source) != Some(source) && had_session {
            self.devices.counts.moves += 1;
            peer.end.retry_now();
        }
        let (buffer, is_offer) = (&mut [0; MAX_DATAGRAM_LEN], outcome.is_ok());
        let answer =
            peer.end.take_answer(|| self.devices.may_answer(now, device, is_offer), buffer);
        let answer = answer.map(|bytes| Datagram { destination: source, bytes: bytes.to_vec() });
        self.devices.answers.extend(answer);
        outcome.map(|_| device).map_err(|refusal| PacketError::Channel(device, refusal))
    }

    /// The next datagram to send to a device, or `None` if none is due. Call this after
    /// [`poll_packet`](Self::poll_packet) has returned `None`.
    pub fn poll_datagram(&mut self, now: Instant) -> Option<Datagram> {
        let mut datagram = self.devices.answers.pop();
        while datagram.is_none() {
            let device = self.devices.may_have_datagrams.pop_first()?;
            datagram = self.datagram_of(now, device);
            self.park(device);
        }
        self.devices.counts.sent += 1;
        datagram
    }

    fn datagram_of(&mut self, now: Instant, device: u16) -> Option<Datagram> {
        let peer = self.peers.get_mut(&device)?;
        peer.extension.ack_delayed_until.take_if(|until| *until <= now);
        let destination = peer.endpoint.filter(|_| peer.extension.ack_delayed_until.is_none())?;
        let profile = peer.extension.profile.unwrap_or(Profile::UNKNOWN);
        let bytes = peer.end.poll_datagram(now, profile, &mut [0; MAX_DATAGRAM_LEN])?.to_vec();
        Some(Datagram { destination, bytes })
    }

    /// Where the datagrams for a device go. `None` for a mote, and for an address that has no
    /// session.
    pub fn endpoint(&self, device: u16) -> Option<SocketAddr> {
        self.peers.get(&device)?.endpoint
    }

    /// What a device has said of its link and its ports. This is known once it has sent its first
    /// report in a session.
    #[doc(hidden)]
    pub fn profile(&self, device: u16) -> Option<Profile> {
        self.peers.get(&device)?.extension.profile
    }

    /// The counters of datagrams since the hub was created.
    pub const fn datagram_counts(&self) -> DatagramCounts {
        self.devices.counts
    }
}
