//! The agent for motes with little flash.
//!
//! Unlike [`Agent`](crate::Agent), it does not use `sof-wire`'s typed message views, whose code is
//! too large for a small microcontroller. It validates a message's bytes in place, and stores each
//! flow as exactly the bytes that the digest hashes. Differential property tests check that its
//! replies, packets and digests equal the complete agent's.

mod actions;
mod aggregate;
mod changes;
mod cursor;
mod entry;
mod format;
mod inspect;
mod matching;
mod pipeline;
mod quench;
mod refusal;
mod replies;
mod requests;
mod table;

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
pub use format::{Addressed, LeanFormat};
use quench::Quencher;
pub(crate) use table::Limits;
use table::Table;

/// The longest message accepted, in bytes. It is enough for an atomic (gated) batch of changes that
/// adds three routes, or one group with eight buckets.
const MAX_MESSAGE_LEN: usize = 304;
/// The longest packet, in bytes: the payload of an IEEE 802.15.4 frame with short addresses.
const MAX_PACKET_LEN: usize = 116;
const NEVER: Instant = Instant::from_micros(u64::MAX);

/// The longest message sent, in bytes. A flow's statistics reply is 16 bytes longer than its
/// flow-mod.
const MAX_REPLY_LEN: usize = MAX_MESSAGE_LEN + 16;

/// A buffer in which a table entry or a message is being written.
type Draft<'a> = Filled<&'a mut [u8]>;

/// The link between a [`LeanAgent`] and its radio and controller. No method may block.
pub trait LeanTransport {
    /// A packet's addresses, or `None` if it is not valid in the radio's packet format.
    fn addresses(&self, packet: &[u8]) -> Option<Addresses>;

    /// Sends a packet to a [neighbour](crate::neighbour), to [`Port::LOCAL`], or with
    /// [`Port::FLOOD`] to all. Returns `false` if it had to be dropped.
    fn send_packet(&mut self, port: Port, packet: &[u8]) -> bool;

    /// Sends the controller an encoded message of up to 320 bytes. As with
    /// [`Transport::send_message`](crate::Transport::send_message), it must not be lost.
    fn send_message(&mut self, message: &[u8]);

    /// Whether too many messages are queued for the controller. See
    /// [`Transport::is_congested`](crate::Transport::is_congested).
    fn is_congested(&self) -> bool {
        false
    }

    /// The port for a packet to `destination` that is output to [`Port::NORMAL`]. See
    /// [`Transport::route_normally`](crate::Transport::route_normally).
    fn route_normally(&mut self, destination: u16) -> Port {
        let _ = destination;
        Port::FLOOD
    }

    /// Whether `port` is live, so that a group's bucket which watches it may be used.
    fn is_live(&self, port: Port) -> bool {
        let _ = port;
        false
    }

    /// Offers the radio a packet that has reached a fast-failover group; `true` means that the
    /// radio keeps it for later. See [`Transport::hold`](crate::Transport::hold).
    fn hold(&mut self, group: GroupId, in_port: Port, packet: &[u8]) -> bool {
        let _ = (group, in_port, packet);
        false
    }

    /// As [`Transport::note_lost_packet_in`](crate::Transport::note_lost_packet_in), but called only
    /// if the format [asks for it](LeanFormat::NOTES_LOST_PACKET_INS).
    #[doc(hidden)]
    fn note_lost_packet_in(&mut self) {}
}

/// An OpenFlow switch that only forwards sensor packets, in a quarter of an
/// [`Agent`](crate::Agent)'s flash. It has one table, one controller and one radio.
///
/// It handles flow-mods, group-mods, gated batches, packet-outs, barriers, echoes, and requests for
/// features and flow statistics, with quenching, timeouts and aggregation. The flows and groups
/// that it accepts have the same digest as in any other table; `docs/firmware.md` lists what it
/// refuses.
///
/// The table has `MEMORY` bytes for up to `FLOWS` flows and `GROUPS` groups. Each flow takes 46 of
/// them, each group 52, and 320 stay free for a batch or a reply. The rest is for matches, actions
/// and buckets: 40 for a route. The defaults hold 32 routes. For another size,
/// [`sized!`](crate::sized) works out `MEMORY`: `sized!(LeanAgent { flows: 64 })`. Leave `F` as it
/// is: `sof-radio` sets it for a mote that has a choice of packet formats.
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
pub struct LeanAgent<
    const FLOWS: usize = 32,
    const MEMORY: usize = 3176,
    const GROUPS: usize = 2,
    F = Addressed,
> {
    aggregate: Aggregate,
    state: State<F>,
    table: Table<MEMORY>,
}

// The field order is fixed, with small fields first: a Cortex-M0 can load only from small offsets
// in one instruction.
#[repr(C)]
struct State<F> {
    is_connected: bool,
    /// Whether a flow statistics reply is paused because the connection is congested. The caller
    /// must then pass the same request again as the next message, which resumes the reply.
    is_listing: bool,
    /// Whether a request for flow statistics has been answered before its last part.
    is_answered: bool,
    /// Whether a flow or packet-out has arrived that may release the packets which are queued for
    /// the controller's answer. The packets are retried only in the next call into the agent, so
    /// that forwarding them does not add to the stack that handling the message takes.
    has_answer: bool,
    counts: Counts,
    datapath_id: u64,
    quencher: Quencher,
    format: F,
}

/// The fields of [`PacketCounts`] that cannot be derived from other state.
struct Counts {
    received: u32,
    forwarded: u32,
    packet_ins: u32,
    quenched: u32,
}

/// Everything that one call into the agent works with: its state and the transport.
struct Call<'a, const N: usize, F> {
    state: &'a mut State<F>,
    table: &'a mut Table<N>,
    /// The readings that are held back to be combined, or `None` while the combined packet is being
    /// sent.
    aggregate: Option<&'a mut Aggregate>,
    transport: &'a mut dyn LeanTransport,
    /// The transaction id of the request being handled, which replies repeat.
    xid: u32,
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize>
    LeanAgent<FLOWS, MEMORY, GROUPS>
{
    /// A switch without flows or a controller. An unanswered packet-in suppresses further ones for
    /// its destination for `quench_timeout`, which is capped at 71 minutes. Zero turns quenching
    /// off.
    // Inlining builds the agent in its final location. A move would cost its size in stack.
    #[inline(always)]
    pub const fn new(datapath_id: u64, quench_timeout: Duration) -> Self {
        Self::with_format(datapath_id, quench_timeout, Addressed)
    }
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize, F: LeanFormat>
    LeanAgent<FLOWS, MEMORY, GROUPS, F>
{
    /// The longest message that the agent accepts, in bytes.
    pub const MAX_MESSAGE_LEN: usize = MAX_MESSAGE_LEN;

    const LIMITS: Limits = Limits::of(FLOWS, MEMORY, GROUPS);

    /// Like [`new`](LeanAgent::new), for a mote whose packets have this format.
    #[doc(hidden)]
    #[inline(always)]
    pub const fn with_format(datapath_id: u64, quench_timeout: Duration, format: F) -> Self {
        let state = State {
            is_connected: false,
            is_listing: false,
            is_answered: false,
            has_answer: false,
            counts: Counts { received: 0, forwarded: 0, packet_ins: 0, quenched: 0 },
            datapath_id,
            quencher: Quencher::new(quench_timeout),
            format,
        };
        Self { aggregate: Aggregate::new(), state, table: Table::new(Self::LIMITS) }
    }

    /// How much the agent's table can hold.
    pub const fn capacity(&self) -> Capacity {
        Self::LIMITS.capacity()
    }

    /// The checksum (digest) of the agent's flows and groups.
    pub const fn digest(&self) -> Digest {
        self.table.digest()
    }

    /// The agent's groups and then its flows, as the changes that would add them.
    pub fn entries(&self) -> impl Iterator<Item = TableChange<'_>> {
        [Kind::Group, Kind::Flow].into_iter().flat_map(|kind| {
            let (table, mut cursor) = (&self.table, self.table.cursor());
            iter::from_fn(move || Some(table.entry(table.next(&mut cursor, kind)?).to_change()))
        })
    }

    /// How many packets the agent has received, forwarded, queued and dropped. The counts wrap at
    /// 32 bits.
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

    /// Tells the agent whether a controller is connected. Without a controller it sends no
    /// packet-ins, and the flows stay. It sends a hello only in reply to the controller's.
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
        let call = &mut self.call(now, transport);
        call.run_timers();
        call.handle_message(message);
        if self.state.is_listing { Progress::Paused } else { Progress::Done }
    }

    /// Adds a flow without a controller, replacing any with the same priority and match.
    pub fn add_flow(
        &mut self,
        now: Instant,
        flow: &Flow,
        transport: &mut dyn LeanTransport,
    ) -> Result<(), ErrorCode> {
        let buffer = &mut [0; MAX_MESSAGE_LEN - Header::LEN];
        let body = flow.to_flow_mod()?.encode(buffer).or(Err(ErrorCode::REQUEST_BAD_LEN))?;
        let call = &mut self.call(now, transport);
        call.run_timers();
        call.change(replies::kind::FLOW_MOD, body).map_err(|refusal| refusal.code())
    }

    /// Takes a packet of up to 116 bytes from a [neighbour](crate::neighbour) or [`Port::LOCAL`].
    pub fn handle_packet(
        &mut self,
        now: Instant,
        in_port: Port,
        packet: &[u8],
        transport: &mut dyn LeanTransport,
    ) {
        let call = &mut self.call(now, transport);
        call.run_timers();
        call.receive(in_port, packet);
    }

    /// Sends a packet through the first live bucket of a fast-failover group, after the transport
    /// has [kept it back](LeanTransport::hold) to find out which neighbours are awake. No timers
    /// run.
    pub fn run_group(
        &mut self,
        now: Instant,
        group: GroupId,
        in_port: Port,
        packet: &[u8],
        transport: &mut dyn LeanTransport,
    ) {
        self.call(now, transport).run_group(group, in_port, packet);
    }

    /// The ports that a group's buckets watch, in order.
    #[doc(hidden)]
    pub fn watched_ports(&self, group: GroupId) -> impl Iterator<Item = Port> {
        self.table.watched_ports(group)
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next, or `None` if no timer is
    /// running. Any other call may change the answer, and after a new flow or a packet-out it may
    /// be in the past.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let mut first = if self.state.has_answer { Instant::ZERO } else { self.table.next_expiry };
        self.state.quencher.deadlines().for_each(|deadline| keep_earlier(&mut first, &deadline));
        keep_earlier(&mut first, self.aggregate.deadline().unwrap_or(&NEVER));
        Some(first).filter(|&first| first != NEVER)
    }

    /// Runs the expired timers: sends the aggregate, removes flows that have timed out, and allows
    /// new packet-ins for destinations whose last one went unanswered.
    pub fn handle_timeout(&mut self, now: Instant, transport: &mut dyn LeanTransport) {
        self.call(now, transport).run_timers();
    }

    #[cfg_attr(target_os = "none", inline(never))]
    fn call<'a>(
        &'a mut self,
        now: Instant,
        transport: &'a mut dyn LeanTransport,
    ) -> Call<'a, MEMORY, F> {
        let Self { aggregate, state, table } = self;
        table.now = now;
        Call { state, table, aggregate: Some(aggregate), transport, xid: 0 }
    }
}

impl<const N: usize, F: LeanFormat> Call<'_, N, F> {
    fn run_timers(&mut self) {
        let has_expired =
            is_due(&self.table.next_expiry, &self.table.now) && self.table.mark_expired();
        if has_expired
            || self
                .aggregate
                .as_ref()
                .and_then(|held| held.deadline())
                .is_some_and(|due| is_due(due, &self.table.now))
        {
            self.release_aggregate();
        }
        if has_expired {
            self.commit_table();
        }
        if self.state.quencher.expire(&self.table.now) | core::mem::take(&mut self.state.has_answer)
        {
            self.retry_waiting();
        }
    }
}

// 64-bit arithmetic takes many instructions on a Cortex-M0, so these functions on times are shared
// and never inlined.

fn is_due(deadline: &Instant, now: &Instant) -> bool {
    deadline <= now
}

/// Sets `deadline` to `other` if that is earlier.
#[inline(never)]
fn keep_earlier(deadline: &mut Instant, other: &Instant) {
    if is_due(other, deadline) {
        *deadline = *other;
    }
}

/// The time that is `count * micros` microseconds after `start`.
#[inline(never)]
fn after(start: &Instant, count: u32, micros: u32) -> Instant {
    Instant::from_micros(start.as_micros().saturating_add(u64::from(count) * u64::from(micros)))
}

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize, F: LeanFormat> fmt::Debug
    for LeanAgent<FLOWS, MEMORY, GROUPS, F>
{
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LeanAgent")
            .field("digest", &self.digest())
            .field("counts", &self.counts())
            .finish_non_exhaustive()
    }
}
