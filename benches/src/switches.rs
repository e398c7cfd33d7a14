//! `sof switch` and Open vSwitch as processes that listen on loopback, and a controller for them.

use std::io::{BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use sof_wire::Encode;
use sof_wire::openflow::{Body, ErrorCode, Header, Hello, Message};
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(60);

/// A running switch and a controller's connection to it. Dropping this kills the switch's
/// processes.
#[derive(Debug)]
pub struct Switch {
    controller: Controller,
    /// The switch's processes. The first handles the flow-mods, and is the one whose time is
    /// measured.
    processes: Vec<Process>,
    _folder: Option<TempDir>,
}

/// A controller's connection to a [`Switch`].
#[derive(Debug)]
pub struct Controller(TcpStream);

#[derive(Debug)]
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Switch {
    /// Starts `sof switch` from the executable `program`, and connects to it.
    pub fn sof(program: &Path) -> Result<Self> {
        let address = free_address()?;
        let mut command = Command::new(program);
        command.args(["switch", "--keepalive", "0", "--listen", &address.to_string()]);
        command.stderr(Stdio::null());
        let process =
            command.spawn().with_context(|| format!("cannot run {}", program.display()))?;
        Self::connect(address, vec![Process(process)], None)
    }

    /// Runs Open vSwitch with a dummy datapath, which touches no interface.
    pub fn open_vswitch() -> Result<Self> {
        let (folder, address) = (tempfile::tempdir()?, free_address()?);
        let start = |line: &str| {
            let (program, arguments) = line.split_once(' ').context("no arguments")?;
            let folders = ["OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"];
            let mut command = Command::new(program);
            command
                .args(arguments.split_whitespace())
                .envs(folders.map(|name| (name, folder.path())));
            command.spawn().map(Process).with_context(|| format!("cannot run {program}"))
        };
        let run = |line: &str| {
            ensure!(start(line)?.0.wait()?.success(), "`{line}` failed");
            Ok(())
        };
        run("ovsdb-tool create")?;
        let database = start("ovsdb-server --remote=punix:db.sock -voff")?;
        let switch = start("ovs-vswitchd --enable-dummy=override --disable-system -voff")?;
        run(&format!(
            "ovs-vsctl --retry --timeout=60 add-br br -- set bridge br datapath_type=dummy \
            fail_mode=secure protocols=OpenFlow13 other-config:disable-in-band=true \
            -- set-controller br ptcp:{}:{} -- set controller br inactivity_probe=0",
            address.port(),
            address.ip(),
        ))?;
        Self::connect(address, vec![switch, database], Some(folder))
    }

    fn connect(
        address: SocketAddr,
        processes: Vec<Process>,
        folder: Option<TempDir>,
    ) -> Result<Self> {
        const PAUSE: Duration = Duration::from_millis(50);

        let mut attempts = (0..PATIENCE.div_duration_f32(PAUSE) as u32).map(|_| {
            thread::sleep(PAUSE);
            TcpStream::connect(address)
        });
        let connection = attempts.find_map(Result::ok).context("the switch does not listen")?;
        Ok(Self { controller: Controller::greet(connection)?, processes, _folder: folder })
    }

    /// The connection that was made when the switch started.
    pub const fn controller(&self) -> &Controller {
        &self.controller
    }

    /// Connects a further controller.
    pub fn another_controller(&self) -> Result<Controller> {
        Controller::greet(TcpStream::connect(self.controller.0.peer_addr()?)?)
    }

    /// The nanoseconds of processor time that the switch has used, in all its threads.
    pub fn cpu_ns(&self) -> Result<f64> {
        let mut total = 0.0;
        for thread in fs::read_dir(format!("/proc/{}/task", self.processes[0].0.id()))? {
            let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
            total += figures.split(' ').next().unwrap_or_default().parse::<f64>()?;
        }
        Ok(total)
    }
}

impl Controller {
    fn greet(stream: TcpStream) -> Result<Self> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let controller = Self(stream);
        controller.send(&Message::new(0, Hello::ONLY_1_3).encode_to_vec()?)?;
        Ok(controller)
    }

    /// Sends `messages` and a barrier request, and waits for the barrier's reply. Returns the xid
    /// and code of each error that the switch sent.
    pub fn send(&self, messages: &[u8]) -> Result<Vec<(u32, ErrorCode)>> {
        let mut errors = Vec::new();
        self.exchange(messages, |Message { xid, body, .. }| {
            if let Body::Error(error) = body {
                errors.push((xid, error.code));
            }
        })?;
        Ok(errors)
    }

    /// Sends `messages` and a barrier request, and calls `read` with each message that arrives
    /// before the barrier's reply.
    pub fn exchange(&self, messages: &[u8], mut read: impl FnMut(Message<'_>)) -> Result<()> {
        let barrier = Message::new(u32::MAX, Body::BarrierRequest).encode_to_vec()?;
        let (mut replies, mut bytes) = (BufReader::with_capacity(64 << 10, &self.0), Vec::new());
        // Write on another thread: a switch stops reading while its replies go unread.
        thread::scope(|scope| {
            scope.spawn(|| [messages, &barrier].map(|bytes| (&self.0).write_all(bytes)));
            loop {
                bytes.resize(Header::LEN, 0);
                replies.read_exact(&mut bytes)?;
                bytes.resize(usize::from(Header::parse(&bytes)?.length).max(Header::LEN), 0);
                replies.read_exact(&mut bytes[Header::LEN..])?;
                let message = Message::parse(&bytes)?;
                match (message.xid, message.body) {
                    (u32::MAX, Body::BarrierReply) => return Ok(()),
                    (u32::MAX, Body::Error(error)) => bail!("no barrier: {}", error.code),
                    _ => read(message),
                }
            }
        })
    }
}

fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}
