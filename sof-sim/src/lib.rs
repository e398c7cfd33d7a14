//! A deterministic discrete-event simulator of sensor networks. It runs sof's real motes and its
//! real controller, and only encoded frames pass between them.
//!
//! ```
//! use sof_sim::{Scenario, Simulation};
//!
//! let scenario = Scenario::parse(
//!     r#"version = 1
//!        duration = "5min"
//!        layout.grid = { columns = 3, rows = 3, spacing_m = 40 }
//!        radio.loss = 0.1
//!        traffic = [{ start = "1min", every = "20s" }]"#,
//! )?;
//! let outcome = Simulation::new(&scenario, 1).run();
//! assert_eq!(outcome.get("joined"), Some(9.0));
//! assert!(outcome.get("delivery_ratio") > Some(0.95));
//! # Ok::<(), sof_sim::ScenarioError>(())
//! ```
//!
//! | part | its job |
//! |---|---|
//! | [`Scenario`] | What to simulate, from TOML |
//! | [`Network`] | The motes in a radio medium, to whose sinks any controller can be attached |
//! | [`Simulation`] | A network under a controller and a policy, measured into an [`Outcome`] |
//! | [`summarise`], [`Report`] | Several outcomes as confidence intervals, and as an HTML page |
//! | `port_test` | With the feature `port-test`: a radio driver's test, on a model of two boards |
//!
//! The crate does no I/O and starts no threads. `docs/simulation.md` describes scenarios and the
//! model.

#![forbid(unsafe_code)]

mod cause;
mod lifetime_bound;
mod network;
#[cfg(feature = "port-test")]
pub mod port_test;
mod report;
mod run;
mod scenario;
mod summary;
mod topology;

pub use network::{Event, LossCause, Mote, MoteStatus, Network, SinkPacket};
pub use report::Report;
pub use run::{ConsumerOutcome, Metric, Outcome, Simulation, Unit};
pub use scenario::{Scenario, ScenarioError};
pub use summary::{Estimate, summarise};
