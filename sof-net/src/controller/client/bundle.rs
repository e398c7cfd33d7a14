//! Applying changes all together or not at all, as a bundle (ONF extension 230).

use std::collections::HashMap;

use sof_wire::Encode;
use sof_wire::openflow::{
    Body, BundleAdd, BundleCommand, BundleControl, BundleFlags, BundleMessage, Message, MessageBuf,
};
use tokio::time::Instant;

use super::{Change, Client, ClientError, Outcome, SendError, WINDOW};

/// A client has one bundle at a time.
const BUNDLE: u32 = 0;
const FLAGS: BundleFlags = BundleFlags::ATOMIC.union(BundleFlags::ORDERED);

/// The changes that have been added to a bundle, and the switch's objections to them.
#[derive(Default)]
struct Additions {
    index_of_xid: HashMap<u32, usize>,
    refusals: Vec<(usize, MessageBuf)>,
}

impl Client {
    /// Like [`apply`](Self::apply), but in one atomic bundle: if the switch refuses any of the
    /// `changes`, it applies none. They are all unconfirmed if the commit gets no answer.
    pub async fn apply_bundle(&mut self, changes: &[Change]) -> Outcome {
        let (mut outcome, mut additions) = (Outcome::default(), Additions::default());
        let filled = self.fill_bundle(changes, &mut additions).await;
        outcome.failure = if filled.is_err() || !additions.refusals.is_empty() {
            // A switch that is lost or silent drops the bundle by itself.
            if matches!(filled, Ok(()) | Err(ClientError::Send(_))) {
                let _ = self.control_bundle(BundleCommand::DISCARD, &mut additions).await;
            }
            filled.err()
        } else {
            let committed = self.control_bundle(BundleCommand::COMMIT, &mut additions).await;
            match committed {
                Ok(()) => outcome.applied = changes.len(),
                Err(ClientError::Refused(_)) => {}
                Err(_) => outcome.unconfirmed = changes.len(),
            }
            // A refused change explains the commit's error.
            committed.err().filter(|_| additions.refusals.is_empty())
        };
        Outcome { refusals: additions.refusals, ..outcome }
    }

    async fn fill_bundle(
        &mut self,
        changes: &[Change],
        additions: &mut Additions,
    ) -> Result<(), ClientError> {
        self.control_bundle(BundleCommand::OPEN, additions).await?;
        for (first, window) in (0..).step_by(WINDOW).zip(changes.chunks(WINDOW)) {
            for (index, change) in (first..).zip(window) {
                // The request must have the transaction id of the message that carries it.
                let request = Message::new(self.switch.next_xid(), change.body());
                let too_long = |_| SendError::TooLong(request.encoded_len());
                let data = &request.encode_to_vec().map_err(too_long)?;
                let add = BundleMessage::Add(BundleAdd { bundle: BUNDLE, flags: FLAGS, data });
                additions.index_of_xid.insert(self.send_bundle_message(add, data.len())?, index);
            }
            let barrier = self.switch.send(Body::BarrierRequest)?;
            self.await_reply(barrier, additions).await?;
        }
        Ok(())
    }

    async fn control_bundle(
        &mut self,
        command: BundleCommand,
        additions: &mut Additions,
    ) -> Result<(), ClientError> {
        let control = BundleControl { bundle: BUNDLE, command, flags: FLAGS };
        let xid = self.send_bundle_message(BundleMessage::Control(control), 0)?;
        self.await_reply(xid, additions).await
    }

    /// Sends a message that carries a request of `carried` bytes, and returns its transaction id.
    fn send_bundle_message(
        &mut self,
        message: BundleMessage<'_>,
        carried: usize,
    ) -> Result<u32, SendError> {
        let mut buffer = vec![0; 8 + carried];
        self.switch.send(message.to_body(&mut buffer).map_err(|_| SendError::TooLong(carried))?)
    }

    /// Waits for the reply to a barrier or a control message, and meanwhile notes refused changes.
    async fn await_reply(
        &mut self,
        request: u32,
        additions: &mut Additions,
    ) -> Result<(), ClientError> {
        let deadline = Instant::now() + self.timeout;
        loop {
            let answer = self.receive_by(deadline).await?;
            let Message { xid, body, .. } = answer.message();
            match (body, xid == request) {
                (Body::BarrierReply | Body::Experimenter(_), true) => return Ok(()),
                (Body::Error(error), _) => match additions.index_of_xid.remove(&xid) {
                    Some(index) => additions.refusals.push((index, answer)),
                    // This may also be for the message that opened the bundle, if that timed out.
                    None => return Err(ClientError::Refused(error.code)),
                },
                _ => {}
            }
        }
    }
}
