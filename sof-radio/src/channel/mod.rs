//! The SOF channel: reliable, ordered messages between a mote and its controller. It does for a
//! mote what TCP and TLS do for an ordinary OpenFlow switch.
//!
//! A [`Mote`](crate::Mote) holds one end. The controller holds the other in `sof_control::Hub`,
//! which exchanges packets with a sink. Packets go up the collection tree, recording the relays
//! that they pass, and come down by source routing along that list. No flow table sees them. A
//! [`Device`](crate::device::Device) has the same end, and sends each segment in a datagram.
//!
//! Within a session each message arrives once and in order, by stop-and-wait ARQ. When either end
//! restarts or gives up, the session ends. Both ends learn of that, and the mote opens another.
//!
//! With a [`Key`], segments are encrypted and authenticated by AES-CCM. In a three-way handshake
//! each end contributes a *token*, a value that it never uses again. Both tokens are authenticated
//! with every segment, so a segment from an earlier session cannot be replayed. An end needs no
//! state across a restart, except what gives it a new [`Epoch`]. `docs/mote.md` has the layout, and
//! says what is not protected.

mod arq;
mod cipher;
mod controller_end;
#[doc(hidden)]
pub mod datagram;
#[doc(hidden)]
pub mod extension;
mod mote_end;
mod outbox;
pub(crate) mod record;
mod security;
pub(crate) mod segment;
pub(crate) mod source_route;
#[cfg(test)]
mod tests;

// The hidden items are for the other sof crates, and not for users.
pub(crate) use arq::Timing;
pub use cipher::{Aes, AesError};
#[doc(hidden)]
pub use controller_end::{ControllerEnd, DormantEnd, Event, Uplink};
pub use controller_end::{SegmentError, SendError};
pub(crate) use mote_end::MoteEnd;
pub(crate) use outbox::message_type;
pub(crate) use record::Record;
pub use security::{Epoch, Key, Security};
pub(crate) use segment::Token;
#[doc(hidden)]
pub use source_route::MAX_HOPS;
