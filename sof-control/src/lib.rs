//! An OpenFlow controller for a network of motes. It does no I/O and reads no clock.
//!
//! A [`Controller`] takes the packets that sinks forward from the radio network, and returns the
//! packets that the sinks must send into it. In between it builds a [`Topology`] from the motes'
//! reports, asks a routing [`Policy`] for a [`Plan`], and updates each mote's flow table to match
//! the plan.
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
//! // Pass in each packet from a sink. A packet that is refused changes nothing.
//! let now = Instant::from_secs(1);
//! assert!(controller.handle_packet(now, b"noise").is_err());
//!
//! // Poll after each packet, and again at the time from `poll_timeout`.
//! while let Some(downlink) = controller.poll_packet(now) {
//!     println!("{} bytes for sink {}", downlink.packet.len(), downlink.sink);
//! }
//! assert_eq!(controller.poll_timeout(), None);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The controller's parts can also be used on their own:
//!
//! | part | its job |
//! |---|---|
//! | [`Hub`] | Runs the motes' control channels, and turns packets into [events](hub::Event) |
//! | [`Survey`](topology::Survey) | Builds a [`Topology`] from the motes' reports |
//! | [`policy`] | Computes a [`Plan`] of routes from a topology |
//!
//! Besides routing by address, it brings motes and your program the readings that they ask for:
//! see [`interests`].
//!
//! To try a controller or a policy without hardware, give it to `sof_sim::Simulation`.
//!
//! # The tables that motes get
//!
//! Under a policy, a mote outputs packets for its own address to `LOCAL`, and a sink does the same
//! with packets for [`ANY_SINK`]. Routes to `ANY_SINK` are installed proactively, unless the policy
//! [opts out](Plan::forgo_defaults). Other routes are reactive: a packet without a route causes a
//! packet-in. The controller hands that packet to its destination in a packet-out, and installs a
//! route if that is worth its airtime. A [leaf](topology::Node::is_leaf) has no routes, and sends
//! everything to its parent. All these flows have priority 0 or 1, so
//! [fixed flows](Controller::add_fixed) can override them.

#![forbid(unsafe_code)]

mod controller;
#[doc(hidden)]
pub mod gate;
pub mod hub;
pub mod interests;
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

/// The anycast destination of a packet that any sink may deliver. It is the controller's address,
/// 257.
pub const ANY_SINK: u16 = sof_wire::sdwsn::CONTROLLER;
