//! A controller for a network of motes, without I/O or a clock.
//!
//! A [`Controller`] takes the packets that sinks pass up and gives the packets that they must send
//! down. In between it keeps a [`Topology`], asks a [`Policy`] for a [`Plan`], and brings each
//! mote's flow table to what the plan wants.
//!
//! ```
//! use sof_control::hub::Keys;
//! use sof_control::policy::Choice;
//! use sof_control::{Config, Controller};
//! use sof_radio::channel::{Epoch, Key, Security};
//! use sof_table::Instant;
//!
//! let keys = Keys::Network(Security::Keyed(Key::new([0x5a; 16])));
//! let starts = 7; // counted on disk, so that no two starts share an epoch
//! let policy = "shortest-path".parse::<Choice>()?.build();
//! let mut controller = Controller::new(Config::new(keys, Epoch::new(starts)), Some(policy));
//!
//! // For each packet from a sink. A refused one changes nothing.
//! let now = Instant::from_secs(1);
//! assert!(controller.handle_packet(now, b"noise").is_err());
//!
//! // After that, and again at the time from `poll_timeout`:
//! while let Some(downlink) = controller.poll_packet(now) {
//!     println!("{} bytes for sink {}", downlink.packet.len(), downlink.sink);
//! }
//! assert_eq!(controller.poll_timeout(), None);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Its parts work alone too:
//!
//! | part | its job |
//! |---|---|
//! | [`Hub`] | The channels of all motes: packets in and out, [events](hub::Event) and messages |
//! | [`Survey`](topology::Survey) | From the motes' reports to a [`Topology`] |
//! | [`policy`] | From a topology to a [`Plan`] |
//!
//! To try a controller or a policy without hardware, give it to `sof_sim::Simulation`.
//!
//! # The tables that motes get
//!
//! Under a policy, a mote delivers packets for its own address to `LOCAL`, and so does a sink with
//! those for [`ANY_SINK`]. Every mote has a route to `ANY_SINK` from the start. A packet for any
//! other address causes a packet-in, which the controller answers with a route and the packet.
//! All these flows have priority 0 or 1, so that [fixed flows](Controller::add_fixed) can go on top.

#![forbid(unsafe_code)]

mod controller;
pub mod hub;
pub mod plan;
pub mod policy;
mod reconciler;
mod timers;
pub mod topology;

pub use controller::{Config, Controller, Counts, Motes};
pub use hub::Hub;
pub use plan::Plan;
pub use policy::Policy;
pub use reconciler::{ReconcileError, TableStatus};
pub use topology::Topology;

/// The destination of a packet that any sink may take. It is the controller's address, 257.
pub const ANY_SINK: u16 = sof_wire::sdwsn::CONTROLLER;
