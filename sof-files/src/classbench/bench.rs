//! Times lookups, updates and building for a ClassBench rule set, through the table's public API.

use std::hint::black_box;
use std::time::{Duration, Instant};

use sof_match::Packet;
use sof_table::{Flow, FlowId, IndexedTable, TableError};
use sof_wire::openflow::{FlowCommand, FlowMod, Port, TableId};

use super::{Form, Header};

const NOW: sof_table::Instant = sof_table::Instant::ZERO;
const TABLE: TableId = TableId(0);
const BATCH: usize = 64;

/// A table that holds a rule set, and a trace to look up in it.
#[derive(Debug)]
pub struct Bench<'t> {
    /// The flows of each rule.
    flows: Vec<Vec<Flow>>,
    table: IndexedTable,
    trace: &'t [Header],
    /// The trace as Ethernet frames of one length, back to back. Empty for sensor packets.
    frames: Vec<u8>,
    found: Vec<Option<FlowId>>,
}

/// The results of [`Bench::measure`]. Each time is the best of 9 passes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Figures {
    /// Lookup time per packet in nanoseconds, with one packet in each call.
    pub single_ns: f64,
    /// Lookup time per packet in nanoseconds, in batches of 64 packets.
    pub batch_ns: f64,
    /// Nanoseconds for a flow-mod that adds or deletes one flow.
    pub update_ns: f64,
    /// Milliseconds to add all the rules to an empty table.
    pub build_ms: f64,
    /// The size of the table's lookup index in bytes, without the flows themselves.
    pub bytes: usize,
    /// The size of the whole table in bytes: the flows, their counters and all indexes.
    pub table_bytes: usize,
}

impl<'t> Bench<'t> {
    pub(super) fn new(
        rules: impl Iterator<Item = Result<Vec<Flow>, TableError>>,
        form: Form,
        trace: &'t [Header],
    ) -> Result<Self, TableError> {
        // Each rule goes into the table as soon as it has been expanded, so that the table's
        // capacity stops a set that would expand to more flows than memory holds.
        let (mut table, mut flows) = (IndexedTable::new(), Vec::new());
        for rule in rules {
            let rule = rule?;
            rule.iter().try_for_each(|flow| table.add(NOW, flow).map(drop))?;
            flows.push(rule);
        }
        let frames = trace.iter().filter_map(|&header| form.frame(header)).flatten().collect();
        Ok(Self { flows, table, trace, frames, found: vec![None; trace.len()] })
    }

    /// The table that holds the rules.
    pub const fn table(&self) -> &IndexedTable {
        &self.table
    }

    /// Parses and looks up every packet of the trace, one at a time.
    pub fn look_up_each(&mut self) {
        let (frame_len, Self { table, trace, frames, found, .. }) = (self.frame_len(), self);
        let look_up =
            |packet: &Packet<'_>| table.lookup(TABLE, black_box(packet)).map(|it| it.id());
        let Some(len) = frame_len else {
            for (header, found) in trace.iter().zip(found) {
                *found = look_up(&header.packet());
            }
            return;
        };
        for (frame, found) in frames.chunks_exact(len).zip(found) {
            *found = look_up(&parse(frame));
        }
    }

    /// Parses and looks up every packet of the trace, in batches of 64.
    pub fn look_up_batches(&mut self) {
        let (frame_len, Self { table, trace, frames, found, .. }) = (self.frame_len(), self);
        let mut packets = [Header::packet(&Header([0; _])); BATCH];
        let mut frames = frames.chunks_exact(frame_len.unwrap_or(1));
        for (headers, found) in trace.chunks(BATCH).zip(found.chunks_mut(BATCH)) {
            if frame_len.is_some() {
                for packet in &mut packets {
                    let Some(frame) = frames.next() else { break };
                    *packet = parse(frame);
                }
            } else {
                for (packet, header) in packets.iter_mut().zip(headers) {
                    *packet = header.packet();
                }
            }
            table.lookup_batch(TABLE, black_box(&packets), found);
        }
    }

    /// The length of each Ethernet frame; `None` if the trace is of sensor packets.
    fn frame_len(&self) -> Option<usize> {
        self.frames.len().checked_div(self.trace.len()).filter(|&len| len > 0)
    }

    /// For each packet, the [line](super::Rule::line) of the rule that matched it in the last
    /// lookup, or `None` if no rule did.
    pub fn answers(&self) -> impl Iterator<Item = Option<usize>> {
        self.found.iter().map(|&id| Some(self.table.flow(id?)?.cookie() as usize))
    }

    /// Deletes the rules at these indices and then adds them again. It panics on an index that is
    /// out of range.
    pub fn replace(
        &mut self,
        rules: impl Iterator<Item = usize> + Clone,
    ) -> Result<(), TableError> {
        for command in [FlowCommand::DELETE_STRICT, FlowCommand::ADD] {
            for flow in rules.clone().flat_map(|rule| &self.flows[rule]) {
                let flow_mod = FlowMod { command, ..flow.to_flow_mod()? };
                self.table.flow_mod(NOW, &flow_mod, |_| {})?;
            }
        }
        Ok(())
    }

    /// Times lookups, building and updates. Lookups are timed first, before any update has changed
    /// the table.
    pub fn measure(&mut self) -> Result<Figures, TableError> {
        /// To time updates, the rules are deleted and added again in this many groups, so that only
        /// one rule in eight is missing from the table at any time.
        const GROUPS: usize = 8;

        let (rules, packets) = (self.flows.len(), self.trace.len());
        let (bytes, table_bytes) = (self.table.index_bytes(), self.table.heap_bytes());
        let mut look_up = |pass: fn(&mut Self)| {
            best_of_nine(|| {
                pass(self);
                Ok(())
            })
        };
        let (single, batch) = (look_up(Self::look_up_each)?, look_up(Self::look_up_batches)?);
        let build = best_of_nine(|| build(&self.flows))?;
        let update = best_of_nine(|| {
            (0..GROUPS).try_for_each(|first| self.replace((first..rules).step_by(GROUPS)))
        })?;
        // Re-adding gave the flows new ids, so refresh the results that `answers` reads.
        self.look_up_batches();

        let ns_each = |time: Duration, count: usize| time.as_nanos() as f64 / count.max(1) as f64;
        Ok(Figures {
            single_ns: ns_each(single, packets),
            batch_ns: ns_each(batch, packets),
            update_ns: ns_each(update, 2 * self.flows.iter().map(Vec::len).sum::<usize>()),
            build_ms: 1e3 * build.as_secs_f64(),
            bytes,
            table_bytes,
        })
    }
}

/// Parses a frame of the trace, which always has a whole Ethernet header.
#[inline(always)]
fn parse(frame: &[u8]) -> Packet<'_> {
    Packet::ethernet(Port(1), frame).expect("a frame of the trace is too short")
}

fn build(flows: &[Vec<Flow>]) -> Result<IndexedTable, TableError> {
    let mut table = IndexedTable::new();
    flows.iter().flatten().try_for_each(|flow| table.add(NOW, flow).map(drop))?;
    Ok(table)
}

fn best_of_nine<T>(
    mut pass: impl FnMut() -> Result<T, TableError>,
) -> Result<Duration, TableError> {
    (0..9).try_fold(Duration::MAX, |best, _| {
        let start = Instant::now();
        let _dropped_after_timing = black_box(pass()?);
        Ok(best.min(start.elapsed()))
    })
}
