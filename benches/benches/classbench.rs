//! The indexed table beside DPDK's `rte_acl`, on every ClassBench set of the corpus.
//!
//! It prints Markdown tables, and fails if the two ever answer differently. It writes a plot to the
//! file that `SOF_PLOT` names, if any.

use std::env;
use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;
use sof_benches::rte_acl::{self, RteAcl};
use sof_benches::timing::{best_of, cpu_ns, geometric_means, is_benchmarking, is_selected};
use sof_benches::{corpus, plot, workload};
use sof_host::classbench::{Bench, Header, RuleSet};

const PACKETS: usize = 100_000;
const CHANGES: usize = 100_000;
const ROUNDS: usize = 9;

/// Each is ours, the peer's, and how many times better ours is; the last stands alone.
const HEADINGS: &str = "\
| set | single, ns | `rte_acl` | ratio | batch, ns | `rte_acl` | ratio \
| index, kB | `rte_acl` | ratio | change, ns | rebuild, ms | ratio | lookup after changes |";

type Figures = [f64; 13];

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    let program = rte_acl::compile(Path::new(env!("CARGO_TARGET_TMPDIR")))?;
    println!("{HEADINGS}\n|---|{}", "--:|".repeat(13));
    let (sets, mut rows, mut times) = (corpus::classbench_sets()?, Vec::new(), Vec::new());
    for (name, set) in sets.iter().filter(|(name, _)| is_selected(name)) {
        let figures = compare(&program, set).map_err(|error| error.context(name.clone()))?;
        print_row(name, figures);
        rows.push(figures);
        let [single, peer_single, _, batch, peer_batch, ..] = figures;
        times.push((name.as_str(), [single, peer_single, batch, peer_batch]));
    }
    print_row("geometric mean", geometric_means(&rows));
    env::var_os("SOF_PLOT").map_or(Ok(()), |path| plot::lookups(path.as_ref(), &times))
}

fn compare(program: &Path, set: &RuleSet) -> Result<Figures> {
    let mut rng = Rng::with_seed(1);
    let trace = workload::classbench_trace(set.rules(), PACKETS, &mut rng);
    let mut peer = RteAcl::start(program, set.rules(), &trace)?;
    let methods = [peer.fastest_method(1)?, peer.fastest_method(64)?];

    let trace: Vec<_> = trace.into_iter().map(Header::new).collect();
    let (mut fresh, mut changed) = (set.bench(&trace)?, set.bench(&trace)?);
    let change_ns = change_at_random(&mut changed, set.rules().len(), &mut rng)?;

    let lookups = [Bench::look_up_each, Bench::look_up_batches];
    for (method, look_up) in methods.into_iter().zip(lookups) {
        let wanted = peer.answers(method)?;
        for bench in [&mut fresh, &mut changed] {
            look_up(bench);
            let lines = wanted.iter().map(|&rule| Some(set.rules()[rule?].line));
            ensure!(bench.answers().eq(lines), "the answers differ with {method:?}");
        }
    }

    let passes = best_of(ROUNDS, || {
        Ok([
            cpu_ns(|| fresh.look_up_each()),
            cpu_ns(|| changed.look_up_each()),
            peer.pass_ns(methods[0])?,
            cpu_ns(|| fresh.look_up_batches()),
            peer.pass_ns(methods[1])?,
        ])
    })?;
    let [single, after_changes, peer_single, batch, peer_batch] =
        passes.map(|ns| ns / PACKETS as f64);
    let (bytes, peer_bytes) = (fresh.table().index_bytes() as f64, peer.bytes as f64);
    let rebuild_ns = peer.build_ns as f64;
    #[rustfmt::skip]
    let figures = [
        single, peer_single, peer_single / single,
        batch, peer_batch, peer_batch / batch,
        bytes / 1e3, peer_bytes / 1e3, peer_bytes / bytes,
        change_ns, rebuild_ns / 1e6, rebuild_ns / change_ns,
        after_changes / single,
    ];
    Ok(figures)
}

/// Deletes and adds a random quarter of the rules again and again, and gives the mean time of a
/// change, with every plan that it causes.
fn change_at_random(bench: &mut Bench<'_>, rules: usize, rng: &mut Rng) -> Result<f64> {
    let (mut order, quarter) = (Vec::from_iter(0..rules), rules.div_ceil(4));
    let (rounds, mut total_ns) = (CHANGES.div_ceil(2 * quarter), 0.0);
    for _ in 0..rounds {
        rng.shuffle(&mut order);
        let mut outcome = Ok(());
        total_ns += cpu_ns(|| outcome = bench.replace(order[..quarter].iter().copied()));
        outcome?;
    }
    Ok(total_ns / (rounds * 2 * quarter) as f64)
}

fn print_row(name: &str, figures: Figures) {
    let cells = figures.map(|figure| format!("{figure:.*}", if figure < 10.0 { 2 } else { 0 }));
    println!("| {name} | {} |", cells.join(" | "));
}
