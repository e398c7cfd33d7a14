//! How long a mote takes to answer. Each of the gateway's waits for a mote is derived from this.

use std::fmt;
use std::time::Duration;

use sof_control::Hub;

/// The time that a round trip to a mote takes if radios never sleep. It allows for the serial line,
/// the radio's backoff and a few retries.
const ALWAYS_ON_ROUND_TRIP: Duration = Duration::from_secs(1);

/// How many of the radio's wake-up periods (duty cycles) a packet usually waits for its turn at a
/// busy sink.
const CYCLES_AT_SINK: u32 = 4;

/// How many round trips a mote's answer may take. It can span several packets, and one that is lost
/// is sent again only after a timeout.
const ROUND_TRIPS_PER_ANSWER: u32 = 8;

/// The delays between the gateway and one mote.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Latency {
    /// The time to the mote and back, if each hop waits a whole wake-up period (duty cycle) and
    /// nothing is lost.
    pub round_trip: Duration,
    /// How long a leaf's parent may hold a packet until the leaf polls. `None` for a mote that is
    /// not a leaf (a router).
    pub poll_interval: Option<Duration>,
    /// About how long a packet to or from the mote keeps the network busy.
    pub packet_time: Duration,
    /// How long one of the mote's broadcasts keeps the radio channel busy.
    pub hop_time: Duration,
    /// Whether this is a device, whose link is its own and so keeps no mote waiting.
    pub is_device: bool,
}

impl Latency {
    /// The latency of a mote that is `hops` from a sink. The mote must be connected and have sent a
    /// report, or `hub` does not know its wake-up period and poll interval.
    pub fn new(hub: &Hub, mote: u16, hops: u8) -> Self {
        let cycle = Duration::from_millis(hub.introduction(mote).map_or(0, |it| it.cycle).into());
        let round_trip = ALWAYS_ON_ROUND_TRIP + cycle * (CYCLES_AT_SINK + 2 * u32::from(hops));
        let (packet_time, hop_time) = hub.airtimes(mote, hops);
        let poll_interval = hub.poll_interval(mote);
        Self { round_trip, poll_interval, packet_time, hop_time, is_device: false }
    }

    /// The latency of a device with this retransmission timeout. It allows for twice that, since an
    /// answer takes more of a link's small datagrams than of the radio's packets.
    pub fn of_device(timeout: Duration, poll_interval: Option<Duration>) -> Self {
        let round_trip = ALWAYS_ON_ROUND_TRIP.max(timeout * 2);
        Self { round_trip, poll_interval, is_device: true, ..Self::default() }
    }

    /// How long a mote that is present may take to answer. A leaf needs a second poll if the request
    /// is lost on its way to the parent.
    pub fn answer_time(self) -> Duration {
        self.round_trip * ROUND_TRIPS_PER_ANSWER + self.poll_interval.unwrap_or_default() * 2
    }
}

/// Formats the latency for the datapath field of the mote's switch description. `sof ctl` parses
/// the final "may take N s to answer" to choose its timeout.
impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(interval) = self.poll_interval {
            let kind = if self.is_device { "device" } else { "leaf" };
            write!(f, "{kind} that polls every {} s and ", interval.as_secs())?;
        }
        write!(f, "may take {} s to answer", self.answer_time().as_secs())
    }
}
