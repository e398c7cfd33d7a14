//! The aggregate action in the pipeline: adds packets to aggregates, and sends the combined
//! packets.

use sof_table::{FlowRef, Instant, Store};
use sof_wire::openflow::Aggregation;

use super::{InFlight, Outcome, Pipeline, Start};
use crate::agent::Switch;
use crate::aggregate::{Aggregate, Candidate};
use crate::memory::{Bounded, Lists};

/// Decides from an aggregate's flow and deadline whether the aggregate must be sent now.
pub type ReleaseFilter<'c> = &'c dyn Fn(&FlowRef<'_>, Instant) -> bool;

impl<'a, S: Store, M: Lists> Pipeline<'a, S, M> {
    /// Runs an aggregate action. Returns `None` if an aggregate has taken the packet, which ends
    /// its processing. A packet that cannot be held continues unchanged.
    pub(super) fn aggregate(
        &mut self,
        flight: &InFlight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<()> {
        let is_taken = Switch::<M>::CAN_AGGREGATE && self.hold(flight, how, flow).is_some();
        (!is_taken).then_some(())
    }

    // Not inlined, so that packets without an aggregate action do not need its stack frame.
    #[inline(never)]
    fn hold(
        &mut self,
        flight: &InFlight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<()> {
        let context = flight.context;
        // Do not aggregate a packet that has metadata, a tunnel id, a queue or a rewritten Ethernet
        // header. These may differ between packets, and an aggregate does not store them.
        let has_context = context.metadata | context.tunnel_id != 0 || context.queue.is_some();
        if self.outcome.is_combined || has_context || context.has_new_header {
            return None;
        }
        let candidate = Candidate::new(how, flight.frame(), flight.packet()?.sensor_bytes()?)?;
        let at = self.aggregate_for(&candidate, flight, how, flow)?;
        let aggregate = self.switch.aggregates.get_mut(at)?;

        // If an earlier action sent a copy, the packet is counted as forwarded already.
        if aggregate.take(&candidate, context.in_port) && !self.outcome.is_forwarded {
            aggregate.packets += 1;
            self.outcome.is_held = true;
        }
        self.outcome.held_back = None;
        if aggregate.is_complete(how.count) {
            self.release(at);
        }
        Some(())
    }

    /// The index of an aggregate that can take the packet `candidate`. One is started if necessary,
    /// and if the existing one is too full, that is sent first. Returns `None` if there is no room.
    fn aggregate_for(
        &mut self,
        candidate: &Candidate<'_>,
        flight: &InFlight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<usize> {
        let mut open = self.switch.aggregates.iter().enumerate();
        match open.find(|(_, held)| held.flow == flow.id() && held.suits(candidate)) {
            Some((at, held)) if held.can_take(candidate, how.count) => return Some(at),
            Some((at, _)) => self.release(at),
            None => {}
        }
        self.open_aggregate(candidate, flight, how, flow)
    }

    // Not inlined, so that the new aggregate is not on the stack while the old one is being sent.
    #[inline(never)]
    fn open_aggregate(
        &mut self,
        candidate: &Candidate<'_>,
        flight: &InFlight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<usize> {
        let wait = u64::from(how.wait_ms) * 1_000;
        let deadline = Instant::from_micros(self.now.as_micros().saturating_add(wait));
        let new = Aggregate::new(candidate, flow.id(), flight.context.in_port, deadline)?;
        let at = self.switch.aggregates.len();
        self.switch.aggregates.push(new).map(|()| at)
    }

    /// Sends the aggregates that `is_chosen` selects or whose flow has timed out, oldest first.
    pub fn release_aggregates(&mut self, is_chosen: ReleaseFilter<'_>) {
        let mut at = 0;
        while let Some(held) = self.switch.aggregates.get(at) {
            let stays = self.table.flow(held.flow).is_some_and(|flow| {
                !is_chosen(&flow, held.deadline) && !self.table.has_ended(self.now, &flow)
            });
            if stays { at += 1 } else { self.release(at) }
        }
    }

    /// Combines the held-back readings of the aggregate at index `at`, and runs the result through
    /// the rest of the flow that held them. A combined packet is never aggregated again, so this
    /// recurses at most once.
    fn release(&mut self, at: usize) {
        let Some(aggregate) = &mut self.switch.aggregates.remove(at) else { return };
        let Aggregate { flow, in_port, packets, .. } = *aggregate;
        let (interrupted, mut uncounted) = (self.outcome, packets);
        for frame in aggregate.finish() {
            self.outcome = Outcome::default();
            if let Some(flow) = self.table.flow(flow) {
                self.run(InFlight::new(in_port, frame), Start::Combined(flow));
            }
            // Each packet that went into the aggregate must be counted once, as forwarded or
            // dropped. Count one with each frame's outcome, and the rest with the last frame's.
            self.count_outcome(self.outcome, uncounted.min(1));
            uncounted = uncounted.saturating_sub(1);
        }
        self.count_outcome(self.outcome, uncounted);
        self.outcome = interrupted;
    }
}
