//! Reconciling one mote's table with the table that it should have, as a control loop does with a
//! desired state.
//!
//! A [`Reconciler`] remembers what it believes the mote to hold, and checks that against each table
//! hash (digest) that the mote states. While the two agree it sends differences. Otherwise it
//! replaces the whole table. To a mote that has the wanted table it sends nothing.
//!
//! A flow that times out must have `SEND_FLOW_REM`. It then leaves the wanted table too. Without
//! that flag, only the digest shows that something has changed, and the table is replaced.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use sof_table::{CLEAR, IndexedTable, Instant};
use sof_wire::directed::Introduction;
use sof_wire::openflow::{Body, Digest, ErrorCode, GateOutcome, GateReply, GatedBatch, Message};

use crate::gate::{self, EncodedBatch, GateSender, Step};
use crate::hub::{Event, SendError};

/// How a mote's table compares with the table that the controller wants it to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableStatus {
    /// The controller has planned no table for the mote, or the mote has no session or has not yet
    /// reported its table's hash (digest) in it.
    Unknown,
    /// The tables differ, and the mote waits for its turn to be updated.
    Behind,
    /// Batches of changes are on their way to the mote.
    Updating,
    /// The mote has the wanted table.
    Settled,
    /// The mote cannot take the wanted table. No other attempt is made until another table is wanted,
    /// or a new session opens.
    Refused(ReconcileError),
}

/// Why a mote cannot have the wanted table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReconcileError {
    /// One flow or group is longer than a message to the mote may be.
    #[error("a flow or group is too long for the mote's channel")]
    TooLong,
    /// The mote refused a flow-mod or group-mod.
    #[error("the mote refused a change: {0:?}")]
    Failed(ErrorCode),
    /// After the changes, the mote's table would not have the hash that the controller expects.
    #[error("the mote disagrees about the digest")]
    WrongTarget,
}

/// Updates one mote's table until it is the wanted table. Until [`want`](Self::want) has given
/// that, it leaves the mote's table alone.
#[derive(Clone, Debug, Default)]
pub struct Reconciler {
    wanted: Option<IndexedTable>,
    /// A copy of the mote's table, valid only while its hash (digest) is the one that the mote has
    /// stated.
    believed: IndexedTable,
    limits: Option<Introduction>,
    /// The hash of the mote's table, and the encoded batches of changes that it has not answered.
    gate: GateSender<Vec<u8>>,
    /// The batches that the mote's control channel has had no room for yet.
    unsent: VecDeque<EncodedBatch>,
    /// Whether [`resend`](Self::resend) has been called since the last batches were made.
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

    /// Asks for the whole table to be sent once, and not only its difference from the table that
    /// the mote has.
    pub const fn resend(&mut self) {
        self.owes_whole_table = true;
    }

    /// The table that the mote should have.
    pub const fn wanted(&self) -> Option<&IndexedTable> {
        self.wanted.as_ref()
    }

    /// The table that the mote has, or `None` if the table hash (digest) that the mote has stated
    /// is not that of the controller's copy.
    pub fn believed(&self) -> Option<&IndexedTable> {
        Some(&self.believed).filter(|table| Some(table.digest()) == self.gate.digest())
    }

    /// The table hash (digest) that the mote has last stated in this session.
    pub fn stated(&self) -> Option<Digest> {
        self.gate.digest()
    }

    /// How the mote's table compares with the wanted one.
    pub fn status(&self) -> TableStatus {
        let (Some(wanted), Some(stated)) = (&self.wanted, self.gate.digest()) else {
            return TableStatus::Unknown;
        };
        match self.refusal {
            _ if !self.unsent.is_empty() || self.gate.is_waiting() => TableStatus::Updating,
            _ if wanted.digest() == stated && !self.owes_whole_table => TableStatus::Settled,
            Some(refusal) => TableStatus::Refused(refusal),
            None => TableStatus::Behind,
        }
    }

    /// Takes an event of the mote, and ignores those that do not concern its table.
    pub fn handle_event(&mut self, event: &Event) {
        match event {
            Event::Opened(limits) => self.begin_session(Some(*limits)),
            Event::Closed => self.begin_session(None),
            Event::Report(report) => {
                for batch in self.gate.handle_report(report.digest, |_| false) {
                    self.believe(&batch);
                }
                self.recognise();
            }
            Event::Message(message) if self.gate.digest().is_some() => match message.message().body
            {
                Body::GateReply(reply) => self.handle_reply(reply),
                Body::FlowRemoved(removed) if gate::is_timeout(&removed) => {
                    self.gate.expire(&mut self.believed, &removed);
                    self.wanted.iter_mut().for_each(|wanted| gate::remove_flow(wanted, &removed));
                }
                _ => {}
            },
            _ => {}
        }
    }

    fn begin_session(&mut self, limits: Option<Introduction>) {
        (self.limits, self.refusal) = (limits, None);
        self.gate.end_session();
        self.unsent.clear();
    }

    fn handle_reply(&mut self, reply: GateReply) {
        if let Some(batch) = self.gate.handle_answer(Some(&reply)) {
            match reply.outcome {
                GateOutcome::APPLIED => self.believe(&batch),
                GateOutcome::UNCHANGED => {}
                GateOutcome::WRONG_BASE => self.unsent.clear(),
                GateOutcome::FAILED => self.refuse(ReconcileError::Failed(reply.error)),
                _ => self.refuse(ReconcileError::WrongTarget),
            }
        }
        self.recognise();
    }

    fn refuse(&mut self, refusal: ReconcileError) {
        self.refusal = Some(refusal);
        self.unsent.clear();
    }

    /// Updates the controller's copy of the mote's table with the batch of changes in `message`,
    /// which the mote is known to have applied.
    fn believe(&mut self, message: &[u8]) {
        if let Ok(Message { body: Body::GatedBatch(batch), .. }) = Message::parse(message) {
            // Apply the batch to our copy whatever table hash (digest) it was to start from, since
            // a batch for an unknown table begins by clearing it. Any other batch that was not made
            // for this copy ends at the wrong digest, and so changes nothing.
            let batch = GatedBatch { base: self.believed.digest(), ..batch };
            self.believed.apply_batch(Instant::ZERO, &batch, |_| {});
        }
    }

    /// Corrects the copy of the mote's table if the hash (digest) that the mote has stated is that
    /// of the wanted table, or of an empty one.
    fn recognise(&mut self) {
        let stated = self.gate.digest();
        match &self.wanted {
            _ if self.believed().is_some() => {}
            Some(wanted) if Some(wanted.digest()) == stated => self.believed = wanted.clone(),
            _ if stated == Some(Digest::EMPTY) => self.believed = IndexedTable::new(),
            _ => {}
        }
    }

    /// Writes the batches for a mote whose table differs from the wanted one
    /// ([`Behind`](TableStatus::Behind)), for [`flush`](Self::flush) to send. In any other state it
    /// does nothing.
    pub fn start(&mut self) {
        let Some(limits) = self.limits.filter(|_| self.status() == TableStatus::Behind) else {
            return;
        };
        match self.batches(&limits) {
            Some(batches) => self.unsent = batches,
            None => self.refuse(ReconcileError::TooLong),
        }
        self.owes_whole_table = false;
    }

    /// The batches of changes that turn the mote's table into the wanted one, in order, or `None`
    /// if some change fits no batch.
    fn batches(&self, limits: &Introduction) -> Option<VecDeque<EncodedBatch>> {
        let (wanted, mut base) = (self.wanted.as_ref()?, self.gate.digest()?);
        let empty = IndexedTable::new();
        let step = |(change, digest)| Step { change, target: Some(digest) };
        let steps: Vec<_> = match self.believed() {
            // `resend` was called, but the mote has the wanted table. Each batch names as its
            // result the table hash (digest) that the mote already has, so the mote skips them, and
            // its flows keep their counters and the packets that they hold.
            _ if wanted.digest() == base => {
                empty.changes_to(wanted).map(|change| step((change, base))).collect()
            }
            Some(believed) if !self.owes_whole_table || base == Digest::EMPTY => {
                believed.steps_to(wanted).map(step).collect()
            }
            // Replace the whole table. A batch must state the table hash (digest) that it leads to.
            // That is unknown between deleting all flows and deleting all groups, so the two must
            // share a batch.
            _ => (CLEAR.into_iter().zip([None, Some(Digest::EMPTY)]))
                .map(|(change, target)| Step { change, target })
                .chain(empty.steps_to(wanted).map(step))
                .collect(),
        };
        let (mut batches, mut rest) = (VecDeque::new(), &steps[..]);
        while !rest.is_empty() {
            let batch = gate::longest_batch(limits, 0, base, rest.iter().copied())?;
            (base, rest) = (batch.target, &rest[batch.changes..]);
            batches.push_back(batch);
        }
        Some(batches)
    }

    /// Hands the unsent batches to `send`, until the mote's control channel has no more room.
    pub fn flush(&mut self, mut send: impl FnMut(&[u8]) -> Result<(), SendError>) {
        while let Some(batch) = self.unsent.front() {
            match send(&batch.bytes) {
                Ok(()) => {
                    self.gate.note_sent(batch.target, batch.bytes.clone());
                    self.unsent.pop_front();
                }
                Err(SendError::Unfit) => self.refuse(ReconcileError::TooLong),
                Err(_) => break,
            }
        }
    }
}
