//! The command line of `sof ctl`, which follows that of `ovs-ofctl`.

use std::ffi::OsString;
use std::str::FromStr;

use anyhow::{bail, ensure};
use clap::{ValueEnum, value_parser};
use sof_net::channel::Address;

use super::packet_out;
use crate::pasted::Pasted;
use crate::service::{OPENFLOW_PORT, TlsFiles};
use crate::source::Source;

/// Show and change the flows and groups of any OpenFlow 1.3 switch or mote
///
/// The verbs are those of ovs-ofctl, and flows can also match on sensors' addresses and readings.
/// A FLOW, GROUP, METER or FILE of `-` is standard input.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("private_key", |arg| arg.short('p').help("This client's private key, as PEM")))]
#[command(mut_arg("certificate", |arg| arg.short('c').help("This client's certificate, as PEM")))]
#[command(mut_arg("ca_cert", |arg| {
    arg.short('C').help("The authorities that sign switches' certificates, as PEM")
}))]
pub struct Args {
    /// What to do
    pub(super) verb: Verb,
    /// Where the switch listens; a port alone is on loopback, and tcp: or ssl: may come first
    #[arg(value_name = "HOST:PORT")]
    pub(super) switch: Target,
    /// What the verb works on
    #[arg(value_name = "FLOW or FILE")]
    pub(super) argument: Option<OsString>,
    /// Print the switch's messages as JSON, one a line
    #[arg(long)]
    pub(super) json: bool,
    /// Let mod-flows and del-flows select only the flow with exactly this match and priority
    #[arg(long)]
    pub(super) strict: bool,
    /// Make all of the verb's changes or none, in one atomic bundle
    #[arg(long)]
    pub(super) bundle: bool,
    /// Take names such as `temperature` from the `attribute` lines of this flow file
    #[arg(long, short, value_name = "FILE")]
    pub(super) attributes: Option<Source>,
    /// Leave durations and counters out of the text of dump-flows
    #[arg(long)]
    pub(super) no_stats: bool,
    /// Give up when the switch has not answered for this long [default: 120, and longer for a slow
    /// mote]
    #[arg(long, short, value_name = "SECONDS")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub(super) timeout: Option<u32>,
    /// Accepted as by ovs-ofctl; the list must include `OpenFlow13`
    #[arg(long, short = 'O', value_name = "VERSIONS", value_parser = check_protocols)]
    protocols: Option<String>,
    /// Accepted as by ovs-ofctl; ports always print as numbers
    #[arg(long, hide = true)]
    no_names: bool,
    #[command(flatten)]
    pub(super) pasted: Pasted,
    #[command(flatten, next_help_heading = "For packet-out")]
    pub(super) packet: packet_out::Options,
    #[command(flatten, next_help_heading = "TLS")]
    pub(super) tls: Option<TlsFiles>,
}

const EXAMPLES: &str = "\
Examples:
  sof gateway --sim examples/scenarios/greenhouse.toml --speed 10 --listen-base 16000 &
  sof ctl show 127.0.0.1:16020
  echo 'attribute temperature u16@15' > names.txt
  sof ctl add-flow 127.0.0.1:16020 -a names.txt 'sof_dst=257,temperature>20,actions=controller'
  sof ctl dump-flows 127.0.0.1:16020
  sof ctl monitor 127.0.0.1:16020
  sof ctl packet-out 127.0.0.1:16020 01ff";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Verb {
    /// Print the switch's features, description and ports
    Show,
    /// Add FLOW
    AddFlow,
    /// Apply the flows, groups and meters of FILE
    AddFlows,
    /// Set the actions of the flows that FLOW selects
    ModFlows,
    /// Delete the flows that FLOW selects, or all
    DelFlows,
    /// Print the flows that FLOW selects, or all, with their counters
    DumpFlows,
    /// Make the flows those of FILE, and leave unchanged ones alone
    ReplaceFlows,
    /// Print the total counters of the flows that FLOW selects, or of all
    DumpAggregate,
    /// Add GROUP
    AddGroup,
    /// Apply the groups of FILE
    AddGroups,
    /// Set the type and buckets of GROUP
    ModGroup,
    /// Delete GROUP, or all groups, and the flows that use them
    DelGroups,
    /// Print GROUP, or all groups
    DumpGroups,
    /// Print the counters of GROUP, or of all groups
    DumpGroupStats,
    /// Make the groups those of FILE, and leave unchanged ones alone
    ReplaceGroups,
    /// Add METER
    AddMeter,
    /// Set the flags and bands of METER
    ModMeter,
    /// Delete METER, or all meters, and the flows that use them
    #[value(alias = "del-meter")]
    DelMeters,
    /// Print all meters
    DumpMeters,
    /// Print the counters of PORT, or of all ports
    DumpPorts,
    /// Print the counters of the tables that are in use
    DumpTables,
    /// Print packet-ins, removed flows and port changes until interrupted
    Monitor,
    /// Send PAYLOAD, in hexadecimal, to a mote's application; or `packet=HEX actions=...`
    PacketOut,
}

/// What a verb takes after the switch's address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    Nothing,
    OptionalText,
    /// Text that is required, with its name for the usage error.
    Text(&'static str),
    File,
}

impl Verb {
    pub const fn operand(self) -> Operand {
        match self {
            Self::Show | Self::DumpMeters | Self::DumpTables => Operand::Nothing,
            Self::AddFlow | Self::ModFlows => Operand::Text("FLOW"),
            Self::AddGroup | Self::ModGroup => Operand::Text("GROUP"),
            Self::AddMeter | Self::ModMeter => Operand::Text("METER"),
            Self::PacketOut => Operand::Text("PAYLOAD"),
            Self::AddFlows | Self::ReplaceFlows | Self::AddGroups | Self::ReplaceGroups => {
                Operand::File
            }
            Self::DelFlows
            | Self::DumpFlows
            | Self::DumpAggregate
            | Self::DelGroups
            | Self::DelMeters
            | Self::DumpGroups
            | Self::DumpGroupStats
            | Self::DumpPorts
            | Self::Monitor => Operand::OptionalText,
        }
    }
}

impl Args {
    /// Checks the rules of usage that depend on more than one argument.
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let name = self.verb.to_possible_value().unwrap_or_default();
        let name = name.get_name();
        match (self.verb.operand(), &self.argument) {
            (Operand::Nothing, Some(_)) => bail!("{name} takes nothing after HOST:PORT"),
            (Operand::Text(what), None) => bail!("{name} needs a {what} after HOST:PORT"),
            (Operand::File, None) => bail!("{name} needs a FILE after HOST:PORT, or `-`"),
            _ => {}
        }
        match (self.verb, &self.argument) {
            // `ovs-ofctl monitor` needs a length argument to get packet-ins. Here they come anyway,
            // so a length is accepted and ignored.
            (Verb::Monitor, Some(length)) => ensure!(
                length.to_string_lossy().parse::<u16>().is_ok(),
                "monitor takes no filter after HOST:PORT"
            ),
            (Verb::DelFlows, None) => ensure!(!self.strict, "--strict needs a FLOW to delete"),
            _ => {}
        }
        ensure!(
            self.verb == Verb::PacketOut || self.packet == packet_out::Options::default(),
            "--to, --actions and --frame are only for packet-out"
        );
        ensure!(
            self.argument.as_ref().is_none_or(|argument| argument != "-")
                || !self.attributes.as_ref().is_some_and(Source::is_standard_input),
            "only one of --attributes and the verb's input can be standard input"
        );
        match (self.switch.wants_tls, self.tls.is_some()) {
            (Some(true), false) => bail!("ssl: needs --private-key, --certificate and --ca-cert"),
            (Some(false), true) => bail!("tcp: means no TLS; write ssl: or leave out the keys"),
            _ => Ok(()),
        }
    }
}

/// A switch's address, in sof's form or that of `ovs-ofctl`.
#[derive(Clone)]
pub struct Target {
    pub address: Address,
    /// Whether the address started with `ssl:` or with `tcp:`; `None` for neither.
    wants_tls: Option<bool>,
}

impl FromStr for Target {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let (wants_tls, rest) = match text.split_once(':') {
            Some(("tcp", rest)) => (Some(false), rest),
            Some(("ssl", rest)) => (Some(true), rest),
            Some(("unix", _)) => {
                bail!("Unix sockets are not supported; let the switch listen on TCP")
            }
            _ => return Ok(Self { address: text.parse()?, wants_tls: None }),
        };
        ensure!(!rest.is_empty(), "expected HOST:PORT after the method");
        let with_default_port = |error| format!("{rest}:{OPENFLOW_PORT}").parse().or(Err(error));
        Ok(Self { address: rest.parse().or_else(with_default_port)?, wants_tls })
    }
}

fn check_protocols(list: &str) -> anyhow::Result<String> {
    let has_1_3 = list.split([',', ' ']).any(|name| name.eq_ignore_ascii_case("OpenFlow13"));
    ensure!(has_1_3, "sof speaks only OpenFlow13");
    Ok(list.into())
}
