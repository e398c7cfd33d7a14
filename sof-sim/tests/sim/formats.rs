//! Scenarios whose motes have another packet format than SDWSN.

use sof_radio::Framed;
use sof_sim::Scenario;
use sof_wire::Position;
use sof_wire::ieee802154::{Address, Frame};
use sof_wire::mini_flow::{self, Direction, Locations, PacketType};

use crate::{CYCLE, PAIR, example, frames, parse, run};

const FORMATS: [&str; 2] = ["motes.format=mini-flow", "motes.format=attributes"];
const AGENTS: [&str; 2] = ["motes.agent=full", "motes.agent=lean"];
const GRID: &str = "layout.grid={ columns = 3, rows = 3, spacing_m = 40 }";
const READINGS: &str = r#"traffic=[{ start = "3min", stop = "9min", every = "20s" }]"#;

/// The sender, receiver and bytes of each MINI-FLOW data packet on the air.
fn mini_flow_data(scenario: &Scenario) -> Vec<(u16, u16, Vec<u8>)> {
    let data = frames(scenario, 1, 1).into_iter().filter_map(|sent| {
        let frame = Frame::parse(&sent.bytes).unwrap();
        let Address::Short(receiver) = frame.destination? else { return None };
        let is_data = mini_flow::Header::parse(frame.payload).ok()?.packet_type == PacketType::DATA;
        is_data.then(|| (sent.sender, receiver, frame.payload.to_vec()))
    });
    data.collect()
}

#[test]
fn routers_and_leaves_of_either_agent_deliver_in_each_format() {
    for format in FORMATS {
        for agent in AGENTS {
            let figures =
                run(&parse(PAIR, &[GRID, READINGS, CYCLE, format, agent, "motes.leaves=9"]));
            assert_eq!(figures.of("delivery_ratio"), 1.0, "{format} {agent}");
            // The motes of the grid are 18 hops from its corner in all.
            let hops = figures.of("data_transmissions") / figures.of("readings");
            assert!((18.0 / 8.0..2.6).contains(&hops), "{format} {agent}: {hops}");
        }
    }
}

#[test]
fn confirmed_readings_arrive_in_each_format() {
    let confirmed =
        r#"traffic=[{ start = "3min", stop = "9min", every = "1min", confirmed = true }]"#;
    for format in FORMATS {
        let figures = run(&parse(PAIR, &[confirmed, format]));
        assert_eq!((figures.of("delivered"), figures.of("data_transmissions")), (6.0, 0.0));
    }
}

#[test]
fn every_loss_has_a_cause_in_each_format() {
    let burst = r#"traffic=[{ start = "3min", every = "2s", burst = 12, bytes = 100 }]"#;
    let failure = r#"event=[{ at = "5min", stop = 2 }, { at = "7min", restart = "controller" }]"#;
    for format in FORMATS {
        for agent in AGENTS {
            let settings = [GRID, burst, failure, CYCLE, "radio.loss=0.2", format, agent];
            let figures = run(&parse(PAIR, &settings));
            assert!(figures.of("delivered") > 100.0 && figures.of("delivery_ratio") < 0.9);
            assert_eq!(figures.of("lost.unexplained"), 0.0, "{format} {agent}");
        }
    }
}

#[test]
fn flows_stop_packets_at_their_source_by_their_attributes() {
    let zones = r#"traffic=[
        { from = [3, 9], start = "3min", stop = "9min", every = "20s", first_reading = 7 },
        { from = [5, 8], start = "3min", stop = "9min", every = "20s", first_reading = 8 },
    ]"#;
    let flows = "flows=[{ text = 'priority=2,u16@4!=7,actions=drop' }]";
    for agent in AGENTS {
        let scenario = parse(PAIR, &[GRID, zones, flows, FORMATS[1], agent]);
        let figures = run(&scenario);
        assert_eq!((figures.of("delivered"), figures.of("lost.not_forwarded")), (36.0, 36.0));
        let sent = frames(&scenario, 1, 1);
        let packets = sent.iter().filter_map(|it| Framed::parse(it.bytes.get(9..)?));
        let data = Vec::from_iter(packets.map(|it| it.packet()).filter(|it| it.len() == 8));
        assert!(data.len() >= 18 * 6 && data.iter().all(|packet| packet[4..6] == [0, 7]));
    }
}

#[test]
fn mini_flows_packets_name_their_sinks_locations_and_next_hops() {
    let row = "layout.grid={ columns = 5, rows = 1, spacing_m = 40 }";
    let traffic = r#"traffic=[
        { from = 4, start = "3min", bytes = 40 },
        { from = 4, to = 1, start = "4min" },
        { from = 4, to = 3, start = "5min", stop = "6min", every = "5s" },
    ]"#;
    let data = mini_flow_data(&parse(PAIR, &[row, "sinks=[1, 5]", traffic, FORMATS[0]]));
    let mut kinds = Vec::new();
    for (_, receiver, bytes) in &data {
        let packet = mini_flow::Packet::parse(bytes).unwrap();
        let Locations { source, destination } = packet.locations.unwrap();
        assert_eq!((packet.candidate, source), (Some(*receiver), Position { x: 1200, y: 0 }));
        kinds.push((packet.direction, packet.sinks, destination.x, bytes[1]));
    }
    kinds.dedup();
    assert_eq!(kinds.first(), Some(&(Direction::Uplink, 0b11, 1600, 40)));
    assert_eq!(kinds.last(), Some(&(Direction::IntraLink, 0, 800, 26)));
}

#[test]
fn what_a_format_cannot_carry_is_refused() {
    for (settings, reason) in [
        ([FORMATS[1], "traffic=[{ to = 1 }]"], "have no address"),
        ([FORMATS[1], "flows=[{ text = 'sof_dst=2,actions=drop' }]"], "packets with addresses"),
        ([FORMATS[0], "flows=[{ text = 'u8@0==2,actions=drop' }]"], "without addresses"),
        ([FORMATS[0], "traffic=[{ bytes = 25 }]"], "at least 26 bytes"),
        (["motes.format=zigbee", "name=x"], "`sdwsn`, `mini-flow`, `attributes`"),
    ] {
        let error = Scenario::parse_with(PAIR, &settings, |name| std::fs::File::open(name));
        let error = error.unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}

#[test]
fn the_controller_writes_each_downlinks_path_into_its_header() {
    for agent in AGENTS {
        let settings = [
            "duration=8min",
            "traffic.0.stop=7min",
            "traffic.1.stop=7min",
            "motes.leaves=15",
            "motes.poll=5s",
            agent,
        ];
        let scenario = example("mini-flow-downlink", &settings);
        let figures = run(&scenario);
        assert!(figures.of("delivery_ratio") > 0.99 && figures.of("lost.unexplained") == 0.0);

        let (mut routed, mut longest) = (0, 0);
        for (sender, receiver, bytes) in mini_flow_data(&scenario) {
            let packet = mini_flow::Packet::parse(&bytes).unwrap();
            assert_eq!(packet.route.is_some(), packet.direction == Direction::Downlink);
            let Some(relays) = packet.route else { continue };
            let path = Vec::from_iter(
                [packet.source].into_iter().chain(relays).chain([packet.destination]),
            );
            assert!(path.windows(2).any(|hop| hop == [sender, receiver]), "{path:?}");
            (routed, longest) = (routed + 1, longest.max(path.len()));
        }
        assert!(routed > 300 && longest >= 6, "{routed} {longest}");
    }
}

#[test]
fn a_downlink_takes_flows_if_it_goes_by_location_or_has_no_room_for_its_path() {
    for setting in ["policies.mini-flow.downlink=ld", "traffic.1.bytes=113"] {
        let traffic =
            ["traffic.0.stop=3min", "traffic.1.stop=7min", "traffic.1.from=1", "traffic.1.to=18"];
        let scenario =
            example("mini-flow-downlink", &[&traffic[..], &["duration=8min", setting]].concat());
        let figures = run(&scenario);
        assert!(
            figures.of("delivery_ratio") > 0.98 && figures.of("packet_ins") < 30.0,
            "{setting}"
        );
        let data = mini_flow_data(&scenario);
        assert!(data.iter().filter(|(_, receiver, _)| *receiver == 18).count() > 100);
        assert!(data.iter().all(|it| mini_flow::Packet::parse(&it.2).unwrap().route.is_none()));
    }
}

#[test]
fn every_policy_delivers_in_each_format() {
    let policies = ["shortest-path", "directed", "energy-aware", "mini-flow", "sd-ear", "balanced"];
    for policy in policies.map(|name| format!("policy={name}")) {
        for format in FORMATS {
            let figures = run(&parse(PAIR, &[GRID, READINGS, format, &policy]));
            assert_eq!(figures.of("delivery_ratio"), 1.0, "{policy} {format}");
        }
    }
}

#[test]
fn sd_ear_hands_its_requests_over_in_mini_flows_packets() {
    let figures = run(&example("sd-ear", &["duration=14min", FORMATS[0]]));
    assert!(figures.of("handovers") >= 10.0 && figures.of("delivery_ratio") > 0.9);
}
