//! Reads files as people save them: gzipped or not, in UTF-8 or UTF-16, with any line ending.
//!
//! | module | feature | its job |
//! |---|---|---|
//! | `scenario` | `scenario` | A simulator's scenario, and the files that it names |
//! | `input` | | Opening a file or standard input, and reading its lines |
//! | `flows` | `flows` | Flows as they are pasted, with prompts, commands and names of ports |
//! | `capture` | `packets` | Reading pcap and pcapng, and writing pcap |
//! | `scan` | `packets` | Finding messages in captures, hex dumps and raw streams |
//! | `sixlowpan` | `packets` | The IPv6 packets in a capture of 6LoWPAN |
//! | `replay` | `packets` | Running a capture through a flow table |
//! | `classbench` | `packets` | ClassBench rule sets and traces |
//!
//! Only `scenario` is part of the stable API. The other modules serve sof's own crates and the `sof`
//! command, are hidden from this documentation, and may change in any release.

#[cfg(feature = "packets")]
#[doc(hidden)]
pub mod capture;
#[cfg(feature = "packets")]
#[doc(hidden)]
pub mod classbench;
#[cfg(feature = "flows")]
#[doc(hidden)]
pub mod flows;
#[doc(hidden)]
pub mod input;
#[cfg(feature = "packets")]
#[doc(hidden)]
pub mod replay;
#[cfg(feature = "packets")]
#[doc(hidden)]
pub mod scan;
#[cfg(feature = "scenario")]
pub mod scenario;
#[cfg(feature = "packets")]
#[doc(hidden)]
pub mod sixlowpan;

/// A proptest configuration with a fixed seed, so that every run tries the same cases.
#[cfg(all(test, feature = "packets"))]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..<_>::default() }
}
