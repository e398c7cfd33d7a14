//! Timers for the flows' idle and hard timeouts.
//!
//! The timers are lazy: a matching packet does not restart its flow's idle timer. A timer that
//! fires too early is set again, which costs one update for each idle timeout rather than one for
//! each packet.

use crate::Instant;
use crate::entry::FlowId;

pub trait Timers: Clone {
    const NONE: Self;

    /// Sets a flow's timer to fire at `alarm`, or cancels it if that is `None`.
    fn set(&mut self, id: FlowId, alarm: Option<Instant>);

    /// A time before which no flow expires, or `None` if no timer is set.
    fn next_alarm(&self) -> Option<Instant>;

    /// A flow whose timer has fired by `now`, if any. The caller must then remove the flow or set
    /// its timer again. `first_end` scans all flows for the one that expires first, for
    /// implementations that keep no timer for each flow.
    fn due(
        &mut self,
        now: Instant,
        first_end: impl FnOnce() -> Option<(Instant, FlowId)>,
    ) -> Option<FlowId>;
}

/// A single timer, set to the earliest expiry of any flow. When it fires, all flows are scanned.
#[derive(Clone, Copy, Debug)]
pub struct Earliest(Option<Instant>);

impl Timers for Earliest {
    const NONE: Self = Self(None);

    fn set(&mut self, _: FlowId, alarm: Option<Instant>) {
        self.0 = Instant::earlier(self.0, alarm);
    }

    fn next_alarm(&self) -> Option<Instant> {
        self.0
    }

    fn due(
        &mut self,
        now: Instant,
        first_end: impl FnOnce() -> Option<(Instant, FlowId)>,
    ) -> Option<FlowId> {
        self.0.take_if(|alarm| *alarm <= now)?;
        let (end, id) = first_end()?;
        self.0 = Some(end);
        (end <= now).then_some(id)
    }
}

#[cfg(feature = "alloc")]
pub use queue::Queue;

#[cfg(feature = "alloc")]
mod queue {
    use alloc::collections::BTreeSet;
    use alloc::vec::Vec;

    use super::{FlowId, Instant, Timers};
    use crate::store::heap_size::{of_b_tree, of_vec};

    /// Stands for no timer. No timer can fire then, since a timeout is a second or more.
    const UNSET: Instant = Instant::ZERO;

    /// A priority queue with a timer for each flow, so that expiry visits only the flows that are
    /// due.
    #[derive(Clone, Debug)]
    pub struct Queue {
        by_time: BTreeSet<(Instant, FlowId)>,
        by_flow: Vec<Instant>,
    }

    impl Queue {
        pub fn heap_bytes(&self) -> usize {
            of_b_tree::<(Instant, FlowId)>(self.by_time.len()) + of_vec(&self.by_flow)
        }
    }

    impl Timers for Queue {
        const NONE: Self = Self { by_time: BTreeSet::new(), by_flow: Vec::new() };

        #[expect(clippy::indexing_slicing, reason = "it has just been made long enough")]
        fn set(&mut self, id: FlowId, alarm: Option<Instant>) {
            if let Some(old) = self.by_flow.get_mut(id.index()).filter(|old| **old != UNSET) {
                self.by_time.remove(&(core::mem::replace(old, UNSET), id));
            }
            if let Some(alarm) = alarm {
                self.by_flow.resize(self.by_flow.len().max(id.index() + 1), UNSET);
                self.by_flow[id.index()] = alarm;
                self.by_time.insert((alarm, id));
            }
        }

        fn next_alarm(&self) -> Option<Instant> {
            self.by_time.first().map(|&(alarm, _)| alarm)
        }

        fn due(
            &mut self,
            now: Instant,
            _: impl FnOnce() -> Option<(Instant, FlowId)>,
        ) -> Option<FlowId> {
            self.by_time.first().filter(|&&(alarm, _)| alarm <= now).map(|&(_, id)| id)
        }
    }
}
