//! The readings and packet-outs of motes whose packet format is not SDWSN.

use sof_gateway::{Flows, Reading, Value, Via};
use sof_match::Packet;
use sof_wire::List;
use sof_wire::openflow::{Action, PacketOut, Port};

use crate::site::{Site, with_policy};

/// Sink 1, and motes 2 and 3 in a row behind it, each with 9 readings whose first value is 32.
fn site(format: &str, more: &str, configure: fn(&mut sof_gateway::Config)) -> Site {
    let scenario = format!(
        "layout.grid = {{ columns = 3, rows = 1, spacing_m = 15 }}\nmotes.format = '{format}'\n\
         [[traffic]]\nstart = '1min'\nstop = '4min'\nevery = '20s'\nfirst_reading = 32\n{more}"
    );
    Site::new(&scenario, configure)
}

/// The source that a simulated reading states in its payload.
fn source(reading: &Reading) -> u16 {
    assert_eq!(reading.payload().len(), 8);
    u16::from_be_bytes([reading.payload()[0], reading.payload()[1]])
}

fn assert_all_came(site: &Site, first_value_at: u16) {
    let flows = Flows::parse(&format!("attribute first u16@{first_value_at}")).unwrap();
    assert_eq!((site.readings.len(), site.gateway.reading_counts().lost_on_line), (18, 0));
    for reading in &site.readings {
        assert_eq!(Vec::from_iter(flows.values(reading)), [("first", Value::Integer(32))]);
    }
}

#[test]
fn a_sink_passes_on_packets_of_each_format_whoever_routes_them() {
    for configure in [with_policy, |it: &mut sof_gateway::Config| it.is_standalone = true] {
        // MINI-FLOW's header has 10 bytes, and the simulator's locations 8.
        for (format, first_value_at) in [("mini-flow", 22), ("attributes", 4)] {
            let mut site = site(format, "", configure);
            site.run(300);
            assert_all_came(&site, first_value_at);
            for reading in &site.readings {
                let mote = if format == "attributes" { 0xffff } else { source(reading) };
                assert_eq!(
                    (reading.mote, reading.via, reading.is_authentic),
                    (mote, Via::Sink(1), false)
                );
            }
        }
    }
}

#[test]
fn a_sink_states_the_source_of_a_packet_in_the_users_own_format() {
    let mut site = site("sdwsn", "", |_| {});
    // The shim, the packet, its source and destination, the sink, and the sink's count of packets.
    let line = [&[0x3f, 6, 64][..], &[4, 255, 32], &[0, 4, 1, 1], &[0, 1], &[0, 1]].concat();
    for length in 0..=line.len() {
        let result = site.gateway.handle_packet(site.network.now(), &line[..length]);
        assert_eq!(result.is_ok(), length == line.len());
    }
    site.run(1);
    let [reading] = &site.readings[..] else { panic!("{:?}", site.readings) };
    assert_eq!(
        (reading.mote, reading.via, reading.payload()),
        (4, Via::Sink(1), &[4, 255, 32][..])
    );
}

#[test]
fn a_confirmed_reading_has_the_offsets_of_a_payload() {
    for (format, first_value_at) in [("mini-flow", 14), ("attributes", 4)] {
        let mut site = site(format, "confirmed = true", with_policy);
        site.run(300);
        assert_all_came(&site, first_value_at);
        assert!(site.readings.iter().all(|it| it.is_authentic && it.mote == source(it)));
    }
}

#[test]
fn a_packet_in_is_authentic_only_from_the_mote_that_made_the_packet() {
    for (format, first_value_at) in [("mini-flow", 22), ("attributes", 4)] {
        let mut site = site(format, "", |config| config.is_standalone = true);
        let of_mote_3 = if format == "attributes" { "u16@0==3" } else { "sof_src=3" };
        let text = format!(
            "priority=2,{of_mote_3},in_port=local,actions=normal\npriority=1,actions=controller"
        );
        site.gateway.set_flows(&Flows::parse(&text).unwrap());
        site.run(300);
        assert_all_came(&site, first_value_at);
        for reading in &site.readings {
            let is_first_hand = source(reading) == 2;
            let is_known = is_first_hand || format == "mini-flow";
            assert_eq!((reading.via, reading.is_authentic), (Via::PacketIn(2), is_first_hand));
            assert_eq!(reading.mote, if is_known { source(reading) } else { 0xffff });
        }
    }
}

#[test]
fn floods_without_addresses_are_told_apart_by_all_their_bytes() {
    let mut site = site("attributes", "", |_| {});
    site.join(3);
    let switches = site.connect_all();
    site.install(&switches, "in_port=2,u8@1==99,actions=local");
    for zone in [7, 8, 7] {
        let frame = [&Packet::sensor_header(None)[..], &[zone, 99]].concat();
        site.send(switches[1], PacketOut::new(List::new(&[Action::output(Port::FLOOD)]), &frame));
        site.run(2);
    }
    assert_eq!(Vec::from_iter(site.readings.iter().map(Reading::payload)), [[7, 99], [8, 99]]);
    assert_eq!(site.status(2).withheld.repeated_floods, 1);
}
