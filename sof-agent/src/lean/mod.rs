//! The agent for motes with little flash.
//!
//! It shares no views with [`Agent`](crate::Agent), because those are what a small part has no room
//! for. It checks a message's bytes where they lie, and keeps each flow as the very bytes that the
//! digest hashes. Property tests hold it to the answers, packets and digests of the complete agent.

mod actions;
mod aggregate;
mod changes;
mod entry;
mod matching;
mod pipeline;
mod quench;
mod refusal;
mod replies;
mod requests;
mod table;
mod walk;

use core::time::Duration;
use core::{fmt, iter};

use sof_match::Addresses;
use sof_table::{Capacity, Flow, Instant};
use sof_wire::Encode;
use sof_wire::bare::Filled;
use sof_wire::openflow::{Digest, ErrorCode, GroupId, Header, Port, TableChange};

use crate::{PacketCounts, Progress};
use aggregate::Aggregate;
use entry::{Entry, Kind};
use quench::Quencher;
use table::{Limits, Table};

/// A batch of three routes, or of a group with eight buckets.
const MAX_MESSAGE_LEN: usize = 304;
/// What an IEEE 802.15.4 frame with short addresses has for a packet.
const MAX_PACKET_LEN: usize = 116;
const NEVER: Instant = Instant::from_micros(u64::MAX);

/// A flow's statistics are so much longer than its flow-mod.
const MAX_REPLY_LEN: usize = MAX_MESSAGE_LEN + 16;

/// An entry or a message in the making.
type Draft<'a> = Filled<&'a mut [u8]>;

/// Takes what a [`LeanAgent`] sends, and knows its radio. No method may block.
pub trait LeanTransport {
    /// A packet's addresses, or `None` if it is not valid in the radio's format.
    fn addresses(&self, packet: &[u8]) -> Option<Addresses>;

    /// Sends a packet to a [neighbour](crate::neighbour), to [`Port::LOCAL`], or with
    /// [`Port::FLOOD`] to all. Returns `false` if it had to be dropped.
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool;

    /// Sends an encoded message of up to 320 bytes, as
    /// [`Transport::send_message`](crate::Transport::send_message) does.
    fn send_message(&mut self, message: &[u8]);

    /// As [`Transport::is_congested`](crate::Transport::is_congested).
    fn is_congested(&self) -> bool {
        false
    }

    /// As [`Transport::route_normally`](crate::Transport::route_normally).
    fn route_normally(&mut self, destination: u16) -> Port {
        let _ = destination;
        Port::FLOOD
    }

    /// Whether a bucket that watches `port` may be used.
    fn is_live(&self, port: Port) -> bool {
        let _ = port;
        false
    }

    /// As [`Transport::hold`](crate::Transport::hold).
    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        let _ = (group, in_port, packet);
        false
    }
}

/// An OpenFlow switch that only forwards sensor packets, in a quarter of an
/// [`Agent`](crate::Agent)'s flash. It has one table, one controller and one radio.
///
/// It obeys flow-mods, group-mods, gated batches, packet-outs, barriers, echoes, and requests for
/// features and flow statistics, with quenching, timeouts and aggregation. What it takes has the
/// same digest as in any other table; `docs/firmware.md` lists what it refuses.
///
/// The table has `MEMORY` bytes for up to `FLOWS` flows and `GROUPS` groups. Each flow takes 46 of
/// them, each group 52, and 320 stay free for a batch or a reply. The rest is for
/// matches, actions and buckets: 40 for a route. The defaults hold 32 routes.
///
/// ```
/// use std::time::Duration;
///
/// use sof_agent::sof_wire::{Encode, zigbee};
/// use sof_agent::{Addresses, Flow, Instant, LeanAgent, LeanTransport, Match, PacketFormat, Port};
///
/// struct Radio(Option<Port>);
///
/// impl LeanTransport for Radio {
///     fn addresses(&self, packet: &[u8]) -> Option<Addresses> {
///         PacketFormat::ZIGBEE.addresses(packet)
///     }
///
///     fn send_packet(&mut self, port: Port, _: &[u8]) -> bool {
///         self.0.replace(port).is_none()
///     }
///
///     fn send_message(&mut self, _: &[u8]) {}
/// }
///
/// let mut agent: LeanAgent = LeanAgent::new(7, Duration::from_secs(1));
/// let (now, mut radio, mut buffer) = (Instant::ZERO, Radio(None), [0; 127]);
///
/// let to_sink = Flow::new(Match::builder().sof_dst(0).build()?).output(Port(3));
/// agent.add_flow(now, &to_sink, &mut radio)?;
///
/// let report = zigbee::Packet::new(0x796f, 0, &[25]).encode(&mut buffer)?;
/// agent.handle_packet(now, Port(9), report, &mut radio);
/// assert_eq!(radio.0, Some(Port(3)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[repr(C)]
pub struct LeanAgent<const FLOWS: usize = 32, const MEMORY: usize = 3176, const GROUPS: usize = 2> {
    aggregate: Aggregate,
    state: State<MEMORY>,
}

// A small processor reaches only the first fields of a struct in one instruction.
#[repr(C)]
struct State<const N: usize> {
    is_connected: bool,
    /// Whether the reply to the next message, which is the last one again, is half sent.
    is_listing: bool,
    /// Whether the waiting packets must run again. That waits until no message is on the stack.
    has_answer: bool,
    counts: Counts,
    datapath_id: u64,
    quencher: Quencher,
    table: Table<N>,
}

/// The fields of [`PacketCounts`] that do not follow from others.
struct Counts {
    received: u32,
    forwarded: u32,
    packet_ins: u32,
    quenched: u32,
}

/// One call of the agent.
struct Turn<'a, const N: usize> {
    state: &'a mut State<N>,
    /// `None` while its packet is on its way out.
    aggregate: Option<&'a mut Aggregate>,
    transport: &'a mut dyn LeanTransport,
    now: Instant,
    /// That of the request in hand.
    xid: u32,
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize>
    LeanAgent<FLOWS, MEMORY, GROUPS>
{
    /// The longest message that it takes.
    pub const MAX_MESSAGE_LEN: usize = MAX_MESSAGE_LEN;

    const LIMITS: Limits = Limits::of(FLOWS, MEMORY, GROUPS);

    /// A switch without flows or a controller. An unanswered packet-in holds back the next for
    /// `quench_timeout`, which counts up to 71 minutes; with zero, nothing is quenched.
    // Inlining lets it be built in place. A copy would need as much stack again.
    #[inline(always)]
    pub const fn new(datapath_id: u64, quench_timeout: Duration) -> Self {
        let state = State {
            is_connected: false,
            is_listing: false,
            has_answer: false,
            counts: Counts { received: 0, forwarded: 0, packet_ins: 0, quenched: 0 },
            datapath_id,
            quencher: Quencher::new(quench_timeout),

            table: Table::new(Self::LIMITS),
        };
        Self { aggregate: Aggregate::NONE, state }
    }

    /// How much its table can hold.
    pub const fn capacity(&self) -> Capacity {
        Self::LIMITS.capacity()
    }

    /// The checksum of its flows and groups.
    pub const fn digest(&self) -> Digest {
        self.state.table.digest()
    }

    /// Its groups and then its flows, as the changes that would add them.
    pub fn entries(&self) -> impl Iterator<Item = TableChange<'_>> {
        [Kind::Group, Kind::Flow].into_iter().flat_map(|kind| {
            let (table, mut walk) = (&self.state.table, self.state.table.walk());
            iter::from_fn(move || Some(table.entry(table.next(&mut walk, kind)?).to_change()))
        })
    }

    /// What has become of its packets. The counts wrap at 32 bits.
    pub fn counts(&self) -> PacketCounts {
        let Counts { received, forwarded, packet_ins, quenched } = self.state.counts;
        let waiting = self.state.quencher.waiting() + self.aggregate.packets();
        PacketCounts {
            received: received.into(),
            forwarded: forwarded.into(),
            waiting: waiting.into(),
            dropped: received.wrapping_sub(forwarded).wrapping_sub(waiting).into(),
            packet_ins: packet_ins.into(),
            quenched: quenched.into(),
        }
    }

    /// Says that a controller has come or gone. Without one it makes no packet-ins, and the flows
    /// stay. It greets a controller only in answer to a hello.
    pub const fn set_connected(&mut self, is_connected: bool) {
        (self.state.is_connected, self.state.is_listing) = (is_connected, false);
    }

    /// Takes one message from the controller, as [`Agent::handle_message`](crate::Agent::handle_message)
    /// does.
    pub fn handle_message(
        &mut self,
        now: Instant,
        message: &[u8],
        transport: &mut dyn LeanTransport,
    ) -> Progress {
        let turn = &mut self.turn(now, transport);
        turn.do_what_is_due();
        turn.answer(message);
        if self.state.is_listing { Progress::Paused } else { Progress::Done }
    }

    /// Adds a flow of the firmware's own, in place of any with the same priority and match.
    pub fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        transport: &mut dyn LeanTransport,
    ) -> Result<(), ErrorCode> {
        let buffer = &mut [0; MAX_MESSAGE_LEN - Header::LEN];
        let body = flow.to_flow_mod()?.encode(buffer).or(Err(ErrorCode::REQUEST_BAD_LEN))?;
        let turn = &mut self.turn(now, transport);
        turn.do_what_is_due();
        turn.change(replies::kind::FLOW_MOD, body).map_err(|refusal| refusal.code())
    }

    /// Takes a packet of up to 116 bytes from a [neighbour](crate::neighbour) or [`Port::LOCAL`].
    pub fn handle_packet(
        &mut self,
        now: Instant,
        in_port: Port,
        packet: &[u8],
        transport: &mut dyn LeanTransport,
    ) {
        let turn = &mut self.turn(now, transport);
        turn.do_what_is_due();
        turn.receive(in_port, packet);
    }

    /// Gives a fast-failover group the packet that the transport has [held](LeanTransport::hold) at
    /// it. Nothing else runs.
    pub fn run_group(
        &mut self,
        now: Instant,
        group: GroupId,
        in_port: Port,
        packet: &[u8],
        transport: &mut dyn LeanTransport,
    ) {
        self.turn(now, transport).run_group(group, in_port, packet);
    }

    /// The ports that a group's buckets watch, in order.
    #[doc(hidden)]
    pub fn watched_ports(&self, group: GroupId) -> impl Iterator<Item = Port> {
        self.state.table.watched_ports(group)
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next. Any other call may change it, and
    /// after a new flow or a packet-out it may be in the past.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let mut first =
            if self.state.has_answer { Instant::ZERO } else { self.state.table.next_expiry };
        self.state.quencher.deadlines().for_each(|deadline| lower(&mut first, deadline));
        lower(&mut first, self.aggregate.deadline().unwrap_or(&NEVER));
        Some(first).filter(|&first| first != NEVER)
    }

    /// Does what is due: sends an aggregate on, ends flows, and asks again about quenched
    /// destinations.
    pub fn handle_timeout(&mut self, now: Instant, transport: &mut dyn LeanTransport) {
        self.turn(now, transport).do_what_is_due();
    }

    fn turn<'a>(
        &'a mut self,
        now: Instant,
        transport: &'a mut dyn LeanTransport,
    ) -> Turn<'a, MEMORY> {
        Turn {
            state: &mut self.state,
            aggregate: Some(&mut self.aggregate),
            transport,
            now,
            xid: 0,
        }
    }
}

impl<const N: usize> Turn<'_, N> {
    fn do_what_is_due(&mut self) {
        let is_ending = has_come(&self.state.table.next_expiry, &self.now)
            && self.state.table.mark_ended(&self.now);
        if is_ending
            || self
                .aggregate
                .as_ref()
                .and_then(|held| held.deadline())
                .is_some_and(|due| has_come(due, &self.now))
        {
            self.release_aggregate();
        }
        if is_ending {
            self.settle_table();
        }
        if self.state.quencher.expire(&self.now) | core::mem::take(&mut self.state.has_answer) {
            self.retry_waiting();
        }
    }
}

// Times have 64 bits, whose arithmetic is long on a small processor, so it stands only here.

#[inline(never)]
fn has_come(deadline: &Instant, now: &Instant) -> bool {
    deadline <= now
}

#[inline(never)]
fn lower(deadline: &mut Instant, other: &Instant) {
    if has_come(other, deadline) {
        *deadline = *other;
    }
}

/// The time `count` times `micros` after `start`.
#[inline(never)]
fn after(start: &Instant, count: u32, micros: u32) -> Instant {
    Instant::from_micros(start.as_micros().saturating_add(u64::from(count) * u64::from(micros)))
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize> fmt::Debug
    for LeanAgent<FLOWS, MEMORY, GROUPS>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LeanAgent")
            .field("digest", &self.digest())
            .field("counts", &self.counts())
            .finish_non_exhaustive()
    }
}
