//! The gateway's link to the sinks, over serial lines or in the simulator. It also supplies the
//! clock, since a simulated network has its own.

mod line;
mod serial;
#[cfg(feature = "sim")]
mod simulation;

use std::io;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll};

use sof_control::hub::Downlink;
use sof_table::Instant;
use tokio::time::{self, Sleep};

use serial::Serial;
#[cfg(feature = "sim")]
use simulation::Simulation;

/// The sinks of a network, real or simulated. Make them within a tokio runtime.
#[derive(Debug)]
pub struct Sinks(Kind);

#[derive(Debug)]
enum Kind {
    Serial(Serial),
    #[cfg(feature = "sim")]
    Simulated(Box<Simulation>),
}

impl Sinks {
    /// A sink on each of these serial devices. One that fails later is opened again.
    pub fn serial(
        devices: impl IntoIterator<Item = impl Into<PathBuf>>,
        baud_rate: u32,
    ) -> io::Result<Self> {
        Ok(Self(Kind::Serial(Serial::open(devices.into_iter().map(Into::into), baud_rate)?)))
    }

    /// No sinks, for a gateway that serves only [devices](crate::Server::listen_udp).
    pub fn none() -> Self {
        Self(Kind::Serial(Serial::none()))
    }

    /// A simulated network that runs `speed` times as fast as the wall clock, or as fast as it can.
    /// The gateway's clock is the network's.
    #[cfg(feature = "sim")]
    pub fn simulated(network: sof_sim::Network, speed: u32) -> Self {
        Self(Kind::Simulated(Simulation::new(network, speed.max(1)).into()))
    }

    pub(super) fn now(&self) -> Instant {
        match &self.0 {
            Kind::Serial(serial) => serial.now(),
            #[cfg(feature = "sim")]
            Kind::Simulated(simulation) => simulation.now(),
        }
    }

    /// Queues a packet for its sink. It may be lost, as on the radio, and the mote's reliable
    /// connection (channel) then sends it again.
    pub(super) fn send(&mut self, downlink: &Downlink) {
        match &mut self.0 {
            Kind::Serial(serial) => serial.send(downlink),
            #[cfg(feature = "sim")]
            Kind::Simulated(simulation) => simulation.send(downlink),
        }
    }

    /// The next packet from a sink, or `None` at the deadline. Queued packets are written to the
    /// sinks only while this is polled.
    pub(super) fn poll_packet(
        &mut self,
        cx: &mut Context<'_>,
        deadline: Option<Instant>,
    ) -> Poll<Option<Vec<u8>>> {
        match &mut self.0 {
            Kind::Serial(serial) => serial.poll_packet(cx, deadline),
            #[cfg(feature = "sim")]
            Kind::Simulated(simulation) => simulation.poll_packet(cx, deadline),
        }
    }
}

#[derive(Debug)]
struct Timer(Pin<Box<Sleep>>);

impl Timer {
    fn new() -> Self {
        Self(Box::pin(time::sleep_until(time::Instant::now())))
    }

    fn poll_until(&mut self, cx: &mut Context<'_>, due: time::Instant) -> Poll<()> {
        if self.0.deadline() != due {
            self.0.as_mut().reset(due);
        }
        self.0.as_mut().poll(cx)
    }
}
