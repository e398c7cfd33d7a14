//! Network namespaces that have no name, and so vanish with the test however it ends.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::thread;

use nix::sched::{CloneFlags, setns, unshare};

use crate::eventually;
use crate::process::{command, run};

/// Moves this thread, and all that it starts, to a new network namespace. IPv6 is disabled there,
/// so that interfaces send no frames of their own.
pub fn isolate() {
    unshare(CloneFlags::CLONE_NEWNET).expect("making a network namespace needs root");
    fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1").unwrap();
    run("ip link set lo up");
}

/// Creates a veth pair with these names in this namespace, and brings both ends up.
pub fn cable(one: &str, other: &str) {
    run(&format!("ip link add name {one} up type veth peer name {other}"));
    run(&format!("ip link set dev {other} up"));
}

/// A simulated machine (host): a network namespace of its own.
pub struct Host(File);

impl Host {
    /// Host N has the addresses `10.0.0.N` and `fd00::N`, and is cabled to our interface `swN`.
    pub fn new(number: u8) -> Self {
        let namespace = thread::spawn(|| {
            unshare(CloneFlags::CLONE_NEWNET).unwrap();
            File::open("/proc/thread-self/ns/net").unwrap()
        });
        let host = Self(namespace.join().unwrap());
        let path = format!("/proc/{}/fd/{}", std::process::id(), host.0.as_raw_fd());
        run(&format!("ip link add sw{number} up type veth peer name eth0 netns {path}"));
        host.run(&format!("ip address add 10.0.0.{number}/24 dev eth0"));
        host.run(&format!("ip address add fd00::{number}/64 dev eth0 nodad"));
        host.run("ip link set eth0 up");
        host
    }

    /// Runs `task` in this simulated host's network namespace. Sockets that it opens remain in that
    /// namespace.
    pub fn within<T: Send>(&self, task: impl FnOnce() -> T + Send) -> T {
        thread::scope(|scope| {
            let guest = scope.spawn(|| {
                setns(&self.0, CloneFlags::CLONE_NEWNET).unwrap();
                task()
            });
            guest.join().unwrap()
        })
    }

    pub fn run(&self, line: &str) -> String {
        self.within(|| run(line))
    }

    /// What `ping` prints, if one ping is answered within a second.
    pub fn ping(&self, address: &str) -> Option<String> {
        let mut ping = command(&format!("ping -c 1 -W 1 {address}"));
        let output = self.within(|| ping.output().expect("ping is installed"));
        output.status.success().then(|| String::from_utf8(output.stdout).unwrap())
    }

    /// Whether the host of this number answers a ping.
    pub fn reaches(&self, number: u8) -> bool {
        self.ping(&format!("10.0.0.{number}")).is_some()
    }

    #[track_caller]
    pub fn expect_to_reach(&self, number: u8) {
        eventually(|| self.reaches(number).then_some(()));
    }
}
