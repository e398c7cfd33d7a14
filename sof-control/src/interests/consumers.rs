//! The register of consumers: who has asked for what.

use core::fmt;
use std::collections::{BTreeMap, BTreeSet};

use sof_table::Instant;

use super::Interest;

/// The most distinct interests that a network serves at once. Any number of consumers may share one.
pub const MAX_INTERESTS: usize = u64::BITS as usize;

/// Somebody who asks for readings.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Consumer {
    /// A part of the controller's program, by the name that it has
    /// [given](crate::Controller::set_interests).
    Program(String),
    /// The application on the mote with this address.
    Mote(u16),
}

/// Whether a consumer gets its readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// Every mote that the controller can reach has the flows.
    Served,
    /// Some motes still wait for their flows, so some readings may not come.
    Pending,
    /// The consumer is a mote to which no path of two-way links leads, or whose session has ended.
    Unreachable,
    /// The mote with this address cannot hold the flows. A router then asks the controller about
    /// each reading, which loses some in a burst. A leaf gets none of its own.
    NoRoom(u16),
    /// The consumer gets nothing, since it would take the network past [`MAX_INTERESTS`]. It is
    /// served once earlier consumers have left.
    Refused,
}

impl fmt::Display for Consumer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Program(name) => write!(f, "`{name}`"),
            Self::Mote(address) => write!(f, "mote {address}"),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Served => f.write_str("served"),
            Self::Pending => f.write_str("pending"),
            Self::Unreachable => f.write_str("unreachable"),
            Self::NoRoom(mote) => write!(f, "no room on mote {mote}"),
            Self::Refused => write!(f, "refused: over {MAX_INTERESTS} interests"),
        }
    }
}

/// What one consumer has asked for.
#[derive(Debug)]
pub struct Request {
    /// The interests, sorted and without repeats. There is at least one.
    pub interests: Vec<Interest>,
    /// The consumer's place in the order of arrival, by which consumers are admitted.
    arrival: u64,
    /// Whether the last plan had no room for the interests among the [`MAX_INTERESTS`].
    pub is_refused: bool,
    /// When the request is forgotten, if it is from a session of a mote that has ended.
    pub expiry: Option<Instant>,
}

#[derive(Debug, Default)]
pub struct Consumers {
    requests: BTreeMap<Consumer, Request>,
    arrivals: u64,
    /// Whether any request has changed since the last call of [`admit`](Self::admit).
    pub have_changed: bool,
}

impl Consumers {
    pub fn iter(&self) -> impl Iterator<Item = (&Consumer, &Request)> {
        self.requests.iter()
    }

    pub fn get(&self, consumer: &Consumer) -> Option<&Request> {
        self.requests.get(consumer)
    }

    /// The program's consumers that want this packet.
    pub fn programs_wanting(&self, packet: &[u8]) -> Vec<&str> {
        let programs = self.iter().map_while(|(consumer, request)| match consumer {
            Consumer::Program(name) => Some((name.as_str(), request)),
            Consumer::Mote(_) => None,
        });
        let wants =
            |it: &Request| !it.is_refused && it.interests.iter().any(|it| it.matches(packet));
        programs.filter(|(_, request)| wants(request)).map(|(name, _)| name).collect()
    }

    /// Replaces a consumer's interests. Without any, it is forgotten.
    pub fn set(&mut self, consumer: Consumer, interests: impl IntoIterator<Item = Interest>) {
        let interests = Vec::from_iter(BTreeSet::from_iter(interests));
        let old = self.requests.remove(&consumer);
        self.have_changed |= match &old {
            Some(old) => old.interests != interests || old.expiry.is_some(),
            None => !interests.is_empty(),
        };
        if interests.is_empty() {
            return;
        }
        // A consumer that asks for something new goes to the back, so that it cannot displace those
        // that are being served.
        let kept = old.filter(|old| interests.iter().all(|it| old.interests.contains(it)));
        self.arrivals += 1;
        let (arrival, is_refused) =
            kept.map_or((self.arrivals, false), |it| (it.arrival, it.is_refused));
        self.requests.insert(consumer, Request { interests, arrival, is_refused, expiry: None });
    }

    /// Notes that a mote's session has ended. Its request stays until `expiry`, unless it is renewed.
    pub fn suspend(&mut self, mote: u16, expiry: Instant) {
        if let Some(request) = self.requests.get_mut(&Consumer::Mote(mote)) {
            request.expiry.get_or_insert(expiry);
        }
    }

    pub fn first_expiry(&self) -> Option<Instant> {
        self.requests.values().filter_map(|request| request.expiry).min()
    }

    /// Forgets expired requests, and admits the others in their order of arrival, as far as they fit
    /// [`MAX_INTERESTS`]. Returns the admitted interests, sorted.
    pub fn admit(&mut self, now: Instant) -> Vec<Interest> {
        self.have_changed = false;
        self.requests.retain(|_, request| request.expiry.is_none_or(|expiry| now < expiry));
        let mut requests = Vec::from_iter(self.requests.values_mut());
        requests.sort_unstable_by_key(|request| (request.is_refused, request.arrival));
        let mut admitted = BTreeSet::new();
        for request in requests {
            let new = request.interests.iter().filter(|&it| !admitted.contains(it));
            let new = Vec::from_iter(new.cloned());
            request.is_refused = admitted.len() + new.len() > MAX_INTERESTS;
            if !request.is_refused {
                admitted.extend(new);
            }
        }
        Vec::from_iter(admitted)
    }
}
