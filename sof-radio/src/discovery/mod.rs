//! Finding neighbours and a way to the controller, on links that may work one way only.
//!
//! This is sections 2.2 and 2.3 of "Know when to listen: SDN-based protocols for directed IoT
//! networks" by Alves, Margi and Kuipers. A mote knows only whom it hears, and reports that.

mod beacons;
mod estimate;
mod neighbours;
mod reports;
mod tree;

pub use beacons::Beacons;
pub use neighbours::{Heard, Neighbours, Numbered, Offer};
pub use reports::Reports;
pub use tree::Tree;
