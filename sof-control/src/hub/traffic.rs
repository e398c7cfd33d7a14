//! Counts of what has passed through a hub.

use serde::Serialize;
use sof_wire::openflow::Body;

/// So many things, of so many bytes together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    /// How many.
    pub count: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl Tally {
    pub(super) const fn add(&mut self, bytes: usize) {
        self.count += 1;
        self.bytes += bytes as u64;
    }
}

/// What has passed between the controller and its motes.
///
/// A message counts once, with its length on the air, however many hops and repeats it took.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// Packets from sinks, whether they held messages, acknowledgements or a handshake.
    pub packets_up: Tally,
    /// Packets to sinks.
    pub packets_down: Tally,
    /// Those of the packets from sinks that were refused.
    pub refused: Tally,
    /// Introductions, of which each session has one.
    pub introductions: Tally,
    /// Neighbour reports.
    pub reports: Tally,
    /// Phase reports, up and down.
    pub phase_reports: Tally,
    /// Gated batches.
    pub batches: Tally,
    /// Their replies.
    pub gate_replies: Tally,
    /// Packet-ins.
    pub packet_ins: Tally,
    /// Packet-outs.
    pub packet_outs: Tally,
    /// Messages of SD-EAR, up and down.
    pub sd_ear: Tally,
    /// Other messages, up and down.
    pub others: Tally,
}

impl Traffic {
    /// The messages of all kinds together.
    pub fn messages(&self) -> Tally {
        let of_discovery = [self.introductions, self.reports, self.phase_reports, self.sd_ear];
        let of_openflow =
            [self.batches, self.gate_replies, self.packet_ins, self.packet_outs, self.others];
        of_discovery.into_iter().chain(of_openflow).fold(Tally::default(), |sum, kind| Tally {
            count: sum.count + kind.count,
            bytes: sum.bytes + kind.bytes,
        })
    }

    pub(super) const fn of(&mut self, body: Option<&Body<'_>>) -> &mut Tally {
        match body {
            Some(Body::GatedBatch(_)) => &mut self.batches,
            Some(Body::GateReply(_)) => &mut self.gate_replies,
            Some(Body::PacketIn(_)) => &mut self.packet_ins,
            Some(Body::PacketOut(_)) => &mut self.packet_outs,
            _ => &mut self.others,
        }
    }
}
