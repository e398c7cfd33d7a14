//! Benchmarks of the sof crates.
