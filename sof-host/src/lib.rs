//! Sockets and capture files for the sof crates.
