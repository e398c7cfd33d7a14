//! The indexed table beside DPDK's `rte_acl`, on every ClassBench set of the corpus: as sensor flows,
//! and as ordinary OXM flows on Ethernet frames.
//!
//! It prints Markdown tables, and fails if the two ever answer differently. It writes a plot to the
//! file that `SOF_PLOT` names, if any.

use std::alloc::System;
use std::hint::black_box;
use std::path::Path;
use std::sync::Barrier;
use std::time::Instant;
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use cap::Cap;
use fastrand::Rng;
use sof_benches::rte_acl::{self, Method, RteAcl};
use sof_benches::timing::{
    best_of_each, cpu_ns, geometric_means, is_benchmarking, is_selected, warm_cpu_ns,
};
use sof_benches::{corpus, plot, workload};
use sof_files::classbench::{Bench, Form, Header, RuleSet};
use sof_table::IndexedTable;
use sof_wire::openflow::TableId;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

const PACKETS: usize = 100_000;
const CHANGES: usize = 100_000;
const ROUNDS: usize = 20;
const FORMS: [Form; 4] = [Form::Sensor, Form::Ipv4, Form::Vlan, Form::Ipv6];

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    let program = rte_acl::compile(Path::new(env!("CARGO_TARGET_TMPDIR")))?;
    let results = run(&program, corpus::classbench_sets()?)?;
    if let Some(path) = env::var_os("SOF_PLOT") {
        let times =
            results.iter().map(|it| (it.name.as_str(), [it.forms[0], it.forms[1], it.peer]));
        plot::lookups(path.as_ref(), &Vec::from_iter(times))?;
    }
    run(&program, corpus::large_classbench_sets()?).map(drop)
}

/// Measures those of `sets` that the command line selects, and prints their tables.
fn run(program: &Path, mut sets: Vec<(String, RuleSet)>) -> Result<Vec<Figures>> {
    sets.retain(|(name, _)| is_selected(name));
    let traces: Vec<_> = sets.iter().map(|(_, set)| Trace::of(set)).collect();
    let contests = sets.iter().zip(&traces).map(|((name, set), trace)| {
        Contest::prepare(program, set, trace).with_context(|| name.clone())
    });
    let mut contests = contests.collect::<Result<Vec<_>>>()?;
    let passes = best_of_each(ROUNDS, &mut contests, Contest::time_passes)?;
    let figures = sets.iter().zip(&contests).zip(passes);
    let figures: Vec<_> =
        figures.map(|(((name, _), it), passes)| it.figures(name, passes)).collect();

    let beside = |ours: f64, theirs: f64| [ours, theirs, theirs / ours];
    let lookups =
        |it: &Figures, form: usize| [0, 1].map(|at| beside(it.forms[form][at], it.peer[at]));
    let headings = "single, ns | `rte_acl` | ratio | batch, ns | `rte_acl` | ratio";
    print_table("Sensor packets", headings, &figures, |it| lookups(it, 0).concat());
    let headings = format!("flows | {headings} | VLAN, single | batch | IPv6, single | batch");
    print_table("OXM flows on Ethernet frames", &headings, &figures, |it| {
        [&[it.ip_flows], lookups(it, 1).as_flattened(), it.forms[2..].as_flattened()].concat()
    });
    let headings = "table, kB | `rte_acl` | ratio | index, kB | table of OXM flows, kB";
    print_table("Memory", headings, &figures, |it| {
        [&beside(it.table_kb[0], it.peer_kb)[..], &[it.index_kb, it.table_kb[1]]].concat()
    });
    let headings = "change, ns | `rte_acl`'s rebuild, ms | lookup after changes | two threads";
    print_table("Changes and threads", headings, &figures, |it| {
        vec![it.change_ns, it.rebuild_ms, it.after_changes, it.two_threads]
    });
    Ok(figures)
}

/// What was measured on one rule set.
struct Figures {
    name: String,
    /// For each of [`FORMS`] and for `rte_acl`, the nanoseconds of a lookup singly and in batches.
    forms: [[f64; 2]; 4],
    peer: [f64; 2],
    ip_flows: f64,
    /// All the memory of the table of sensor flows, and of that of IPv4 flows.
    table_kb: [f64; 2],
    index_kb: f64,
    peer_kb: f64,
    change_ns: f64,
    rebuild_ms: f64,
    /// The time of a lookup after many changes, relative to a fresh table.
    after_changes: f64,
    /// The lookups a second of two threads that share a table, relative to one thread.
    two_threads: f64,
}

/// The packets to look up, as five field values for `rte_acl` and as 13-byte headers for sof.
struct Trace {
    values: Vec<[u32; 5]>,
    headers: Vec<Header>,
}

impl Trace {
    fn of(set: &RuleSet) -> Self {
        let values = workload::classbench_trace(set.rules(), PACKETS, &mut Rng::with_seed(1));
        Self { headers: values.iter().copied().map(Header::new).collect(), values }
    }
}

/// One rule set in `rte_acl`, in a new table for each of [`FORMS`], and in a table of sensor flows
/// that has been through many changes.
struct Contest<'t> {
    peer: RteAcl,
    /// The fastest of `rte_acl`'s scalar and SIMD lookup algorithms for single packets, and the
    /// fastest for batches.
    methods: [Method; 2],
    headers: &'t [Header],
    fresh: Vec<Bench<'t>>,
    table_bytes: Vec<usize>,
    changed: Bench<'t>,
    change_ns: f64,
}

/// The nanoseconds of a pass: two for each of [`FORMS`], two for `rte_acl`, one after changes, and
/// those of one thread and of two.
type Passes = [f64; 13];

impl<'t> Contest<'t> {
    /// Loads the rules into `rte_acl` and all tables. Fails unless all give the same answers.
    fn prepare(program: &Path, set: &RuleSet, trace: &'t Trace) -> Result<Self> {
        let mut peer = RteAcl::start(program, set.rules(), &trace.values)?;
        let (methods, headers) =
            ([peer.fastest_method(1)?, peer.fastest_method(64)?], &trace.headers);
        let fresh = FORMS.iter().map(|&form| set.bench_as(form, headers));
        let (mut fresh, mut changed) = (fresh.collect::<Result<Vec<_>, _>>()?, set.bench(headers)?);
        let table_bytes = fresh[..2].iter().map(|it| bytes_when_filled_like(it.table()));
        let table_bytes = table_bytes.collect::<Result<_>>()?;
        let change_ns = change_at_random(&mut changed, set.rules().len())?;

        let lookups = [Bench::look_up_each, Bench::look_up_batches];
        for (method, look_up) in methods.into_iter().zip(lookups) {
            let wanted = peer.answers(method)?;
            for bench in fresh.iter_mut().chain([&mut changed]) {
                look_up(bench);
                let lines = wanted.iter().map(|&rule| Some(set.rules()[rule?].line));
                ensure!(bench.answers().eq(lines), "the answers differ with {method:?}");
            }
        }
        Ok(Self { peer, methods, headers, fresh, table_bytes, changed, change_ns })
    }

    fn time_passes(&mut self) -> Result<Passes> {
        let mut passes = Vec::new();
        for bench in &mut self.fresh {
            passes.push(warm_cpu_ns(|| bench.look_up_each()));
            passes.push(warm_cpu_ns(|| bench.look_up_batches()));
        }
        for method in self.methods {
            passes.push(self.peer.warm_pass_ns(method)?);
        }
        passes.push(warm_cpu_ns(|| self.changed.look_up_each()));
        passes.extend([1, 2].map(|threads| self.wall_ns(threads)));
        Ok(Passes::try_from(&passes[..])?)
    }

    /// The nanoseconds on the clock for `threads` threads that start together to each look up the
    /// whole trace in one table.
    fn wall_ns(&self, threads: usize) -> f64 {
        let (table, headers, barrier) =
            (self.fresh[0].table(), self.headers, Barrier::new(threads));
        let look_up =
            |header: &Header| table.lookup(TableId(0), &header.packet()).map(|it| it.id());
        let pass = || headers.iter().for_each(|header| _ = black_box(look_up(header)));
        let span = || {
            pass();
            barrier.wait();
            let start = Instant::now();
            pass();
            (start, Instant::now())
        };
        let spans: Vec<_> = thread::scope(|scope| {
            let threads: Vec<_> = (0..threads).map(|_| scope.spawn(span)).collect();
            threads.into_iter().map(|thread| thread.join().expect("a lookup panicked")).collect()
        });
        let all = spans.iter().fold(spans[0], |all, it| (all.0.min(it.0), all.1.max(it.1)));
        (all.1 - all.0).as_nanos() as f64
    }

    fn figures(&self, name: &str, passes: Passes) -> Figures {
        let [forms @ .., peer_single, peer_batch, after_changes, one_thread, two_threads] =
            passes.map(|ns| ns / PACKETS as f64);
        Figures {
            name: name.into(),
            forms: [0, 2, 4, 6].map(|at| [forms[at], forms[at + 1]]),
            peer: [peer_single, peer_batch],
            ip_flows: self.fresh[1].table().len() as f64,
            table_kb: [0, 1].map(|form| self.table_bytes[form] as f64 / 1e3),
            index_kb: self.fresh[0].table().index_bytes() as f64 / 1e3,
            peer_kb: self.peer.bytes as f64 / 1e3,
            change_ns: self.change_ns,
            rebuild_ms: self.peer.build_ns as f64 / 1e6,
            after_changes: after_changes / forms[0],
            two_threads: 2.0 * one_thread / two_threads,
        }
    }
}

/// All the heap memory of a new table to which the flows of `table` have been added one by one.
fn bytes_when_filled_like(table: &IndexedTable) -> Result<usize> {
    let (before, mut copy) = (HEAP.allocated(), IndexedTable::new());
    for flow in table.flows() {
        copy.flow_mod(sof_table::Instant::ZERO, &flow.to_flow_mod(), |_| {})?;
    }
    Ok(HEAP.allocated() - before)
}

/// Repeatedly deletes and re-adds a random quarter of the rules. Returns the mean nanoseconds of
/// one change, including the rebuilds of the index that the changes trigger.
fn change_at_random(bench: &mut Bench<'_>, rules: usize) -> Result<f64> {
    let rng = &mut Rng::with_seed(2);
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

/// Prints a row of `cells` for each set, and their geometric means if there are several sets.
fn print_table(
    title: &str,
    headings: &str,
    sets: &[Figures],
    cells: impl Fn(&Figures) -> Vec<f64>,
) {
    let rows: Vec<_> = sets.iter().map(cells).collect();
    let Some(columns) = rows.first().map(Vec::len) else { return };
    let print_row = |name: &str, row: &[f64]| {
        let decimals = |figure: f64| usize::from(figure < 100.0) + usize::from(figure < 10.0);
        let cells: Vec<_> = row.iter().map(|&it| format!("{it:.*}", decimals(it))).collect();
        println!("| {name} | {} |", cells.join(" | "));
    };
    println!("\n{title}\n\n| set | {headings} |\n|---|{}", "--:|".repeat(columns));
    sets.iter().zip(&rows).for_each(|(set, row)| print_row(&format!("`{}`", set.name), row));
    if rows.len() > 1 {
        let mean =
            |at: usize| geometric_means(&Vec::from_iter(rows.iter().map(|row| [row[at]])))[0];
        print_row("geometric mean", &Vec::from_iter((0..columns).map(mean)));
    }
}
