//! `sof replay`: runs a capture through a switch, and prints each flow's counters.

use std::io::{self, BufWriter, Write};

use anyhow::{Context, ensure};
use serde_json::json;
use sof_agent::PacketFormat;
use sof_files::capture::Capture;
use sof_files::input::Lines;
use sof_files::replay::{Medium, Options, Summary, read_flows, replay};
use sof_files::sixlowpan::Unread;
use sof_wire::openflow::Port;

use crate::fcs::{self, Fcs};
use crate::pasted::Pasted;
use crate::protocol::ContextArgs;
use crate::source::Source;

/// Run a capture through a switch, on the capture's clock, and count what each flow matches
///
/// A controller listens for packet-ins and never answers. Without a table-miss flow such as
/// `priority=0,actions=controller`, a packet that no flow matches is dropped.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Flows, groups and meters, one a line, in the syntax of ovs-ofctl
    #[arg(long, value_name = "FILE")]
    flows: Source,
    /// A pcap or pcapng capture of IEEE 802.15.4 or Ethernet
    #[arg(long, value_name = "FILE")]
    packets: Source,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    /// What radio frames carry [default: sdwsn if its checksum is valid, else zigbee]
    #[arg(long, value_name = "F", ignore_case = true)]
    format: Option<SensorFormat>,
    /// What a radio frame's last two bytes are [default: guessed from the capture]
    #[arg(long, value_name = "WHAT", ignore_case = true)]
    fcs: Option<Fcs>,
    /// Which frames to replay, if the capture has both kinds [default: by its first frames]
    #[arg(long, ignore_case = true)]
    link: Option<Link>,
    /// The port on which every packet arrives
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=Port::MAX.0.into()))]
    in_port: u32,
    /// Quench the table misses of all Ethernet frames, not only those of sensor packets
    #[arg(long)]
    quench_ethernet: bool,
    #[command(flatten)]
    contexts: ContextArgs,
    #[command(flatten)]
    pasted: Pasted,
}

const EXAMPLES: &str = "\
Examples:
  sof replay --flows examples/greenhouse/flows.txt --packets examples/greenhouse/capture.pcap
  echo 'sof_dst=0,actions=drop' | sof replay --flows - --packets zigbee.pcapng --json
  echo 'udp6,u8@0>30,actions=drop' | sof replay --flows - --packets rpl.pcap --format 6lowpan";

#[derive(Clone, Copy, clap::ValueEnum)]
enum SensorFormat {
    Zigbee,
    Sdwsn,
    MiniFlow,
    /// Packets without addresses, which flows match only by their attributes
    Unaddressed,
    /// IPv6, which flows match as if it were not compressed
    #[value(name = "6lowpan")]
    SixLowpan,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Link {
    Ethernet,
    Radio,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    if args.flows.is_standard_input() && args.packets.is_standard_input() {
        let problem = "only one of --flows and --packets can be standard input\n";
        clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, problem).exit();
    }
    let mut options = Options::default();
    (options.in_port, options.quench_ethernet) = (Port(args.in_port), args.quench_ethernet);
    options.sensor_format = match args.format {
        None | Some(SensorFormat::SixLowpan) => options.sensor_format,
        Some(SensorFormat::Zigbee) => PacketFormat::ZIGBEE,
        Some(SensorFormat::Sdwsn) => PacketFormat::SDWSN,
        Some(SensorFormat::MiniFlow) => PacketFormat::MINI_FLOW,
        Some(SensorFormat::Unaddressed) => PacketFormat::UNADDRESSED,
    };
    let is_6lowpan = matches!(args.format, Some(SensorFormat::SixLowpan));
    options.sixlowpan = args.contexts.for_format(is_6lowpan);
    options.medium = args.link.map(|link| match link {
        Link::Ethernet => Medium::Ethernet,
        Link::Radio => Medium::Radio,
    });
    let flows = args.flows.open(|input| read_flows(Lines::new(input)?))?;
    let flows = args.pasted.unwrap(&flows, &args.flows)?;
    let mut capture = args.packets.open(Capture::new)?;
    if let Some(fcs) = args.fcs {
        capture.set_fcs(fcs.into());
    }

    // If the capture is damaged, replay the frames before the damage, and report the error last.
    let mut ending = Ok(());
    let frames = capture.map_while(|frame| frame.map_err(|fault| ending = Err(fault)).ok());
    let frames = frames.inspect(|frame| {
        if let Some(note) = frame.fcs_guess().map(fcs::note) {
            // A closed standard error is no reason to stop the replay.
            let _ = writeln!(io::stderr(), "sof: {}: frame {}: {note}", args.packets, frame.number);
        }
    });
    let summary = replay(&flows, frames, options).with_context(|| args.flows.to_string())?;

    let mut output = BufWriter::new(io::stdout().lock());
    if args.json { print_json(&mut output, &summary) } else { print_text(&mut output, &summary) }?;
    output.flush()?;
    let note = |file: &Source, text: &str| writeln!(io::stderr(), "sof: {file}: note: {text}");
    for line in &summary.inconsistent_lines {
        let problem = "an action needs a header that the match does not ensure";
        writeln!(io::stderr(), "sof: {}: line {line}: warning: {problem}", args.flows)?;
    }
    for meter in &summary.undeclared_meters {
        note(&args.flows, &format!("meter {meter} is not declared, so it passes every packet"))?;
    }
    if summary.flows.is_empty() {
        note(&args.flows, "no flows")?;
    }
    for text in capture_notes(&summary) {
        note(&args.packets, &text)?;
    }
    ending.with_context(|| args.packets.to_string())?;
    let (file, unreadable) = (&args.packets, summary.unused.unreadable());
    ensure!(
        summary.frames == 0 || unreadable.frames() < summary.frames,
        "{file}: no frame is of IEEE 802.15.4 or Ethernet; it has {unreadable}"
    );
    Ok(())
}

/// Says which frames did not reach the switch, or did only in part, unless that is to be expected.
fn capture_notes(summary: &Summary) -> Vec<String> {
    let Summary { frames, damaged, unused, of_other_medium: others, truncated, .. } = summary;
    let unreadable = unused.unreadable();
    let mut notes = Vec::new();
    if summary.counts.received == 0 && unreadable.frames() < *frames {
        let option = if damaged == frames { "--fcs" } else { "--format" };
        notes.push(format!("no frame holds a packet; see {option}. It has {unused}"));
    } else if (1..*frames).contains(&unreadable.frames()) {
        notes.push(format!("skipped {unreadable}"));
    }
    if *others > 0 {
        let other = if summary.medium == Medium::Radio { "ethernet" } else { "radio" };
        notes.push(format!("skipped {others} frames that `--link {other}` would replay"));
    }
    if *truncated > 0 {
        notes.push(format!("{truncated} packets count with only their captured bytes"));
    }
    notes.extend(summary.sixlowpan.iter().flat_map(Unread::notes));
    notes
}

fn print_json(output: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let flows = summary.flows.iter().map(|flow| {
        json!({
            "packets": flow.counters.packets,
            "bytes": flow.counters.bytes,
            "line": flow.line,
            "flow": flow.text,
            "removed": flow.is_removed,
        })
    });
    let ports = summary
        .departures
        .iter()
        .map(|(port, packets)| json!({ "port": port, "packets": packets }));
    let counts = summary.counts;
    let mut object = json!({
        "flows": flows.collect::<Vec<_>>(),
        "packet_ins": counts.packet_ins,
        "quenched": counts.quenched,
        "frames": summary.frames,
        "damaged": summary.damaged,
        "skipped": summary.skipped,
        "truncated": summary.truncated,
        "packets": counts.received,
        "forwarded": counts.forwarded,
        "waiting": counts.waiting,
        "dropped": counts.dropped,
        "ports": ports.collect::<Vec<_>>(),
    });
    if let Some(Unread { drops, unknown_contexts, .. }) = &summary.sixlowpan {
        let unread = drops.iter().map(|(cause, frames)| (cause.name().into(), frames.into()));
        object["unread"] = unread.collect::<serde_json::Map<_, _>>().into();
        let contexts = unknown_contexts.iter();
        object["unknown_contexts"] =
            contexts.map(|(id, packets)| json!({ "context": id, "packets": packets })).collect();
    }
    writeln!(output, "{object}")
}

fn print_text(output: &mut impl Write, summary: &Summary) -> io::Result<()> {
    writeln!(output, "{:>9} {:>11}  flow", "packets", "bytes")?;
    for flow in &summary.flows {
        let note = if flow.is_removed { "  (removed)" } else { "" };
        writeln!(
            output,
            "{:>9} {:>11}  {}{note}",
            flow.counters.packets, flow.counters.bytes, flow.text
        )?;
    }
    let Summary { frames, damaged, skipped, counts, .. } = summary;
    writeln!(output, "\nframes:      {frames} ({damaged} damaged, {skipped} without a packet)")?;
    writeln!(
        output,
        "packets:     {} ({} forwarded, {} waiting, {} dropped)",
        counts.received, counts.forwarded, counts.waiting, counts.dropped
    )?;
    writeln!(output, "packet-ins:  {} ({} more quenched)", counts.packet_ins, counts.quenched)?;
    summary.departures.iter().try_for_each(|(port, packets)| {
        writeln!(output, "{:<12} {packets}", format!("port {port}:"))
    })
}
