//! The packets that go down to motes: whose turn it is at each sink, and by which route.

use sof_radio::channel::MAX_HOPS;
use sof_table::Instant;
use sof_wire::directed::{Body, Packet};
use sof_wire::ieee802154;

use super::pacing::{Answer, Turn};
use super::{Hub, Peer};
use crate::ANY_SINK;

/// A packet for a sink's [`handle_controller_packet`](sof_radio::Mote::handle_controller_packet).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Downlink {
    /// The sink's address.
    pub sink: u16,
    /// The encoded packet, which includes its source route to the mote.
    pub packet: Vec<u8>,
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

impl Hub {
    /// The next packet to send to a sink, or `None` if none is due. A packet may have to wait for
    /// its turn, until the time from [`poll_timeout`](Self::poll_timeout).
    pub fn poll_packet(&mut self, now: Instant) -> Option<Downlink> {
        let downlink = loop {
            if let Some(&mote) = self.may_have_packets.first() {
                if self.endpoint(mote).is_some() {
                    self.devices.may_have_datagrams.insert(mote);
                } else if let Some(downlink) = self.send_or_enqueue(now, mote) {
                    break downlink;
                } else {
                    self.park(mote);
                }
                self.may_have_packets.remove(&mote);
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
        // A device may have taken the address of a mote whose turn was still to come.
        let peer = self.peers.get_mut(&mote).filter(|peer| peer.endpoint.is_none())?;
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
}
