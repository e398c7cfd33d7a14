//! A software OpenFlow switch: an agent connected to controllers over TCP or TLS, with Linux
//! interfaces as its ports.
//!
//! ```no_run
//! use sof_agent::{Config, HeapAgent};
//! use sof_net::channel::{Address, Endpoints};
//! use sof_host::switch::Switch;
//! use sof_wire::openflow::Port;
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mut endpoints = Endpoints::new();
//! endpoints.connect(Address::loopback(6653));
//! let mut switch = Switch::new(HeapAgent::new(Config::new(1)), endpoints);
//! switch.add_interface(Port(1), "veth1")?;
//! switch.run().await;
//! # Ok(())
//! # }
//! ```
//!
//! One task runs an event loop. Each turn of the loop reads a bounded batch from each controller
//! and each port, and then writes the replies. Work on very many flows is spread over many turns.
//! No peer can block another, and no locks are needed.

mod bridge;
#[cfg_attr(not(target_os = "linux"), path = "no_ports.rs")]
mod ports;
#[cfg(target_os = "linux")]
mod received;
mod transport;

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;
use std::{io, mem};

use sof_agent::{ConnectionId, HeapAgent, PortError, Progress};
use sof_table::Instant;
use sof_wire::openflow::Port;
use tokio::task::coop::unconstrained;
use tokio::time::{self, Sleep};
use tracing::warn;

use sof_net::channel::{Controllers, Endpoints, Serve, wake_after_io};
use transport::SwitchTransport;

/// The most flows that a delete, a statistics request or a wave of timeouts visits before the event
/// loop goes on. Removing that many takes about a millisecond.
const SLICE_LEN: usize = 1024;

/// How many flows such work visits with each packet, since every packet makes the agent run its timers.
const SLICE_LEN_FOR_A_PACKET: usize = 1;

/// An OpenFlow switch that serves controllers over the network and forwards between Linux
/// interfaces.
#[derive(Debug)]
pub struct Switch {
    agent: HeapAgent,
    endpoints: Endpoints,
    transport: SwitchTransport,
    /// The moment that is time zero on the agent's clock.
    start: time::Instant,
    /// Whether a reply was paused in this turn although its connection has room for more.
    has_work_left: bool,
}

/// Why an interface cannot be a port.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InterfaceError {
    /// This system is not Linux.
    #[error("interfaces can be ports only on Linux")]
    Unsupported,
    /// No interface has the name, or the interface is not an Ethernet one.
    #[error("no Ethernet interface has that name")]
    NotFound,
    /// The process may not open raw sockets.
    #[error("opening an interface needs root, or the capability CAP_NET_RAW")]
    NotPermitted,
    /// The interface is already in use as this port.
    #[error("it is port {0} already")]
    Taken(Port),
    /// The switch's OpenFlow logic (the agent) refuses to add the port.
    #[error(transparent)]
    Port(#[from] PortError),
    /// A system call failed for another reason.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Switch {
    /// A switch whose controllers come from `endpoints`. The agent's clock starts now.
    pub fn new(agent: HeapAgent, endpoints: Endpoints) -> Self {
        Self {
            agent,
            endpoints,
            transport: SwitchTransport::default(),
            start: time::Instant::now(),
            has_work_left: false,
        }
    }

    /// The switch's agent, which holds the flows and counters.
    pub const fn agent(&self) -> &HeapAgent {
        &self.agent
    }

    /// Makes a Linux interface a port. Call it within a tokio runtime.
    ///
    /// The port is bound to the interface by name. It goes up and down with the link, is removed
    /// when the interface is deleted, and is added again when an interface of that name appears.
    pub fn add_interface(&mut self, port: Port, name: &str) -> Result<(), InterfaceError> {
        self.read_clock();
        self.attach(port, name)
    }

    /// Runs the switch for ever. This is cancel-safe: the future may be dropped at any time, and
    /// calling `run` again resumes the switch.
    pub async fn run(&mut self) -> Infallible {
        let mut timer = pin!(time::sleep_until(self.start));
        // Opt out of tokio's cooperative budget. One turn of the event loop does bounded work
        // already, and the budget would starve the work that comes last in it.
        unconstrained(poll_fn(|cx| {
            self.take_turn(cx);
            self.arm_timer(cx, timer.as_mut());
            Poll::Pending
        }))
        .await
    }

    fn read_clock(&mut self) {
        let now = Instant::from_micros(self.start.elapsed().as_micros() as u64);
        self.transport.now = self.transport.now.max(now);
    }

    fn take_turn(&mut self, cx: &mut Context<'_>) {
        self.read_clock();
        self.transport.slice_len = SLICE_LEN;
        self.accept_controller(cx);
        // Serve controllers before ports. Otherwise packet-ins could keep a connection congested,
        // and a long reply that waits for room in it would never resume.
        self.read_controllers(cx);
        self.read_clock();
        self.agent.handle_timeout(self.transport.now, &mut self.transport);
        self.transport.slice_len = SLICE_LEN_FOR_A_PACKET;
        self.serve_ports(cx);
        self.flush_controllers(cx);
        if mem::take(&mut self.has_work_left) {
            wake_after_io(cx);
        }
    }

    /// Arranges for the task to wake at the agent's next timeout.
    fn arm_timer(&self, cx: &mut Context<'_>, mut timer: Pin<&mut Sleep>) {
        let Some(due) = self.agent.poll_timeout() else { return };
        if due <= self.transport.now {
            return wake_after_io(cx);
        }
        let due = self.start + Duration::from_micros(due.as_micros());
        if timer.deadline() != due {
            timer.as_mut().reset(due);
        }
        if timer.poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
    }

    /// Offers the next new connection, if any, to the agent, and closes it if the agent has no room
    /// for another controller.
    fn accept_controller(&mut self, cx: &mut Context<'_>) {
        let Poll::Ready(connection) = self.endpoints.poll_connection(cx) else { return };
        self.transport.new_connection = Some(connection);
        self.agent.connect(self.transport.now, &mut self.transport);
        if let Some(connection) = self.transport.new_connection.take() {
            warn!("refused {}: there is no room for another controller", connection.peer());
        }
        cx.waker().wake_by_ref();
    }
}

impl Serve for Switch {
    fn controllers(&mut self) -> Option<&mut Controllers> {
        Some(&mut self.transport.controllers)
    }

    fn handle_message(&mut self, id: ConnectionId, message: &[u8]) -> Progress {
        // A delete that takes several turns spares the flows that are younger than itself. So while
        // there is one, each message must have a later time than the one before.
        if self.agent.is_deleting() {
            self.transport.now = self.transport.now + Duration::from_micros(1);
        }
        let progress =
            self.agent.handle_message(self.transport.now, id, message, &mut self.transport);
        self.has_work_left |=
            progress == Progress::Paused && !self.transport.controllers.is_congested(id);
        progress
    }

    fn is_busy_with(&self, id: ConnectionId) -> bool {
        self.agent.is_deleting_for(id)
    }

    fn excuse_silence(&mut self, id: ConnectionId) {
        self.agent.hear(self.transport.now, id);
    }

    fn disconnect(&mut self, id: ConnectionId) {
        self.agent.disconnect(id);
    }
}
