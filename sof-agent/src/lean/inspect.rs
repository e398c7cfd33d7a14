//! A view of the packets that a lean agent holds back, like [the complete agent's](crate::inspect).

use core::iter;

use sof_wire::openflow::Reduction;

use super::LeanAgent;
use super::quench::WAITER_HEAD_LEN;

impl<const FLOWS: usize, const MEMORY: usize, const GROUPS: usize, F>
    LeanAgent<FLOWS, MEMORY, GROUPS, F>
{
    /// The packets that wait for the controller's answer, oldest first.
    #[doc(hidden)]
    pub fn quenched_packets(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &*self.state.quencher.waiters;
        iter::from_fn(move || {
            let &length = rest.split_off(..WAITER_HEAD_LEN)?.first()?;
            rest.split_off(..usize::from(length))
        })
    }

    /// The aggregate's function and the packet that it has collected so far, if it is in use. The
    /// lengths in that packet's headers are not final.
    #[doc(hidden)]
    pub fn aggregated_packets(&self) -> impl Iterator<Item = (Reduction, &[u8])> {
        let held = &self.aggregate;
        held.deadline().map(|_| (held.function, &*held.packet)).into_iter()
    }
}
