//! The SOF channel: reliable, ordered messages between a mote and its controller.
//!
//! A [`Mote`](crate::Mote) holds one end. The controller holds the other in `sof_control::Hub`,
//! which exchanges packets with a sink. They go up the tree that discovery found, noting the
//! relays on the way, and come down by that list. No flow table sees them.
//!
//! Within a session each message arrives once and in order. When either end restarts or gives up,
//! the session ends, which both ends come to know, and the mote opens another.
//!
//! With a [`Key`], segments are encrypted and authenticated by AES-CCM. Each end contributes a token
//! to a session that it never uses again, and both tokens are authenticated with every segment, so
//! nothing recorded earlier is accepted later. All that an end must carry across a restart is a new
//! [`Epoch`]. `docs/mote.md` has the layout, and says what is not protected.

mod cipher;
mod controller_end;
mod mote_end;
mod record;
pub(crate) mod route;
mod security;
mod segment;
mod stream;
#[cfg(test)]
mod tests;

// These serve the other sof crates, and may change in any release.
#[doc(hidden)]
pub use controller_end::{ControllerEnd, DormantEnd, Event, Uplink};
pub use controller_end::{SegmentError, SendError};
pub(crate) use mote_end::MoteEnd;
pub(crate) use record::Record;
#[doc(hidden)]
pub use route::MAX_HOPS;
pub use security::{Epoch, Key, Security};
pub(crate) use stream::Timing;
