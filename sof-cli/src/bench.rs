//! `sof bench`: times the flow table on a ClassBench rule set.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use sof_files::classbench::{Bench, Figures, Form, Header, RuleSet};
use sof_files::input::Lines;

use crate::source::Source;

/// Measure speed
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    subject: Subject,
}

#[derive(clap::Subcommand)]
enum Subject {
    Match(MatchArgs),
}

/// Time the flow table on a ClassBench rule set
///
/// Times are the best of 9 passes.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
struct MatchArgs {
    /// The rules; of several that match, the first wins
    #[arg(long, value_name = "FILE")]
    rules: Source,
    /// The packets: a line of `src dst sport dport proto` for each, in decimal
    #[arg(long, value_name = "FILE")]
    trace: Source,
    /// What the rules and the packets become
    #[arg(long = "as", value_name = "FORM", default_value = "sensor")]
    form: FormName,
    /// Write a line for each packet: the winning rule's line number from 0, or -1
    #[arg(long, value_name = "FILE")]
    answers: Option<PathBuf>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FormName {
    /// Comparisons on 13-byte sensor packets
    Sensor,
    /// Ordinary OXM flows on Ethernet frames with IPv4
    Ip,
    /// Like `ip`, with a VLAN tag
    Vlan,
    /// Like `ip`, with IPv6
    Ipv6,
}

impl From<FormName> for Form {
    fn from(name: FormName) -> Self {
        match name {
            FormName::Sensor => Self::Sensor,
            FormName::Ip => Self::Ipv4,
            FormName::Vlan => Self::Vlan,
            FormName::Ipv6 => Self::Ipv6,
        }
    }
}

const EXAMPLES: &str = "\
Examples:
  sof bench match --rules acl1_10k --trace acl1_10k.trace --json
  sof bench match --rules acl1_10k --trace acl1_10k.trace --as ip";

pub fn run(Args { subject: Subject::Match(args) }: Args) -> anyhow::Result<()> {
    let set = args.rules.open(|input| RuleSet::read(Lines::new(input)?))?;
    let trace = args.trace.open(|input| Header::read_all(Lines::new(input)?))?;
    let mut bench =
        set.bench_as(args.form.into(), &trace).with_context(|| args.rules.to_string())?;
    if let Some(path) = &args.answers {
        bench.look_up_each();
        write_answers(&bench, path).with_context(|| path.display().to_string())?;
    }

    let Figures { single_ns, batch_ns, update_ns, build_ms, bytes, table_bytes, .. } =
        bench.measure()?;
    let (rules, flows, packets) = (set.rules().len(), bench.table().len(), trace.len());
    let mut output = io::stdout().lock();
    if args.json {
        let figures = serde_json::json!({
            "rules": rules, "flows": flows, "packets": packets, "single_ns": single_ns,
            "batch_ns": batch_ns, "update_ns": update_ns, "build_ms": build_ms, "bytes": bytes,
            "table_bytes": table_bytes,
        });
        writeln!(output, "{figures}")?;
    } else {
        writeln!(output, "{rules} rules, {packets} packets")?;
        if flows != rules {
            writeln!(output, "the rules take     {flows:>10} flows")?;
        }
        writeln!(output, "lookup, one a call {single_ns:>10.1} ns")?;
        writeln!(output, "lookup, 64 a call  {batch_ns:>10.1} ns")?;
        writeln!(output, "add or delete      {update_ns:>10.1} ns")?;
        writeln!(output, "add all rules      {build_ms:>10.1} ms")?;
        writeln!(output, "whole table        {table_bytes:>10} bytes")?;
        writeln!(output, "index              {bytes:>10} bytes")?;
    }
    Ok(())
}

fn write_answers(bench: &Bench<'_>, path: &Path) -> io::Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for answer in bench.answers() {
        writeln!(file, "{}", answer.map_or(-1, |line| line as i64))?;
    }
    file.flush()
}
