//! Tests of the fixed and the indexed table, through the public API.

mod bundles;
mod changes;
mod flows;
mod gate;
mod groups;
mod meters;
mod model;
mod properties;
mod selection;

use sof_match::{Addresses, Match, Packet};
use sof_table::Flow;
use sof_wire::openflow::Port;

fn to(destination: u16) -> Match {
    Match::builder().sof_dst(destination).build().unwrap()
}

fn route(destination: u16, next_hop: u32) -> Flow {
    Flow::new(to(destination)).output(Port(next_hop))
}

fn packet_to(destination: u16, bytes: &[u8]) -> Packet<'_> {
    Packet::sensor(Port(1), Some(Addresses { source: 1, destination }), bytes)
}
