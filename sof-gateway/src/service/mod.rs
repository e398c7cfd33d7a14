//! A gateway as a service: readings and results out, and commands in, as JSON.
//!
//! Each file, broker or web server has a thread or task of its own, joined to the [`Service`] by a
//! queue. So none of them can hold up the traffic with the motes, or each other.

mod commands_file;
#[cfg(feature = "http")]
mod http;
mod json;
#[cfg(feature = "mqtt")]
mod mqtt;
mod outlet;
mod readings_file;

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::timeout;
use tracing::{info, warn};

use crate::logic::MAX_COMMANDS;
use crate::{CommandId, CommandResult, Event, Flows, Reading, Server, Via};
use json::{BadCommand, Command};
#[cfg(feature = "mqtt")]
pub use mqtt::MqttOptions;
use outlet::{MAX_QUEUED, Notice, Outlet, Receipt, Subject, Writer};

/// How long a stopping service waits for its queues to empty, and then for its writers to finish.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);

/// A [`Server`] with its readings, commands and status connected to the outside. This is what
/// `sof gateway` runs, and `docs/readings.md` describes the JSON that it reads and writes.
///
/// ```no_run
/// # async fn example(server: sof_gateway::Server) -> std::io::Result<()> {
/// let mut service = sof_gateway::Service::new(server);
/// service.set_flows(sof_gateway::Flows::load("network.flows")?);
/// service.write_readings("readings.jsonl")?;
/// service.read_commands("-")?;
/// service.run().await;
/// service.stop().await;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Service {
    server: Server,
    flows: Flows,
    command_timeout: Duration,
    outlets: Vec<Outlet>,
    notices: (UnboundedSender<Notice>, UnboundedReceiver<Notice>),
    /// The commands from an MQTT broker. When the service stops, those that it has not taken are
    /// left with the broker.
    commands: (mpsc::Sender<Parsed>, mpsc::Receiver<Parsed>),
    /// The commands from files and pipes, which must be given results even when the service stops.
    file_commands: (mpsc::Sender<Parsed>, mpsc::Receiver<Parsed>),
    inspections: (mpsc::Sender<Inspection>, mpsc::Receiver<Inspection>),
    /// For each command that has no result yet, the `id` that its sender gave it in JSON, for the
    /// result to repeat.
    pending: BTreeMap<CommandId, serde_json::Value>,
    /// How many commands have had each result, by its name.
    results: BTreeMap<&'static str, u64>,
    /// How many readings were refused, which leaves them with their motes, because the queue to a
    /// file or broker was full.
    refused: u64,
    /// Whether a reading has found the queue to a file or broker full, and the queues have not been
    /// half empty since. It limits the log to one warning for each overflow.
    is_overflowing: bool,
}

/// A command from a file or a broker, or what is wrong with it.
type Parsed = Result<Command, BadCommand>;

/// A function that another thread sends to read the service's state between two of its steps.
type Inspection = Box<dyn FnOnce(&Service) + Send>;

impl Service {
    /// A service with nothing connected yet.
    pub fn new(server: Server) -> Self {
        Self {
            server,
            flows: Flows::default(),
            command_timeout: Duration::from_secs(300),
            outlets: Vec::new(),
            notices: mpsc::unbounded_channel(),
            commands: mpsc::channel(1),
            file_commands: mpsc::channel(64),
            inspections: mpsc::channel(1),
            pending: BTreeMap::new(),
            results: BTreeMap::new(),
            refused: 0,
            is_overflowing: false,
        }
    }

    /// The server that it runs.
    pub const fn server(&self) -> &Server {
        &self.server
    }

    /// [Keeps these flows](crate::Gateway::set_flows) on the motes, and uses the attributes that
    /// their file defines to name the values in later readings.
    pub fn set_flows(&mut self, flows: Flows) {
        self.server.gateway_mut().set_flows(&flows);
        self.flows = flows;
    }

    /// Sets how long a command waits for a mote that is away; five minutes by default.
    pub const fn set_command_timeout(&mut self, timeout: Duration) {
        self.command_timeout = timeout;
    }

    /// Appends readings and the results of commands to a file or a named pipe, or writes them to
    /// standard output for `-`.
    pub fn write_readings(&mut self, path: impl AsRef<Path>) -> io::Result<()> {
        self.add_outlet("file", |writer| readings_file::start(path.as_ref(), writer))
    }

    /// Publishes readings and the results of commands to an MQTT 5 broker, and takes commands from
    /// it. `docs/mqtt.md` describes the topics.
    ///
    /// This fails only for bad options or files, or outside a tokio runtime. A task of its own
    /// makes the connection, and keeps trying while the broker is away or refuses it.
    #[cfg(feature = "mqtt")]
    pub fn connect_mqtt(&mut self, options: &MqttOptions) -> io::Result<()> {
        let commands = self.commands.0.clone();
        self.add_outlet("mqtt", |writer| mqtt::start(options, writer, commands))
    }

    /// Reads commands from a file or a named pipe as it grows, or from standard input for `-`.
    ///
    /// Their results go wherever readings go. If that is nowhere yet, they go to standard output.
    pub fn read_commands(&mut self, path: impl AsRef<Path>) -> io::Result<()> {
        commands_file::start(path.as_ref(), self.file_commands.0.clone())?;
        if self.outlets.is_empty() {
            let (mut outlet, writer) = Outlet::new("results", self.notices.0.clone());
            readings_file::start(Path::new("-"), writer)?;
            outlet.takes_readings = false;
            self.outlets.push(outlet);
        }
        Ok(())
    }

    /// Adds an outlet: a file or broker that readings and results are queued for. `start` launches
    /// the thread or task that writes them there.
    fn add_outlet(
        &mut self,
        name: &'static str,
        start: impl FnOnce(Writer) -> io::Result<()>,
    ) -> io::Result<()> {
        let (outlet, writer) = Outlet::new(name, self.notices.0.clone());
        start(writer)?;
        self.outlets.push(outlet);
        self.server.gateway_mut().take_readings();
        Ok(())
    }

    /// Runs until the reader of standard output has gone, if readings or results are written there,
    /// and otherwise for ever. The future may be dropped at any time, and a new one goes on from
    /// there.
    pub async fn run(&mut self) {
        while self.step().await.is_some() {}
    }

    /// Waits for one thing to happen, and acts on it. `None` if standard output has closed.
    async fn step(&mut self) -> Option<()> {
        // Read another command only while the output queues have room for its result, since results
        // are never dropped.
        let has_room = self.pending.len() < MAX_COMMANDS && self.longest_queue() < 2 * MAX_QUEUED;
        tokio::select! {
            event = self.server.next_event() => self.handle_event(event),
            Some(command) = self.commands.1.recv(), if has_room => self.handle_command(command),
            Some(command) = self.file_commands.1.recv(), if has_room => self.handle_command(command),
            Some(inspect) = self.inspections.1.recv() => inspect(self),
            Some(notice) = self.notices.1.recv() => match notice {
                Notice::Written(Some(id)) => self.server.gateway_mut().confirm(id),
                Notice::Written(None) => {}
                Notice::Closed => return None,
            },
        }
        Some(())
    }

    /// Stops cleanly: gives every command that it has read a result, and writes out its queues, for
    /// a few seconds at most. The log then says what was done and what was left.
    pub async fn stop(mut self) {
        self.commands.1.close();
        while let Ok(command) = self.commands.1.try_recv() {
            self.handle_command(command);
        }
        self.server.gateway_mut().cancel_commands();
        if timeout(STOP_TIMEOUT, self.cancel_unread_commands()).await != Ok(true) {
            warn!("commands are still coming, and those that are left get no result");
        }
        self.file_commands.1.close();
        // Wait for the queued readings and results to be written. The server runs on meanwhile, so
        // that each mote is told that its reading is stored, and does not send it again.
        let drain = async {
            while (!self.pending.is_empty() || self.longest_queue() > 0)
                && self.step().await.is_some()
            {}
        };
        _ = timeout(STOP_TIMEOUT, drain).await;
        // The server may still hold readings and results, which must show in the counts logged
        // below.
        while let Some(event) = self.server.take_event() {
            self.handle_event(event);
        }

        let counts = self.server.gateway().reading_counts();
        if !self.outlets.is_empty() {
            let (received, lost, refused) = (counts.received, counts.lost_on_line, self.refused);
            info!("readings: {received} came, {refused} refused, {lost} packets lost on a line");
        } else if counts.unwanted > 0 {
            warn!("{} readings came, with nowhere to go", counts.unwanted);
        }
        for outlet in &self.outlets {
            let (name, written, dropped, left) =
                (outlet.name, outlet.written(), outlet.dropped, outlet.queued());
            info!(
                "{name}: {written} lines written, {dropped} readings dropped, {left} lines left unwritten"
            );
        }
        for outlet in
            self.outlets.into_iter().filter(|outlet| outlet.is_up() && outlet.queued() == 0)
        {
            _ = timeout(STOP_TIMEOUT, outlet.finish()).await;
        }
    }

    /// Reads and cancels the commands that have been written to a file or pipe already. Returns
    /// `false` if it gives up because too many results wait to be written.
    async fn cancel_unread_commands(&mut self) -> bool {
        // The service holds one sender of this queue itself. Any further sender belongs to a thread
        // that is still reading commands from a file.
        while self.file_commands.0.strong_count() > 1 || !self.file_commands.1.is_empty() {
            match timeout(2 * commands_file::POLL, self.file_commands.1.recv()).await {
                Ok(Some(_)) if self.longest_queue() >= 10 * MAX_QUEUED => return false,
                Ok(Some(Ok(Command { id, mote, .. }))) => {
                    let result = CommandResult::Cancelled;
                    self.send_result(&id, Some(mote), result.name(), Some(&result.to_string()));
                }
                Ok(Some(bad)) => self.handle_command(bad),
                Ok(None) | Err(_) => break,
            }
        }
        true
    }

    fn longest_queue(&self) -> u64 {
        self.outlets.iter().map(Outlet::queued).max().unwrap_or(0)
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Reading(reading) => self.handle_reading(&reading),
            Event::CommandResult { id, mote, result } => {
                let cause = (result != CommandResult::Delivered).then(|| result.to_string());
                let id = self.pending.remove(&id).unwrap_or_default();
                self.send_result(&id, Some(mote), result.name(), cause.as_deref());
            }
        }
    }

    /// Queues a reading for each outlet (file or broker). If any is full, a reading that came over
    /// its mote's reliable connection (channel) goes to none of them: it is refused, and the mote
    /// keeps it. Any other reading is dropped only by the outlets that are full.
    fn handle_reading(&mut self, reading: &Reading) {
        let longest = self.longest_queue();
        let is_full = longest >= MAX_QUEUED;
        if is_full && !self.is_overflowing {
            warn!("{MAX_QUEUED} lines wait to be written, so readings are refused or dropped");
        }
        self.is_overflowing = is_full || self.is_overflowing && longest > MAX_QUEUED / 2;

        let takers = self.outlets.iter().filter(|outlet| outlet.takes_readings).count();
        let receipt = match reading.via {
            Via::Channel(id) if is_full || takers == 0 => {
                self.refused += 1;
                return self.server.gateway_mut().refuse(id);
            }
            Via::Channel(id) => Some(Arc::new(Receipt { id, awaited: takers.into() })),
            Via::PacketIn(_) | Via::Sink(_) | Via::Uplink(_) => None,
        };
        let json: Arc<str> = json::reading(reading, &self.flows, SystemTime::now()).into();
        for outlet in self.outlets.iter_mut().filter(|outlet| outlet.takes_readings) {
            if outlet.queued() < MAX_QUEUED {
                outlet.send(Subject::Reading(reading.mote), json.clone(), receipt.clone());
            } else {
                outlet.dropped += 1;
            }
        }
    }

    fn handle_command(&mut self, command: Parsed) {
        let taken = command.and_then(|Command { id, mote, payload, expires }| {
            let left =
                expires.map(|time| time.duration_since(SystemTime::now()).unwrap_or_default());
            let (now, timeout) = (self.server.now(), self.command_timeout);
            let gateway = self.server.gateway_mut();
            let sent = match left {
                Some(left) => gateway.send_command_before(now, mote, &payload, timeout, now + left),
                None => gateway.send_command(now, mote, &payload, timeout),
            };
            match sent {
                Ok(command) => Ok((command, id)),
                Err(error) => Err(BadCommand { id, mote: Some(mote), cause: error.to_string() }),
            }
        });
        match taken {
            Ok((command, id)) => _ = self.pending.insert(command, id),
            Err(BadCommand { id, mote, cause }) => {
                self.send_result(&id, mote, "error", Some(&cause));
            }
        }
    }

    fn send_result(
        &mut self,
        id: &serde_json::Value,
        mote: Option<u16>,
        result: &'static str,
        cause: Option<&str>,
    ) {
        *self.results.entry(result).or_default() += 1;
        let json: Arc<str> = json::result(id, mote, result, cause).into();
        self.outlets.iter_mut().for_each(|outlet| outlet.send(Subject::Result, json.clone(), None));
    }
}

/// Whether two files are one, by device and inode. Where there are no inodes, by the time of creation.
fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        (one.dev(), one.ino()) == (other.dev(), other.ino())
    }
    #[cfg(not(unix))]
    (one.created().ok() == other.created().ok())
}

/// Whether `path` is a named pipe.
fn is_pipe(path: &Path) -> bool {
    #[cfg(unix)]
    return path
        .metadata()
        .is_ok_and(|it| std::os::unix::fs::FileTypeExt::is_fifo(&it.file_type()));
    #[cfg(not(unix))]
    path.starts_with(r"\\.\pipe")
}
