//! Keeping one mote's table the same as a wanted one.
//!
//! A [`Reconciler`] remembers what it believes the mote to hold, and checks that against each digest
//! that the mote states. While the two agree it sends differences. Otherwise it replaces the whole
//! table. To a mote that has the wanted table it sends nothing.
//!
//! A flow that times out must have `SEND_FLOW_REM`. It then leaves the wanted table too. Without
//! that flag, only the digest shows that something has changed, and the table is replaced.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use sof_table::{IndexedTable, Instant};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{
    Body, Digest, ErrorCode, FlowCommand, FlowMod, FlowRemoved, GateOutcome, GateReply, GatedBatch,
    Message, MessageBuf,
};
use sof_wire::{Encode, EncodeError};

use crate::hub::{Event, SendError, compact_len};

/// What a message with a batch has besides the changes.
pub(crate) const BATCH_OVERHEAD: usize = Message::MAX_LEN - GatedBatch::MAX_CHANGES_LEN;

/// How a mote's table stands to the wanted one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableStatus {
    /// No table is wanted, or the mote has no session or has not reported in it.
    Unknown,
    /// It differs, and the mote waits for its turn.
    Behind,
    /// Batches are on their way.
    Updating,
    /// It is the wanted one.
    Settled,
    /// It cannot be had. That stands until another table is wanted, or a new session opens.
    Refused(ReconcileError),
}

/// Why a mote cannot have the wanted table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReconcileError {
    /// One flow or group is longer than a message to the mote may be.
    #[error("a flow or group is too long for the mote's channel")]
    TooLong,
    /// The mote refused a change.
    #[error("the mote refused a change: {0:?}")]
    Failed(ErrorCode),
    /// The mote works out another digest for the same changes.
    #[error("the mote disagrees about the digest")]
    WrongTarget,
}

/// The controller's half of one mote's gate. Until it wants a table, it leaves the mote's alone.
#[derive(Clone, Debug, Default)]
pub struct Reconciler {
    wanted: Option<IndexedTable>,
    /// It holds only while its digest is the stated one.
    believed: IndexedTable,
    limits: Option<Introduction>,
    /// The last digest that the mote has stated since its channel opened.
    stated: Option<Digest>,
    unsent: VecDeque<MessageBuf>,
    /// A session answers them in order. Those of an ended one may or may not have been applied.
    unanswered: VecDeque<MessageBuf>,
    owes_whole_table: bool,
    refusal: Option<ReconcileError>,
}

impl Reconciler {
    /// Sets the table that the mote should have. Meters are no part of it.
    pub fn want(&mut self, table: IndexedTable) {
        if self.wanted.as_ref().map(IndexedTable::digest) != Some(table.digest()) {
            self.refusal = None;
        }
        self.wanted = Some(table);
        self.recognise();
    }

    /// Asks for the whole table to be sent once, whatever the mote has, as if there were no gate.
    pub const fn resend(&mut self) {
        self.owes_whole_table = true;
    }

    /// The table that the mote should have.
    pub const fn wanted(&self) -> Option<&IndexedTable> {
        self.wanted.as_ref()
    }

    /// The table that the mote has, if its digest is that of a known one.
    pub fn believed(&self) -> Option<&IndexedTable> {
        Some(&self.believed).filter(|table| Some(table.digest()) == self.stated)
    }

    /// How things stand.
    pub fn status(&self) -> TableStatus {
        let (Some(wanted), Some(stated)) = (&self.wanted, self.stated) else {
            return TableStatus::Unknown;
        };
        match self.refusal {
            _ if !self.unsent.is_empty() || !self.unanswered.is_empty() => TableStatus::Updating,
            _ if wanted.digest() == stated && !self.owes_whole_table => TableStatus::Settled,
            Some(refusal) => TableStatus::Refused(refusal),
            None => TableStatus::Behind,
        }
    }

    /// Takes any event of its mote.
    pub fn handle_event(&mut self, event: &Event) {
        match event {
            Event::Opened(limits) => self.begin_session(Some(*limits)),
            Event::Closed => self.begin_session(None),
            Event::Report(report) if self.stated.is_none() => {
                while let Some(batch) = self.unanswered.pop_front() {
                    if self.believed.digest() != report.digest {
                        self.believe(&batch);
                    }
                }
                self.note_digest(report.digest);
            }
            Event::Report(report) => self.note_digest(report.digest),
            Event::Message(message) if self.stated.is_some() => match message.message().body {
                Body::GateReply(reply) => self.handle_reply(reply),
                Body::FlowRemoved(removed) => self.handle_removal(&removed),
                _ => {}
            },
            _ => {}
        }
    }

    fn begin_session(&mut self, limits: Option<Introduction>) {
        (self.limits, self.stated, self.refusal) = (limits, None, None);
        self.unsent.clear();
    }

    fn handle_reply(&mut self, reply: GateReply) {
        if let Some(batch) = self.unanswered.pop_front() {
            match reply.outcome {
                GateOutcome::APPLIED => self.believe(&batch),
                GateOutcome::UNCHANGED => {}
                GateOutcome::WRONG_BASE => self.unsent.clear(),
                GateOutcome::FAILED => self.refuse(ReconcileError::Failed(reply.error)),
                _ => self.refuse(ReconcileError::WrongTarget),
            }
        }
        self.note_digest(reply.digest);
    }

    fn handle_removal(&mut self, removed: &FlowRemoved<'_>) {
        use sof_wire::openflow::RemovalReason as Why;

        // Our own deletes are accounted for by their batches.
        if ![Why::IDLE_TIMEOUT, Why::HARD_TIMEOUT].contains(&removed.reason) {
            return;
        }
        let FlowRemoved { table, priority, match_fields, .. } = *removed;
        let delete =
            FlowMod { table, priority, match_fields, ..FlowMod::new(FlowCommand::DELETE_STRICT) };
        let was_known = self.believed().is_some();
        for table in self.wanted.iter_mut().chain([&mut self.believed]) {
            // A match that no table takes is in none.
            _ = table.flow_mod(Instant::ZERO, &delete, |_| {});
        }
        if was_known {
            self.stated = Some(self.believed.digest());
        }
    }

    fn refuse(&mut self, refusal: ReconcileError) {
        self.refusal = Some(refusal);
        self.unsent.clear();
    }

    fn believe(&mut self, message: &MessageBuf) {
        if let Body::GatedBatch(batch) = message.message().body {
            // A batch for an unknown table starts by clearing it, so it does for any base. If any
            // other is misplaced here, it misses its target and changes nothing.
            let batch = GatedBatch { base: self.believed.digest(), ..batch };
            self.believed.apply_batch(Instant::ZERO, &batch, |_| {});
        }
    }

    fn note_digest(&mut self, digest: Digest) {
        self.stated = Some(digest);
        self.recognise();
    }

    /// Knows the empty table and the wanted one by their digests.
    fn recognise(&mut self) {
        match &self.wanted {
            _ if self.believed().is_some() => {}
            Some(wanted) if Some(wanted.digest()) == self.stated => self.believed = wanted.clone(),
            _ if self.stated == Some(Digest::EMPTY) => self.believed = IndexedTable::new(),
            _ => {}
        }
    }

    /// Writes the batches for a mote that is [`Behind`](TableStatus::Behind), for [`flush`](Self::flush)
    /// to send. In any other state it does nothing.
    pub fn start(&mut self) {
        let Some(limits) = self.limits.filter(|_| self.status() == TableStatus::Behind) else {
            return;
        };
        let fits = |batch: &MessageBuf| compact_len(batch.as_bytes()) <= limits.max_compact.into();
        // Nearly everything shrinks in the compact form. What does not goes in shorter batches.
        let lengths = [limits.max_message, limits.max_message.min(limits.max_compact)];
        let batches = (lengths.into_iter())
            .filter_map(|length| self.batches(length.into()).ok())
            .find(|batches| batches.iter().all(fits));
        self.owes_whole_table = false;
        match batches {
            Some(batches) => self.unsent = batches,
            None => self.refuse(ReconcileError::TooLong),
        }
    }

    fn batches(&self, max_message: usize) -> Result<VecDeque<MessageBuf>, EncodeError> {
        let mut batches = VecDeque::new();
        let (Some(wanted), Some(stated)) = (&self.wanted, self.stated) else { return Ok(batches) };
        let buffer = &mut vec![0; max_message.saturating_sub(BATCH_OVERHEAD)];
        let mut keep = |batch: GatedBatch<'_>| {
            let bytes = Message::new(0, batch).encode_to_vec().ok();
            batches.extend(bytes.and_then(|bytes| MessageBuf::parse(bytes).ok()));
        };
        match self.believed() {
            // The mote is at the target of each, so its flows keep their counters and what they hold.
            _ if wanted.digest() == stated => {
                IndexedTable::new().batches_to(wanted, buffer, |all| {
                    keep(GatedBatch { base: stated, target: stated, ..all });
                })
            }
            Some(believed) if !self.owes_whole_table || stated == Digest::EMPTY => {
                believed.batches_to(wanted, buffer, keep)
            }
            _ => wanted.batches_replacing(stated, buffer, keep),
        }?;
        Ok(batches)
    }

    /// Offers `send` each message that waits, until it is busy.
    pub fn flush(&mut self, mut send: impl FnMut(&[u8]) -> Result<(), SendError>) {
        while let Some(batch) = self.unsent.front() {
            match send(batch.as_bytes()) {
                Ok(()) => self.unanswered.extend(self.unsent.pop_front()),
                Err(SendError::Unfit) => self.refuse(ReconcileError::TooLong),
                Err(_) => break,
            }
        }
    }
}
