//! All of sof's I/O: files, captures and sockets.

pub mod capture;
pub mod channel;
pub mod classbench;
pub mod controller;
pub mod gateway;
pub mod input;
#[cfg(target_os = "linux")]
mod interface;
pub mod replay;
pub mod scan;
pub mod scenario;
pub mod switch;

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..<_>::default() }
}
