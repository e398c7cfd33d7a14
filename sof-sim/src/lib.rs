//! A deterministic simulator of sensor networks, which runs sof's real motes.
//!
//! A [`Scenario`] says what to simulate. A [`Network`] is its motes in a radio medium, with the
//! sinks' lines left open for a controller.

#![forbid(unsafe_code)]

mod field;
mod network;
mod scenario;

pub use network::{Event, Mote, Network, SinkPacket};
pub use scenario::{Scenario, ScenarioError};
