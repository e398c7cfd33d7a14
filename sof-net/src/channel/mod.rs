//! OpenFlow connections over TCP and TLS.
//!
//! [`Endpoints`] listens for connections and makes outgoing ones. Both a switch and a
//! [controller](crate::controller) get their connections from it.

mod address;
mod connection;
#[cfg(feature = "switch")]
mod controllers;
mod endpoints;
#[cfg(feature = "switch")]
mod outbox;
#[cfg(feature = "switch")]
mod spool;
mod tls;

pub use address::{Address, AddressError};
#[doc(hidden)]
pub use connection::Connection;
pub(crate) use connection::is_hang_up;
#[cfg(feature = "switch")]
#[doc(hidden)]
pub use controllers::{Controllers, Serve, wake_after_io};
pub use endpoints::Endpoints;
pub(crate) use endpoints::connect;
pub use tls::{Tls, TlsError};
