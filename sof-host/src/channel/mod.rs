//! OpenFlow connections over TCP and TLS.
//!
//! [`Endpoints`] listens and connects, for a [switch](crate::switch) and a
//! [controller](crate::controller) alike.

mod address;
mod connection;
mod controllers;
mod endpoints;
mod tls;

pub use address::{Address, AddressError};
pub(crate) use connection::{Connection, is_hang_up};
pub(crate) use controllers::{Controllers, Serve};
pub use endpoints::Endpoints;
pub use tls::{Tls, TlsError};
