//! What the benchmarks share: workloads, peers and timing. `docs/performance.md` has the results.

pub mod corpus;
pub mod rte_acl;
pub mod timing;
pub mod workload;
