//! Parsing Ethernet frames and looking them up.

use anyhow::{Result, ensure};
use fastrand::Rng;
use sof_benches::timing::{best_of, geometric_means, is_selected, warm_cpu_ns};
use sof_benches::workload::Workload;
use sof_benches::{corpus, workload};
use sof_files::classbench::{Form, Header, RuleSet};
use sof_table::IndexedTable;
use sof_wire::Encode;
use sof_wire::openflow::Message;

use crate::{changes, release, today};

const PACKETS: usize = 16_384;
const ROUNDS: usize = 5;

/// A packet's ingress port, metadata and Ethernet frame.
pub type Frame<'a> = (u32, u64, &'a [u8]);

/// One version's table.
pub trait Table: changes::Table {
    /// Writes the id of each frame's flow to `found`, or `usize::MAX` if none matches.
    fn look_up(&self, frames: &[Frame<'_>], in_batches: bool, found: &mut [usize]);
}

pub fn report() -> Result<()> {
    println!("\n| lookups | single, ns | release | ratio | batch, ns | release | ratio |");
    println!("|---|{}", "--:|".repeat(6));
    for (name, form) in [("IPv4", Form::Ipv4), ("VLAN", Form::Vlan), ("IPv6", Form::Ipv6)] {
        let name = format!("{name} frames");
        if is_selected(&name) {
            let sets = corpus::classbench_sets()?;
            let rows = sets.iter().map(|(_, set)| compare_rules(set, form));
            print_row(&name, geometric_means(&rows.collect::<Result<Vec<_>>>()?));
        }
    }
    let sensors = [16, 1_000, 100_000].map(workload::sensors);
    for workload in workload::pipeline()?.into_iter().map(Ok).chain(sensors) {
        let workload = workload?;
        let name = format!("{}, {} flows", workload.name, workload.flows.len());
        if is_selected(&name) {
            print_row(&name, compare_workload(&workload)?);
        }
    }
    Ok(())
}

fn compare_rules(set: &RuleSet, form: Form) -> Result<[f64; 6]> {
    let trace = workload::classbench_trace(set.rules(), PACKETS, &mut Rng::with_seed(1));
    let frames: Vec<_> = trace.into_iter().filter_map(|it| form.frame(Header::new(it))).collect();
    let frames: Vec<_> = frames.iter().map(|frame| (1, 0, &frame[..])).collect();
    compare(set.bench_as(form, &[])?.table(), &frames)
}

fn compare_workload(workload: &Workload) -> Result<[f64; 6]> {
    let frames = workload.frames().map(|(port, metadata, frame)| (port.0, metadata, frame));
    compare(&workload.table()?, &Vec::from_iter(frames))
}

/// Adds the flows of `model` to both versions' tables, in order of id, and times their lookups.
fn compare(model: &IndexedTable, frames: &[Frame<'_>]) -> Result<[f64; 6]> {
    let mut flows = Vec::from_iter(model.flows());
    flows.sort_by_key(|flow| flow.id());
    let adds = flows.iter().map(|flow| Message::new(0, flow.to_flow_mod()).encode_to_vec());
    let adds = adds.collect::<Result<Vec<_>, _>>()?;
    let (ours, theirs) = (fill::<today::Table>(&adds)?, fill::<release::Table>(&adds)?);
    let [mut our_ids, mut their_ids] = [(); 2].map(|()| vec![0; frames.len()]);
    let [single, their_single, batch, their_batch] = best_of(ROUNDS, || {
        let mut times = [0.0; 4];
        for (times, in_batches) in times.chunks_mut(2).zip([false, true]) {
            times[0] = warm_cpu_ns(|| ours.look_up(frames, in_batches, &mut our_ids));
            times[1] = warm_cpu_ns(|| theirs.look_up(frames, in_batches, &mut their_ids));
            ensure!(our_ids == their_ids, "the answers differ");
        }
        Ok(times.map(|ns| ns / frames.len() as f64))
    })?;
    Ok([single, their_single, their_single / single, batch, their_batch, their_batch / batch])
}

fn fill<T: Table>(adds: &[Vec<u8>]) -> Result<T> {
    let mut table = T::default();
    adds.iter().try_for_each(|add| table.apply(&T::parse(add)?))?;
    Ok(table)
}

fn print_row(name: &str, figures: [f64; 6]) {
    println!("| {name} | {} |", figures.map(|figure| format!("{figure:.1}")).join(" | "));
}
