//! Turns what has come over the channels into events.

use sof_radio::channel;
use sof_radio::channel::extension::{CAPABILITIES, INTERESTS, LOSSES, UPLINK};
use sof_table::Instant;
use sof_wire::Encode;
use sof_wire::directed::Body;
use sof_wire::openflow::MessageBuf;

use super::{Event, Extension, Hub, Report, compact_len};
use crate::ANY_SINK;
use crate::interests::Interest;

impl Hub {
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
                    self.devices.open.extend(peer.endpoint.map(|_| mote));
                    return Some(Event::Opened(introduction));
                }
                channel::Event::Closed => {
                    (peer.expiry, peer.parent, peer.busy_at) = (expiry, None, None);
                    peer.extension = Extension::default();
                    self.sinks.remove(&mote);
                    self.devices.open.remove(&mote);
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
                // A sender says in its capabilities whether it is a device. If its segments come by
                // the other link, somebody else is carrying them across.
                channel::Event::Body(Body::NeighbourReport { .. })
                    if peer.endpoint.is_some() != peer.extension.profile.is_some() =>
                {
                    peer.end.close();
                }
                channel::Event::Body(
                    body @ Body::NeighbourReport { hops, parent, energy, digest, links },
                ) => {
                    self.traffic.reports.add(body.encoded_len());
                    peer.parent = Some(parent);
                    let (hops, links) = (hops.0, links.iter().collect());
                    let energy = Some(energy).filter(|&energy| energy != u32::MAX);
                    if parent == ANY_SINK && peer.endpoint.is_none() {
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
                // that receiver, which a device never is.
                channel::Event::Body(Body::PhaseReport { sender, receiver, shift })
                    if receiver == mote && peer.endpoint.is_none() =>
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
                    kind: kind @ CAPABILITIES..=UPLINK,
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
                channel::Event::Body(body @ Body::Unknown { kind: INTERESTS, data }) => {
                    self.traffic.others.add(body.encoded_len());
                    if let Some(interests) = Interest::read_all(data) {
                        return Some(Event::Interests(interests));
                    }
                }
                channel::Event::Body(body) => self.traffic.others.add(body.encoded_len()),
                _ => {}
            }
        }
    }
}
