//! How the indexed table fares with sensor flows of growing number, with a real controller's
//! tables, and with the worst flows. It prints a Markdown table, and checks a sample of the
//! answers against a linear scan.

use std::alloc::System;
use std::hint::black_box;

use anyhow::{Result, ensure};
use cap::Cap;
use sof_benches::timing::{best_of, cpu_ns, is_benchmarking, is_selected};
use sof_benches::workload::{self, Workload};
use sof_table::IndexedTable;
use sof_wire::openflow::FlowCommand;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

const HEADINGS: &str = "\
| workload | flows | single, ns | batch, ns | linear scan, ns | index, B a flow \
| table, B a flow | add, µs | delete, µs | slowest change, ms |";

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    println!("{HEADINGS}\n|---|{}", "--:|".repeat(9));
    if is_selected("sensors") {
        let counts = [100, 1_000, 10_000, 100_000];
        counts.into_iter().try_for_each(|count| report(&workload::sensors(count)?))?;
    }
    if is_selected("oxm") {
        workload::pipeline()?.iter().try_for_each(report)?;
    }
    if is_selected("hostile") {
        workload::hostile(100_000).try_for_each(|workload| report(&workload?))?;
    }
    Ok(())
}

fn report(workload: &Workload) -> Result<()> {
    let (mut table, before) = (IndexedTable::new(), HEAP.allocated());
    let (add_ns, slowest_add_ns) = change_all(&mut table, FlowCommand::ADD, workload)?;
    let flows = table.len();
    let (index_bytes, table_bytes) = (table.index_bytes(), HEAP.allocated() - before);
    let [single, batch, linear] = time_lookups(&table, workload)?;
    let (delete_ns, slowest_delete_ns) =
        change_all(&mut table, FlowCommand::DELETE_STRICT, workload)?;
    println!(
        "| {} | {flows} | {single:.0} | {batch:.0} | {linear:.0} | {} | {} | {:.1} | {:.1} | {:.1} |",
        workload.name,
        index_bytes / flows,
        table_bytes / flows,
        add_ns / 1e3,
        delete_ns / 1e3,
        slowest_add_ns.max(slowest_delete_ns) / 1e6,
    );
    Ok(())
}

/// The mean time of a change, and the most that a run of 64 took: the clock is too slow to be read
/// for each.
fn change_all(
    table: &mut IndexedTable,
    command: FlowCommand,
    workload: &Workload,
) -> Result<(f64, f64)> {
    let (mut total, mut slowest) = (0.0, 0.0);
    for run in workload.flows.chunks(64) {
        let mut outcome = Ok(());
        let ns = cpu_ns(|| {
            outcome = run.iter().try_for_each(|flow| workload::apply(table, command, flow));
        });
        outcome?;
        (total, slowest) = (total + ns, ns.max(slowest));
    }
    Ok((total / workload.flows.len() as f64, slowest))
}

/// Nanoseconds a packet: one a call, 64 a call, and by trying each flow in turn.
fn time_lookups(table: &IndexedTable, workload: &Workload) -> Result<[f64; 3]> {
    const SCANNED: usize = 64;

    let packets = workload.packets();
    let (mut each, mut batched) = (vec![None; packets.len()], vec![None; packets.len()]);
    let [single, batch] = best_of(9, || {
        let single = cpu_ns(|| {
            for (packet, found) in packets.iter().zip(&mut each) {
                *found = table.lookup(Workload::TABLE, black_box(packet)).map(|flow| flow.id());
            }
        });
        let batch = cpu_ns(|| {
            for (packets, found) in packets.chunks(64).zip(batched.chunks_mut(64)) {
                table.lookup_batch(Workload::TABLE, packets, found);
            }
        });
        Ok([single, batch].map(|ns| ns / packets.len() as f64))
    })?;

    let flows: Vec<_> = table.flows().collect();
    let scan =
        |packet| flows.iter().find(|flow| flow.matches().matches(packet)).map(|flow| flow.id());
    let mut scanned = Vec::new();
    let linear = cpu_ns(|| scanned.extend(packets.iter().take(SCANNED).map(scan)));
    ensure!(each == batched && each.starts_with(&scanned), "{}: the answers differ", workload.name);
    Ok([single, batch, linear / SCANNED as f64])
}
