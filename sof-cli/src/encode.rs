//! `sof encode`.

use std::io::{self, BufWriter, Write};

use anyhow::Context;
use sof_host::input::Lines;
use sof_wire::openflow::MessageBuf;

use crate::source::Source;

/// Turn lines of JSON back into bytes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sof encode messages.jsonl > stream.bin")]
pub struct Args {
    /// What to read
    file: Source,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut output = BufWriter::new(io::stdout().lock());
    for line in args.file.open(Lines::new)? {
        let line = line?;
        let message: MessageBuf = serde_json::from_str(&line.text)
            .with_context(|| format!("{}: line {}", args.file, line.number))?;
        output.write_all(message.as_bytes())?;
    }
    Ok(output.flush()?)
}
