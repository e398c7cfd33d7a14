//! Writes a planned [source route](crate::plan::source_routes) into a MINI-FLOW packet that has
//! missed a sink's table.

use sof_agent::neighbour;
use sof_match::Packet;
use sof_radio::FormatKind;
use sof_table::Instant;
use sof_wire::mini_flow::{self, Direction};
use sof_wire::openflow::Action;
use sof_wire::{Encode, List};

use super::schedule::Urgency;
use super::{Controller, packet_outs};
use crate::plan::source_routes::has_source_route;

impl Controller {
    /// Returns a `frame` that has missed the table of `mote` to it with a source route, if it is a
    /// sink with MINI-FLOW's format and the policy makes such routes. `None` if the packet must be
    /// delivered some other way, as it must until the route is planned and its relays have their flow.
    pub(super) fn send_source_routed(
        &mut self,
        now: Instant,
        mote: u16,
        frame: &[u8],
    ) -> Option<()> {
        self.topology
            .node(mote)
            .filter(|it| self.plan.has_source_routes && it.routes_at_source())?;
        let (ethernet, packet) = frame.split_at_checked(Packet::HEADER_LEN)?;
        let packet = mini_flow::Packet::parse(packet).ok()?;
        self.topology.node(packet.destination).filter(|it| !it.is_sink())?;
        // Such a route costs a relay no room beyond its one flow, so the first miss asks for it.
        if self.survey.note_demand(now, mote, packet.destination) {
            self.schedule.request(now, Urgency::Urgent);
        }
        let relays = self.plan.source_routes.get(&(mote, packet.destination))?;
        if !relays.iter().all(|&relay| self.follows_source_routes(relay)) {
            return None;
        }

        let route = Some(List::new(relays));
        let routed = mini_flow::Packet { direction: Direction::Downlink, route, ..packet };
        // A packet without room for its route goes to the first relay as it is. It misses the table
        // there, and so gets flows from there on.
        let fits = routed.encoded_len() <= FormatKind::MiniFlow.max_packet_len();
        let bytes = if fits { routed } else { packet }.encode_to_vec().ok()?;
        let first_hop = neighbour::port(*relays.first().unwrap_or(&packet.destination))?;
        let frame = [ethernet, &bytes].concat();
        let packet_out = packet_outs::encode(&[Action::output(first_hop)], &frame)?;
        self.hub.send_message(mote, &packet_out).ok()
    }

    fn follows_source_routes(&self, relay: u16) -> bool {
        let table = self.reconcilers.get(&relay).and_then(|it| it.believed());
        table.zip(has_source_route()).is_some_and(|(table, matches)| {
            table.flows().any(|flow| flow.matches().as_bytes() == matches.as_bytes())
        })
    }
}
