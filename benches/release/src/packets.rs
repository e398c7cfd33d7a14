//! A packet through the whole agent, from its received bytes to its output port, without I/O.

use anyhow::{Result, ensure};
use sof_agent::{Arrival, Instant, Memory, Port};
use sof_benches::timing::{best_of, cpu_ns, geometric_means, is_selected};
use sof_benches::workload::Forwarding;
use sof_table::Store;

use crate::release;
use crate::today::{self, Switch as Today};

const ROUNDS: usize = 25;

/// How many packets go into one call of `handle_packets`, as in `sof switch`.
const BATCH: usize = 64;

/// One version's agent, programmed for a workload.
pub trait Switch {
    /// Takes the packets one by one.
    fn forward(&mut self, packets: &[Vec<u8>]);

    /// The packets that leave by the right port while `work` runs.
    fn departures(&mut self, work: impl FnOnce(&mut Self)) -> Vec<Vec<u8>>;
}

pub fn report() -> Result<()> {
    let workloads = Forwarding::all()?;
    let mut rows = Vec::new();
    for it in &workloads {
        let store = if it.is_fixed { "fixed" } else { "indexed" };
        let name = format!("{} | {store} | {}", it.work, it.destinations);
        if !is_selected(&format!("packets of {name}")) {
            continue;
        }
        if rows.is_empty() {
            println!(
                "\n| packets | store | flows | release, ns | singly | ratio | in batches | ratio |"
            );
            println!("|---|---|{}", "--:|".repeat(6));
        }
        let row = match it.is_fixed {
            true => compare(it, today::fixed(it)?, release::fixed(it)?)?,
            false => compare(it, today::indexed(it)?, release::indexed(it)?)?,
        };
        print_row(&name, row);
        rows.push(row);
    }
    if rows.len() > 1 {
        print_row("Geometric mean | |", geometric_means(&rows));
    }
    Ok(())
}

fn print_row(name: &str, [release, singly, batched]: [f64; 3]) {
    let cells = [singly, batched].map(|ns| format!("{ns:.0} | {:.1}", release / ns));
    println!("| {name} | {release:.0} | {} |", cells.join(" | "));
}

/// The nanoseconds for a packet: the release's, and today's singly and in batches. Fails unless all
/// three forward every packet, with the same bytes.
fn compare<S: Store, M: Memory>(
    Forwarding { packets, .. }: &Forwarding,
    mut today: Today<S, M>,
    mut release: impl Switch,
) -> Result<[f64; 3]> {
    let arrivals: Vec<_> = packets
        .iter()
        .map(|it| Arrival { time: Instant::ZERO, port: Port(Forwarding::IN), packet: it })
        .collect();
    let in_batches = |today: &mut Today<S, M>| {
        for batch in arrivals.chunks(BATCH) {
            today.agent.handle_packets(batch, &mut today.sink);
        }
    };
    let expected = release.departures(|it| it.forward(packets));
    ensure!(expected.len() == packets.len(), "only {} packets left", expected.len());
    ensure!(today.departures(|it| it.forward(packets)) == expected, "single packets differ");
    ensure!(today.departures(in_batches) == expected, "batches differ");

    let best = best_of(ROUNDS, || {
        Ok([
            cpu_ns(|| release.forward(packets)),
            cpu_ns(|| today.forward(packets)),
            cpu_ns(|| in_batches(&mut today)),
        ])
    })?;
    Ok(best.map(|ns| ns / packets.len() as f64))
}
