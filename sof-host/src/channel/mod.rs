//! OpenFlow connections over TCP and TLS.
//!
//! [`Endpoints`] listens and connects, and gives a [`Connection`] for each peer. Neither knows what
//! the messages mean, so they serve a switch and a controller alike.

mod address;
mod connection;
mod controllers;
mod endpoints;
mod tls;

pub use address::{Address, AddressError};
pub use connection::Connection;
pub(crate) use connection::is_hang_up;
pub(crate) use controllers::{Controllers, Serve};
pub use endpoints::Endpoints;
pub use tls::{Tls, TlsError};
