//! `sof switch` and Open vSwitch, as processes that end with the test.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use tempfile::TempDir;

pub enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

pub struct Switch {
    pub address: Address,
    _processes: Vec<Process>,
    _folder: Option<TempDir>,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Switch {
    pub fn sof() -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sof"));
        let mut process = Process(
            command
                .args(["switch", "--listen", "127.0.0.1:0"])
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        );
        let mut log =
            BufReader::new(process.0.stderr.take().unwrap()).lines().map_while(Result::ok);
        let address =
            log.find_map(|line| line.split([' ', '=']).find_map(|word| word.parse().ok()));
        // Keep draining the log, since a full pipe would block the switch.
        std::thread::spawn(move || log.count());
        let address = Address::Tcp(address.expect("the switch says where it listens"));
        Self { address, _processes: vec![process], _folder: None }
    }

    /// A switch that already listens at `address`.
    pub const fn at(address: SocketAddr) -> Self {
        Self { address: Address::Tcp(address), _processes: Vec::new(), _folder: None }
    }

    /// Starts Open vSwitch with a dummy datapath, which needs no kernel module and touches no
    /// interface.
    pub fn open_vswitch() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let tool = |line: &str| command_in(folder.path(), line);
        succeeded(tool("ovsdb-tool create").output().unwrap());
        let daemons = [
            "ovsdb-server --remote=punix:db.sock -vconsole:off -vsyslog:off",
            "ovs-vswitchd --enable-dummy=override --disable-system -vconsole:off -vsyslog:off",
        ];
        let processes = daemons.map(|daemon| Process(tool(daemon).spawn().unwrap())).into();
        let bridge = "ovs-vsctl --retry --timeout=60 add-br br -- set bridge br datapath_type=dummy \
            fail_mode=secure protocols=OpenFlow10,OpenFlow13";
        succeeded(tool(bridge).output().unwrap());
        let address = Address::Unix(folder.path().join("br.mgmt"));
        Self { address, _processes: processes, _folder: Some(folder) }
    }

    pub fn run_ofctl(&self, line: &str) -> Output {
        let target = match &self.address {
            Address::Tcp(address) => format!("tcp:{address}"),
            Address::Unix(path) => format!("unix:{}", path.display()),
        };
        let mut words = line.split(' ');
        let mut command = Command::new("ovs-ofctl");
        command.args(["-O", "OpenFlow13", "--no-names", "--no-stats", "--timeout=60"]);
        command.args(words.next()).arg(target).args(words).output().unwrap()
    }

    pub fn ofctl(&self, line: &str) -> String {
        succeeded(self.run_ofctl(line))
    }

    /// The name of the error that `ovs-ofctl` reports, if any.
    pub fn outcome(&self, line: &str) -> Option<String> {
        let output = self.run_ofctl(line);
        let report = String::from_utf8(output.stderr).unwrap();
        let error = report.lines().next().and_then(|first| first.rsplit(' ').next());
        assert_eq!(output.status.success(), error.is_none(), "{report}");
        error.map(str::to_owned)
    }

    /// The flows and groups as `ovs-ofctl` prints them, sorted.
    pub fn contents(&self) -> Vec<String> {
        let text = self.ofctl("dump-flows") + &self.ofctl("dump-groups");
        let entries = text.lines().filter(|line| !line.starts_with("OFPST_"));
        let mut lines: Vec<_> = entries.map(str::to_owned).collect();
        lines.sort();
        lines
    }
}

fn command_in(folder: &Path, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words).envs(
        ["OVS_RUNDIR", "OVS_LOGDIR", "OVS_DBDIR", "OVS_SYSCONFDIR"].map(|name| (name, folder)),
    );
    command
}

pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
