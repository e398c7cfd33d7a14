use std::time::Duration;

use sof_radio::{Config, DutyCycle};
use sof_wire::mini_flow::{Packet, PacketType};
use sof_wire::openflow::{Body, GroupId, MultipartRequest, ReplyBody, RequestBody};

use crate::network::{DATA, Network, SINK};

const RELAYS: [u16; 3] = [3, 4, 2];

fn one_second_in_three(config: &mut Config) {
    config.duty_cycle = DutyCycle::new(Duration::from_secs(3), Duration::from_secs(1));
}

/// Mote 5 reaches the sink through any of three relays.
fn diamond() -> Network {
    let pairs = RELAYS.map(|relay| [(SINK, relay), (relay, 5)]).concat();
    let mut network = Network::joined(&pairs, one_second_in_three);
    [SINK, 2, 3, 4].into_iter().for_each(|mote| network.install(mote, "actions=normal"));
    let buckets = RELAYS.map(|relay| format!("bucket=watch_port:{relay},output:{relay}"));
    network.install(5, &format!("group_id=1,type=ff,{}\nactions=group:1", buckets.join(",")));
    network
}

#[test]
fn the_best_candidate_that_answers_is_the_one_forwarder() {
    let (mut network, mut chosen) = (diamond(), Vec::new());
    for reading in 0..60 {
        network.air.clear();
        network.read(5, SINK, reading);
        network.run_for(Duration::from_millis(20_130));

        let calls = network.air.iter().filter_map(|it| Packet::parse(&it.payload).ok());
        let (preambles, answers): (Vec<_>, Vec<_>) = calls
            .filter(|call| call.packet_type != PacketType::BEACON)
            .partition(|call| call.packet_type == PacketType::PREAMBLE);
        assert!(preambles.iter().all(|preamble| preamble.candidates().eq(RELAYS)));
        let best = RELAYS.into_iter().find(|&relay| answers.iter().any(|it| it.source == relay));
        let data = network.air.iter().filter(|it| it.from == 5 && it.protocol() == Some(DATA));
        assert_eq!(data.map(|it| Some(it.to)).collect::<Vec<_>>(), [best]);
        chosen.push(best.unwrap());
    }
    assert_eq!(network.delivered(SINK), 60);

    network.send(5, MultipartRequest::new(RequestBody::Group { group: GroupId(1) }));
    network.run(30);
    let Body::MultipartReply(reply) = network.messages(5)[0] else { panic!() };
    let ReplyBody::Group { groups } = reply.body else { panic!() };
    let counted = groups.iter().flat_map(|group| group.buckets).map(|bucket| bucket.packet_count);
    let expected = RELAYS.map(|relay| chosen.iter().filter(|&&it| it == relay).count() as u64);
    assert!(counted.eq(expected) && (1..60).contains(&expected[0]), "{expected:?}");
}

#[test]
fn a_packet_that_no_candidate_answers_for_is_counted_and_given_up() {
    let mut network = diamond();
    let group = "group_id=2,type=ff,bucket=watch_port:9,output:9";
    network.install(5, &format!("{group}\npriority=40000,actions=group:2"));
    network.air.clear();
    network.read(5, SINK, 0);
    network.run(60);
    assert_eq!(network.mote(5).losses().undelivered, 1);
    assert_eq!(network.data_frames(5), 0);
}

#[test]
fn a_bucket_that_needs_no_neighbour_takes_a_packet_that_no_candidate_answers_for() {
    let mut network = diamond();
    let group =
        "group_id=2,type=ff,bucket=watch_port:9,output:9,bucket=watch_port:local,controller";
    network.install(5, &format!("{group}\npriority=40000,actions=group:2"));
    network.read(5, SINK, 0);
    network.run(60);
    assert!(matches!(network.messages(5)[..], [Body::PacketIn(_)]));
    assert_eq!(network.mote(5).losses().undelivered, 0);
}
