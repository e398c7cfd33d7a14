//! The gateway of a sensor network. It brings readings out and commands in, and shows each mote to
//! ordinary controllers as an OpenFlow 1.3 switch.
//!
//! | layer | its job | feature |
//! |---|---|---|
//! | [`Gateway`] | The logic, without I/O or a clock | |
//! | [`Server`] | Runs a gateway between the network's [`Sinks`], [devices on UDP](Server::listen_udp), controllers and your program | `sim` for a simulated network |
//! | `Service` | Connects a server to files, a broker and a web page, as `sof gateway` does | `service`, `mqtt`, `http` |
//!
//! This program prints each reading, and answers a warm one with a command:
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use sof_gateway::{Access, Config, Event, Gateway, Server, Sinks, Via, keys, random_epoch};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let mut config = Config::new(keys::load("network.keys")?, random_epoch()?);
//! config.takes_readings = true;
//! let sinks = Sinks::serial(["/dev/ttyACM0"], 115_200)?;
//! let mut server = Server::new(Gateway::new(config), sinks, Access::default());
//! loop {
//!     let (event, now) = (server.next_event().await, server.now());
//!     let gateway = server.gateway_mut();
//!     match event {
//!         Event::Reading(reading) => {
//!             println!("mote {} sent {:02x?}", reading.mote, reading.payload());
//!             if let Via::Channel(id) = reading.via {
//!                 gateway.confirm(id);
//!             }
//!             if reading.is_authentic && reading.payload().first() > Some(&30) {
//!                 gateway.send_command(now, reading.mote, &[1], Duration::from_secs(300))?;
//!             }
//!         }
//!         Event::CommandResult { mote, result, .. } => println!("mote {mote}: {result}"),
//!         _ => {}
//!     }
//! }
//! # }
//! ```
//!
//! `docs/readings.md` describes readings and commands, and `docs/gateway.md` what a controller can
//! expect.

mod flows;
pub mod keys;
mod logic;
mod server;
#[cfg(feature = "service")]
mod service;
mod sinks;
mod udp;

pub use flows::{Flows, Value};
pub use logic::{
    CommandError, CommandId, CommandResult, Config, ConsumerError, Gateway, MoteStatus, Output,
    Reading, ReadingCounts, ReadingId, Via, Withheld,
};
pub use server::{Access, Event, Server};
#[cfg(feature = "mqtt")]
pub use service::MqttOptions;
#[cfg(feature = "service")]
pub use service::Service;
pub use sinks::Sinks;
pub use sof_control::interests;
use sof_radio::channel::Epoch;

/// A random 48-bit epoch: the number that tells this start of the gateway from every other, so that
/// no encryption nonce repeats.
pub fn random_epoch() -> std::io::Result<Epoch> {
    Ok(Epoch::new(getrandom::u64()?))
}
