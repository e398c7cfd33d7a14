//! Adding and deleting flows, one flow-mod at a time.

use anyhow::{Result, ensure};
use fastrand::Rng;
use sof_benches::timing::{best_of, cpu_ns, geometric_means, is_selected};
use sof_benches::{corpus, workload};
use sof_files::classbench::RuleSet;
use sof_files::input::{Input, Lines};
use sof_match::Match;
use sof_table::Flow;
use sof_wire::Encode;
use sof_wire::openflow::{Field, FlowCommand, FlowMod, Message, Port};

use crate::{release, today};

const FLOWS: usize = 100_000;

/// How many changes are timed together for a mean, since reading the processor time is slow.
const RUN: usize = 256;

/// The columns come in threes: today's figure, the release's, and how many times better today's is.
const HEADINGS: &str = "\
| flows | add, ns | release | ratio | replace, ns | release | ratio | delete, ns | release | ratio \
| longest pause, µs | release | ratio |";

/// One version's table.
pub trait Table: Default {
    type Change<'a>;

    fn parse(message: &[u8]) -> Result<Self::Change<'_>>;

    fn apply(&mut self, change: &Self::Change<'_>) -> Result<()>;

    /// The checksum of the table's flows.
    fn digest(&self) -> u32;
}

pub fn report() -> Result<()> {
    println!("{HEADINGS}\n|---|{}", "--:|".repeat(12));
    let mut rows = Vec::new();
    let mut run = |name: &str, phases: &dyn Fn() -> Result<Vec<Phases>>| {
        if is_selected(name) {
            let sets = phases()?.iter().map(compare).collect::<Result<Vec<_>>>()?;
            let row = geometric_means(&sets);
            print_row(name, row);
            rows.push(row);
        }
        anyhow::Ok(())
    };
    run("100,000 sensor flows", &|| Ok(vec![Phases::of_flows(&workload::sensors(FLOWS)?.flows)?]))?;
    run("100,000 IPv4 hosts", &|| Ok(vec![Phases::of_flows(&hosts()?)?]))?;
    run("`ipc1_100k`", &|| {
        let file = Input::open(corpus::path("classbench-large/ipc1_100k.gz")?)?;
        Ok(vec![Phases::of_rules(&RuleSet::read(Lines::new(file)?)?)?])
    })?;
    for (name, suffix) in [("ClassBench, 10,000", "_10k"), ("ClassBench, 1,000", "_1k")] {
        run(name, &|| {
            let sets = corpus::classbench_sets()?;
            let chosen = sets.iter().filter(|(name, _)| name.ends_with(suffix));
            chosen.map(|(_, set)| Phases::of_rules(set)).collect()
        })?;
    }
    print_row("geometric mean", geometric_means(&rows));
    Ok(())
}

/// Flows that each have an IPv4 address and a cookie of their own.
fn hosts() -> Result<Vec<Flow>> {
    let flow = |number: u32| {
        let ip = Match::builder().field(Field::EthType, 0x0800);
        let matches = ip.field(Field::Ipv4Dst, (10 << 24 | number).into()).build()?;
        Ok(Flow::new(matches).cookie(number.into()).output(Port(1 + number % 48)))
    };
    (0..FLOWS as u32).map(flow).collect()
}

/// Encoded flow-mods, each phase in an order of its own: those that fill an empty table; those that
/// delete a quarter of its flows and add them again, for each quarter; and those that empty it.
struct Phases([Vec<Vec<u8>>; 3]);

impl Phases {
    fn of_flows(flows: &[Flow]) -> Result<Self> {
        Self::new(flows.iter().map(Flow::to_flow_mod).collect::<Result<_, _>>()?)
    }

    fn of_rules(set: &RuleSet) -> Result<Self> {
        Self::new(set.bench(&[])?.table().flows().map(|flow| flow.to_flow_mod()).collect())
    }

    fn new(mut adds: Vec<FlowMod<'_>>) -> Result<Self> {
        let (add, delete) = (FlowCommand::ADD, FlowCommand::DELETE_STRICT);
        let (rng, mut phases) = (&mut Rng::with_seed(1), <[Vec<_>; 3]>::default());
        let plans = [(1, &[add][..]), (4, &[delete, add]), (1, &[delete])];
        for (phase, (parts, commands)) in phases.iter_mut().zip(plans) {
            rng.shuffle(&mut adds);
            for part in adds.chunks(adds.len().div_ceil(parts)) {
                for (&command, &flow) in
                    commands.iter().flat_map(|it| std::iter::repeat(it).zip(part))
                {
                    phase.push(Message::new(0, FlowMod { command, ..flow }).encode_to_vec()?);
                }
            }
        }
        Ok(Self(phases))
    }
}

fn compare(phases: &Phases) -> Result<[f64; 12]> {
    let rounds = (FLOWS / phases.0[0].len()).clamp(3, 10);
    let means: [f64; 6] = best_of(rounds, || {
        let (ours, our_digests) = time::<today::Table>(phases)?;
        let (theirs, their_digests) = time::<release::Table>(phases)?;
        ensure!(our_digests == their_digests, "the tables differ");
        Ok(std::array::from_fn(|at| [ours, theirs][at % 2][at / 2]))
    })?;
    let pauses = [longest_pause::<today::Table>(phases)?, longest_pause::<release::Table>(phases)?];
    let best = [&means[..], &pauses].concat();
    Ok(std::array::from_fn(|at| {
        let (ours, theirs) = (best[at / 3 * 2], best[at / 3 * 2 + 1]);
        [ours, theirs, theirs / ours][at % 3]
    }))
}

/// The mean nanoseconds of a change in each phase, and the table's checksum after each.
fn time<T: Table>(Phases(phases): &Phases) -> Result<([f64; 3], [u32; 3])> {
    let (mut table, mut figures, mut digests) = (T::default(), [0.0; 3], [0; 3]);
    for (at, messages) in phases.iter().enumerate() {
        for run in messages.chunks(RUN) {
            let changes = run.iter().map(|it| T::parse(it)).collect::<Result<Vec<_>>>()?;
            let mut outcome = Ok(());
            let ns = cpu_ns(|| outcome = changes.iter().try_for_each(|it| table.apply(it)));
            outcome?;
            figures[at] += ns / messages.len() as f64;
        }
        digests[at] = table.digest();
    }
    Ok((figures, digests))
}

/// The microseconds of the slowest single change. The same changes are made three times, and each
/// counts with its best time, which leaves out what other programs do to the caches.
fn longest_pause<T: Table>(Phases(phases): &Phases) -> Result<f64> {
    let mut bests = vec![f64::INFINITY; phases.iter().map(Vec::len).sum()];
    for _ in 0..3 {
        let mut table = T::default();
        for (best, message) in bests.iter_mut().zip(phases.iter().flatten()) {
            let (change, mut outcome) = (T::parse(message)?, Ok(()));
            *best = cpu_ns(|| outcome = table.apply(&change)).min(*best);
            outcome?;
        }
    }
    Ok(bests.into_iter().fold(0.0, f64::max) / 1e3)
}

fn print_row(name: &str, figures: [f64; 12]) {
    let cells = figures.map(|figure| format!("{figure:.*}", usize::from(figure < 100.0)));
    println!("| {name} | {} |", cells.join(" | "));
}
