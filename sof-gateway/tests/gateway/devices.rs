//! Devices on links of their own, as switches and as sources of readings.

use std::time::Duration;

use sof_agent::{Addresses, LeanAgent, MediumAgent, PacketFormat};
use sof_control::TableStatus;
use sof_gateway::{CommandResult, Flows, Value, Via};
use sof_radio::channel::{Epoch, Security};
use sof_radio::device::{self, ConfigError, UPLINK};
use sof_radio::{Delivery, MoteAgent, PayloadError};
use sof_sim::{Network, Scenario};
use sof_wire::List;
use sof_wire::bare::{Buffer, forwarding};
use sof_wire::openflow::{
    Action, Body, BufferId, FlowFilter, MultipartReply, MultipartRequest, PacketOut, Port,
    ReplyBody, RequestBody,
};

use crate::SECOND;
use crate::device_link::{DeviceLink, KEY, Setup};
use crate::harness::Inspect;
use crate::site::{MINUTES_5, MODES};

const LORA: Setup = Setup { datagram_len: 51, timeout: Duration::from_secs(6), ..Setup::UDP };

/// A device whose packets are a destination, a source and a temperature, each of 16 bits.
fn thermometer(config: &mut device::Config) {
    config.ports = 2;
    config.format = Some(PacketFormat::addressed(|packet| {
        let &[a, b, c, d, _, _] = packet.first_chunk()?;
        Some(Addresses {
            destination: u16::from_be_bytes([a, b]),
            source: u16::from_be_bytes([c, d]),
        })
    }));
}

fn degrees(value: u16) -> Vec<u8> {
    [257, Setup::UDP.address, value].map(u16::to_be_bytes).concat()
}

fn sdwsn(source: u16, destination: u16, payload: &[u8]) -> Vec<u8> {
    let packet = &mut Buffer::<127>::new();
    forwarding::start(packet, [9, sof_radio::PAYLOAD_PROTOCOL], [source, destination]);
    packet.put(payload);
    forwarding::seal(packet);
    packet.to_vec()
}

/// The number of packets that each flow of the device has counted, in the order of its reply.
fn packet_counts(link: &mut DeviceLink<impl MoteAgent>) -> Vec<u64> {
    let heard = link.ask([MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL)).into()]);
    let flows = heard.iter().flat_map(|part| match part.message().body {
        Body::MultipartReply(MultipartReply { body: ReplyBody::Flow { flows }, .. }) => flows,
        _ => List::EMPTY,
    });
    flows.map(|flow| flow.packet_count).collect()
}

/// Sends a reading until the gateway has confirmed it.
fn confirm(link: &mut DeviceLink<impl MoteAgent>, payload: &[u8]) {
    while link.device.poll_delivery(link.now) != Some(Delivery::Confirmed) {
        _ = link.device.send_reading(link.now, payload);
        link.wait(link.setup.timeout);
    }
}

fn payloads(link: &DeviceLink<impl MoteAgent>) -> Vec<Vec<u8>> {
    link.readings.iter().map(|reading| reading.payload().to_vec()).collect()
}

/// Has the device filter by temperature, list a full table, and exchange the longest readings and
/// commands.
fn does_all_that_a_mote_does<A: MoteAgent>(setup: Setup) {
    let link = &mut DeviceLink::<A>::start(Setup { device: thermometer, ..setup });
    let routes = (1..=20).map(|to| format!("sof_dst={to},actions=1\n")).collect::<String>();
    link.install(&(routes + "sof_dst=257,u16@4>30,actions=normal"));
    let temperatures = (0..60).map(|step| step * 7 % 50);
    for value in temperatures.clone() {
        let outcome = link.send_packet(&degrees(value));
        assert_eq!(outcome, (value > 30).then_some(()).ok_or(PayloadError::NotForwarded));
    }
    let mut wanted: Vec<_> = temperatures.filter(|&value| value > 30).map(degrees).collect();
    let counts = packet_counts(link);
    assert_eq!((counts.len(), counts.iter().sum()), (21, wanted.len() as u64));

    let long: Vec<_> = (0..3).map(|byte| vec![byte; 106]).collect();
    for payload in &long {
        confirm(link, payload);
        link.gateway.send_command(link.now, setup.address, payload, MINUTES_5 * 100).unwrap();
    }
    link.run_until(|link| link.results.len() == 3);
    wanted.extend(long.clone());
    assert_eq!((payloads(link), &link.firmware.commands), (wanted, &long));
    assert_eq!(link.results, [CommandResult::Delivered; 3]);
    let longest = link.downs.iter().map(|(_, bytes)| bytes.len()).max();
    assert!(longest >= Some(setup.datagram_len.min(120)), "the link's size is not used");
}

#[test]
fn a_device_is_a_switch_at_any_size_of_datagram_despite_loss_repeats_and_reordering() {
    for (seed, datagram_len) in (0..).zip([50, 51, 64, 100, 127, 1200].repeat(4)) {
        let security = if seed % 5 == 0 { Security::Unprotected } else { KEY };
        let setup = Setup { datagram_len, security, loss: 15, seed, ..Setup::UDP };
        does_all_that_a_mote_does::<LeanAgent>(setup);
        does_all_that_a_mote_does::<MediumAgent>(setup);
    }
}

#[test]
fn timeouts_from_a_millisecond_to_minutes_work() {
    for (seed, millis) in (0..).zip([1, 6_000, 300_000]) {
        let timeout = Duration::from_millis(millis);
        does_all_that_a_mote_does::<LeanAgent>(Setup { timeout, loss: 10, seed, ..LORA });
    }
}

#[test]
fn the_longest_reading_is_confirmed_at_its_first_try_on_the_slowest_link() {
    let link = &mut DeviceLink::<LeanAgent>::start(Setup { timeout: 2 * MINUTES_5, ..LORA });
    link.wait(link.setup.timeout);
    let start = link.now;
    link.device.send_reading(link.now, &[1; 106]).unwrap();
    link.run_until(|link| !link.readings.is_empty());
    assert!(link.now.since(start) > 2 * MINUTES_5, "a mote would not have given up yet");
    link.wait(link.setup.timeout);
    assert_eq!(link.device.poll_delivery(link.now), Some(Delivery::Confirmed));
}

#[test]
fn an_idle_device_sends_only_its_keep_alives_and_one_that_is_gone_leaves() {
    for (setup, keepalive) in [(Setup::UDP, 25 * SECOND), (LORA, 600 * SECOND)] {
        let link = &mut DeviceLink::<LeanAgent>::start(setup);
        link.device.set_energy(1234);
        link.wait(keepalive / 2);
        (link.ups, link.downs) = Default::default();
        link.wait(keepalive * 100);
        assert!((100..=107).contains(&link.ups.len()), "{}", link.ups.len());
        assert!(link.ups.iter().all(|it| it.len() == 30), "{:?}", link.ups);
        assert!(link.downs.iter().all(|(_, it)| it.len() == 17), "{:?}", link.downs);
        assert_eq!((link.status().is_joined, link.status().energy), (true, Some(1234)));

        link.setup.loss = 100;
        link.wait(keepalive * 2);
        assert!(link.status().is_joined);
        link.run_until(|link| !link.has_joined);
        assert!(!link.device.is_connected());
    }
}

#[test]
fn a_device_that_listens_only_after_sending_keeps_its_session_and_gets_commands() {
    let device = |config: &mut device::Config| {
        (config.is_always_listening, config.keepalive) = (false, 3600 * SECOND);
    };
    let link = &mut DeviceLink::<LeanAgent>::start(Setup { device, ..LORA });
    link.wait(MINUTES_5);
    let start = link.now;
    link.gateway.send_command(link.now, LORA.address, b"open", MINUTES_5).unwrap();
    link.run_until(|link| !link.results.is_empty() || !link.status().is_joined);
    assert_eq!(link.results, [CommandResult::Delivered]);
    assert!((3000..3600).contains(&link.now.since(start).as_secs()));

    link.wait(MINUTES_5);
    link.install("actions=normal");
    assert_eq!(link.gateway.traffic().introductions.count, 1);
}

fn has_its_own_ports<A: MoteAgent>() {
    let link = &mut DeviceLink::<A>::start(Setup { device: thermometer, ..Setup::UDP });
    let heard = link.ask([MultipartRequest::new(RequestBody::PortDescription).into()]);
    let Body::MultipartReply(MultipartReply { body: ReplyBody::PortDescription { ports }, .. }) =
        heard[0].message().body
    else {
        panic!("{heard:?}")
    };
    let names: Vec<_> =
        ports.iter().map(|it| (it.port, it.name.to_str().unwrap().to_owned())).collect();
    let wanted =
        [(Port(1), "port1"), (Port(2), "port2"), (UPLINK, "uplink"), (Port::LOCAL, "application")];
    assert_eq!(names, wanted.map(|(port, name)| (port, name.to_owned())));

    link.install(
        "group_id=1,type=ff,bucket=watch_port:1,actions=1,bucket=watch_port:2,actions=2
         in_port=local,actions=group:1
         in_port=1,actions=local,3
         in_port=2,actions=controller,257",
    );
    let packet = degrees(20);
    link.send_packet(&packet).unwrap();
    link.firmware.dead_port = Some(Port(1));
    link.send_packet(&packet).unwrap();
    for port in [Port(1), Port(2)] {
        link.device.handle_packet(link.now, port, &packet, &mut link.firmware);
    }
    let addresses = Addresses { source: 70, destination: 257 };
    let data = &[&sof_match::Packet::sensor_header(Some(addresses))[..], &packet].concat();
    let actions = List::new(&[Action::Output { port: Port::FLOOD, max_len: 0 }]);
    let flood = PacketOut { buffer: BufferId::NONE, in_port: Port::CONTROLLER, actions, data };
    link.ask([flood.into(), flood.into()]);

    let ports = [Port(1), Port(2), Port::LOCAL, Port::FLOOD, Port::FLOOD];
    assert_eq!(link.firmware.sent, ports.map(|port| (port, packet.clone())));
    assert_eq!(link.device.losses().undelivered, 1, "port 3 does not exist");
    let paths: Vec<_> = link.readings.iter().map(|it| (it.via, it.is_authentic)).collect();
    assert_eq!(paths, [(Via::PacketIn(70), false), (Via::Uplink(70), false)]);
}

#[test]
fn flows_groups_and_packet_outs_reach_a_devices_own_ports() {
    has_its_own_ports::<LeanAgent>();
    has_its_own_ports::<MediumAgent>();
}

#[test]
fn a_packet_from_a_port_that_the_device_lacks_is_dropped_and_is_no_authentic_reading() {
    fn run<A: MoteAgent>() {
        let link = &mut DeviceLink::<A>::start(Setup::UDP);
        link.install("actions=normal");
        let ports = [Port(0), Port(1), UPLINK, Port::CONTROLLER, Port::LOCAL];
        for (number, port) in (0..).zip(ports) {
            link.device.handle_packet(
                link.now,
                port,
                &sdwsn(70, 257, &[number]),
                &mut link.firmware,
            );
            link.wait(SECOND);
        }
        assert_eq!((payloads(link), link.device.losses().undelivered), (vec![vec![4]], 4));
    }
    run::<LeanAgent>();
    run::<MediumAgent>();
}

#[test]
fn attributes_count_from_a_motes_header_unless_the_device_has_its_own_format() {
    fn values<A: MoteAgent>(setup: Setup, flows: &str, packet: &[u8]) -> Vec<(Via, Value)> {
        let (link, flows) = (&mut DeviceLink::<A>::start(setup), Flows::parse(flows).unwrap());
        link.gateway.set_flows(&flows);
        link.wait(5 * SECOND);
        link.send_packet(packet).unwrap();
        confirm(link, &[0, 32]);
        assert!(link.readings.iter().all(|it| it.is_authentic && it.mote == 70));
        link.readings.iter().map(|it| (it.via, flows.values(it).next().unwrap().1)).collect()
    }
    let bare = |config: &mut device::Config| config.format = Some(PacketFormat::UNADDRESSED);
    let (bare, actions) = (Setup { device: bare, ..Setup::UDP }, "t>30,actions=normal,controller");
    let packet = &sdwsn(70, 257, &[0, 31]);
    for values in [
        values::<LeanAgent>(
            Setup::UDP,
            &format!("attribute t u16@10\nsof_dst=257,{actions}"),
            packet,
        ),
        values::<MediumAgent>(bare, &format!("attribute t u16@0\n{actions}"), &[0, 31]),
        values::<LeanAgent>(bare, &format!("attribute t u16@0\n{actions}"), &[0, 31]),
    ] {
        let by_flows = [Via::Uplink(70), Via::PacketIn(70)].map(|via| (via, Value::Integer(31)));
        assert_eq!((&values[..2], values[2].1), (&by_flows[..], Value::Integer(32)));
    }
}

#[test]
fn packets_that_the_uplink_cannot_take_are_counted_by_cause() {
    let link = &mut DeviceLink::<LeanAgent>::start(Setup { device: thermometer, ..Setup::UDP });
    link.install("actions=normal");
    for packet in [vec![1; 100], vec![1; 100], vec![1; 117]] {
        link.device.handle_packet(link.now, Port(1), &packet, &mut link.firmware);
    }
    assert_eq!(link.send_packet(&[1; 117]), Err(PayloadError::TooLong));
    link.wait(30 * SECOND);
    let losses = link.status().losses.unwrap();
    assert_eq!((link.readings.len(), losses.queue_full, losses.unfit), (1, 1, 1));

    link.setup.loss = 100;
    link.run_until(|link| !link.device.is_connected());
    assert_eq!(link.send_packet(&degrees(1)), Err(PayloadError::NotForwarded));
    assert_eq!(link.device.send_reading(link.now, &[1]), Err(PayloadError::NotJoined));
    assert_eq!(link.device.losses().undelivered, 1);
}

#[test]
fn either_end_may_restart_and_the_flows_stay() {
    for seed in 0..10 {
        let link = &mut DeviceLink::<MediumAgent>::start(Setup { loss: 15, seed, ..Setup::UDP });
        link.install("sof_dst=257,actions=normal\nsof_dst=5,actions=local");
        let digest = link.device.agent().inspect().digest();

        link.restart_device();
        link.run_until(|link| link.device.agent().inspect().digest() == digest);
        confirm(link, &[1]);
        link.restart_gateway();
        confirm(link, &[2]);
        link.run_until(|link| link.has_joined);
        assert_eq!(link.gateway.table(70).unwrap().digest(), digest);
        assert_eq!(payloads(link), [[1], [2]]);
    }
}

#[test]
fn the_shortest_datagram_learns_of_a_restarted_gateway_at_its_first_retransmission() {
    let link = &mut DeviceLink::<LeanAgent>::start(Setup::UDP);
    link.wait(SECOND);
    link.restart_gateway();
    (link.ups, link.downs) = Default::default();
    link.device.send_reading(link.now, &[]).unwrap();
    link.run_until(|link| !link.device.is_connected());
    assert_eq!([link.ups[0].len(), link.ups[1].len(), link.downs[0].1.len()], [23, 25, 25]);
    assert_eq!(link.device.poll_delivery(link.now), Some(Delivery::Unconfirmed));
}

#[test]
fn a_flow_that_times_out_is_reported_before_the_next_keep_alive() {
    let link = &mut DeviceLink::<LeanAgent>::start(LORA);
    link.install("hard_timeout=60,actions=normal");
    link.wait(70 * SECOND);
    assert!(link.gateway.table(70).unwrap().is_empty());
}

#[test]
fn polls_for_counters_all_reach_a_fast_device_and_leave_a_slow_link_mostly_free() {
    let [fast, slow] = [Setup::UDP, LORA].map(|setup| {
        let link = &mut DeviceLink::<LeanAgent>::start(setup);
        link.install("actions=local");
        let is_exact = |sent| {
            link.send_packet(&sdwsn(70, 5, &[])).unwrap();
            link.wait(20 * SECOND);
            packet_counts(link) == [sent]
        };
        let exact = (1..=30).map(is_exact).filter(|&is_exact| is_exact).count();
        (exact, link.ups.len())
    });
    assert!(fast.0 == 30 && (1..10).contains(&slow.0) && slow.1 * 3 < fast.1, "{fast:?} {slow:?}");
}

#[test]
fn a_device_gets_the_users_flows_whoever_owns_the_tables() {
    for (mode, gateway) in MODES {
        let link = &mut DeviceLink::<MediumAgent>::start(Setup { gateway, ..Setup::UDP });
        for destination in [5, 6] {
            let flows = Flows::parse(&format!("priority=9,sof_dst={destination},actions=local"));
            link.gateway.set_flows(&flows.unwrap());
            link.wait(10 * SECOND);
            link.send_packet(&sdwsn(70, destination, &[])).unwrap();
            assert_eq!(link.firmware.sent.pop().map(|(port, _)| port), Some(Port::LOCAL), "{mode}");
        }
        let is_managed = mode != "controllers";
        assert_eq!(link.send_packet(&sdwsn(70, 257, &[])).is_ok(), is_managed, "{mode}");
        assert_eq!(link.status().table, is_managed.then_some(TableStatus::Settled), "{mode}");
        assert_eq!((link.status().hops, link.status().parent), (None, None));
    }
}

pub fn mesh() -> Option<Network> {
    let text =
        "version = 1\nduration = '1h'\nlayout.grid = { columns = 5, rows = 3, spacing_m = 40 }
                [[traffic]]\nconfirmed = true\nevery = '60s'";
    Some(Network::new(&Scenario::parse(text).unwrap(), 1))
}

#[test]
fn a_busy_device_changes_no_packet_of_the_radio() {
    for (mode, gateway) in MODES {
        let [alone, beside] = [100, 10].map(|loss| {
            let mut link =
                DeviceLink::<LeanAgent>::new(Setup { gateway, loss, ..Setup::UDP }, mesh());
            for second in 0..200_u8 {
                link.device.poll_delivery(link.now);
                _ = link.device.send_reading(link.now, &[second]);
                if second % 50 == 49 {
                    link.restart_device();
                }
                link.wait(SECOND);
            }
            link
        });
        assert!(beside.status().readings > 150 && alone.radio_packets.len() > 50, "{mode}");
        assert_eq!((alone.gateway.motes().count(), beside.gateway.motes().count()), (15, 16));
        assert!(alone.radio_packets == beside.radio_packets, "{mode}");
    }
}

#[test]
fn a_link_that_is_too_small_or_a_timeout_out_of_range_is_refused() {
    let new = |address, datagram_len, micros| {
        let timeout = Duration::from_micros(micros);
        device::Config::new(address, KEY, Epoch::new(1), datagram_len, timeout).err()
    };
    assert_eq!([new(1, 50, 1_000), new(1, usize::MAX, 600_000_000)], [None; 2]);
    assert_eq!(new(1, 49, 1_000), Some(ConfigError::DatagramLen));
    assert_eq!([new(1, 50, 999), new(1, 50, 600_001_000)], [Some(ConfigError::Timeout); 2]);
    assert!(matches!(new(257, 50, 1_000), Some(ConfigError::Address(_))));
}
