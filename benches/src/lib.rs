//! What the benchmarks share: workloads, peers and timing. `docs/performance.md` has the results.

pub mod corpus;
pub mod plot;
pub mod rte_acl;
pub mod switches;
pub mod timing;
pub mod workload;
