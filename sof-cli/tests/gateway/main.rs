//! `sof gateway`, run as a user runs it.

#![cfg(target_os = "linux")]

#[path = "../switch/cap.rs"]
mod cap;
mod devices;
mod far_end;
#[path = "../switch/faucet.rs"]
mod faucet;
mod http;
mod limits;
mod mosquitto;
mod mqtt;
mod outage;
#[allow(dead_code, reason = "the switch's tests use the rest")]
#[path = "../switch/peer.rs"]
mod peer;
#[allow(dead_code, reason = "the switch's tests use the rest")]
#[path = "../switch/process.rs"]
mod process;
mod readings;
mod scale;
mod serial;
mod soak;
mod stock_controllers;
mod stock_tools;
mod usage;
#[path = "../switch/wait.rs"]
mod wait;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU16, Ordering};

use process::{Process, command};
use wait::{TIMEOUT, eventually};

/// Starts a command in the repository's top folder, where the guide's commands are run.
fn start(line: &str) -> Process {
    let mut command = command(line);
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/.."));
    Process::start(command)
}

/// Starts a gateway, and waits until `motes` motes have joined it.
fn gateway(options: &str, motes: usize) -> Process {
    let gateway = start(&format!("sof gateway {options}"));
    (0..motes).for_each(|_| _ = gateway.expect("has joined"));
    gateway
}

/// The first of 32 consecutive free ports, below the system's ephemeral range.
fn free_ports() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);

    eventually(|| {
        let block = (std::process::id() % 64) as u16 * 10 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let first = 10_000 + block % 640 * 32;
        (first..first + 32).all(|port| TcpListener::bind(local(port)).is_ok()).then_some(first)
    })
}

fn local(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}
