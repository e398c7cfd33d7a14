//! Installing a real controller's flow-mods over TCP, on `sof switch` and on Open vSwitch.
//!
//! It runs the `sof` that `cargo build --release` has made, and fails if the two switches refuse
//! different messages.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use sof_benches::switches::Switch;
use sof_benches::timing::{best_of, is_benchmarking};
use sof_benches::workload::table_changes;

const ROUNDS: usize = 7;

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../release/sof");
    let messages = table_changes()?;
    let (count, stream) = (messages.len(), messages.concat());

    let mut refused = 0;
    let [ours, our_cpu, theirs, their_cpu] = best_of(ROUNDS, || {
        let mut errors = Vec::new();
        let mut install = |switch: Switch| {
            let (cpu_before, start) = (switch.cpu_ns()?, Instant::now());
            errors.push(switch.controller().send(&stream)?);
            anyhow::Ok([start.elapsed().as_secs_f64() * 1e3, (switch.cpu_ns()? - cpu_before) / 1e6])
        };
        let [ours, our_cpu] = install(Switch::sof(&program)?)?;
        let [theirs, their_cpu] = install(Switch::open_vswitch()?)?;
        ensure!(errors[0] == errors[1], "the switches refuse different messages");
        refused = errors[0].len();
        Ok([ours, our_cpu, theirs, their_cpu])
    })?;
    println!("{count} messages, of which both refuse {refused}\n");
    println!("| | `sof switch`, ms | Open vSwitch | ratio |\n|---|--:|--:|--:|");
    println!("| until the barrier's reply | {ours:.0} | {theirs:.0} | {:.1} |", theirs / ours);
    println!("| processor time | {our_cpu:.0} | {their_cpu:.0} | {:.1} |", their_cpu / our_cpu);
    Ok(())
}
