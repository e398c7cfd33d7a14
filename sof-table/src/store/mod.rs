//! The two stores that a table can use: `Fixed`, without a heap, and `Indexed`, for many flows.
//!
//! A store supplies containers and a way to look a packet up. The behaviour that OpenFlow specifies
//! is written once, against the traits in [`traits`].

pub(crate) mod containers;
#[cfg(feature = "alloc")]
#[allow(clippy::indexing_slicing, reason = "it indexes only by ids that it linked itself")]
mod cookie_chains;
pub(crate) mod draft_cache;
mod fixed;
#[cfg(feature = "alloc")]
pub(crate) mod heap_size;
#[cfg(feature = "alloc")]
mod indexed;
pub(crate) mod order;
pub(crate) mod reverse_index;
#[cfg(feature = "alloc")]
#[allow(clippy::indexing_slicing, reason = "it indexes only by positions that it found itself")]
mod sorted_blocks;
pub(crate) mod summary;
pub(crate) mod timers;
mod traits;

pub use fixed::Fixed;
#[cfg(feature = "alloc")]
pub use indexed::Indexed;
pub use traits::{Parts, Store, StoredFlows};
