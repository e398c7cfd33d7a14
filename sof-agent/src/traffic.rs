//! Traffic generation: from sensors' readings to packets.

use core::fmt;
use core::time::Duration;

use sof_table::Instant;
use sof_wire::sdwsn::{Body, CONTROLLER, Packet, Record};
use sof_wire::{Encode, List};

/// When a sensor is read: the three modes of the `traf-gen` module in the Sensor OpenFlow paper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// Read once in each period of this length. The sampling function blocks until the sensor has
    /// data.
    Blocking(Duration),
    /// Read once after a [signal](TrafficGenerator::signal) that data are available.
    Callback,
    /// Read in turn with the other round-robin sources, this long after the previous one. The
    /// sampling function only polls, and a sensor without data loses its turn.
    RoundRobin(Duration),
}

/// Decides which of `N` sensors is read when, and yields their packets.
///
/// It owns neither the sensors nor an [`Agent`](crate::Agent): the caller passes the packets on.
/// Periods do not drift, but they restart if the caller is a whole period late, so that no burst
/// follows a long sleep.
///
/// ```
/// use core::time::Duration;
/// use sof_agent::{Instant, SdwsnReport, Source, TrafficGenerator};
///
/// let (thermometer, door) = (Source::Blocking(Duration::from_secs(60)), Source::Callback);
/// let mut traffic = TrafficGenerator::new(Instant::ZERO, [thermometer, door]);
/// let (now, mut buffer) = (Instant::ZERO, [0; SdwsnReport::LEN]);
///
/// let mut sample = |_sensor, sequence, buffer: &mut [u8]| {
///     SdwsnReport::new(7).write(sequence, [25, 60], buffer)
/// };
/// while let Some(packet) = traffic.poll_packet(now, &mut buffer, &mut sample) {
///     // agent.handle_packet(now, Port::LOCAL, packet, &mut radio);
///     assert_eq!(packet.len(), SdwsnReport::LEN);
/// }
/// assert_eq!(traffic.poll_timeout(), Some(Instant::from_secs(60)));
/// ```
#[derive(Clone)]
pub struct TrafficGenerator<const N: usize> {
    sensors: [Sensor; N],
    sequence: u16,
}

#[derive(Clone, Copy)]
struct Sensor {
    source: Source,
    /// When to read the sensor next. `None` for a callback source without a signal, and for a
    /// round-robin source whose turn is not next.
    due: Option<Instant>,
}

impl Source {
    const fn is_round_robin(self) -> bool {
        matches!(self, Self::RoundRobin(_))
    }

    /// When this source is due next, given that the previous reading was scheduled for `due` and
    /// taken `now`. `None` for a callback source.
    fn next(self, due: Instant, now: Instant) -> Option<Instant> {
        let (Self::Blocking(period) | Self::RoundRobin(period)) = self else { return None };
        // With a period of zero, a loop that polls until nothing is due would never end.
        let period = period.max(Duration::from_micros(1));
        Some(if due + period > now { due + period } else { now + period })
    }
}

impl<const N: usize> TrafficGenerator<N> {
    /// Sensors are numbered as in `sources`. The blocking ones and the first round-robin one are due
    /// at `start`; give neighbouring motes different starts, so that they do not send at once.
    pub fn new(start: Instant, sources: [Source; N]) -> Self {
        let mut first_turn = Some(start);
        let sensors = sources.map(|source| {
            let due = match source {
                Source::Blocking(_) => Some(start),
                Source::Callback => None,
                Source::RoundRobin(_) => first_turn.take(),
            };
            Sensor { source, due }
        });
        Self { sensors, sequence: 0 }
    }

    /// Signals that a callback source has data. Returns `false` if `sensor` is not a callback
    /// source. Several signals before the sensor is read count as one.
    pub fn signal(&mut self, now: Instant, sensor: usize) -> bool {
        let sensor = self.sensors.get_mut(sensor).filter(|it| it.source == Source::Callback);
        sensor.map(|sensor| sensor.due.get_or_insert(now)).is_some()
    }

    /// Changes the period of a blocking source, or the time before a round-robin source's turn.
    /// Returns `false` if `sensor` is neither. A reading that is already scheduled keeps its time.
    pub fn set_period(&mut self, sensor: usize, period: Duration) -> bool {
        let source = self.sensors.get_mut(sensor).map(|sensor| &mut sensor.source);
        let Some(Source::Blocking(old) | Source::RoundRobin(old)) = source else { return false };
        *old = period;
        true
    }

    /// When to call [`poll_sensor`](Self::poll_sensor) or [`poll_packet`](Self::poll_packet) next.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.first_due().map(|(due, _)| due)
    }

    /// The number of the sensor that has been due longest, which the caller must now read. Call it
    /// until it returns `None`.
    ///
    /// This is [`poll_packet`](Self::poll_packet) for readings that do not become packets at once.
    pub fn poll_sensor(&mut self, now: Instant) -> Option<usize> {
        let (due, sensor) = self.first_due().filter(|&(due, _)| due <= now)?;
        self.schedule_after(sensor, due, now);
        Some(sensor)
    }

    /// Reads the sensors that are due, longest due first, until one gives a packet.
    ///
    /// Call it until it returns `None`. The sampler gets the sensor's number, a sequence number that
    /// counts the packets so far, and `buffer`. It writes a packet there and returns its length, or
    /// `None` if there is nothing to send. A length beyond the buffer counts as `None`.
    pub fn poll_packet<'b>(
        &mut self,
        now: Instant,
        buffer: &'b mut [u8],
        mut sample: impl FnMut(usize, u16, &mut [u8]) -> Option<usize>,
    ) -> Option<&'b [u8]> {
        loop {
            let length = sample(self.poll_sensor(now)?, self.sequence, buffer);
            if let Some(length) = length.filter(|&length| length <= buffer.len()) {
                self.sequence = self.sequence.wrapping_add(1);
                return buffer.get(..length);
            }
        }
    }

    fn first_due(&self) -> Option<(Instant, usize)> {
        self.sensors.iter().zip(0..).filter_map(|(sensor, index)| Some((sensor.due?, index))).min()
    }

    fn schedule_after(&mut self, index: usize, due: Instant, now: Instant) -> Option<()> {
        let (earlier, rest) = self.sensors.split_at_mut_checked(index)?;
        let (read, later) = rest.split_first_mut()?;
        read.due = None;
        let is_turn = read.source.is_round_robin();
        let mut others = later.iter_mut().chain(earlier);
        let next = others.find(|other| is_turn && other.source.is_round_robin()).unwrap_or(read);
        // If the clock has reached its maximum, the next time cannot be later than `now`. Then
        // schedule nothing, or the sensor would be due for ever.
        next.due = next.source.next(due, now).filter(|&next| next > now);
        Some(())
    }
}

impl<const N: usize> fmt::Debug for TrafficGenerator<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TrafficGenerator")
            .field("due", &self.poll_timeout())
            .finish_non_exhaustive()
    }
}

/// Writes a mote's readings as data packets of the SDWSN protocol. Each packet has one record: the
/// mote's address, a sequence number and two readings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SdwsnReport {
    /// The mote's address.
    pub source: u16,
    /// The address to which the readings are sent.
    pub destination: u16,
    /// Whether relays may hold the packets back to combine them with others.
    pub aggregate: bool,
}

impl SdwsnReport {
    /// The length of each packet, in bytes.
    pub const LEN: usize = 19;

    /// Reports from `source` to SDWSN's controller, with aggregation allowed.
    pub const fn new(source: u16) -> Self {
        Self { source, destination: CONTROLLER, aggregate: true }
    }

    /// Writes a packet to the front of `buffer` and returns its length, or `None` if it does not fit.
    pub fn write(self, sequence: u16, readings: [u16; 2], buffer: &mut [u8]) -> Option<usize> {
        let (Self { source, destination, aggregate }, [first_reading, second_reading]) =
            (self, readings);
        let records = [Record { address: source, sequence, first_reading, second_reading }];
        let packet = Packet::new(source, destination, Body::Data { records: List::new(&records) });
        Packet { aggregate, ..packet }.encode(buffer).ok().map(<[u8]>::len)
    }
}
