//! The current gateway as the host of a test network.

use std::time::Duration;

use sof_compat::medium::Host;
use todays_gateway::{Gateway, Output};
use todays_radio::Instant;

/// A gateway of the current version, and a log of all its outputs except the packets for the sink.
pub struct Recorder(pub Gateway, pub Vec<Output>);

impl Host for Recorder {
    fn handle_packet(&mut self, now: Duration, packet: &[u8]) {
        _ = self.0.handle_packet(Instant::ZERO + now, packet);
    }

    fn poll_packet(&mut self, now: Duration) -> Option<Vec<u8>> {
        loop {
            match self.0.poll_output(Instant::ZERO + now)? {
                Output::Packet(downlink) => return Some(downlink.packet),
                other => self.1.push(other),
            }
        }
    }

    fn poll_timeout(&self) -> Option<Duration> {
        self.0.poll_timeout().map(|due| due.since(Instant::ZERO))
    }
}
