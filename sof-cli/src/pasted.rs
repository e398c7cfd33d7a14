//! The options for flows that were pasted from a terminal.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Context;
use sof_files::flows::{self, Options};
use sof_wire::openflow::Port;

#[derive(clap::Args)]
pub struct Pasted {
    /// The number of a port that the flows name, such as `eth0=1`; Mininet's `s1-eth2` is port 2
    #[arg(long, value_name = "NAME=N", value_delimiter = ',', value_parser = port_name)]
    port_name: Vec<(String, u32)>,
    /// Read only this switch's flows, where a dump or a script has those of several
    #[arg(long, value_name = "NAME")]
    bridge: Option<String>,
}

impl Pasted {
    /// Makes a plain flow file of `text`, which comes from `source`, and prints what was assumed.
    pub fn unwrap(&self, text: &str, source: impl Display) -> anyhow::Result<String> {
        let mut options = Options::default();
        (options.port_names, options.bridge) = (self.port_name.clone(), self.bridge.clone());
        let unwrapped = flows::unwrap(text, &options).with_context(|| source.to_string())?;
        for note in unwrapped.notes {
            // A closed pipe must not end the command as if it had done its work.
            let _ = writeln!(io::stderr(), "sof: {source}: note: {note}");
        }
        Ok(unwrapped.text)
    }
}

fn port_name(text: &str) -> Result<(String, u32), &'static str> {
    let pair = text.rsplit_once('=').and_then(|(name, port)| {
        let number = Port::from_name(port).map(|port| port.0).or_else(|| port.parse().ok())?;
        Some((name.trim_matches('"').to_owned(), number))
    });
    pair.ok_or("expected a name and a port's number, such as eth0=1")
}
