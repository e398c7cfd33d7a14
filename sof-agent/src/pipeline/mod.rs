//! A packet's way through the tables.
//!
//! In the functions that run instructions and actions, `None` means that the packet is dropped.

mod actions;
mod aggregates;
mod flight;
mod groups;
mod output;
mod packet_in;

use sof_table::{FlowRef, Forwarding, Instant, MeterVerdict, Store};
use sof_wire::List;
use sof_wire::openflow::{Action, Instruction, Port, TableId};

use crate::Transport;
use crate::agent::Switch;
use crate::memory::{Bounded, Lists};
use crate::quench::{Miss, Waiter, WaitingRoom};
pub use aggregates::Choice;
use flight::Flight;

type Actions<'a> = List<'a, Action<'a>>;

pub struct Pipeline<'a, S: Store, M: Lists> {
    now: Instant,
    table: Forwarding<'a, S>,
    switch: &'a mut Switch<M>,
    /// `None` while the waiting packets themselves are run.
    waiting: Option<&'a mut WaitingRoom<M>>,
    transport: &'a mut dyn Transport,
    fate: Fate,
}

/// What has become of the present packet so far.
#[derive(Clone, Copy, Default)]
struct Fate {
    is_forwarded: bool,
    held_back: Option<Miss>,
    /// Whether it has made the packet-in of a table miss.
    has_asked: bool,
    /// Whether an aggregate has it, and will count it.
    is_held: bool,
    /// Whether an aggregate has made it.
    is_combined: bool,
}

/// Whose actions are running, as a packet-in tells it.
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
        waiting: Option<&'a mut WaitingRoom<M>>,
        transport: &'a mut dyn Transport,
    ) -> Self {
        Self { now, table, switch, waiting, transport, fate: Fate::default() }
    }

    /// Sends a new packet through the tables.
    pub fn receive(&mut self, in_port: Port, frame: &[u8]) {
        let fate = self.run(Flight::new(in_port, frame), None);
        // A copy that has left already would leave again if the packet waited.
        let waits = fate.held_back.filter(|_| !fate.is_forwarded).is_some_and(|miss| {
            self.waiting.as_mut().and_then(|room| room.admit(miss, in_port, frame)).is_some()
        });
        self.switch.counts.received += 1;
        self.switch.counts.quenched += u64::from(fate.held_back.is_some() && !fate.has_asked);
        if !waits {
            self.settle(fate, u16::from(!fate.is_held));
        }
    }

    /// Sends a waiting packet through the tables again, and returns whether it still waits.
    pub fn retry(&mut self, waiter: &mut Waiter<M::Frame>) -> bool {
        if self.switch.keys.is_unanswered(waiter.miss.key) {
            return true;
        }
        let fate = self.run(Flight::new(waiter.in_port, &waiter.frame), Some(waiter.miss.table));
        if let Some(miss) = fate.held_back.filter(|_| !fate.is_forwarded) {
            waiter.miss = miss;
            return true;
        }
        self.switch.counts.quenched -= u64::from(fate.has_asked);
        self.settle(fate, u16::from(!fate.is_held));
        false
    }

    /// Runs the actions of a packet-out.
    pub fn packet_out(&mut self, in_port: Port, frame: &[u8], actions: Actions<'_>) {
        let mut flight = Flight::new(in_port, frame);
        actions.iter().try_for_each(|action| match action {
            Action::Output { port: Port::TABLE, .. } => {
                self.receive(in_port, flight.frame());
                Some(())
            }
            _ => self.act(&mut flight, action, Origin::PACKET_OUT),
        });
    }

    fn settle(&mut self, fate: Fate, packets: u16) {
        let counts = &mut self.switch.counts;
        *if fate.is_forwarded { &mut counts.forwarded } else { &mut counts.dropped } +=
            u64::from(packets);
    }

    /// A packet that has waited is not counted again up to the table that it `missed_in`.
    fn run(&mut self, flight: Flight<'_, M>, missed_in: Option<TableId>) -> Fate {
        self.fate = Fate::default();
        if !self.is_unwanted_fragment(&flight) {
            self.run_tables(flight, missed_in, None);
        }
        self.fate
    }

    /// A combined packet starts in the flow that is `resumed`, after its aggregate action.
    fn run_tables(
        &mut self,
        mut flight: Flight<'_, M>,
        missed_in: Option<TableId>,
        mut resumed: Option<FlowRef<'a>>,
    ) -> Option<()> {
        let mut action_set = <M::Tables<Actions<'a>>>::EMPTY;
        let mut set_origin = Origin::PACKET_OUT;
        let mut next = Some(TableId(0));
        while let Some(table) = next.take() {
            let mut is_skipping = resumed.is_some();
            let flow = resumed.take().or_else(|| self.table.lookup(table, &flight.packet()?));
            if !is_skipping && missed_in.is_none_or(|missed_in| table > missed_in) {
                self.switch.count_lookup(table, flow.is_some());
            }
            let flow = flow?;
            let origin = Origin::of(&flow);
            let is_counted = is_skipping
                || missed_in.is_some_and(|missed_in| {
                    table < missed_in && leads_on(&flow)
                        || table == missed_in && origin.is_table_miss
                });
            if !is_counted {
                self.table.count_flow(self.now, flow.id(), flight.frame().len());
            }
            for instruction in flow.instructions() {
                match instruction {
                    Instruction::ApplyActions { actions } => {
                        for action in actions {
                            match action {
                                Action::Aggregate(_) if is_skipping => is_skipping = false,
                                _ if is_skipping => {}
                                // An action set cannot be kept, so a packet with one is not held.
                                Action::Aggregate(_) if !action_set.is_empty() => {}
                                Action::Aggregate(how) => self.aggregate(&flight, &how, &flow)?,
                                _ => self.act(&mut flight, action, origin)?,
                            }
                        }
                    }
                    Instruction::Meter { meter } if !is_counted => {
                        let verdict = self.table.meter(self.now, meter, flight.frame().len());
                        obey_meter(&mut flight, verdict)?;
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
                    _ => {}
                }
            }
        }
        self.run_set(&mut flight, &action_set, set_origin)
    }

    #[cfg(feature = "ethernet")]
    fn is_unwanted_fragment(&self, flight: &Flight<'_, M>) -> bool {
        self.switch.settings.flags.contains(sof_wire::openflow::ConfigFlags::FRAG_DROP)
            && flight.packet().is_some_and(|packet| packet.layers().is_fragment())
    }

    #[cfg(not(feature = "ethernet"))]
    fn is_unwanted_fragment(&self, _: &Flight<'_, M>) -> bool {
        false
    }
}

/// A flow that leads to no other table cannot have been on a packet's way to a later miss.
fn leads_on(flow: &FlowRef<'_>) -> bool {
    flow.instructions().iter().any(|it| matches!(it, Instruction::GotoTable { .. }))
}

#[cfg_attr(not(feature = "ethernet"), expect(unused_variables))]
fn obey_meter<M: Lists>(flight: &mut Flight<'_, M>, verdict: MeterVerdict) -> Option<()> {
    #[cfg(feature = "ethernet")]
    if let MeterVerdict::Remark(levels) = verdict {
        crate::rewrite::raise_drop_precedence(flight.frame_mut()?, levels);
    }
    (verdict != MeterVerdict::Drop).then_some(())
}
