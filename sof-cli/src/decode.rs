//! `sof decode`.

use std::io::{self, BufRead, BufWriter, Write};

use sof_wire::openflow::{Framer, Message};

use crate::source::Source;

/// Print each message of a raw OpenFlow stream as a line of JSON
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sof decode stream.bin.gz")]
pub struct Args {
    /// What to read
    file: Source,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut input = args.file.open(Ok)?;
    let mut output = BufWriter::new(io::stdout().lock());
    let mut framer = Framer::new(vec![0; Message::MAX_LEN]);
    while let mut piece @ [_, ..] = input.fill_buf()? {
        let length = piece.len();
        while let Some(frame) = framer.next_frame(&mut piece)? {
            serde_json::to_writer(&mut output, &Message::parse(frame)?)?;
            writeln!(output)?;
        }
        input.consume(length);
    }
    anyhow::ensure!(framer.pending() == 0, "{}: the last message is cut short", args.file);
    Ok(output.flush()?)
}
