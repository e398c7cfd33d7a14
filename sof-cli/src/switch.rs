//! `sof switch`.

use std::io;
use std::num::ParseIntError;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use sof_agent::{Config, HeapAgent, PacketCounts};
use sof_host::channel::{Address, Endpoints, Tls};
use sof_host::switch::Switch;
use sof_wire::openflow::Port;
use tracing::{Level, info};

/// Run an OpenFlow 1.3 switch
///
/// It runs until it is interrupted, and keeps its flows when controllers come and go.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Accept controllers here; a port alone is on loopback [default without --controller: 6653]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<Address>,
    /// Connect to this controller, and again whenever it is lost; may be repeated
    #[arg(long = "controller", value_name = "HOST:PORT")]
    controllers: Vec<Address>,
    /// The datapath id, in decimal or after 0x in hexadecimal
    #[arg(long, value_name = "N", default_value = "1", value_parser = parse_datapath_id)]
    dpid: u64,
    /// Make a Linux interface port N (a number, or local), which needs root; may be repeated
    #[arg(long = "port", value_name = "N=INTERFACE", value_parser = parse_port)]
    ports: Vec<(Port, String)>,
    /// Probe a controller that is silent so long, and drop it after twice as long; 0 for never
    #[arg(long, value_name = "SECONDS", default_value = "15")]
    keepalive: u16,
    /// Send one packet-in for each unknown Ethernet destination, as for sensor packets
    #[arg(long)]
    quench_ethernet: bool,
    /// Also report each connection that is accepted, and its end
    #[arg(long, short)]
    verbose: bool,
    #[command(flatten, next_help_heading = "TLS, for every connection")]
    tls: Option<TlsFiles>,
}

#[derive(clap::Args)]
#[group(requires_all = ["private_key", "certificate", "ca_cert"])]
struct TlsFiles {
    /// The switch's private key, as PEM
    #[arg(long, value_name = "FILE", required = false)]
    private_key: PathBuf,
    /// The switch's certificate, as PEM
    #[arg(long, value_name = "FILE", required = false)]
    certificate: PathBuf,
    /// The authorities that sign controllers' certificates, as PEM
    #[arg(long, value_name = "FILE", required = false)]
    ca_cert: PathBuf,
}

const EXAMPLES: &str = "\
Examples:
  sof switch --listen 6653 &
  ovs-ofctl -O OpenFlow13 dump-flows tcp:127.0.0.1:6653
  sudo sof switch --controller 6653 --port 1=veth1 --port 2=veth2";

const OPENFLOW_PORT: u16 = 6653;

pub fn run(args: Args) -> anyhow::Result<()> {
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_max_level(if args.verbose { Level::DEBUG } else { Level::INFO })
        .with_level(false)
        .with_target(false)
        .without_time()
        .log_internal_errors(false)
        .init();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(args));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

async fn serve(args: Args) -> anyhow::Result<()> {
    let interruption = interruption()?;
    let tls = args.tls.as_ref();
    let tls = tls.map(|tls| Tls::from_files(&tls.private_key, &tls.certificate, &tls.ca_cert));
    let mut endpoints = Endpoints::new(tls.transpose()?);

    let mut config = Config::new(args.dpid);
    config.hardware = std::env::consts::OS;
    config.keepalive = (args.keepalive != 0).then(|| Duration::from_secs(args.keepalive.into()));
    config.quenching.ethernet = args.quench_ethernet;

    let default = args.controllers.is_empty().then(|| Address::loopback(OPENFLOW_PORT));
    let mut bound = None;
    if let Some(address) = args.listen.or(default) {
        let listening = endpoints.listen(&address).await;
        bound = Some(listening.with_context(|| format!("cannot listen on {address}"))?);
    }
    args.controllers.into_iter().for_each(|address| endpoints.connect(address));

    let mut switch = Switch::new(HeapAgent::new(config), endpoints);
    for (port, name) in &args.ports {
        switch.add_interface(*port, name).with_context(|| format!("--port {port}={name}"))?;
    }
    // Scripts wait for this line, so it comes when nothing more can fail.
    if let Some(bound) = bound {
        info!("listening on {bound}");
    }
    tokio::select! {
        never = switch.run() => match never {},
        () = interruption => {}
    }
    let PacketCounts { received, forwarded, waiting, dropped, .. } = switch.agent().counts();
    info!(
        "stopped after {received} packets: {forwarded} forwarded, {waiting} waiting, {dropped} dropped"
    );
    Ok(())
}

/// The handlers are in place when this returns, before the future is first polled.
#[cfg(unix)]
fn interruption() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn interruption() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}

fn parse_datapath_id(text: &str) -> Result<u64, ParseIntError> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16))
}

fn parse_port(text: &str) -> anyhow::Result<(Port, String)> {
    let (number, name) = text.split_once('=').context("expected N=INTERFACE, such as 1=veth1")?;
    let port = number.parse().map(Port).ok().filter(|port| port.is_ordinary());
    let port = port
        .or(number.eq_ignore_ascii_case("local").then_some(Port::LOCAL))
        .with_context(|| format!("expected a port number from 1 to {}, or local", Port::MAX.0))?;
    Ok((port, name.into()))
}
