//! `sof decode`: prints the messages in a raw stream, hex text or a capture.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use sof_cli::format::{Codec, Follower, Format, Origin, Style, follow_frame, sixlowpan};
use sof_files::capture::{Contents, Frame};
use sof_files::scan::{Content, Place, Scanner};
use sof_files::sixlowpan::Sniffer;
use sof_table::Instant;
use sof_wire::ieee802154;

use crate::fcs::{self, Fcs};
use crate::protocol::{ContextArgs, Protocol};
use crate::source::Source;

/// Print each message of a raw stream, hex text, pcap or pcapng
///
/// A bad message is reported on standard error with its position, and the rest still print.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to read, or `-` for standard input
    file: Source,
    /// What the messages are [default: openflow, and 802.15.4 in a radio's capture]
    #[arg(long, value_name = "F", ignore_case = true)]
    format: Option<Protocol>,
    /// What a radio frame's last two bytes are [default: guessed from the capture]
    #[arg(long, value_name = "WHAT", ignore_case = true)]
    fcs: Option<Fcs>,
    /// Print one JSON object a line, which `sof encode` reads back
    #[arg(long)]
    json: bool,
    /// A TCP port that carries OpenFlow, besides 6653 and 6633; may be repeated
    #[arg(long = "port", value_name = "PORT")]
    ports: Vec<u16>,
    /// Decrypt the motes' channels in a radio's capture with this key file, and print their records
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    #[command(flatten)]
    contexts: ContextArgs,
}

const EXAMPLES: &str = "\
Examples:
  sof decode controller.pcapng
  sof decode air.pcap --keys network.keys
  sof decode rpl.pcap --format 6lowpan --context 0=2001:db8::/64
  sof decode stream.bin.gz --json
  echo '04 14 00 08 00 00 00 07' | sof decode -
  echo '02 00 6a e4 79' | sof decode - --format 802.15.4
  sof decode sink-serial.bin --format elise";

/// How many frames of a capture are tried as 6LoWPAN if no format is given. Each try takes time.
const FRAMES_TO_RECOGNISE: u64 = 4096;

pub fn run(args: Args) -> anyhow::Result<()> {
    let format = args.format.map(Protocol::framing);
    let codec = format.unwrap_or(Format::Openflow).codec(&args.ports);
    let radio_codec = format.unwrap_or(Format::Ieee802154).codec(&[]);
    let contexts = args.contexts.for_format(args.format == Some(Protocol::SixLowpan));
    let mut sniffer = contexts.map(Sniffer::new);
    let mut follower = follower(&args)?;
    let mut scanner = args.file.open(|input| Scanner::new(input, &*codec))?;
    if let Some(fcs) = args.fcs {
        scanner.set_fcs(fcs.into());
    }

    let mut report = Report::new(&args.file);
    let mut may_suggest_6lowpan = args.format.is_none();
    for finding in &mut scanner {
        let finding = finding.with_context(|| args.file.to_string())?;
        let place = finding.place;
        let style = if args.json { Style::Json(Origin::of(place)) } else { Style::Text };
        let shown = match finding.content {
            Content::Message(message) => {
                if let Some(caveat) = codec.caveat(&message) {
                    report.note_once(place, caveat)?;
                }
                let follower = follower.as_mut().filter(|_| args.format.is_some());
                match &mut sniffer {
                    None => decode_message(&*codec, follower, &message, style).map(Some),
                    // A stream has no clock, and only its multipurpose frames fail to parse.
                    Some(sniffer) => ieee802154::Frame::parse_with_fcs(&message)
                        .map_or(Ok(None), |it| decode_ipv6(sniffer, Instant::ZERO, &it, style)),
                }
            }
            Content::Radio(frame) => {
                if let Some(guess) = frame.fcs_guess() {
                    report.note(place, fcs::note(guess))?;
                }
                let is_6lowpan = || {
                    frame.radio().is_some_and(|it| it.is_ok_and(|it| sixlowpan::is_recognised(&it)))
                };
                if may_suggest_6lowpan && frame.number <= FRAMES_TO_RECOGNISE && is_6lowpan() {
                    may_suggest_6lowpan = false;
                    report.note(place, "note: this is 6LoWPAN, which --format 6lowpan decodes")?;
                }
                let shown = match &mut sniffer {
                    None => decode_radio(&*radio_codec, follower.as_mut(), &frame, style),
                    Some(sniffer) => decode_captured_ipv6(sniffer, &frame, style),
                };
                if frame.is_truncated() {
                    report.flaw(place, cut_short(&frame))?;
                    // What is there still prints, if it is enough to decode.
                    Ok(shown.unwrap_or_default())
                } else {
                    shown
                }
            }
            Content::Flaw(flaw) if flaw.is_benign() => {
                report.note(place, format_args!("note: {flaw}"))?;
                continue;
            }
            Content::Flaw(flaw) => Err(flaw.into()),
        };
        match shown {
            Ok(None) => {}
            Ok(Some(message)) => report.message((!args.json).then_some(place), &message)?,
            Err(flaw) => report.flaw(place, flaw)?,
        }
        if let Some(note) = follower.as_mut().and_then(Follower::take_note) {
            report.note(place, format_args!("note: {note}"))?;
        }
    }
    if let Some(sniffer) = sniffer {
        sniffer.finish().notes().try_for_each(|note| report.note_on_file(&note))?;
    }
    report.finish(scanner.contents())
}

/// The follower of the motes' channels, with any keys that the arguments name. `None` if the format
/// is not that of whole radio frames.
fn follower(args: &Args) -> anyhow::Result<Option<Follower>> {
    let has_frames = args.format.is_none_or(|it| it == Protocol::Messages(Format::Ieee802154));
    let Some(path) = &args.keys else { return Ok(has_frames.then(|| Follower::new(None))) };
    ensure!(has_frames, "--keys is for whole radio frames, so leave --format out");
    ensure!(
        path != Path::new("-") || !args.file.is_standard_input(),
        "the keys and the capture cannot both be standard input",
    );
    let keys = sof_gateway::keys::load(path).with_context(|| path.display().to_string())?;
    Ok(Some(Follower::new(Some(keys))))
}

/// Formats a message of a stream, which is a radio frame if there is a `follower`.
fn decode_message(
    codec: &dyn Codec,
    follower: Option<&mut Follower>,
    message: &[u8],
    style: Style,
) -> anyhow::Result<String> {
    if let Some(follower) = follower
        && let Ok(frame) = ieee802154::Frame::parse_with_fcs(message)
    {
        return follow_frame(&frame, follower, style);
    }
    codec.decode(message, style)
}

fn decode_radio(
    codec: &dyn Codec,
    follower: Option<&mut Follower>,
    captured: &Frame,
    style: Style,
) -> anyhow::Result<Option<String>> {
    match captured.radio() {
        None => Ok(None),
        Some(Ok(frame)) => match follower {
            Some(follower) => follow_frame(&frame, follower, style).map(Some),
            None => codec.decode_radio(&frame, style),
        },
        Some(Err(error)) => {
            codec.decode_multipurpose(&captured.multipurpose().unwrap_or(Err(error))?, style)
        }
    }
}

fn decode_captured_ipv6(
    sniffer: &mut Sniffer,
    captured: &Frame,
    style: Style,
) -> anyhow::Result<Option<String>> {
    match captured.radio() {
        None => Ok(None),
        Some(Ok(frame)) => decode_ipv6(sniffer, Instant::ZERO + captured.time, &frame, style),
        Some(Err(error)) => Ok(captured.multipurpose().unwrap_or(Err(error)).map(|_| None)?),
    }
}

/// Formats the IPv6 packet that `frame` completes, if any.
fn decode_ipv6(
    sniffer: &mut Sniffer,
    now: Instant,
    frame: &ieee802154::Frame<'_>,
    style: Style,
) -> anyhow::Result<Option<String>> {
    sniffer.read(now, frame)?.map(|packet| sixlowpan::show(&packet, frame, style)).transpose()
}

fn cut_short(frame: &Frame) -> String {
    match (frame.data.len(), frame.original_len) {
        (kept, sent) if kept < sent => format!("only {kept} of {sent} bytes were captured"),
        _ => "the radio frame is shorter than the sniffer's header says".into(),
    }
}

/// Writes messages to standard output and errors to standard error, and counts both. It flushes
/// before each error, so the order is kept if both streams go to the same place.
struct Report<'a> {
    file: &'a Source,
    output: BufWriter<StdoutLock<'static>>,
    messages: u64,
    flaws: u64,
    noted: HashSet<String>,
}

impl<'a> Report<'a> {
    fn new(file: &'a Source) -> Self {
        // Do not buffer on a terminal, where someone may be watching a live capture.
        let capacity = if io::stdout().is_terminal() { 0 } else { 64 << 10 };
        let output = BufWriter::with_capacity(capacity, io::stdout().lock());
        Self { file, output, messages: 0, flaws: 0, noted: HashSet::new() }
    }

    fn message(&mut self, place: Option<Place>, message: &str) -> io::Result<()> {
        self.messages += 1;
        match place {
            Some(Place::Frame(stamp)) => write!(self.output, "{} ", stamp.frame)?,
            Some(Place::Tcp { stamp, from, to, .. }) => {
                write!(self.output, "{} {from} > {to} ", stamp.frame)?;
            }
            _ => {}
        }
        writeln!(self.output, "{message}")
    }

    fn flaw(&mut self, place: Place, flaw: impl Display) -> io::Result<()> {
        self.flaws += 1;
        self.note(place, flaw)
    }

    fn note(&mut self, place: Place, note: impl Display) -> io::Result<()> {
        self.output.flush()?;
        io::stderr().write_all(format!("sof: {}: {place}: {note}\n", self.file).as_bytes())
    }

    fn note_on_file(&mut self, note: &str) -> io::Result<()> {
        self.output.flush()?;
        writeln!(io::stderr(), "sof: {}: note: {note}", self.file)
    }

    fn note_once(&mut self, place: Place, note: String) -> io::Result<()> {
        let is_new = self.noted.insert(note.clone());
        if is_new { self.note(place, format_args!("note: {note}")) } else { Ok(()) }
    }

    /// Fails if anything was bad, or if a capture, whose protocols are `contents`, gave nothing.
    fn finish(mut self, contents: &Contents) -> anyhow::Result<()> {
        self.output.flush()?;
        let Self { file, messages, flaws, .. } = self;
        let unreadable = contents.unreadable();
        if messages == 0 && contents.frames() > 0 {
            let hint = match unreadable.frames() == contents.frames() {
                true => "sof reads IEEE 802.15.4, Ethernet and IP",
                false => "see --format, --port and --fcs",
            };
            ensure!(flaws > 0, "{file}: no messages in {contents}; {hint}");
            writeln!(io::stderr(), "sof: {file}: note: it has {contents}; {hint}")?;
        } else if unreadable.frames() > 0 {
            writeln!(io::stderr(), "sof: {file}: note: skipped {unreadable}")?;
        }
        ensure!(flaws == 0, "{file}: {messages} decoded, {flaws} bad");
        if messages == 0 {
            writeln!(io::stderr(), "sof: {file}: note: no messages; see --format and --port")?;
        }
        Ok(())
    }
}
