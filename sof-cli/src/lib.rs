//! The package of the `sof` command, whose manual starts at `sof --help`.
//!
//! This library only lets the fuzzers reach the command's parsers. It has no stable API.

#[doc(hidden)]
#[allow(missing_debug_implementations)]
pub mod format;
