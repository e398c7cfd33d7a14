//! What an OpenFlow or Sensor OpenFlow match means, without `std` or a heap.
//!
//! A [`Match`] is always valid and in canonical form. Build one, or check a controller's with
//! [`Match::from_wire`]; then test [`Packet`]s against it, or compare it with another. The
//! [`text`] module reads and prints matches, and whole flows and groups.
//!
//! ```
//! use sof_match::{Addresses, Match, Packet, Reading};
//! use sof_wire::openflow::Port;
//!
//! const TEMPERATURE: Reading<i16> = Reading::at(8);
//!
//! let greenhouse = Match::builder().sof_src_masked(0x7900, 0xff00);
//! let hot = greenhouse.clone().when(TEMPERATURE.greater_than(30)).build()?;
//!
//! let addresses = Addresses { source: 0x796f, destination: 0 };
//! let report = [0, 0, 0, 0, 0, 0, 0, 0, 0, 35];
//! assert!(hot.matches(&Packet::sensor(Port(1), Some(addresses), &report)));
//! assert!(greenhouse.build()?.subsumes(&hot));
//! # Ok::<(), sof_match::MatchError>(())
//! ```
//!
//! The default feature `ethernet` adds the fields of VLAN, ARP, MPLS, PBB, IP and what IP carries.
//! Firmware that sees only sensor packets turns it off; a packet then lacks those fields. With
//! the default feature `udp-payload`, the comparisons of a match that requires UDP read the UDP
//! payload. Without it, such a match is invalid.
//!
//! The items that this documentation does not show serve the other sof crates. They are no part of
//! the stable API, and may change in any release.

#![no_std]
#![forbid(unsafe_code)]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

mod builder;
mod canonical;
mod error;
mod key;
mod matches;
mod packet;
mod protocol;
mod reading;
mod relation;
mod shortcut;
pub mod text;

pub use builder::MatchBuilder;
pub use error::MatchError;
#[doc(hidden)]
pub use key::Accepted;
#[doc(hidden)]
pub use matches::MatchBytes;
pub use matches::{Constraint, Match, MatchRef};
#[doc(hidden)]
pub use packet::flat;
pub use packet::{Addresses, Packet, ether_type};
#[cfg(feature = "ethernet")]
#[doc(hidden)]
pub use packet::{Layers, Location};
pub use reading::{Reading, Scalar};
