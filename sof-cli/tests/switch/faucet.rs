//! Faucet, the unmodified controller, as a process that listens only on loopback.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::{env, fs};

use tempfile::TempDir;

use crate::eventually;
use crate::process::{Process, command};

pub struct Faucet {
    /// Where switches connect.
    pub address: SocketAddr,
    prometheus: SocketAddr,
    _process: Process,
    folder: TempDir,
}

impl Faucet {
    /// Starts the `faucet` that is on the `PATH` with this configuration, and waits until it has
    /// loaded that and listens.
    pub fn start(yaml: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let file = |name| folder.path().join(name);
        fs::write(file("faucet.yaml"), yaml).unwrap();
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [address, prometheus] = listeners.map(|listener| listener.local_addr().unwrap());

        // Faucet runs `osken-manager` from the `PATH`, and needs the one that was installed with it.
        let paths: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap()).collect();
        let home = paths.iter().find(|it| it.join("faucet").exists()).expect("faucet is installed");
        let port = address.port();
        let mut faucet = command(&format!(
            "faucet --ryu-ofp-listen-host 127.0.0.1 --ryu-ofp-tcp-listen-port {port}"
        ));
        faucet
            .env("PATH", env::join_paths([home].into_iter().chain(&paths)).unwrap())
            .env("FAUCET_CONFIG", file("faucet.yaml"))
            .env("FAUCET_LOG", file("log"))
            .env("FAUCET_EXCEPTION_LOG", file("log"))
            .env("FAUCET_PROMETHEUS_ADDR", "127.0.0.1")
            .env("FAUCET_PROMETHEUS_PORT", prometheus.port().to_string());
        let faucet = Self { address, prometheus, _process: Process::start(faucet), folder };
        eventually(|| TcpStream::connect(address).ok());
        let errors = eventually(|| faucet.metric("faucet_config_load_error").pop());
        assert_eq!(errors.1, 0.0, "{}", faucet.log());
        faucet
    }

    /// The labels and the value of each sample of a Prometheus metric, such as `port_stack_state`.
    pub fn metric(&self, name: &str) -> Vec<(String, f64)> {
        let mut page = String::new();
        if let Ok(mut stream) = TcpStream::connect(self.prometheus) {
            stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
            stream.read_to_string(&mut page).unwrap();
        }
        let samples = page.lines().filter_map(|line| line.strip_prefix(name)?.rsplit_once(' '));
        let samples = samples.filter(|(labels, _)| labels.is_empty() || labels.starts_with('{'));
        samples.map(|(labels, value)| (labels.into(), value.parse().unwrap())).collect()
    }

    /// What Faucet has logged so far, exceptions included.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap_or_default()
    }
}
