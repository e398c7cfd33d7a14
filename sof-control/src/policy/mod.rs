//! Routing policies: from a topology to a plan.
//!
//! [`Choice`] makes any of them from its name and its options. To write another, implement
//! [`Policy`]:
//!
//! ```
//! use sof_control::{ANY_SINK, Plan, Policy, Topology};
//!
//! /// Keeps readings away from relays that are half empty.
//! struct SpareTheWeak;
//!
//! impl Policy for SpareTheWeak {
//!     fn plan(&mut self, topology: &Topology, plan: &mut Plan) {
//!         plan.route_all(topology, ANY_SINK, |link| {
//!             Some(link.hops()? + if topology[link.to].charge() < 0.5 { 3.0 } else { 0.0 })
//!         });
//!     }
//! }
//! ```

pub mod balanced;
mod choice;
pub mod directed;
pub mod energy_aware;
pub mod mini_flow;
pub mod sd_ear;
pub mod shortest_path;
mod uplink;

pub use choice::{Choice, UnknownPolicyError};
use sof_wire::sd_ear::Message;

use crate::{Plan, Topology};

/// A way to route.
pub trait Policy: Send {
    /// Fills an empty plan with all that the motes should have.
    ///
    /// It is called soon after any news, but less often the more motes there are. The controller
    /// then [completes](Plan::complete) the plan, and sends only what has changed.
    fn plan(&mut self, topology: &Topology, plan: &mut Plan);

    /// Takes a mote's message of SD-EAR. A call of [`plan`](Self::plan) follows, which can answer.
    fn handle_sd_ear(&mut self, mote: u16, message: &Message<'_>) {
        let _ = (mote, message);
    }

    /// What it has counted, by name, for reports.
    fn counts(&self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}
