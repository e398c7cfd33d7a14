//! Packets in a batch have exactly the effect that they have one by one.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::RngSeed;
use sof_agent::{Arrival, Config, Fixed, FixedMemory, Memory, PacketFormat, PortSpec, sized};
use sof_table::Store;
use sof_wire::List;
use sof_wire::openflow::{
    FlowFilter, FlowMod, GroupId, MeterBand, MeterCommand, MeterFlags, MeterId, MeterMod,
    MultipartRequest, Port, RequestBody,
};

use crate::harness::{Harness, report, udp};

const GROUPS: &str = "group_id=1,type=select,bucket=2,bucket=3
    group_id=2,type=ff,bucket=watch_port:9,2,bucket=watch_port:3,push_vlan:0x8100,3";

/// Flows that between them use timers, quenching, aggregates, groups, a meter and rewriting.
const FLOWS: &[&str] = &[
    "priority=0,actions=controller",
    "priority=1,in_port=4,actions=set_field:1->metadata,goto_table:1",
    "table=1,metadata=1,actions=meter:1,flood",
    "sof_dst=1,idle_timeout=1,send_flow_rem,actions=2,3",
    "sof_dst=2,hard_timeout=2,send_flow_rem,actions=group:2",
    "sof_dst=3,actions=aggregate(max,u16@8,count=3,wait_ms=40),2",
    "udp,udp_src=1,hard_timeout=2,actions=dec_ttl,set_field:9->udp_dst,goto_table:1",
    "table=1,udp,udp_dst=9,actions=write_actions(group:1)",
    "udp,udp_src=2,actions=group:2,controller",
];

/// The milliseconds since the packet before, the port, and the bytes.
type Packet = (u64, u32, Vec<u8>);

/// Ports 1 and 2 carry Ethernet, and the rest are neighbours on a radio, so a packet may be invalid.
fn packet() -> impl Strategy<Value = Packet> {
    let valid = prop_oneof![
        (1..=2u32, (0..3u16).prop_map(udp)),
        (3..=5u32, (0..6u16, any::<u16>()).prop_map(|(to, number)| report(to, number))),
    ];
    let any = (0..=5u32, vec(any::<u8>(), 0..200));
    let gap = prop_oneof![20 => Just(0), 5 => 0..20u64, 1 => 0..1500u64];
    (gap, prop_oneof![8 => valid, 1 => any]).prop_map(|(gap, (port, bytes))| (gap, port, bytes))
}

#[derive(Clone, Debug)]
struct Case {
    flows: Vec<&'static str>,
    batches: Vec<Vec<Packet>>,
    /// With a short slice, flows time out and are deleted over several packets.
    slice_len: Option<usize>,
    counts_radio_ports: bool,
}

/// All that the agent sends for a case, its counts, and its statistics at the end.
fn run<S: Store, M: Memory>(case: &Case, is_batched: bool) -> impl PartialEq + std::fmt::Debug {
    let mut config = Config::new(1);
    (config.radio, config.quenching.ethernet) = (Some(PacketFormat::ZIGBEE), true);
    config.counts_radio_ports = case.counts_radio_ports;
    let mut switch = Harness::<S, M>::new(config, GROUPS);
    for port in [Port(1), Port(2)] {
        let spec = PortSpec::new(port, PacketFormat::ETHERNET);
        switch.agent.add_port(switch.now, spec, &mut switch.io).unwrap();
    }
    let (command, flags) = (MeterCommand::ADD, MeterFlags::PKTPS);
    let bands = [MeterBand::Drop { rate: 5, burst_size: 0 }];
    switch.send(MeterMod { command, flags, meter: MeterId(1), bands: List::new(&bands) });
    switch.install(&case.flows.join("\n"));
    (switch.io.silent, switch.io.slice_len) = (Some(vec![Port(9)]), case.slice_len);

    for (index, batch) in case.batches.iter().enumerate() {
        if index == 2 {
            switch.send(FlowMod::DELETE_ALL);
        }
        let Harness { agent, io, now, .. } = &mut switch;
        let arrivals = batch.iter().map(|(gap, port, packet)| {
            *now = *now + Duration::from_millis(*gap);
            Arrival { time: *now, port: Port(*port), packet }
        });
        if is_batched {
            agent.handle_packets(&Vec::from_iter(arrivals), io);
        } else {
            arrivals.for_each(|it| agent.handle_packet(it.time, it.port, it.packet, io));
        }
    }
    switch.io.slice_len = None;
    for request in [
        RequestBody::Flow(FlowFilter::ALL),
        RequestBody::Table,
        RequestBody::Port { port: Port::ANY },
        RequestBody::Group { group: GroupId::ALL },
        RequestBody::Meter { meter: MeterId::ALL },
    ] {
        switch.send(MultipartRequest::new(request));
    }
    let Harness { agent, io, .. } = switch;
    (io.packets, io.messages, agent.counts(), agent.poll_timeout())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_batch_sends_and_counts_the_same_as_single_packets(
        flows in subsequence(FLOWS, 3..=FLOWS.len()),
        batches in vec(vec(packet(), 0..150), 1..4),
        slice_len in select(&[None, Some(1)][..]),
        counts_radio_ports in prop::bool::weighted(0.2),
    ) {
        type Table = sized!(Fixed { flows: 16, bytes: 2000, groups: 3, buckets: 8 });
        type Small = sized!(FixedMemory { ports: 3, tables: 2 });
        let case = Case { flows, batches, slice_len, counts_radio_ports };
        let on_heap = run::<sof_table::Indexed, sof_agent::HeapMemory>;
        prop_assert_eq!(on_heap(&case, true), on_heap(&case, false));
        prop_assert_eq!(run::<Table, Small>(&case, true), run::<Table, Small>(&case, false));
    }
}
