//! The `sof` command: arguments and printing only, a module for each subcommand.

mod bench;
mod completions;
mod ctl;
mod decode;
mod encode;
mod fcs;
mod gateway;
mod keys;
mod log;
mod pasted;
mod protocol;
mod replay;
mod service;
mod sim;
mod source;
mod switch;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// OpenFlow for sensor networks
#[derive(Parser)]
#[command(name = "sof", version, after_help = CONVENTIONS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const CONVENTIONS: &str = "\
A FILE may be gzipped, and `-` is standard input.
Exit status: 0 success, 1 bad input, 2 wrong usage.
`sof COMMAND --help` gives examples.";

#[derive(Subcommand)]
enum Command {
    Decode(decode::Args),
    Encode(encode::Args),
    Replay(replay::Args),
    Sim(sim::Args),
    Switch(switch::Args),
    Gateway(Box<gateway::Args>),
    Ctl(ctl::Args),
    Keys(keys::Args),
    Bench(bench::Args),
    Completions(completions::Args),
}

fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Decode(args) => decode::run(args),
        Command::Encode(args) => encode::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Sim(args) => sim::run(args),
        Command::Switch(args) => switch::run(args),
        Command::Gateway(args) => gateway::run(*args),
        Command::Ctl(args) => ctl::run(args),
        Command::Keys(args) => keys::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Completions(args) => completions::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // If standard error is closed too, the error cannot be reported anywhere.
            let _ = writeln!(io::stderr(), "sof: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Whether the error is a broken pipe. A reader such as `head` that stops early is not a failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let kind = |cause: &(dyn std::error::Error + 'static)| match cause.downcast_ref::<io::Error>() {
        Some(error) => Some(error.kind()),
        None => cause.downcast_ref::<serde_json::Error>()?.io_error_kind(),
    };
    error.chain().any(|cause| kind(cause) == Some(io::ErrorKind::BrokenPipe))
}
