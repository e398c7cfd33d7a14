//! Routes that travel in the header of MINI-FLOW's packets, from a sink to a mote.
//!
//! The sink has no flow for such a destination. Each packet misses its table, and comes back over
//! the line with the route written in. A relay needs only one flow, for all destinations.

use sof_match::{Match, Reading, ether_type};
use sof_table::Flow;
use sof_wire::mini_flow::{Direction, Options, PacketType};
use sof_wire::openflow::{Field, Port};

use super::Plan;
use super::table::ROUTE_PRIORITY;

/// The first byte of MINI-FLOW's header: the type, the direction, and a bit for each option.
const FIRST_BYTE: Reading<u8> = Reading::at(0);
const DOWNLINK_DATA: u8 = PacketType::DATA.0 << 5 | (Direction::Downlink as u8) << 3;

/// The match for downlink data with a source route, whatever other options it has. Comparisons
/// cannot test one bit, so it names the first bytes without that option.
pub fn has_source_route() -> Option<Match> {
    let downlink = Match::builder()
        .field(Field::EthType, ether_type::SENSOR_ADDRESSED.into())
        .when(FIRST_BYTE.greater_than(DOWNLINK_DATA))
        .when(FIRST_BYTE.less_than(DOWNLINK_DATA + Options::all().bits() + 1));
    let others = [Options::MORE_CANDIDATES, Options::LOCATIONS, Options::ROUTE.complement()];
    let others = others.map(|options| FIRST_BYTE.not_equal_to(DOWNLINK_DATA | options.bits()));
    others.into_iter().fold(downlink, |matches, other| matches.when(other)).build().ok()
}

impl Plan {
    /// Routes the packets that `sink` has for `destination` through `relays`, and gives those the
    /// flow that follows a source route.
    pub(crate) fn add_source_route(&mut self, sink: u16, destination: u16, relays: Vec<u16>) {
        let Some(matches) = has_source_route() else { return };
        let flow = Flow::new(matches).priority(ROUTE_PRIORITY + 1).output(Port::NORMAL);
        for &relay in &relays {
            if self.source_route_relays.insert(relay) {
                // This cannot fail: the flow has a single action.
                _ = self.add_flow(relay, &flow);
            }
        }
        self.destinations.insert(destination);
        self.source_routes.insert((sink, destination), relays);
    }
}
