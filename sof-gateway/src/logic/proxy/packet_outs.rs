//! Sorts controllers' packet-outs into those for the mote, and those that stay off the radio.
//!
//! The gateway itself runs a packet-out whose frame is no sensor packet. A probe for links then
//! arrives at the neighbours, and any other such frame is dropped. It also drops floods that the
//! mote would drop, since by then they would have crossed the network, and floods that would take
//! too much airtime.

use std::collections::VecDeque;
use std::time::Duration;

use sof_agent::neighbour;
use sof_match::Packet;
use sof_radio::FormatKind;
use sof_table::Instant;
use sof_wire::bare::forwarding;
use sof_wire::openflow::{Action, Body, BufferId, ErrorCode, PacketOut, Port};

use super::request::Request;
use super::{Proxy, Shared};
use crate::logic::packet_out_budget::Precedence;

/// A mote's own limits on flooding: within `LIFETIME` it broadcasts the same packet only once, and
/// at most `MAX_BROADCASTS` packets in all.
const LIFETIME: Duration = Duration::from_secs(31);
const MAX_BROADCASTS: usize = 8;

const MAX_REMEMBERED: usize = 32;

/// A controller that has not told a mote to flood for this long seldom floods.
const RARELY: Duration = Duration::from_secs(120);

/// Counts of the packet-outs for one mote that the gateway has dropped, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Withheld {
    /// Frames that a radio cannot carry, such as ARP, and sensor packets that have a VLAN tag or
    /// are too long. Probes for links are not among them.
    pub unfit: u64,
    /// Floods of a packet that the mote had just been told to send to the same neighbours.
    pub repeated_floods: u64,
    /// Floods beyond the mote's limit on broadcasts, or beyond the network's airtime for floods.
    pub excess_floods: u64,
}

/// Why a packet-out stays off the radio. [`Withheld`] has a count for each.
enum Cause {
    Unfit,
    RepeatedFlood,
    ExcessFlood,
}

/// The packets that one mote has lately been told to flood, oldest first.
#[derive(Debug, Default)]
pub struct RecentFloods(VecDeque<Flood>);

#[derive(Debug)]
struct Flood {
    expiry: Instant,
    packet: Vec<u8>,
    /// The neighbours' ports that it was sent to, or `FLOOD` for a broadcast.
    ports: Vec<Port>,
}

impl Proxy {
    /// Whether a packet-out must go to the mote. If not, it has been carried out or dropped here.
    pub(super) fn screen(
        &mut self,
        now: Instant,
        request: &Request,
        shared: &mut Shared,
    ) -> Result<bool, ErrorCode> {
        let Body::PacketOut(packet_out) = request.message.message().body else { return Ok(true) };
        if packet_out.buffer != BufferId::NONE {
            return Err(ErrorCode::REQUEST_BUFFER_UNKNOWN);
        }
        let frame = Packet::ethernet(packet_out.in_port, packet_out.data);
        let frame = frame.ok_or(ErrorCode::REQUEST_BAD_PACKET)?;
        let mut cause = Cause::Unfit;
        if let Some(packet) = frame.sensor_bytes() {
            let Some(ports) = radio_ports(&packet_out) else { return Ok(true) };
            if let Some(packet) = fitting(self.format, packet_out.data, packet) {
                // A device's flood reaches only its own ports, and takes no airtime.
                if ports.len() == 1 && !ports.contains(&Port::FLOOD) || self.latency().is_device {
                    return Ok(true);
                }
                let precedence = self.precedence(now, request, packet_out.in_port);
                match self.admit_flood(now, packet, &ports, precedence, shared) {
                    Ok(()) => return Ok(true),
                    Err(refusal) => cause = refusal,
                }
            }
        }
        // Running a dropped packet's actions counts it on each of its ports.
        let table = self.backlog.wanted_table();
        let has_dropped = self.controllers.run_packet_out(table, &packet_out, &shared.links)?;
        match cause {
            Cause::Unfit => self.withheld.unfit += u64::from(has_dropped),
            Cause::RepeatedFlood => self.withheld.repeated_floods += 1,
            Cause::ExcessFlood => self.withheld.excess_floods += 1,
        }
        Ok(false)
    }

    fn precedence(&mut self, now: Instant, request: &Request, in_port: Port) -> Precedence {
        let habits = request.sender.and_then(|sender| self.habits.get_mut(&sender));
        match habits.and_then(|habits| habits.last_flood.replace(now)) {
            Some(last) if now < last + RARELY && in_port.is_ordinary() => Precedence::Relayed,
            Some(last) if now < last + RARELY => Precedence::New,
            _ => Precedence::Rare,
        }
    }

    /// Decides whether to flood `packet` out of `ports`. Some controllers flood by naming every
    /// port, which is no broadcast, but costs as much.
    fn admit_flood(
        &mut self,
        now: Instant,
        packet: &[u8],
        ports: &[Port],
        precedence: Precedence,
        shared: &mut Shared,
    ) -> Result<(), Cause> {
        let packet = flood_identity(self.format, packet);
        let (latency, is_broadcast) = (self.latency(), ports.contains(&Port::FLOOD));
        let recent = &mut self.floods.0;
        recent.retain(|flood| now < flood.expiry);
        let served = recent.iter().filter(|flood| flood.packet == packet).flat_map(|it| &it.ports);
        if ports.iter().all(|port| served.clone().any(|it| [port, &Port::FLOOD].contains(&it))) {
            return Err(Cause::RepeatedFlood);
        }
        // The packet-out crosses the network, and each mote that gets the packet may answer with a
        // packet-in from about as far away.
        let hearers = shared.links.hearers(self.controllers.mote()).count();
        let (copies, receivers) =
            if is_broadcast { (1, hearers) } else { (ports.len(), ports.len()) };
        let airtime =
            latency.hop_time * copies as u32 + latency.packet_time * (1 + receivers as u32);
        let broadcasts = recent.iter().filter(|flood| flood.ports.contains(&Port::FLOOD)).count();
        if is_broadcast && broadcasts >= MAX_BROADCASTS
            || !shared.packet_outs.admit_flood(now, airtime, precedence)
        {
            return Err(Cause::ExcessFlood);
        }
        recent.push_back(Flood {
            expiry: now + LIFETIME,
            packet: packet.to_vec(),
            ports: ports.to_vec(),
        });
        recent.drain(..recent.len().saturating_sub(MAX_REMEMBERED));
        Ok(())
    }
}

/// The sensor `packet` in `frame`, without any padding, if a radio can carry it.
fn fitting<'a>(format: FormatKind, frame: &[u8], packet: &'a [u8]) -> Option<&'a [u8]> {
    let is_untagged = frame.len() == Packet::HEADER_LEN + packet.len();
    let packet = forwarding::check(packet).unwrap_or(packet);
    Some(packet).filter(|it| is_untagged && it.len() <= format.max_packet_len())
}

/// The bytes by which copies of a flooded packet are recognised. They leave out the TTL and the
/// checksum of the formats that have them, which change with each hop.
fn flood_identity(format: FormatKind, packet: &[u8]) -> &[u8] {
    let start = match format {
        FormatKind::Sdwsn => forwarding::SOURCE_AT,
        FormatKind::MiniFlow => forwarding::TTL_AT + 1,
        FormatKind::Attributes | FormatKind::Own => 0,
    };
    packet.get(start..).unwrap_or_default()
}

/// Whether a packet-out is one that the gateway runs itself, since its frame is no sensor packet.
pub fn stays_off_the_radio(packet_out: &PacketOut<'_>) -> bool {
    Packet::ethernet(packet_out.in_port, packet_out.data)
        .is_some_and(|it| it.sensor_bytes().is_none())
}

/// The ports to which a packet-out sends its packet. `None` if it has any action but output to a
/// neighbour, `FLOOD` or `ALL`, or none at all.
fn radio_ports(packet_out: &PacketOut<'_>) -> Option<Vec<Port>> {
    let radio_port = |action| match action {
        Action::Output { port: Port::FLOOD | Port::ALL, .. } => Some(Port::FLOOD),
        Action::Output { port, .. } => neighbour::address(port).map(|_| port),
        _ => None,
    };
    let ports: Option<Vec<_>> = packet_out.actions.iter().map(radio_port).collect();
    ports.filter(|ports| !ports.is_empty())
}
