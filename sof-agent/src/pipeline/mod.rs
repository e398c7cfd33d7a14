//! The OpenFlow pipeline: looks a packet up in each table, and runs instructions and actions.
//!
//! The functions that run instructions and actions return `None` when processing of the packet ends
//! early, because it is dropped or an aggregate has taken it.

mod actions;
mod aggregates;
mod groups;
mod in_flight;
mod output;
mod packet_in;

use sof_match::Packet;
use sof_table::{FlowId, FlowRef, Forwarding, Instant, MeterVerdict, Store};
use sof_wire::List;
use sof_wire::openflow::{Action, Instruction, Port, TableId};

use crate::Transport;
use crate::agent::Switch;
use crate::memory::{Bounded, Lists};
use crate::quench::{Key, Miss, WaitQueue, WaitingPacket};
pub use aggregates::ReleaseFilter;
use in_flight::InFlight;

type Actions<'a> = List<'a, Action<'a>>;

pub struct Pipeline<'a, S: Store, M: Lists> {
    now: Instant,
    table: Forwarding<'a, S>,
    switch: &'a mut Switch<M>,
    /// The queue of packets that wait for a controller's answer, or `None` while they are being
    /// retried.
    waiting: Option<&'a mut WaitQueue<M>>,
    transport: &'a mut dyn Transport,
    outcome: Outcome,
}

/// What is known of a packet's flow in table 0 before the pipeline runs.
#[derive(Clone, Copy)]
pub enum FirstFlow {
    Unknown,
    /// The packet has been looked up, with this result.
    Found(Option<FlowId>),
}

/// How a packet starts on the tables.
#[derive(Clone, Copy)]
enum Start<'a> {
    New(FirstFlow),
    /// It has waited for a controller since this miss. What counted it then does not do so again.
    Retried(Miss),
    /// It is what an aggregate has produced, and goes on in this flow after the aggregate action.
    Combined(FlowRef<'a>),
}

/// What has happened so far to the packet being processed.
#[derive(Clone, Copy, Default)]
struct Outcome {
    /// Whether a copy has been sent to a port or a controller.
    is_forwarded: bool,
    /// The destination and table of the miss whose packet-in was suppressed (quenched), if any. The
    /// usual reason is that an earlier one is unanswered.
    held_back: Option<(Key, TableId)>,
    /// The last table in which the packet was looked up, and the priority of the flow that matched.
    last_lookup: (u8, Option<u16>),
    /// Whether the packet has caused a table-miss packet-in.
    has_sent_packet_in: bool,
    /// Whether the packet is held back to be combined with others (in an aggregate), and so will be
    /// counted as forwarded or dropped later.
    is_held: bool,
    /// Whether this packet is the result of combining held-back packets (an aggregate's output).
    is_combined: bool,
    /// Whether the flow that is running has counted the packet before it waited, so that its groups
    /// have too.
    is_repeated: bool,
}

impl Outcome {
    /// The miss for which the packet must wait, if any. A packet of which a copy has been sent must
    /// not wait: a retry would send it twice.
    fn awaited_miss(&self) -> Option<Miss> {
        let (key, table) = self.held_back.filter(|_| !self.is_forwarded)?;
        let (last_table, last_priority) = self.last_lookup;
        Some(Miss { key, table, last_table: TableId(last_table), last_priority })
    }
}

/// The flow whose actions are running, as a packet-in reports it.
#[derive(Clone, Copy)]
struct Origin {
    table: TableId,
    cookie: u64,
    is_table_miss: bool,
}

impl Origin {
    const NO_COOKIE: u64 = u64::MAX;
    const PACKET_OUT: Self =
        Self { table: TableId::ALL, cookie: Self::NO_COOKIE, is_table_miss: false };

    fn of(flow: &FlowRef<'_>) -> Self {
        Self { table: flow.table(), cookie: flow.cookie(), is_table_miss: flow.is_table_miss() }
    }
}

impl<'a, S: Store, M: Lists> Pipeline<'a, S, M> {
    pub fn new(
        now: Instant,
        table: Forwarding<'a, S>,
        switch: &'a mut Switch<M>,
        waiting: Option<&'a mut WaitQueue<M>>,
        transport: &'a mut dyn Transport,
    ) -> Self {
        Self { now, table, switch, waiting, transport, outcome: Outcome::default() }
    }

    /// Sends a new packet through the tables.
    pub fn receive(&mut self, in_port: Port, frame: &[u8]) {
        self.admit(InFlight::new(in_port, frame), frame, FirstFlow::Unknown);
    }

    /// Counts a frame for the port that it came in on, and sends it through the tables. It has been
    /// parsed as `packet`.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn arrive(&mut self, in_port: Port, frame: &[u8], packet: &Packet<'_>, first: FirstFlow) {
        if let Some(entry) = self.switch.counters_of(self.now, in_port, self.transport) {
            entry.received.count(true, frame.len());
        }
        self.admit(InFlight::parsed(in_port, frame, packet), frame, first);
    }

    /// Sends `flight`, whose bytes are `frame`, through the tables from the start, and counts it.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn admit(&mut self, flight: InFlight<'_, M>, frame: &[u8], first: FirstFlow) {
        let in_port = flight.context.in_port;
        let outcome = self.run(flight, Start::New(first));
        let waits = outcome.awaited_miss().is_some_and(|miss| {
            self.waiting.as_mut().and_then(|room| room.enqueue(miss, in_port, frame)).is_some()
        });
        self.switch.counts.received += 1;
        self.switch.counts.quenched +=
            u64::from(outcome.held_back.is_some() && !outcome.has_sent_packet_in);
        if !waits {
            self.count_outcome(outcome, u16::from(!outcome.is_held));
        }
    }

    /// Sends a quenched packet, which waits for a controller's answer, through the tables again.
    /// Returns whether it must go on waiting.
    pub fn retry(&mut self, waiter: &mut WaitingPacket<M::Frame>) -> bool {
        if self.switch.keys.is_unanswered(waiter.miss.key) {
            return true;
        }
        let outcome =
            self.run(InFlight::new(waiter.in_port, &waiter.frame), Start::Retried(waiter.miss));
        if let Some(miss) = outcome.awaited_miss() {
            waiter.miss = miss;
            return true;
        }
        self.switch.counts.quenched -= u64::from(outcome.has_sent_packet_in);
        self.count_outcome(outcome, u16::from(!outcome.is_held));
        false
    }

    /// Runs the actions of a packet-out.
    pub fn packet_out(&mut self, in_port: Port, frame: &[u8], actions: Actions<'_>) {
        let mut flight = InFlight::new(in_port, frame);
        actions.iter().try_for_each(|action| match action {
            Action::Output { port: Port::TABLE, .. } => {
                let mut again = InFlight::new(in_port, flight.frame());
                again.context.has_new_header = flight.context.has_new_header;
                self.admit(again, flight.frame(), FirstFlow::Unknown);
                Some(())
            }
            _ => self.act(&mut flight, action, Origin::PACKET_OUT),
        });
        flight.finish(&mut self.switch.spares);
    }

    /// Counts `packets` packets as forwarded or as dropped, according to `outcome`.
    fn count_outcome(&mut self, outcome: Outcome, packets: u16) {
        let counts = &mut self.switch.counts;
        *if outcome.is_forwarded { &mut counts.forwarded } else { &mut counts.dropped } +=
            u64::from(packets);
    }

    /// Sends a packet through the tables, and returns what became of it.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn run(&mut self, mut flight: InFlight<'_, M>, start: Start<'a>) -> Outcome {
        let is_combined = matches!(start, Start::Combined(_));
        self.outcome = Outcome { is_combined, ..Outcome::default() };
        if is_combined || !self.is_unwanted_fragment(&flight) {
            self.run_tables(&mut flight, start);
        }
        flight.finish(&mut self.switch.spares);
        self.outcome
    }

    /// Runs the tables, and then the action set.
    #[deny(clippy::wildcard_enum_match_arm)]
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn run_tables(&mut self, flight: &mut InFlight<'_, M>, start: Start<'a>) -> Option<()> {
        let mut action_set = <M::Tables<Actions<'a>>>::EMPTY;
        let mut set_origin = Origin::PACKET_OUT;
        let (mut known, earlier) = match start {
            Start::New(FirstFlow::Unknown) => (None, None),
            Start::New(FirstFlow::Found(id)) => (Some(id.and_then(|id| self.table.flow(id))), None),
            Start::Retried(miss) => (None, Some(miss)),
            Start::Combined(flow) => (Some(Some(flow)), None),
        };
        let mut is_skipping = matches!(start, Start::Combined(_));
        let mut next = Some(TableId(0));
        while let Some(table) = next.take() {
            let flow = match known.take() {
                Some(flow) => flow,
                None => flight.read(|packet| self.table.lookup(table, packet)),
            };
            if !is_skipping && earlier.is_none_or(|earlier| table > earlier.last_table) {
                self.switch.count_lookup(table, flow.is_some());
            }
            self.outcome.last_lookup = (table.0, flow.map(|flow| flow.priority()));
            let flow = flow?;
            let origin = Origin::of(&flow);
            self.outcome.is_repeated = earlier.is_some_and(|earlier| has_counted(&flow, earlier));
            let is_counted = is_skipping || self.outcome.is_repeated;
            if !is_counted {
                self.table.count_flow(self.now, flow.id(), flight.frame().len());
            }
            for instruction in flow.instructions() {
                match instruction {
                    Instruction::ApplyActions { actions } => {
                        for action in actions {
                            if is_skipping {
                                is_skipping = !matches!(action, Action::Aggregate(_));
                            } else if let Action::Aggregate(how) = action {
                                // Aggregate only a packet whose action set is empty, since the set
                                // would be lost while the packet is held back.
                                if action_set.is_empty() {
                                    self.aggregate(flight, &how, &flow)?;
                                }
                            } else {
                                self.act(flight, action, origin)?;
                            }
                        }
                    }
                    Instruction::Meter { .. } if is_counted => {}
                    Instruction::Meter { meter } => {
                        let verdict = self.table.meter(self.now, meter, flight.frame().len());
                        self.apply_meter(flight, verdict)?;
                    }
                    Instruction::ClearActions => action_set = Bounded::EMPTY,
                    Instruction::WriteActions { actions } => {
                        action_set.push(actions)?;
                        if actions.iter().any(|action| {
                            matches!(action, Action::Output { .. } | Action::Group { .. })
                        }) {
                            set_origin = Origin { cookie: Origin::NO_COOKIE, ..origin };
                        }
                    }
                    Instruction::WriteMetadata { metadata, mask } => {
                        flight.context.metadata = flight.context.metadata & !mask | metadata & mask;
                    }
                    Instruction::GotoTable { table } => next = Some(table),
                    // Tables refuse experimenter and unknown instructions, so no flow has one.
                    // Dropping the packet is only a safeguard.
                    Instruction::Experimenter { .. } | Instruction::Unknown { .. } => return None,
                    _ => return None,
                }
            }
            is_skipping = false;
        }
        if action_set.is_empty() { Some(()) } else { self.run_set(flight, &action_set, set_origin) }
    }

    #[cfg_attr(not(feature = "ethernet"), expect(unused_variables))]
    fn apply_meter(&mut self, flight: &mut InFlight<'_, M>, verdict: MeterVerdict) -> Option<()> {
        #[cfg(feature = "ethernet")]
        if let MeterVerdict::Remark(levels) = verdict {
            let frame = flight.frame_mut(&mut self.switch.spares)?;
            crate::rewrite::raise_drop_precedence(frame, levels);
        }
        (verdict != MeterVerdict::Drop).then_some(())
    }

    #[cfg(feature = "ethernet")]
    fn is_unwanted_fragment(&self, flight: &InFlight<'_, M>) -> bool {
        self.switch.settings.flags.contains(sof_wire::openflow::ConfigFlags::FRAG_DROP)
            && flight.packet().is_some_and(|packet| packet.layers().is_fragment())
    }

    #[cfg(not(feature = "ethernet"))]
    fn is_unwanted_fragment(&self, _: &InFlight<'_, M>) -> bool {
        false
    }
}

/// Whether `flow` is taken to have counted a packet that has waited since the miss `earlier`.
fn has_counted(flow: &FlowRef<'_>, earlier: Miss) -> bool {
    if flow.table() == earlier.table {
        flow.is_table_miss()
    } else if flow.table() < earlier.last_table {
        // Without a goto-table instruction, the packet would have gone no further.
        flow.instructions().iter().any(|it| matches!(it, Instruction::GotoTable { .. }))
    } else {
        (flow.table(), Some(flow.priority())) == (earlier.last_table, earlier.last_priority)
    }
}
