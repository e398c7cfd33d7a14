//! Packets that the switch keeps while a controller sees only their start.

use core::time::Duration;

use sof_table::Instant;
use sof_wire::openflow::{BufferId, ErrorCode, Port};

use crate::memory::{Bounded, Lists, copy_frame};

/// How long a packet is safe from being pushed out by a newer one.
const GRACE: Duration = Duration::from_secs(5);

pub struct Buffered<F> {
    id: BufferId,
    since: Instant,
    pub in_port: Port,
    pub frame: F,
}

/// Oldest first.
pub struct Buffers<M: Lists> {
    kept: M::Buffers<Buffered<M::Frame>>,
    next_id: u32,
}

impl<M: Lists> Buffers<M> {
    pub const EMPTY: Self = Self { kept: Bounded::EMPTY, next_id: 0 };
    pub const LIMIT: usize = <M::Buffers<Buffered<M::Frame>>>::LIMIT;

    /// Without room, the controller has to be sent the whole packet.
    pub fn keep(&mut self, now: Instant, in_port: Port, frame: &[u8]) -> Option<BufferId> {
        if self.kept.is_full() {
            self.kept.first().filter(|oldest| oldest.since + GRACE <= now)?;
            self.kept.remove(0);
        }
        let id = BufferId(self.next_id);
        self.kept.push(Buffered { id, since: now, in_port, frame: copy_frame::<M>(frame)? })?;
        self.next_id = (self.next_id + 1) % BufferId::NONE.0;
        Some(id)
    }

    pub fn take(&mut self, id: BufferId) -> Result<Buffered<M::Frame>, ErrorCode> {
        let at = self.kept.iter().position(|buffered| buffered.id == id);
        match at.and_then(|at| self.kept.remove(at)) {
            Some(buffered) => Ok(buffered),
            None if Self::LIMIT != 0 && id.0 < self.next_id => Err(ErrorCode::REQUEST_BUFFER_EMPTY),
            None => Err(ErrorCode::REQUEST_BUFFER_UNKNOWN),
        }
    }
}
