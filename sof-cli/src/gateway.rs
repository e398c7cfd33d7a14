//! `sof gateway`: carries the readings and commands of a real or simulated network, and presents
//! each of its motes as an OpenFlow switch.

mod mqtt;

use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, value_parser};
use sof_control::hub::{Keys, Traffic};
use sof_control::policy::Choice;
use sof_gateway::{Access, Config, Flows, Gateway, Server, Service, Sinks, keys, random_epoch};
use sof_net::channel::Address;
use sof_radio::channel::Security;
use sof_sim::Network;
use tracing::{info, warn};

use crate::service::{self, Hangups, Log, OPENFLOW_PORT, TlsFiles, interruption};

/// Carry a network's readings and commands, and show each mote as an OpenFlow 1.3 switch
///
/// The mote with address N has datapath id N. The gateway runs until it is interrupted, and the
/// motes keep their flows when it stops.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = ArgGroup::new("network").required(true).multiple(true).args(["sim", "serial", "udp"]))]
#[command(group = ArgGroup::new("real").multiple(true).args(["serial", "udp"]))]
#[command(group = ArgGroup::new("security").args(["keys", "unprotected"]).requires("real"))]
pub struct Args {
    /// Connect each mote to this controller; may be repeated [default if nothing else is asked for:
    /// 6653]
    #[arg(long = "controller", value_name = "HOST:PORT")]
    controllers: Vec<Address>,
    /// Let the mote with address N listen on PORT + N
    #[arg(long, value_name = "PORT")]
    listen_base: Option<u16>,
    /// The address on which the motes listen
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST.into())]
    listen_host: IpAddr,
    /// Route by a built-in policy, which then owns the flow tables
    #[arg(long, value_name = "P")]
    #[arg(value_parser = PossibleValuesParser::new(Choice::NAMES).try_map(|it| it.parse::<Choice>()))]
    policy: Option<Choice>,
    /// Probe a controller that is silent for this long, and drop it after twice as long; 0 for
    /// never
    #[arg(long, value_name = "SECONDS", default_value = "15")]
    keepalive: u16,
    /// Show flows without Sensor OpenFlow's fields and actions, so that any tool can read them
    #[arg(long)]
    plain_fields: bool,
    /// How much radio traffic may go to refreshing the counters that controllers poll for, in per
    /// cent of the gateway's other traffic; with `unlimited`, every request waits for its mote
    #[arg(long, value_name = "PERCENT", default_value = "50")]
    stats_budget: Budget,
    /// Also log when each incoming connection opens and closes
    #[arg(long, short)]
    verbose: bool,

    /// Keep this file's flows on every mote, and name values by its attributes; read again on
    /// SIGHUP
    #[arg(long, value_name = "FILE", help_heading = DATA)]
    flows: Option<PathBuf>,
    /// Append readings and the results of commands to this file, as JSON lines; `-` is standard
    /// output
    #[arg(long, value_name = "FILE", help_heading = DATA)]
    readings: Option<PathBuf>,
    /// Read commands from this file or pipe as it grows, as JSON lines:
    /// {"id":"a1","mote":4,"payload":"01"}
    #[arg(long, value_name = "FILE", help_heading = DATA)]
    commands: Option<PathBuf>,
    /// How long a command waits for a mote that is away
    #[arg(long, value_name = "SECONDS", default_value = "300", help_heading = DATA)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    command_timeout: u32,

    /// Serve a live page at /, JSON at /motes and metrics at /metrics; a port alone is on 127.0.0.1
    #[arg(long, value_name = "HOST:PORT", help_heading = "Monitoring")]
    http: Option<Address>,

    /// The sink's serial device; may be repeated, for several sinks
    #[arg(long, value_name = "DEVICE", requires = "security", help_heading = REAL)]
    serial: Vec<PathBuf>,
    /// The serial line's baud rate
    #[arg(long, value_name = "N", default_value = "115200", help_heading = REAL)]
    #[arg(conflicts_with = "sim", value_parser = value_parser!(u32).range(1..))]
    baud: u32,
    /// Take devices that speak the channel over UDP at this address; a port alone is on 127.0.0.1
    #[arg(long, value_name = "HOST:PORT", requires = "security", help_heading = REAL)]
    udp: Option<Address>,
    /// The channel keys, as `sof keys` makes them
    #[arg(long, value_name = "FILE", help_heading = REAL)]
    keys: Option<PathBuf>,
    /// Run without keys, so that anyone who can reach a mote or the gateway can rewrite the flow tables
    #[arg(long, help_heading = REAL)]
    unprotected: bool,

    /// Simulate this scenario's network on the wall clock
    #[arg(long, value_name = "SCENARIO", conflicts_with = "serial", help_heading = SIMULATED)]
    sim: Option<PathBuf>,
    /// Run N times as fast as the wall clock
    #[arg(long, value_name = "N", default_value = "1", help_heading = SIMULATED)]
    #[arg(conflicts_with = "real", value_parser = value_parser!(u32).range(1..=10_000))]
    speed: u32,
    /// The seed for everything random in the network
    #[arg(long, value_name = "N", default_value = "1", help_heading = SIMULATED)]
    #[arg(conflicts_with = "serial")]
    seed: u64,

    #[command(flatten, next_help_heading = "MQTT")]
    broker: Option<mqtt::Broker>,

    #[command(flatten, next_help_heading = "TLS, for every OpenFlow connection")]
    tls: Option<TlsFiles>,
}

/// The value of `--stats-budget`: a percentage, or `None` for no limit.
#[derive(Clone, Copy)]
struct Budget(Option<u32>);

impl FromStr for Budget {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.strip_suffix('%').unwrap_or(text).parse() {
            _ if text == "unlimited" => Ok(Self(None)),
            Ok(percent) => Ok(Self(Some(percent))),
            Err(_) => Err("expected a whole number of per cent, or `unlimited`"),
        }
    }
}

const DATA: &str = "Readings and commands";
const REAL: &str = "A real network";
const SIMULATED: &str = "A simulated network";

const EXAMPLES: &str = "\
Examples:
  sof gateway --sim examples/scenarios/greenhouse.toml --flows examples/greenhouse/network.flows --readings -
  sof gateway --sim examples/scenarios/greenhouse.toml --listen-base 16000 &
  ovs-ofctl -O OpenFlow13 dump-flows tcp:127.0.0.1:16020
  sof gateway --serial /dev/ttyACM0 --keys network.keys --controller 6653
  sof gateway --udp 17000 --keys network.keys --listen-base 16000 --readings -";

pub fn run(args: Args) -> anyhow::Result<()> {
    service::run(Log { is_verbose: args.verbose, has_times: true }, serve(args))
}

impl Args {
    /// Whether any option asks for flows, readings or commands. `--http` does not count, since
    /// watching a gateway must not change what it does.
    const fn carries_data(&self) -> bool {
        self.flows.is_some()
            || self.readings.is_some()
            || self.commands.is_some()
            || self.broker.is_some()
    }
}

async fn serve(mut args: Args) -> anyhow::Result<()> {
    let inputs = [&args.flows, &args.commands].map(Option::as_deref);
    ensure!(
        inputs != [Some(Path::new("-")); 2],
        "--flows and --commands cannot both be standard input"
    );
    let flows = args.flows.as_deref().map(load_flows).transpose()?;
    let is_unmanaged =
        args.controllers.is_empty() && args.listen_base.is_none() && args.policy.is_none();
    if is_unmanaged && !args.carries_data() {
        args.controllers.push(Address::loopback(OPENFLOW_PORT));
    }
    let has_interests = flows.as_ref().is_some_and(|flows| flows.interests().next().is_some());
    ensure!(
        !has_interests || is_unmanaged || args.policy.is_some(),
        "the flow file has interests, which need --policy when controllers can connect"
    );
    let mut access = Access::default();
    access.tls = args.tls.take().map(TlsFiles::load).transpose()?;
    access.listen_base = args.listen_base.map(|port| (args.listen_host, port).into());
    access.controllers.clone_from(&args.controllers);

    let real_keys = choose_keys(&args)?;
    let (keys, sinks) = match &args.sim {
        Some(path) => simulate(&args, path, &real_keys)?,
        None => {
            check_resources(&args, listed(&real_keys))?;
            (real_keys.clone(), Sinks::serial(&args.serial, args.baud)?)
        }
    };
    let mut config = Config::new(keys, random_epoch().context("cannot draw an epoch")?);
    config.device_keys = Some(real_keys);
    config.policy = args.policy.take();
    (config.shows_plain_fields, config.statistics_budget) =
        (args.plain_fields, args.stats_budget.0);
    config.is_standalone = is_unmanaged && args.carries_data();
    // The gateway runs on the simulated network's clock, but controllers run on the wall clock, so
    // scale the keepalive by the speed.
    let keepalive = Duration::from_secs(args.keepalive.into()) * args.speed;
    config.keepalive = (args.keepalive != 0).then_some(keepalive);

    // Catch signals only after the input files have been read. Until then Ctrl-C must end the
    // process, since reading one of them from a pipe may block for ever.
    let interruption = interruption()?;
    let mut hangups = Hangups::new(args.flows.is_some())?;
    let mut server = Server::new(Gateway::new(config), sinks, access);
    if let Some(address) = &args.udp {
        server.listen_udp(address.to_string()).with_context(|| format!("--udp {address}"))?;
    }
    let mut service = Service::new(server);
    flows.into_iter().for_each(|flows| service.set_flows(flows));
    connect(&args, &mut service)?;
    info!("waiting for motes");
    let mut interruption = std::pin::pin!(interruption);
    loop {
        tokio::select! {
            () = service.run() => break,
            () = &mut interruption => break,
            () = hangups.next() => args.flows.iter().for_each(|path| reload(path, &mut service)),
        }
    }
    let Traffic { packets_up, packets_down, batches, packet_ins, .. } =
        *service.server().gateway().traffic();
    service.stop().await;
    info!(
        "stopped after {} packets from the motes and {} to them: {} batches, {} packet-ins",
        packets_up.count, packets_down.count, batches.count, packet_ins.count
    );
    Ok(())
}

/// Gives the service the files for readings and commands, and starts its web server, as the options
/// ask.
fn connect(args: &Args, service: &mut Service) -> anyhow::Result<()> {
    service.set_command_timeout(Duration::from_secs(args.command_timeout.into()));
    if let Some(address) = &args.http {
        service.serve_http(address.to_string()).with_context(|| format!("--http {address}"))?;
    }
    if let Some(path) = &args.readings {
        service.write_readings(path).with_context(|| path.display().to_string())?;
    }
    if let Some(broker) = &args.broker {
        broker.connect(service)?;
    }
    if let Some(path) = &args.commands {
        let is_readings = |readings: &PathBuf| match (readings.canonicalize(), path.canonicalize())
        {
            (Ok(readings), Ok(commands)) => readings == commands && !commands.starts_with("/dev"),
            _ => false,
        };
        // Results go to the readings file. If that were the commands file too, each result would be
        // read as a bad command, which has a result of its own, without end.
        ensure!(!args.readings.iter().any(is_readings), "--readings and --commands are one file");
        service.read_commands(path).with_context(|| path.display().to_string())?;
    }
    Ok(())
}

fn load_flows(path: &Path) -> anyhow::Result<Flows> {
    Flows::load(path).with_context(|| path.display().to_string())
}

fn reload(path: &Path, service: &mut Service) {
    // The flow file cannot be reloaded from standard input or a pipe: a second read would find
    // nothing, or block the whole gateway.
    if path == Path::new("-") || path.metadata().is_ok_and(|it| !it.is_file()) {
        return warn!("keeps its flows: {} cannot be read twice", path.display());
    }
    match load_flows(path) {
        Ok(flows) => {
            info!("has read {} again: {} flows", path.display(), flows.table().len());
            service.set_flows(flows);
        }
        Err(error) => warn!("keeps its flows: {error:#}"),
    }
}

fn simulate(args: &Args, path: &Path, device_keys: &Keys) -> anyhow::Result<(Keys, Sinks)> {
    let scenario =
        sof_files::scenario::load(path, &[]).with_context(|| path.display().to_string())?;
    check_resources(args, scenario.addresses().chain(listed(device_keys)))?;
    let network = Network::new(&scenario, args.seed);
    Ok((Keys::Network(network.security()), Sinks::simulated(network, args.speed)))
}

/// The keys of real motes and of devices. A simulated network has its own.
fn choose_keys(args: &Args) -> anyhow::Result<Keys> {
    match &args.keys {
        Some(path) => load_keys(path).with_context(|| path.display().to_string()),
        None => Ok(Keys::Network(Security::Unprotected)),
    }
}

/// The addresses that have a key of their own.
fn listed(keys: &Keys) -> impl Iterator<Item = u16> {
    let listed = if let Keys::PerMote(keys) = keys { Some(keys.keys().copied()) } else { None };
    listed.into_iter().flatten()
}

fn load_keys(path: &Path) -> std::io::Result<Keys> {
    #[cfg(unix)]
    if let Ok(file) = path.metadata()
        && file.is_file()
        && std::os::unix::fs::MetadataExt::mode(&file) & 0o004 != 0
    {
        warn!("every user of this machine can read {}", path.display());
    }
    keys::load(path)
}

/// Checks that each mote known in advance gets a valid TCP port (`--listen-base` plus its address),
/// and warns if the motes need more open files than the limit allows.
fn check_resources(args: &Args, motes: impl Iterator<Item = u16>) -> anyhow::Result<()> {
    /// File descriptors reserved for the runtime, the serial lines and some incoming connections.
    const SPARE_FILES: usize = 64;

    let (count, last) = motes.fold((0, 0), |(count, last), mote| (count + 1, mote.max(last)));
    if let Some(base) = args.listen_base {
        let highest = u16::MAX - last;
        ensure!(
            base <= highest,
            "mote {last} would listen past port 65535; --listen-base can be {highest} at most"
        );
    }
    let each = args.controllers.len() + usize::from(args.listen_base.is_some());
    let needed = (count * each + SPARE_FILES) as u64;
    if let Some(limit) = raise_file_limit().filter(|&limit| limit < needed) {
        warn!("the motes need about {needed} open files, and `ulimit -n` allows {limit}");
    }
    Ok(())
}

/// Raises the soft limit on open files to the hard limit, and returns the limit then in force. The
/// usual soft limit of 1,024 only protects programs that use `select`.
#[cfg(unix)]
fn raise_file_limit() -> Option<u64> {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};

    let (soft, hard) = getrlimit(RLIMIT_NOFILE).ok()?;
    let limit = setrlimit(RLIMIT_NOFILE, hard, hard).map_or(soft, |()| hard);
    #[allow(clippy::useless_conversion, reason = "its type differs between systems")]
    limit.try_into().ok()
}

#[cfg(not(unix))]
fn raise_file_limit() -> Option<u64> {
    None
}
