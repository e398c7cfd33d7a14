//! Motes whose data packets are not SDWSN's. Each test runs with both agents.

use std::time::Duration;

use sof_match::Packet;
use sof_radio::channel::extension::SUBSCRIPTION;
use sof_radio::{
    Addresses, AnyFormat, Config, DataFormat, DestinationAttributes, DutyCycle, Framed, LeanAgent,
    Mote, MoteAgent, PayloadError, Port,
};
use sof_wire::directed;
use sof_wire::mini_flow::{self, Direction, PacketType};
use sof_wire::openflow::{Action, Attribute, Body, Cast, PacketOut};
use sof_wire::sdwsn::{self, CONTROLLER};
use sof_wire::{Encode, List};

use crate::network::{Network, SINK, SentFrame, TestAgent, line, plain};

/// Makes a test for each agent of each generic function.
macro_rules! with_both_agents {
    ($($name:ident,)*) => {$(
        mod $name {
            #[test]
            fn lean() {
                super::$name::<super::LeanAgent>();
            }

            #[test]
            fn complete() {
                super::$name::<super::TestAgent>();
            }
        }
    )*};
}

with_both_agents! {
    attributes_are_compared_from_the_first_byte_and_cost_three_on_the_air,
    data_that_looks_like_a_motes_own_packets_stays_data,
    a_loop_ends_after_64_hops_in_every_format,
    a_flood_is_one_broadcast_from_each_mote_in_every_format,
    a_packet_for_a_sink_outlives_the_parent_in_every_format,
    a_packet_keeps_its_ttl_while_it_waits_for_an_anycast,
    packets_without_addresses_are_quenched_by_their_attributes,
    a_packet_in_that_finds_the_channel_congested_is_counted,
    a_packet_out_needs_the_formats_ether_type,
    mini_flow_follows_its_source_route_and_names_each_hop,
    a_payload_is_refused_where_the_format_has_no_header_for_it,
    a_mote_refuses_the_data_of_another_format,
}

/// A format whose packets start with one byte each for the source and destination, where 255 is
/// any sink.
const SHORT: DataFormat = DataFormat::addressed(|packet| {
    let &[source, destination] = packet.first_chunk()?;
    let destination = if destination == 255 { CONTROLLER } else { destination.into() };
    Some(Addresses { source: source.into(), destination })
});

const DIAMOND: &[(u16, u16)] = &[(SINK, 2), (SINK, 3), (2, 4), (3, 4)];

fn network<A: MoteAgent>(
    pairs: &[(u16, u16)],
    configure: fn(&mut Config),
    format: DataFormat,
    flows: &str,
) -> Network<AnyFormat<A>> {
    let make = Box::new(move |now, config| Mote::with_format(now, config, format));
    let mut network = Network::of_motes(pairs, configure, make).join();
    for mote in Vec::from_iter(network.nodes.keys().copied()) {
        network.install(mote, flows);
    }
    network.air.clear();
    network
}

/// Each format, with a packet from mote 4 to any sink.
fn uplink_packets() -> [(DataFormat, Vec<u8>); 3] {
    let mini_flow = mini_flow::Packet::new(PacketType::DATA, 4, CONTROLLER, &[32]);
    [
        (DataFormat::ATTRIBUTES, vec![7, 32]),
        (SHORT, vec![4, 255, 32]),
        (DataFormat::MINI_FLOW, mini_flow.encode_to_vec().unwrap()),
    ]
}

impl<A: MoteAgent> Network<A> {
    fn offer(&mut self, mote: u16, packet: &[u8]) -> Result<(), PayloadError> {
        self.with(mote, |mote, now, application| mote.send_packet(now, packet, application))
    }

    fn received(&self, mote: u16) -> &[Vec<u8>] {
        &self.nodes[&mote].application.packets
    }

    /// The frames with data in another format than SDWSN.
    fn data(&self) -> Vec<&SentFrame> {
        let is_data =
            |it: &&SentFrame| it.protocol().is_none() && Framed::parse(&it.payload).is_some();
        self.air.iter().filter(is_data).collect()
    }

    fn packet_ins(&mut self, mote: u16) -> Vec<&'static [u8]> {
        let frame = |message| match message {
            Body::PacketIn(packet_in) => packet_in.data,
            other => panic!("{other:?}"),
        };
        self.messages(mote).into_iter().map(frame).collect()
    }

    fn packet_out(&mut self, mote: u16, port: Port, addresses: Option<Addresses>, packet: &[u8]) {
        let frame = [&Packet::sensor_header(addresses), packet].concat();
        self.send(mote, PacketOut::new(List::new(&[Action::output(port)]), &frame));
        self.run(2);
    }
}

fn attributes_are_compared_from_the_first_byte_and_cost_three_on_the_air<A: MoteAgent>() {
    let flows = "u8@0==7,i8@1>30,actions=normal\npriority=50000,eth_type=0x0802,actions=drop";
    let mut network = network::<A>(&line(3), plain, DataFormat::ATTRIBUTES, flows);
    assert_eq!(network.offer(3, &[7, 25]), Err(PayloadError::NotForwarded));
    assert_eq!(network.offer(3, &[8, 32]), Err(PayloadError::NotForwarded));
    assert_eq!(network.offer(3, &[]), Err(PayloadError::NotForwarded));
    assert_eq!(network.offer(3, &[7; 114]), Err(PayloadError::TooLong));
    let longest = [&[7][..], &[99; 112]].concat();
    assert_eq!((network.offer(3, &[7, 32]), network.offer(3, &longest)), (Ok(()), Ok(())));
    network.run(1);
    assert_eq!(network.received(SINK), [vec![7, 32], longest]);
    let short = network.data().into_iter().map(|it| &it.payload[..]).filter(|it| it.len() < 116);
    assert_eq!(Vec::from_iter(short), [[0x3d, 5, 64, 7, 32], [0x3d, 5, 63, 7, 32]]);
}

fn data_that_looks_like_a_motes_own_packets_stays_data<A: MoteAgent>() {
    // The fourth byte on the air is where a forwarding header has its protocol number.
    for protocol in 16..32 {
        let mini_flow = mini_flow::Packet::new(PacketType::DATA, 2, CONTROLLER, &[0; 20]);
        let mini_flow = mini_flow::Packet { sinks: protocol, ..mini_flow }.encode_to_vec().unwrap();
        for (format, packet) in
            [(DataFormat::ATTRIBUTES, vec![protocol; 30]), (DataFormat::MINI_FLOW, mini_flow)]
        {
            let mut network = network::<A>(&line(2), plain, format, "actions=normal");
            network.offer(2, &packet).unwrap();
            network.run(1);
            assert_eq!((network.delivered(SINK), network.mote(SINK).losses().refused), (1, 0));
        }
    }
}

fn a_loop_ends_after_64_hops_in_every_format<A: MoteAgent>() {
    for (format, packet) in uplink_packets() {
        let mut network = network::<A>(&line(4), plain, format, "actions=in_port");
        network.install(4, "priority=40000,in_port=local,actions=3");
        network.offer(4, &packet).unwrap();
        network.run(5);
        assert_eq!((network.data().len(), network.mote(4).losses().looped), (64, 1));
    }
}

#[test]
fn a_loop_ends_though_each_mote_on_it_keeps_the_packet_back() {
    let flows = "actions=aggregate(min,u8@1,count=5,wait_ms=100),in_port";
    let mut network = network::<TestAgent>(&line(3), plain, DataFormat::ATTRIBUTES, flows);
    network.install(3, "priority=40000,in_port=local,actions=2");
    network.offer(3, &[7, 32]).unwrap();
    network.run(3);
    assert!((10..40).contains(&network.data().len()));
    network.run(30);
    assert_eq!((network.data().len(), network.mote(3).losses().looped), (64, 1));
}

#[test]
fn a_sink_tells_the_gateway_the_addresses_of_a_packet_in_the_users_own_format() {
    let mut network = network::<LeanAgent>(&line(2), plain, SHORT, "actions=normal");
    network.send_body(SINK, directed::Body::Unknown { kind: SUBSCRIPTION, data: &[1] });
    network.run(1);
    network.offer(SINK, &[4, 255, 32]).unwrap();
    assert_eq!(
        network.nodes[&SINK].application.line,
        [[0x3f, 6, 64, 4, 255, 32, 0, 4, 1, 1, 0, 1, 0, 1]]
    );
}

fn a_flood_is_one_broadcast_from_each_mote_in_every_format<A: MoteAgent>() {
    let pairs: Vec<_> = (1..=5).flat_map(|a| (a + 1..=5).map(move |b| (a, b))).collect();
    for (format, mut packet) in uplink_packets() {
        let mut network = network::<A>(&pairs, plain, format, "actions=flood,local");
        network.offer(4, &packet).unwrap();
        *packet.last_mut().unwrap() += 1;
        network.offer(4, &packet).unwrap();
        network.run(60);
        assert_eq!(network.data().len(), 2 * 5);
        assert_eq!([1, 2, 3, 4, 5].map(|mote| network.delivered(mote)), [2; 5]);
    }
}

fn a_packet_for_a_sink_outlives_the_parent_in_every_format<A: MoteAgent>() {
    for (format, packet) in uplink_packets() {
        let mut network = network::<A>(DIAMOND, plain, format, "actions=normal");
        network.nodes.remove(&network.mote(4).parent().unwrap());
        network.offer(4, &packet).unwrap();
        network.run(60);
        assert_eq!(network.delivered(SINK), 1);
    }

    // Nothing says that a packet without addresses is for a sink, if it went to another neighbour.
    let mut network = network::<A>(DIAMOND, plain, DataFormat::ATTRIBUTES, "actions=normal");
    let other = 5 - network.mote(4).parent().unwrap();
    network.install(4, &format!("actions={other}"));
    network.nodes.remove(&other);
    network.offer(4, &[7, 32]).unwrap();
    network.run(60);
    assert_eq!((network.delivered(SINK), network.mote(4).losses().undelivered), (0, 1));
}

fn a_packet_keeps_its_ttl_while_it_waits_for_an_anycast<A: MoteAgent>() {
    fn long_window(config: &mut Config) {
        config.duty_cycle = DutyCycle::new(Duration::from_millis(300), Duration::from_millis(100));
    }
    for (format, packet) in uplink_packets() {
        let mut network = network::<A>(&line(4), long_window, format, "actions=normal");
        network.install(3, "group_id=1,type=ff,bucket=watch_port:2,output:2\nactions=group:1");
        network.offer(4, &packet).unwrap();
        network.run(10);
        let has_preamble = network.air.iter().any(|it| it.from == 3 && it.payload[0] == 0x40);
        assert!(has_preamble && network.delivered(SINK) == 1);
        assert!(network.data().iter().all(|it| u16::from(it.payload[2]) == 60 + it.from));
    }
}

fn packets_without_addresses_are_quenched_by_their_attributes<A: MoteAgent>() {
    let zone = DestinationAttributes::new(&[Attribute { offset: 0, cast: Cast::U8 }]).unwrap();
    let (format, miss) = (DataFormat::attributes(zone), "priority=0,actions=controller");
    let mut network = network::<A>(&line(2), plain, format, miss);
    for packet in [[7, 1], [7, 2], [8, 3], [8, 4], [7, 5]] {
        network.offer(2, &packet).unwrap();
        network.run(1);
    }
    let frame = |packet: [u8; 2]| [&Packet::sensor_header(None)[..], &packet].concat();
    assert_eq!(network.packet_ins(2), [frame([7, 1]), frame([8, 3])]);

    network.install(SINK, "actions=local");
    network.install(2, "u8@0==7,actions=normal");
    network.packet_out(2, Port::NORMAL, None, &[8, 3]);
    assert_eq!(network.received(SINK), [[7, 2], [7, 5], [8, 3]]);
    assert_eq!(network.packet_ins(2), [frame([8, 4])]);
}

fn a_packet_in_that_finds_the_channel_congested_is_counted<A: MoteAgent>() {
    let sdwsn = sdwsn::Packet::new(4, CONTROLLER, sdwsn::Body::Data { records: List::EMPTY });
    let sdwsn = (DataFormat::SDWSN, sdwsn.encode_to_vec().unwrap());
    for (format, packet) in uplink_packets().into_iter().chain([sdwsn]) {
        let mut network = network::<A>(&line(2), plain, format, "actions=local,controller");
        network.with(SINK, |mote, now, application| {
            (0..60).for_each(|_| mote.send_packet(now, &packet, application).unwrap());
        });
        network.run(5);
        let (sent, lost) = (network.packet_ins(SINK).len(), network.mote(SINK).losses().queue_full);
        assert!(sent > 0 && lost > 0);
        assert_eq!(sent + lost as usize, 60);
    }
}

fn a_packet_out_needs_the_formats_ether_type<A: MoteAgent>() {
    let addressed = Some(Addresses { source: 4, destination: CONTROLLER });
    for ((format, packet), right) in uplink_packets().into_iter().zip([None, addressed, addressed])
    {
        let mut network = network::<A>(&line(2), plain, format, "actions=normal");
        network.packet_out(2, Port::TABLE, addressed.xor(right), &packet);
        assert_eq!((network.delivered(SINK), network.mote(2).losses().unfit), (0, 1));
        network.packet_out(2, Port::TABLE, right, &packet);
        assert_eq!(network.delivered(SINK), 1);
    }
}

fn mini_flow_follows_its_source_route_and_names_each_hop<A: MoteAgent>() {
    let mut network = network::<A>(DIAMOND, plain, DataFormat::MINI_FLOW, "actions=normal");
    for relay in [2, 3] {
        let relays = [relay];
        let packet = mini_flow::Packet {
            direction: Direction::Downlink,
            route: Some(List::new(&relays)),
            ..mini_flow::Packet::new(PacketType::DATA, SINK, 4, b"open")
        };
        network.air.clear();
        network.offer(SINK, &packet.encode_to_vec().unwrap()).unwrap();
        network.run(1);
        let named =
            |it: &SentFrame| (it.to, mini_flow::Packet::parse(&it.payload).unwrap().candidate);
        let hops = Vec::from_iter(network.data().into_iter().map(named));
        assert_eq!(hops, [(relay, Some(relay)), (4, Some(4))]);
        let arrived = mini_flow::Packet::parse(network.received(4).last().unwrap());
        assert_eq!(arrived, Ok(mini_flow::Packet { ttl: 62, candidate: Some(4), ..packet }));
    }
}

fn a_payload_is_refused_where_the_format_has_no_header_for_it<A: MoteAgent>() {
    let refused = Err(PayloadError::WrongFormat);
    for (format, to_controller, to_mote, header_len) in [
        (DataFormat::MINI_FLOW, Ok(()), Ok(()), 10),
        (DataFormat::ATTRIBUTES, Ok(()), refused, 0),
        (SHORT, refused, refused, 0),
    ] {
        let mut network = network::<A>(&line(2), plain, format, "actions=normal");
        for (destination, result) in [(CONTROLLER, to_controller), (SINK, to_mote)] {
            network.nodes.get_mut(&SINK).unwrap().application.packets.clear();
            let before = network.mote(2).losses().refused;
            let sent =
                network.with(2, |mote, now, app| mote.send_payload(now, destination, b"hot", app));
            network.read(2, destination, 32);
            network.run(1);
            let payloads =
                Vec::from_iter(network.received(SINK).iter().map(|it| &it[header_len..]));
            let record = [0, 2, 0, (destination == SINK).into(), 0, 32, 0, 0];
            assert_eq!(payloads, if result.is_ok() { vec![&b"hot"[..], &record] } else { vec![] });
            assert_eq!(
                (sent, network.mote(2).losses().refused - before),
                (result, result.is_err().into())
            );
        }
    }
}

fn a_mote_refuses_the_data_of_another_format<A: MoteAgent>() {
    let [attributes, own, mini_flow] = uplink_packets();
    let others = [DataFormat::SDWSN, attributes.0, own.0, mini_flow.0];
    for (nth, (format, packet)) in (1..).zip([attributes, own, mini_flow]) {
        for (_, other) in (0..).zip(others).filter(|&(at, _)| at != nth) {
            let make = Box::new(move |now, config: Config| {
                Mote::with_format(now, config, if config.is_sink { other } else { format })
            });
            let mut network = Network::<AnyFormat<A>>::of_motes(&line(2), plain, make).join();
            [SINK, 2].into_iter().for_each(|mote| network.install(mote, "actions=normal"));
            network.offer(2, &packet).unwrap();
            network.run(1);
            assert_eq!((network.delivered(SINK), network.mote(SINK).losses().refused), (0, 1));
        }
    }
}
