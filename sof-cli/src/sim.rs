//! `sof sim`: runs a scenario with one or more seeds, and prints or writes the results.

mod consumers;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::builder::PossibleValuesParser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::prelude::*;
use serde_json::{Map, Value, json};
use sof_control::policy::Choice;
use sof_files::capture::{LinkType, Writer};
use sof_sim::{
    Estimate, Event, Metric, Network, Outcome, Report, Scenario, Simulation, Unit, summarise,
};
use sof_table::Instant;
use sof_wire::ieee802154::fcs;

use crate::source::Source;

/// Simulate a network of real motes under the real controller
///
/// A seed decides everything random, so the same command gives the same results.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A scenario in TOML, as docs/simulation.md describes it, or a .csc file of Cooja
    scenario: PathBuf,
    /// Route by this policy, not the scenario's
    #[arg(long, value_name = "P", value_parser = PossibleValuesParser::new(Choice::NAMES))]
    policy: Option<String>,
    /// The first seed
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Run N seeds in parallel, and give means with their 95% confidence intervals
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=1_000))]
    seeds: u16,
    /// Override a key of the scenario, such as `radio.range_m=60`
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// Write an HTML page with a map, plots and all figures
    #[arg(long, value_name = "FILE.html", value_parser = output_path)]
    report: Option<PathBuf>,
    /// Write the first seed's IEEE 802.15.4 frames to a pcap file
    #[arg(long, value_name = "FILE", value_parser = output_path)]
    pcap: Option<PathBuf>,
    /// Write the first seed's channel key to a key file, for `sof decode --keys`
    #[arg(long, value_name = "FILE", value_parser = output_path)]
    write_keys: Option<PathBuf>,
}

const EXAMPLES: &str = "\
Examples:
  sof sim examples/scenarios/greenhouse.toml --report greenhouse.html
  sof sim examples/scenarios/energy-aware.toml --policy balanced --seeds 10 --json
  sof sim examples/scenarios/mini-flow.toml --set radio.range_m=60 --set duration=10min
  sof sim examples/scenarios/corridor.toml --pcap air.pcap --write-keys air.keys";

/// How many times each run advances the progress bar.
const STEPS: u32 = 200;

fn output_path(path: &str) -> Result<PathBuf, &'static str> {
    if path == "-" { Err("standard output is for the results") } else { Ok(path.into()) }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let policy = args.policy.iter().map(|name| format!("policy={name}"));
    let settings: Vec<_> = args.settings.iter().cloned().chain(policy).collect();
    let settings: Vec<_> = settings.iter().map(String::as_str).collect();
    let scenario = sof_files::scenario::load(&args.scenario, &settings)
        .with_context(|| Source::from(args.scenario.clone().into_os_string()).to_string())?;
    // Check the output files first, so that a long run does not end with nowhere to write.
    let mut taken = vec![args.scenario.as_path()];
    for path in args.report.iter().chain(&args.pcap).chain(&args.write_keys) {
        check_output(path, &taken).with_context(|| path.display().to_string())?;
        taken.push(path);
    }
    if let Some(path) = &args.write_keys {
        let key = Network::new(&scenario, args.seed).default_key();
        write_keys(path, key).with_context(|| path.display().to_string())?;
    }

    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left")?;
    let progress = ProgressBar::new(u64::from(args.seeds) * u64::from(STEPS));
    let progress = progress.with_style(style).with_finish(ProgressFinish::AndClear);
    let runs = (0..args.seeds).into_par_iter().with_max_len(1).map(|nth| {
        let simulation = Simulation::new(&scenario, args.seed.wrapping_add(nth.into()));
        let pcap = args.pcap.as_deref().filter(|_| nth == 0);
        simulate(simulation, &scenario, pcap, &progress)
            .with_context(|| pcap.unwrap_or(Path::new("")).display().to_string())
    });
    let outcomes = runs.collect::<anyhow::Result<Vec<_>>>()?;
    drop(progress);

    // Attempt both outputs, even if one of them fails.
    let reported = args.report.iter().try_for_each(|path| {
        let page = Report::new(&scenario, &outcomes).to_string();
        fs::write(path, page).with_context(|| path.display().to_string())
    });
    let print = if args.json { print_json } else { print_text };
    let printed = print(&mut io::stdout().lock(), &scenario, &outcomes);
    reported.and(printed.map_err(Into::into))
}

/// Checks that `path` is writable and is none of the `taken` files. It creates the file if needed,
/// but does not truncate it.
fn check_output(path: &Path, taken: &[&Path]) -> anyhow::Result<()> {
    File::options().append(true).create(true).open(path)?;
    let is_same_file =
        |other: &&Path| other.canonicalize().is_ok_and(|it| path.canonicalize().ok() == Some(it));
    ensure!(!taken.iter().any(is_same_file), "this would overwrite another of the command's files");
    Ok(())
}

/// Writes a key file with the simulated network's key. It replaces only an empty file or one that it
/// has written itself, so that a slip cannot destroy the keys of a real network.
fn write_keys(path: &Path, key: [u8; 16]) -> anyhow::Result<()> {
    const TITLE: &str =
        "# The key of a simulated network. It follows from the seed, and is no secret.";

    let is_empty = fs::metadata(path)?.len() == 0;
    ensure!(
        is_empty || fs::read(path)?.starts_with(TITLE.as_bytes()),
        "this file exists, and is not a simulation's key file",
    );
    Ok(fs::write(path, format!("{TITLE}\nversion 1\nnetwork {:032x}\n", u128::from_be_bytes(key)))?)
}

fn simulate(
    mut simulation: Simulation,
    scenario: &Scenario,
    pcap: Option<&Path>,
    progress: &ProgressBar,
) -> io::Result<Outcome> {
    let open = |path| Writer::new(BufWriter::new(File::create(path)?), LinkType::IEEE802154);
    let mut capture = pcap.map(open).transpose()?;
    for step in 1..=STEPS {
        let mut written = Ok(());
        simulation.run_until(Instant::ZERO + scenario.duration() * step / STEPS, |now, event| {
            if let (Some(capture), Event::Frame { frame, .. }, Ok(())) =
                (&mut capture, event, &written)
            {
                written = capture.write(now.since(Instant::ZERO), &[frame, &fcs(frame)].concat());
            }
        });
        written?;
        progress.inc(1);
    }
    capture.map(Writer::finish).transpose()?;
    Ok(simulation.outcome())
}

fn print_json(output: &mut dyn Write, scenario: &Scenario, outcomes: &[Outcome]) -> io::Result<()> {
    let estimates = summarise(outcomes);
    let runs = outcomes.iter().map(|outcome| {
        let seed = ("seed".to_owned(), outcome.seed().into());
        let consumers = ("consumers".to_owned(), consumers::to_json(std::slice::from_ref(outcome)));
        [seed]
            .into_iter()
            .chain(to_object(outcome.figures()))
            .chain([consumers])
            .collect::<Map<_, _>>()
    });
    let mut object = Map::new();
    object.insert("scenario".to_owned(), scenario.name().into());
    object.insert("policy".to_owned(), scenario.policy().name().into());
    object.extend(to_object(estimates.iter().map(|it| (it.metric, it.mean))));
    object.insert("consumers".to_owned(), consumers::to_json(outcomes));
    let margins = to_object(estimates.iter().map(|it| (it.metric, it.margin)));
    object.insert("margins".to_owned(), margins.into());
    object.insert("runs".to_owned(), runs.collect());
    writeln!(output, "{}", Value::Object(object))
}

/// Builds a JSON object with each metric's value under its name. The counts of lost readings go in
/// a nested object `lost`, by cause.
fn to_object(figures: impl Iterator<Item = (Metric, Option<f64>)>) -> Map<String, Value> {
    let mut object = Map::new();
    for (metric, value) in figures {
        let whole = value.filter(|value| metric.unit == Unit::Count && value.fract() == 0.0);
        let value = whole.map_or(json!(value), |whole| json!(whole as u64));
        match loss_cause(metric) {
            Some(cause) => object.entry("lost").or_insert(Value::Null)[cause] = value,
            None => _ = object.insert(metric.key.to_owned(), value),
        }
    }
    object
}

/// `CAUSE`, if the metric is `lost.CAUSE`: the count of readings that were lost for that cause.
fn loss_cause(metric: Metric) -> Option<&'static str> {
    metric.key.strip_prefix("lost.")
}

fn print_text(output: &mut dyn Write, scenario: &Scenario, outcomes: &[Outcome]) -> io::Result<()> {
    if !scenario.name().is_empty() {
        writeln!(output, "{}", scenario.name().replace(char::is_control, " "))?;
    }
    let policy = scenario.policy().name();
    match outcomes {
        [first, .., last] => {
            let (first, last) = (first.seed(), last.seed());
            writeln!(output, "{policy}, seeds {first} to {last}: means ± their 95% intervals\n")?;
        }
        _ => {
            outcomes
                .iter()
                .try_for_each(|it| writeln!(output, "{policy}, seed {}\n", it.seed()))?;
        }
    }
    let is_shown = |it: &Estimate| match loss_cause(it.metric) {
        Some(_) => it.mean > Some(0.0),
        None => it.mean.is_some() || it.metric.key == "lifetime_s",
    };
    for estimate in summarise(outcomes).into_iter().filter(is_shown) {
        let known = outcomes.iter().filter_map(|it| it.get(estimate.metric.key)).count();
        match (estimate.metric.label, estimate.mean) {
            (label, None) if known > 0 => {
                writeln!(output, "{label:<26} in only {known} of the runs")
            }
            (label, _) => writeln!(output, "{label:<26} {estimate}"),
        }?;
    }
    consumers::print_text(output, outcomes)
}
