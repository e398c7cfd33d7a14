//! Holding packets for an aggregate action, and sending on what is made of them.

use sof_table::{FlowRef, Instant, Store};
use sof_wire::openflow::Aggregation;

use super::{Fate, Flight, Pipeline};
use crate::agent::Switch;
use crate::aggregate::{Aggregate, Offer};
use crate::memory::{Bounded, Lists};

/// Says of an aggregate's flow and deadline whether the aggregate must leave.
pub type Choice<'c> = &'c dyn Fn(&FlowRef<'_>, Instant) -> bool;

impl<'a, S: Store, M: Lists> Pipeline<'a, S, M> {
    /// Returns `None` if the packet's way ends here. One that cannot be held goes on as it is.
    pub(super) fn aggregate(
        &mut self,
        flight: &Flight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<()> {
        let is_taken = Switch::<M>::CAN_AGGREGATE && self.hold(flight, how, flow).is_some();
        (!is_taken).then_some(())
    }

    // Kept apart, so that other packets do not pay for its stack.
    #[inline(never)]
    fn hold(
        &mut self,
        flight: &Flight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<()> {
        let context = flight.context;
        // An aggregate has no room for these, and its packets might differ in them.
        let has_baggage = context.metadata | context.tunnel_id != 0 || context.queue.is_some();
        if self.fate.is_combined || has_baggage {
            return None;
        }
        let offer = Offer::new(how, flight.frame(), flight.packet()?.sensor_bytes()?)?;
        let at = self.aggregate_for(&offer, flight, how, flow)?;
        let aggregate = self.switch.aggregates.get_mut(at)?;

        // A packet of which a copy has left is counted as forwarded already.
        if aggregate.take(&offer, context.in_port) && !self.fate.is_forwarded {
            aggregate.packets += 1;
            self.fate.is_held = true;
        }
        self.fate.held_back = None;
        if aggregate.is_complete(how.count) {
            self.release(at);
        }
        Some(())
    }

    /// Finds or opens an aggregate that can take `offer`. One that cannot leaves first.
    fn aggregate_for(
        &mut self,
        offer: &Offer<'_>,
        flight: &Flight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<usize> {
        let mut open = self.switch.aggregates.iter().enumerate();
        match open.find(|(_, held)| held.flow == flow.id() && held.suits(offer)) {
            Some((at, held)) if held.can_take(offer, how.count) => return Some(at),
            Some((at, _)) => self.release(at),
            None => {}
        }
        self.open_aggregate(offer, flight, how, flow)
    }

    // Kept apart, so that the new aggregate is not on the stack while another leaves.
    #[inline(never)]
    fn open_aggregate(
        &mut self,
        offer: &Offer<'_>,
        flight: &Flight<'_, M>,
        how: &Aggregation,
        flow: &FlowRef<'_>,
    ) -> Option<usize> {
        let wait = u64::from(how.wait_ms) * 1_000;
        let deadline = Instant::from_micros(self.now.as_micros().saturating_add(wait));
        let new = Aggregate::new(offer, flow.id(), flight.context.in_port, deadline)?;
        let at = self.switch.aggregates.len();
        self.switch.aggregates.push(new).map(|()| at)
    }

    /// Sends on the aggregates that are chosen, and those whose flow's time is up, oldest first.
    pub fn release_aggregates(&mut self, is_chosen: Choice<'_>) {
        let mut at = 0;
        while let Some(held) = self.switch.aggregates.get(at) {
            let stays = self.table.flow(held.flow).is_some_and(|flow| {
                !is_chosen(&flow, held.deadline) && !self.table.has_ended(self.now, &flow)
            });
            if stays { at += 1 } else { self.release(at) }
        }
    }

    /// A combined packet is never held, so this recurses no deeper than once.
    fn release(&mut self, at: usize) {
        let Some(aggregate) = &mut self.switch.aggregates.remove(at) else { return };
        let Aggregate { flow, in_port, packets, .. } = *aggregate;
        let (interrupted, mut unsettled) = (self.fate, packets);
        for frame in aggregate.finish() {
            self.fate = Fate { is_combined: true, ..Fate::default() };
            if let Some(flow) = self.table.flow(flow) {
                self.run_tables(Flight::new(in_port, frame), None, Some(flow));
            }
            // Each frame stands for a packet, and the last for all that remain.
            self.settle(self.fate, unsettled.min(1));
            unsettled = unsettled.saturating_sub(1);
        }
        self.settle(self.fate, unsettled);
        self.fate = interrupted;
    }
}
