//! Flows that compare attributes in a UDP payload, beside flows for sensor packets, in both stores.

use std::fmt::Write;

use etherparse::PacketBuilder;
use sof_agent::{Config, Fixed, FixedMemory, HeapMemory, Memory, PacketFormat, PortSpec, sized};
use sof_match::Packet;
use sof_table::{Indexed, Store};
use sof_wire::openflow::Port;

use crate::harness::Harness;

/// Three kinds of packet with the same attributes: each must find only the flows of its own kind.
fn each_packet_finds_the_flow_of_its_kind<S: Store, M: Memory>() {
    let mut flows = String::new();
    for zone in 0..40 {
        for (port, kind) in [(2, "udp6,udp_dst=5688"), (3, "udp"), (4, "eth_type=0x0808")] {
            writeln!(flows, "{kind},u8@0=={zone},i16@1>{zone},actions=output:{port}").unwrap();
        }
    }
    let mut harness = Harness::<S, M>::new(Config::new(1), &flows);
    for port in 1..=4 {
        let spec = PortSpec::new(Port(port), PacketFormat::ETHERNET);
        harness.agent.add_port(harness.now, spec, &mut harness.io).unwrap();
    }

    for (zone, value) in (0..45).flat_map(|zone| [0, 20, 50].map(|value| (zone, value))) {
        for payload in [&[zone, 0, value][..], &[zone, 0], &[]] {
            let ethernet = || PacketBuilder::ethernet2([2; 6], [4; 6]);
            let (mut ipv6, mut ipv4, mut tcp) = (Vec::new(), Vec::new(), Vec::new());
            let from_ipv6 = || ethernet().ipv6([1; 16], [2; 16], 64);
            from_ipv6().udp(1, 5688).write(&mut ipv6, payload).unwrap();
            from_ipv6().tcp(1, 5688, 0, 0).write(&mut tcp, payload).unwrap();
            ethernet().ipv4([1; 4], [2; 4], 64).udp(1, 2).write(&mut ipv4, payload).unwrap();
            let sensor = [&Packet::sensor_header(None), payload].concat();

            let is_wanted = zone < 40 && value > zone && payload.len() == 3;
            for (port, frame) in [(2, ipv6), (3, ipv4), (4, sensor)] {
                let wanted = Vec::from_iter(is_wanted.then_some(port));
                assert_eq!(harness.ports_for(1, &frame), wanted, "{frame:02x?}");
            }
            assert!(harness.ports_for(1, &tcp).is_empty());
        }
    }
}

#[test]
fn the_indexed_store_reads_udp_payloads() {
    each_packet_finds_the_flow_of_its_kind::<Indexed, HeapMemory>();
}

#[test]
fn the_fixed_store_reads_udp_payloads() {
    type Table = sized!(Fixed { flows: 120, bytes: 12_000 });
    each_packet_finds_the_flow_of_its_kind::<Table, sized!(FixedMemory { ports: 4 })>();
}
