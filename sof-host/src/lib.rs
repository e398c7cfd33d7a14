//! All of sof's I/O: files, captures and sockets.

pub mod input;
