//! Flows to look packets up in, and the packets.
//!
//! Each packet is generated at random, independently of the one before, so a cache of recent
//! lookups (a flow cache) would gain nothing.

mod forwarding;
mod hostile;
mod pipeline;
mod sensor;

use anyhow::Result;
use fastrand::Rng;
pub use forwarding::Forwarding;
pub use hostile::hostile;
pub use pipeline::{pipeline, table_changes};
pub use sensor::sensors;
use sof_files::classbench::Rule;
use sof_match::Packet;
use sof_table::{Flow, IndexedTable, Instant};
use sof_wire::openflow::{FlowCommand, FlowMod, Port, TableId};

/// Generates `count` five-tuples for a ClassBench rule set. Nine in ten are a uniform point in a
/// uniformly chosen rule, and the rest are uniform over all headers.
pub fn classbench_trace(rules: &[Rule], count: usize, rng: &mut Rng) -> Vec<[u32; 5]> {
    let anything = [0..=u32::MAX, 0..=u32::MAX, 0..=0xffff, 0..=0xffff, 0..=0xff];
    let header = |_| {
        let ranges =
            if rng.u8(..10) < 9 { &rules[rng.usize(..rules.len())].ranges } else { &anything };
        ranges.clone().map(|range| rng.u32(range))
    };
    (0..count).map(header).collect()
}

/// An owned frame with its ingress port and metadata, from which a [`Packet`] can borrow.
#[derive(Clone, Debug)]
struct Arrival {
    in_port: Port,
    metadata: u64,
    frame: Vec<u8>,
}

impl Arrival {
    const fn new(frame: Vec<u8>) -> Self {
        Self { in_port: Port(1), metadata: 0, frame }
    }

    fn packet(&self) -> Option<Packet<'_>> {
        Some(Packet::ethernet(self.in_port, &self.frame)?.with_metadata(self.metadata))
    }
}

/// The flows of one table, and packets for them.
#[derive(Clone, Debug)]
pub struct Workload {
    /// A short name for the workload, as printed in the results.
    pub name: String,
    /// The flows to install. All are in [`Workload::TABLE`].
    pub flows: Vec<Flow>,
    arrivals: Vec<Arrival>,
}

impl Workload {
    /// The table that the flows are in.
    pub const TABLE: TableId = TableId(0);

    /// How many packets a workload has, unless its lookups are slow.
    const PACKETS: usize = 16_384;

    /// The packets to look up, with their headers already parsed.
    pub fn packets(&self) -> Vec<Packet<'_>> {
        self.arrivals.iter().filter_map(Arrival::packet).collect()
    }

    /// The ingress port, metadata and Ethernet frame of each packet.
    pub fn frames(&self) -> impl Iterator<Item = (Port, u64, &[u8])> {
        self.arrivals.iter().map(|it| (it.in_port, it.metadata, &it.frame[..]))
    }

    /// A table to which the flows were added one by one.
    pub fn table(&self) -> Result<IndexedTable> {
        let mut table = IndexedTable::new();
        self.flows.iter().try_for_each(|flow| apply(&mut table, FlowCommand::ADD, flow))?;
        Ok(table)
    }
}

/// Adds or deletes a flow with a flow-mod.
pub fn apply(table: &mut IndexedTable, command: FlowCommand, flow: &Flow) -> Result<()> {
    Ok(table.flow_mod(Instant::ZERO, &FlowMod { command, ..flow.to_flow_mod()? }, |_| {})?)
}
