//! An OpenFlow 1.3 switch without I/O, a clock or a heap.
//!
//! The agent is sans-I/O: you give an [`Agent`] packets, controllers' messages and the time. It
//! sends through your [`Transport`], and [`Agent::poll_timeout`] says when it next needs to run.
//!
//! ```
//! use sof_agent::sof_wire::{Encode, openflow::Message, zigbee};
//! use sof_agent::{Config, ConnectionId, Departure, Flow, Instant, Match, PacketFormat, Port};
//! use sof_agent::{SmallAgent, Transport};
//!
//! struct Radio(Option<Port>);
//!
//! impl Transport for Radio {
//!     fn send_packet(&mut self, departure: Departure<'_>) -> bool {
//!         self.0 = Some(departure.port);
//!         true
//!     }
//!
//!     fn send_message(&mut self, _: ConnectionId, _: &Message<'_>) {}
//! }
//!
//! let mut config = Config::new(7);
//! config.radio = Some(PacketFormat::ZIGBEE);
//! let mut agent = SmallAgent::new(config);
//! let (now, mut radio) = (Instant::ZERO, Radio(None));
//!
//! let to_sink = Flow::new(Match::builder().sof_dst(0).build()?).output(Port(3));
//! agent.add_flow(now, &to_sink, &mut radio)?;
//!
//! let mut buffer = [0; 16];
//! let report = zigbee::Packet::new(0x796f, 0, &[25]).encode(&mut buffer)?;
//! agent.handle_packet(now, Port(9), report, &mut radio);
//! assert_eq!(radio.0, Some(Port(3)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Two mechanisms reduce control traffic in a sensor network. Table misses are
//! [quenched](Quenching): a destination gets one packet-in, however many packets wait for it. And
//! flows can come in [gated batches](sof_table::Table::apply_batch), which apply whole or not at
//! all.
//!
//! An agent's capacities are part of its type. Pick [`SmallAgent`], [`MediumAgent`] or
//! [`LargeAgent`], or name your own capacities with [`sized!`]. For a microcontroller with little
//! flash, [`LeanAgent`] implements the subset of OpenFlow that forwarding needs.
//!
//! Firmware needs no other sof crate: this one re-exports what it takes to write a flow or a
//! transport, and the codecs as [`sof_wire`]. Without an allocator, turn the default features off.
//!
//! | default feature | adds |
//! |---|---|
//! | `alloc` | `HeapMemory`, the indexed table and bundles, for a switch with an operating system |
//! | `ethernet` | VLAN, MPLS, PBB and IP: their fields, and the actions that rewrite them |
//! | `udp-payload` | Comparisons on the payload of UDP |
//!
//! The feature `sixlowpan` adds the module of that name, for a port on a radio that carries IPv6.

#![no_std]
#![forbid(unsafe_code)]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

#[cfg(feature = "alloc")]
extern crate alloc;

mod agent;
mod aggregate;
mod buffers;
#[cfg(feature = "alloc")]
mod bundle;
mod config;
mod connection;
mod format;
mod ingress;
mod inspect;
mod lean;
mod memory;
pub mod neighbour;
mod pipeline;
mod port;
mod proxy;
mod quench;
mod requests;
#[cfg(feature = "ethernet")]
mod rewrite;
mod sdwsn;
#[cfg(feature = "sixlowpan")]
pub mod sixlowpan;
#[doc(hidden)]
pub mod sizes;
#[cfg(feature = "alloc")]
mod slices;
mod traffic;
mod transport;

#[cfg(feature = "alloc")]
pub use agent::HeapAgent;
pub use agent::{Agent, PacketCounts};
#[cfg(feature = "alloc")]
#[doc(hidden)]
pub use bundle::Bundle;
pub use config::{Config, Quenching};
pub use connection::ConnectionId;
pub use format::PacketFormat;
pub use ingress::Arrival;
#[doc(hidden)]
pub use lean::{Addressed, LeanFormat};
pub use lean::{LeanAgent, LeanTransport};
#[cfg(feature = "alloc")]
pub use memory::HeapMemory;
pub use memory::{FixedMemory, Memory};
pub use port::{PortError, PortSpec};
pub use quench::DestinationAttributes;
pub use requests::Progress;
pub use sdwsn::{SdwsnError, SdwsnNode};
pub use sizes::ready_made::{LargeAgent, MediumAgent, SmallAgent};
pub use sof_match::{Addresses, Match, Packet, Reading};
pub use sof_table::{Fixed, Flow, Instant};
pub use sof_wire;
pub use sof_wire::openflow::Port;
pub use traffic::{SdwsnReport, Source, TrafficGenerator};
pub use transport::{Departure, Transport};
