//! A sensor mote that is an OpenFlow switch, without I/O, a clock or a heap.
//!
//! On a real radio, [`Mote::run`] is the firmware's main loop: start with the [`driver`] module.
//!
//! Underneath, a [`Mote`] is given the frames that it hears, its readings and the time.
//! [`Mote::poll`] then answers with a frame to send or the time to wake.
//!
//! ```
//! use sof_radio::channel::{Epoch, Key, Security};
//! use sof_radio::{Application, Config, Instant, LeanAgent, MAX_FRAME_LEN, Mote, Sent, Step};
//!
//! struct Valve;
//!
//! impl Application for Valve {
//!     // Anyone in range can send a packet, so only a command may open the valve.
//!     fn receive(&mut self, _packet: &[u8]) {}
//!
//!     fn receive_command(&mut self, command: &[u8]) -> bool {
//!         command == b"open"
//!     }
//! }
//!
//! let boots = 41; // counted in flash, so that no two starts share an epoch
//! let config = Config::new(7, Security::Keyed(Key::new([0x5a; 16])), Epoch::new(boots))?;
//! let mut now = Instant::ZERO;
//! let mut mote = Mote::<LeanAgent>::new(now, config);
//!
//! let (mut buffer, mut beacons) = ([0; MAX_FRAME_LEN], 0);
//! while now < Instant::from_secs(60) {
//!     match mote.poll(now, &mut buffer, &mut Valve) {
//!         Step::Transmit(_transmission) => {
//!             beacons += 1;
//!             mote.handle_sent(now, Sent::Done);
//!         }
//!         // Real firmware sleeps, and calls `handle_frame` if its radio hears anything first.
//!         Step::Wait(until) => now = until,
//!     }
//! }
//! assert!(beacons > 0 && mote.parent().is_none());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A mote discovers its neighbours and a route to a sink by itself, even where some links work one
//! way only. Along that route it opens a reliable, encrypted [`channel`] to the controller, which
//! no flow can cut. Every other packet that it receives goes through its flow table. A [`Leaf`] is
//! a mote that relays nothing, and so can sleep nearly all the time. Data packets are SDWSN's,
//! unless [`AnyFormat`] gives the mote a choice. A [`device`] has the same agent and channel on a
//! link of its own, such as UDP or LoRa.
//!
//! | layer | technique |
//! |---|---|
//! | MAC | CSMA-CA with retries; with a [`DutyCycle`], low-power listening with phase lock |
//! | discovery | Trickle-like beacons, and a collection tree with an ETX-like link cost |
//! | [`channel`] | Stop-and-wait ARQ over source routing, protected by AES-CCM |
//!
//! Firmware needs no other sof crate: this one re-exports both agents, the types for writing a
//! flow, and the codecs as [`sof_wire`].

#![no_std]
#![forbid(unsafe_code)]
#![cfg_attr(
    not(test),
    deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)
)]

#[cfg(test)]
extern crate std;

pub mod channel;
mod config;
pub mod device;
mod discovery;
pub mod driver;
pub mod energy;
mod format;
mod identity;
mod line;
mod mac;
mod mote;
mod packet;
mod random;
#[cfg(feature = "sniffer")]
#[doc(hidden)]
pub mod sniffer;
mod time;

pub use config::{Config, Intervals, ReservedAddressError, Site};
pub use format::DataFormat;
#[doc(hidden)]
pub use format::{FormatKind, Framed, NO_ADDRESS};
pub use identity::{Identity, IdentityError};
pub use line::SinkLine;
pub use mac::{DutyCycle, Sent, Transmission};
pub use mote::{
    AnyFormat, Application, CONSUMERS, Delivery, InterestError, Interests, JoinStatus, Leaf,
    LeafRole, Losses, MAX_PAYLOAD_LEN, Mote, MoteAgent, PAYLOAD_PROTOCOL, PayloadError, Processed,
    Processor, ProcessorCounts, Role, Router, Step, Verdict,
};
pub use sof_agent::{
    Agent, DestinationAttributes, FixedMemory, LargeAgent, LeanAgent, MediumAgent, SdwsnReport,
    SmallAgent, Source, TrafficGenerator, sized,
};
pub use sof_match::{Addresses, Match, Reading};
pub use sof_table::{Fixed, Flow, Instant};
pub use sof_wire;
pub use sof_wire::ieee802154::MAX_LEN as MAX_FRAME_LEN;
pub use sof_wire::openflow::Port;
