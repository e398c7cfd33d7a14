//! What the fuzz targets share.

pub mod laws;
pub mod script;

// The readers of sof-host alone. Its sockets, TLS and simulator would double the time to build.
#[path = "../../sof-host/src/capture/mod.rs"]
pub mod capture;
#[path = "../../sof-host/src/input/mod.rs"]
pub mod input;
#[path = "../../sof-host/src/scan/mod.rs"]
pub mod scan;
