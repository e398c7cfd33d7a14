//! The `sof` command: arguments and printing only.

use clap::Parser;

/// OpenFlow for sensor networks.
#[derive(Parser)]
#[command(name = "sof", version)]
struct Cli {}

fn main() {
    Cli::parse();
}
