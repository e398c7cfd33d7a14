//! `sof encode`: turns JSON messages into bytes.

use std::io::{self, BufWriter, IsTerminal, Write};

use anyhow::{Context, ensure};
use sof_cli::format::{Object, Objects, sixlowpan};
use sof_files::input::Lines;

use crate::protocol::Protocol;
use crate::source::Source;

/// Turn lines of JSON, as `sof decode --json` prints them, into bytes
///
/// A bad line is reported on standard error, and the rest are still written.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to read, or `-` for standard input
    file: Source,
    /// The format to write
    #[arg(long, value_name = "F", ignore_case = true, default_value = "openflow")]
    format: Protocol,
    /// Write a line of hexadecimal for each message [default at a terminal]
    #[arg(long)]
    hex: bool,
}

const EXAMPLES: &str = r#"Examples:
  sof encode messages.jsonl > stream.bin
  sof decode controller.pcapng --json | sof encode - > stream.bin
  echo '{"type":"barrier_request","xid":7}' | sof encode - --hex"#;

pub fn run(args: Args) -> anyhow::Result<()> {
    let (file, codec) = (&args.file, args.format.framing().codec(&[]));
    let mut lowpan = sixlowpan::Encoder::default();
    let as_hex = args.hex || io::stdout().is_terminal();
    let mut output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    let (mut encoded, mut bad) = (0_u64, 0_u64);
    for object in Objects::new(file.open(Lines::new)?) {
        let Object { line, fields } = object.with_context(|| file.to_string())?;
        let messages = fields.and_then(|mut fields| {
            fields.remove("capture");
            match args.format {
                Protocol::Messages(_) => codec.encode(fields.into()).map(|message| vec![message]),
                Protocol::SixLowpan => lowpan.encode(fields.into()),
            }
        });
        match messages {
            Ok(messages) => {
                encoded += 1;
                for bytes in messages {
                    if as_hex { write_hex(&bytes, &mut output) } else { output.write_all(&bytes) }?;
                }
            }
            Err(error) => {
                bad += 1;
                output.flush()?;
                // The error may quote the input, so keep its control characters from the terminal.
                let error = error.to_string().replace(char::is_control, "\u{fffd}");
                writeln!(io::stderr(), "sof: {file}: line {line}: {error}")?;
            }
        }
    }
    output.flush()?;
    ensure!(bad == 0, "{file}: {encoded} encoded, {bad} bad");
    if encoded == 0 {
        writeln!(io::stderr(), "sof: {file}: note: no messages")?;
    }
    Ok(())
}

fn write_hex(bytes: &[u8], output: &mut impl Write) -> io::Result<()> {
    bytes.iter().try_for_each(|byte| write!(output, "{byte:02x}"))?;
    writeln!(output)
}
