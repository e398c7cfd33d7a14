//! Executes groups: all, select (a weighted hash, as in ECMP), indirect and fast failover.

use core::hash::Hasher;

use sof_table::Store;
use sof_wire::openflow::{Bucket, Field, GroupDescription, GroupId, GroupType, Port, PortState};
use twox_hash::XxHash32;

use super::{InFlight, Origin, Pipeline};
use crate::PacketFormat;
use crate::memory::Lists;

/// The fields that a select group hashes, so that all packets of one conversation, such as a TCP
/// connection, take the same bucket.
const HASHED_FIELDS: &[Field] = &[
    Field::EthDst,
    Field::EthSrc,
    Field::EthType,
    Field::IpProto,
    Field::Ipv4Src,
    Field::Ipv4Dst,
    Field::Ipv6Src,
    Field::Ipv6Dst,
    Field::TcpSrc,
    Field::TcpDst,
    Field::UdpSrc,
    Field::UdpDst,
    Field::SctpSrc,
    Field::SctpDst,
    Field::ArpSpa,
    Field::ArpTpa,
    Field::MplsLabel,
];

impl<S: Store, M: Lists> Pipeline<'_, S, M> {
    /// Sends a packet through the fast-failover group `id`, after the transport has kept it back to
    /// find out which neighbours are awake.
    pub fn run_group(&mut self, in_port: Port, frame: &[u8], id: GroupId) {
        self.enter_group(&InFlight::new(in_port, frame), id, Origin::PACKET_OUT);
    }

    /// Sends a packet through a group's buckets. Groups can chain, but the recursion is shallow
    /// because the table refuses loops and long chains.
    pub(super) fn enter_group(&mut self, flight: &InFlight<'_, M>, id: GroupId, origin: Origin) {
        let Some(group) = self.table.group(id) else { return };
        if group.group_type == GroupType::FAST_FAILOVER
            && let format = self.switch.config.radio.unwrap_or(PacketFormat::UNADDRESSED)
            && let Some(packet) = flight.sensor_packet(format)
            && self.transport.hold(id, flight.context.in_port, packet)
        {
            self.outcome.is_forwarded = true;
            return;
        }
        let origin = Origin { cookie: Origin::NO_COOKIE, ..origin };
        let length = flight.frame().len();
        let counts = !self.outcome.is_repeated;
        if counts {
            self.table.count_group(id, length);
        }

        let is_failover = group.group_type == GroupType::FAST_FAILOVER;
        let is_select = group.group_type == GroupType::SELECT;
        let selected = is_select.then(|| self.select(flight, &group));
        for (index, bucket) in (0..).zip(group.buckets) {
            if is_failover && !self.is_live(group.group_type, &bucket)
                || selected.is_some_and(|it| it != Some(index))
            {
                continue;
            }
            if counts {
                self.table.count_bucket(id, index, length);
            }
            let mut copy = flight.fork();
            self.run_set(&mut copy, &[bucket.actions], origin);
            copy.finish(&mut self.switch.spares);
            if is_failover {
                break;
            }
        }
    }

    /// The index of the bucket that a select group picks for a packet, or `None` if none is live.
    /// Live buckets share traffic by weight, or equally if all their weights are 0.
    fn select(&self, flight: &InFlight<'_, M>, group: &GroupDescription<'_>) -> Option<u16> {
        let packet = flight.packet()?;
        // Seed with the group id, or chained select groups would make correlated choices (hash
        // polarisation).
        let mut hasher = XxHash32::with_seed(group.group.0);
        for value in HASHED_FIELDS.iter().filter_map(|&field| packet.field(field)) {
            hasher.write(&value.to_be_bytes());
        }

        let is_weighted = self.live_buckets(group).any(|(_, bucket)| bucket.weight != 0);
        let weight = |bucket: &Bucket<'_>| if is_weighted { bucket.weight.into() } else { 1 };
        let total: u32 = self.live_buckets(group).map(|(_, bucket)| weight(&bucket)).sum();
        let mut point = hasher.finish_32().checked_rem(total)?;
        self.live_buckets(group).find_map(|(index, bucket)| {
            let is_chosen = point < weight(&bucket);
            point = point.wrapping_sub(weight(&bucket));
            is_chosen.then_some(index)
        })
    }

    fn live_buckets<'g>(
        &self,
        group: &GroupDescription<'g>,
    ) -> impl Iterator<Item = (u16, Bucket<'g>)> {
        (0..).zip(group.buckets).filter(|(_, bucket)| self.is_live(GroupType::SELECT, bucket))
    }

    /// Whether a bucket of a group of this type may be used: if what it watches is live, or if it
    /// watches nothing and need not.
    fn is_live(&self, group_type: GroupType, bucket: &Bucket<'_>) -> bool {
        let (port, group) = (bucket.watched_port(), bucket.watched_group());
        if (port, group) == (None, None) {
            return group_type != GroupType::FAST_FAILOVER;
        }
        port.is_some_and(|port| self.is_port_live(port))
            || group.and_then(|group| self.table.group(group)).is_some_and(|group| {
                group.buckets.iter().any(|bucket| self.is_live(group.group_type, &bucket))
            })
    }

    fn is_port_live(&self, port: Port) -> bool {
        match self.switch.ports.get(port).filter(|entry| !entry.only_counts) {
            Some(entry) => entry.state().contains(PortState::LIVE),
            None if port == Port::CONTROLLER => self.switch.connections.has_controller(),
            None => self.transport.is_live(port),
        }
    }
}
