//! OpenFlow's flow, group and meter tables, with or without a heap.
//!
//! A [`Table`] holds all of a switch's numbered flow tables. It comes in two stores that behave
//! alike: a [`FixedTable`] has its capacity in its type and never allocates, and an `IndexedTable`
//! stays fast with hundreds of thousands of flows. Time is an argument, never read from a clock.
//!
//! ```
//! use sof_match::{Addresses, Match, Packet, Reading};
//! use sof_table::{FixedTable, Flow, Instant};
//! use sof_wire::openflow::{Port, TableId};
//!
//! const TEMPERATURE: Reading<i16> = Reading::at(8);
//!
//! // Room for 8 flows, and for 512 bytes of their matches and instructions.
//! let mut table = FixedTable::<8, 512>::new();
//! let hot = Match::builder().sof_src_masked(0x7900, 0xff00).when(TEMPERATURE.greater_than(30));
//! let alarm = Flow::new(hot.build()?).priority(20).hard_timeout(60).output(Port::CONTROLLER);
//! table.add(Instant::ZERO, &alarm)?;
//!
//! let addresses = Addresses { source: 0x796f, destination: 0 };
//! let packet = Packet::sensor(Port(1), Some(addresses), &[0, 0, 0, 0, 0, 0, 0, 0, 0, 35]);
//! assert_eq!(table.lookup(TableId(0), &packet).map(|flow| flow.priority()), Some(20));
//!
//! table.expire(Instant::from_secs(60), |_| {});
//! assert!(table.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Matches and packets come from the crate `sof-match`, and OpenFlow's own types from `sof-wire`.
//!
//! A change that is refused changes nothing. To keep a switch in step with a wanted table, see
//! [`Table::batches_to`] and [`Table::apply_batch`].
//!
//! The default features are `alloc`, for the indexed store; `std`, with which its index uses the
//! best vector instructions that the processor turns out to have; and `sof-match`'s `ethernet`.
//!
//! The items that this documentation does not show serve the other sof crates. They are no part of
//! the stable API, and may change in any release.

#![no_std]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

#[cfg(feature = "alloc")]
extern crate alloc;

// The modules form layers, lowest first. A module imports only from the layers below its own.
//
// 1. `time`, `capacity`, `error`: plain values.
// 2. `entry`, `resource`, `instruction_set`, `flow`: what a flow, a group and a meter consist of.
// 3. `lookup`: finding the flow for a packet.
// 4. `store`: containers, timers and indexes, either without a heap or on it.
// 5. `digest`, and above it `rules`, `activity`, `selection`: the hashes of flows and groups, their
//    definitions, their counters, and which of them a request concerns.
// 6. `state`, `forwarding`, `difference`: a whole table, a pipeline's view of it, and its diff.
// 7. `transaction`: validates changes to the state, and commits all or none.
// 8. `table`: the public `Table`.
// 9. `gate`, `meter`, `slices`, `stats`: further methods of `Table`.
mod activity;
mod capacity;
mod difference;
mod digest;
mod entry;
mod error;
mod flow;
mod forwarding;
mod gate;
mod instruction_set;
#[cfg(feature = "alloc")]
#[allow(clippy::indexing_slicing, reason = "it indexes only by positions that it made itself")]
mod lookup;
mod meter;
mod resource;
mod rules;
mod selection;
#[cfg(feature = "alloc")]
mod slices;
mod state;
mod stats;
mod store;
mod table;
mod time;
mod transaction;

#[doc(hidden)]
pub use activity::Counters;
pub use capacity::Capacity;
pub use entry::{Bookmark, FlowId, FlowRef};
pub use error::TableError;
pub use flow::Flow;
pub use forwarding::Forwarding;
#[doc(hidden)]
pub use gate::CLEAR;
pub use meter::{MAX_BANDS, MeterVerdict};
pub use resource::{MAX_BUCKETS, MAX_GROUP_DEPTH};
pub use selection::Selection;
#[cfg(feature = "alloc")]
pub use store::Indexed;
pub use store::{Fixed, Store};
#[cfg(feature = "alloc")]
pub use table::IndexedTable;
pub use table::{FixedTable, Table};
pub use time::Instant;
