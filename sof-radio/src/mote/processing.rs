//! In-network processing: firmware's own code, which sees packets before the flow table does. It is
//! the `in-net proc` module of the Sensor OpenFlow paper.
//!
//! [`Processed`] stands in the agent's place and wraps it, so a mote without a processor links none
//! of this.

use core::fmt;
use core::ops::Deref;

use sof_agent::{PacketCounts, Progress};
use sof_table::{Capacity, Flow, Instant};
use sof_wire::openflow::{Digest, ErrorCode, GroupId, Port};

use super::agents::{Outlet, Switch, delegate};
use super::{AnyFormat, Mote, MoteAgent, Role, count};
use crate::packet::MAX_PACKET_LEN;
use crate::{Config, DataFormat};

/// Firmware's own processing of packets before the flow table, such as a filter, a calibration or a
/// vote among neighbours. A `Mote<Processed<A, P>>` has the agent `A` and the processor `P`.
///
/// This one lets a reading through only if it differs from the last:
///
/// ```
/// use sof_radio::channel::{Epoch, Security};
/// use sof_radio::{Application, Config, Flow, Instant, LeanAgent, Match, Mote, Port};
/// use sof_radio::{Processed, Processor, Verdict};
///
/// struct OnChange {
///     last: Option<u8>,
/// }
///
/// impl Processor for OnChange {
///     fn new(_address: u16) -> Self {
///         Self { last: None }
///     }
///
///     fn process(&mut self, _: Instant, in_port: Port, packet: &mut [u8]) -> Verdict {
///         let (Port::LOCAL, Some(&value)) = (in_port, packet.get(10)) else { return Verdict::Pass };
///         if self.last.replace(value) == Some(value) { Verdict::Consume } else { Verdict::Pass }
///     }
/// }
///
/// # struct Log(Vec<u8>);
/// # impl Application for Log {
/// #     fn receive(&mut self, packet: &[u8]) {
/// #         self.0.push(packet[10]);
/// #     }
/// # }
/// # let (now, mut log) = (Instant::ZERO, Log(Vec::new()));
/// let config = Config::new(7, Security::Unprotected, Epoch::new(1))?;
/// let mut mote = Mote::<Processed<LeanAgent, OnChange>>::new(now, config);
///
/// mote.add_flow(now, &Flow::new(Match::any()).output(Port::LOCAL), &mut log)?;
/// for degrees in [20, 20, 20, 21] {
///     mote.send_payload(now, 7, &[degrees], &mut log)?;
/// }
/// assert_eq!((log.0, mote.agent().processor_counts().consumed), (vec![20, 21], 2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Processor {
    /// The processor with which the mote at `address` starts. Firmware can change it later, through
    /// [`Mote::processor_mut`].
    fn new(address: u16) -> Self;

    /// Decides on a data packet, which is whole and may be changed in place. `in_port` is `LOCAL`
    /// for the application's packets, and otherwise the address of the neighbour that sent it.
    ///
    /// **Anyone in radio range can send such a packet**, of any length and with any content. A
    /// change to its header must keep the header valid, or the table drops it. To change its
    /// length, consume it and inject another.
    fn process(&mut self, now: Instant, in_port: Port, packet: &mut [u8]) -> Verdict;

    /// When to call [`poll_packet`](Self::poll_packet), which joins the deadline that the mote
    /// sleeps until. A time that has come keeps the mote awake, so `poll_packet` must move it on.
    fn poll_timeout(&self) -> Option<Instant> {
        None
    }

    /// Does what is due, once the time of [`poll_timeout`](Self::poll_timeout) has come. To inject a
    /// packet, it writes that to the front of `buffer`, which holds the longest that a mote can send,
    /// and returns its length. The packet enters the flow table from `LOCAL`, without passing
    /// [`process`](Self::process).
    ///
    /// While the mote's transmit queue has no room for the packet, the mote keeps it, and puts the
    /// next call off. A length beyond the buffer counts as `None`.
    fn poll_packet(&mut self, now: Instant, buffer: &mut [u8]) -> Option<usize> {
        let _ = (now, buffer);
        None
    }
}

/// A [`Processor`]'s decision on a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The packet goes on to the flow table, with any changes.
    Pass,
    /// The packet ends here, and is counted as [`consumed`](ProcessorCounts::consumed).
    Consume,
}

/// What a [`Processor`] has done. The flow table has got the packets that were passed or injected.
/// The counters wrap on overflow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct ProcessorCounts {
    /// Packets that went on to the flow table, changed or not.
    pub passed: u32,
    /// Packets that the processor kept from the flow table.
    pub consumed: u32,
    /// Packets that the processor made, and that have entered the flow table.
    pub injected: u32,
}

/// The agent `A` with the [`Processor`] `P` before its flow table. It is itself a [`MoteAgent`], for a
/// router or a leaf. It looks like `A` to a controller, and dereferences to `A`.
///
/// For another packet format, put it inside: [`AnyFormat<Processed<A, P>>`](AnyFormat).
pub struct Processed<A, P> {
    agent: A,
    processor: P,
    counts: ProcessorCounts,
    /// The processor's latest packet.
    buffer: [u8; MAX_PACKET_LEN],
    /// The length of the packet in `buffer`, while that waits for room in the transmit queue.
    waiting: Option<usize>,
}

impl<A, P> Processed<A, P> {
    /// Firmware's processor.
    pub const fn processor(&self) -> &P {
        &self.processor
    }

    /// How many packets the processor has passed, consumed and injected.
    pub const fn processor_counts(&self) -> ProcessorCounts {
        self.counts
    }
}

impl<A, P> Deref for Processed<A, P> {
    type Target = A;

    fn deref(&self) -> &A {
        &self.agent
    }
}

impl<A: MoteAgent, P: Processor> MoteAgent for Processed<A, P> {}

impl<A: Switch, P: Processor> Processed<A, P> {
    /// Asks the processor for a packet if it is due, and gives the flow table the packet that waits.
    /// It takes only one at a time, so that a processor that is always due cannot hang the mote.
    fn inject(&mut self, now: Instant, outlet: &mut impl Outlet) {
        if self.processor_timeout().is_some_and(|due| due <= now) {
            let length = self.processor.poll_packet(now, &mut self.buffer);
            self.waiting = length.filter(|&length| length <= MAX_PACKET_LEN);
        }
        if let Some(packet) = self.waiting.and_then(|length| self.buffer.get(..length))
            && outlet.admit_injected(packet)
        {
            self.waiting = None;
            count(&mut self.counts.injected);
            self.agent.handle_packet(now, Port::LOCAL, packet, outlet);
        }
    }

    /// The processor's deadline, unless its last packet waits. That packet needs no deadline: the
    /// mote is polled whenever its MAC has sent one.
    fn processor_timeout(&self) -> Option<Instant> {
        self.processor.poll_timeout().filter(|_| self.waiting.is_none())
    }
}

impl<A: Switch, P: Processor> Switch for Processed<A, P> {
    type Connection = A::Connection;
    type Carrier = A::Carrier;
    type ForAnyFormat = Processed<A::ForAnyFormat, P>;

    const TABLES: u8 = A::TABLES;
    const MAX_MESSAGE_LEN: usize = A::MAX_MESSAGE_LEN;
    const CAPABILITIES: u16 = A::CAPABILITIES;

    #[inline(always)]
    fn of_mote(config: &Config, format: DataFormat) -> Self {
        Self {
            agent: A::of_mote(config, format),
            processor: P::new(config.address),
            counts: ProcessorCounts::default(),
            buffer: [0; MAX_PACKET_LEN],
            waiting: None,
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        [self.agent.poll_timeout(), self.processor_timeout()].into_iter().flatten().min()
    }

    fn handle_timeout(&mut self, now: Instant, outlet: &mut impl Outlet) {
        self.agent.handle_timeout(now, outlet);
        self.inject(now, outlet);
    }

    fn handle_packet(&mut self, now: Instant, port: Port, packet: &[u8], outlet: &mut impl Outlet) {
        let room = &mut [0; MAX_PACKET_LEN];
        // Only `Mote::handle_packet` can bring a longer packet, which the radio could not send.
        let Some(copy) = room.get_mut(..packet.len()) else {
            count(&mut self.counts.passed);
            return self.agent.handle_packet(now, port, packet, outlet);
        };
        copy.copy_from_slice(packet);
        match self.processor.process(now, port, copy) {
            Verdict::Consume => count(&mut self.counts.consumed),
            Verdict::Pass => {
                count(&mut self.counts.passed);
                self.agent.handle_packet(now, port, copy, outlet);
            }
        }
    }

    delegate! {
        agent:
        fn capacity(self: &Self) -> Capacity;
        fn digest(self: &Self) -> Digest;
        fn counts(self: &Self) -> PacketCounts;
        fn watched_ports(self: &Self, group: GroupId) -> impl Iterator<Item = Port>;
        fn open(self: &mut Self, now: Instant, outlet: &mut impl Outlet) -> Option<Self::Connection>;
        fn close(self: &mut Self, connection: Self::Connection);
        fn obey(self: &mut Self, now: Instant, connection: Self::Connection, message: &[u8], outlet: &mut impl Outlet) -> Progress;
        fn add_flow(self: &mut Self, now: Instant, flow: &Flow, outlet: &mut impl Outlet) -> Result<(), ErrorCode>;
        fn run_group(self: &mut Self, now: Instant, group: GroupId, in_port: Port, packet: &[u8], outlet: &mut impl Outlet);
    }
}

impl<A, P> fmt::Debug for Processed<A, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Processed").field("counts", &self.counts).finish_non_exhaustive()
    }
}

/// An agent with a processor. This trait cannot be named outside the crate.
pub trait HasProcessor {
    type Processor;

    fn processor_mut(&mut self) -> &mut Self::Processor;
}

impl<A, P> HasProcessor for Processed<A, P> {
    type Processor = P;

    fn processor_mut(&mut self) -> &mut P {
        &mut self.processor
    }
}

impl<A: MoteAgent, P: Processor> HasProcessor for AnyFormat<Processed<A, P>> {
    type Processor = P;

    fn processor_mut(&mut self) -> &mut P {
        &mut self.0.processor
    }
}

impl<A, const NEIGHBOURS: usize, const BUFFER: usize, const MESSAGE: usize, R>
    Mote<A, NEIGHBOURS, BUFFER, MESSAGE, R>
where
    A: MoteAgent + HasProcessor,
    R: Role<NEIGHBOURS, BUFFER>,
{
    /// The [`Processor`] of a mote whose agent is [`Processed`], to be changed, as by a command. Poll
    /// the mote afterwards.
    pub fn processor_mut(&mut self) -> &mut A::Processor {
        self.agent.processor_mut()
    }
}
