//! Frames that have been read from a port, and wait to be given to the agent together.

use sof_agent::{Arrival, HeapAgent, Transport};
use sof_table::Instant;
use sof_wire::openflow::Port;

/// The most frames in a batch. The agent gains little from more.
const MAX_FRAMES: usize = 64;

/// A batch is also full at this many bytes, so that its frames are still in the processor's cache
/// when they are sent.
const FULL_LEN: usize = 128 << 10;

#[derive(Debug, Default)]
pub struct ReceivedFrames {
    /// The frames, end to end.
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl ReceivedFrames {
    pub fn push(&mut self, frame: &[u8]) {
        self.bytes.extend_from_slice(frame);
        self.lengths.push(frame.len());
    }

    pub const fn is_empty(&self) -> bool {
        self.lengths.is_empty()
    }

    pub const fn is_full(&self) -> bool {
        self.lengths.len() == MAX_FRAMES || self.bytes.len() >= FULL_LEN
    }

    /// Gives the frames to the agent, as having arrived on `port` at `time`, and forgets them.
    pub fn deliver(
        &mut self,
        time: Instant,
        port: Port,
        agent: &mut HeapAgent,
        transport: &mut dyn Transport,
    ) {
        let (mut arrivals, mut rest) =
            ([Arrival { time, port, packet: &[] }; MAX_FRAMES], &self.bytes[..]);
        for (arrival, &length) in arrivals.iter_mut().zip(&self.lengths) {
            (arrival.packet, rest) = rest.split_at(length);
        }
        agent.handle_packets(&arrivals[..self.lengths.len()], transport);
        self.bytes.clear();
        self.lengths.clear();
    }
}
