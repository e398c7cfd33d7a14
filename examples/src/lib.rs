//! Programs that use the sof crates.
