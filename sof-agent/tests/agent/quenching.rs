//! Quenching: each destination gets one packet-in, and no waiting packet is lost or reordered.

use std::time::Duration;

use sof_agent::{Config, DestinationAttributes, FixedMemory, PacketFormat, sized};
use sof_table::Fixed;
use sof_wire::openflow::{
    Action, Attribute, Cast, FlowMod, PacketInReason, PacketOut, Port, ReplyBody, RequestBody,
};

use crate::harness::{Harness, framed_report, radio, report, udp};

const MISS: &str = "priority=0,actions=controller";
const SECOND: Duration = Duration::from_secs(1);

/// A mote that can have unanswered packet-ins for two destinations, and has room for four packets
/// to wait.
type Mote =
    Harness<sized!(Fixed { flows: 8, bytes: 512 }), sized!(FixedMemory { ports: 0, keys: 2 })>;

fn routed(
    port: u32,
    destination: u16,
    numbers: impl IntoIterator<Item = u16>,
) -> Vec<(u32, Vec<u8>)> {
    numbers.into_iter().map(|number| (port, report(destination, number))).collect()
}

fn packets_by_cookie(harness: &Harness) -> Vec<(u64, u64)> {
    let table = harness.agent.table();
    table
        .flows()
        .map(|flow| (flow.cookie(), table.stats(harness.now, &flow).packet_count))
        .collect()
}

#[test]
fn a_burst_makes_one_packet_in_and_leaves_in_order_after_the_flow_mod() {
    let mut harness = Harness::mote(MISS);
    (0..1000).for_each(|number| harness.receive(9, &report(7, number)));
    let [packet_in] = harness.packet_ins().try_into().unwrap();
    assert_eq!(
        (packet_in.reason, packet_in.data),
        (PacketInReason::NO_MATCH, &framed_report(7, 0)[..])
    );
    assert_eq!((harness.agent.counts().waiting, harness.agent.counts().quenched), (999, 999));

    harness.install("sof_dst=7,actions=output:2");
    assert_eq!(harness.departures(), routed(2, 7, 1..1000));
    assert_eq!(harness.replies(), []);
    let counts = harness.agent.counts();
    assert_eq!(
        (counts.forwarded, counts.waiting, counts.dropped, counts.packet_ins),
        (1000, 0, 0, 1)
    );
    assert_eq!(harness.agent.poll_timeout(), None);
}

#[test]
fn a_buffered_first_packet_leaves_before_those_that_wait() {
    let mut harness = Harness::mote("priority=0,actions=controller:14");
    (0..3).for_each(|number| harness.receive(9, &report(7, number)));
    let buffer = harness.packet_ins()[0].buffer;
    let mut room = [0; 128];
    let route = sof_match::text::parse_flow("sof_dst=7,actions=2", &mut room).unwrap();
    harness.send(FlowMod { buffer, ..route });
    assert_eq!(harness.departures(), routed(2, 7, 0..3));
}

#[test]
fn a_flow_for_another_destination_releases_nothing() {
    let mut harness = Harness::mote(MISS);
    (0..3).for_each(|number| harness.receive(9, &report(7, number)));
    harness.replies();
    harness.install("sof_dst=8,actions=2 \n sof_dst=0x100/0xff00,actions=2 \n ip,actions=2");
    assert_eq!((harness.replies(), harness.agent.counts().waiting), (vec![], 2));
}

#[test]
fn a_flow_by_mac_or_mask_covers_a_destination() {
    for flow in ["dl_dst=02:53:4f:00:00:07", "sof_dst=4/0xfffc", "eth_type=0x802"] {
        let mut harness = Harness::mote(MISS);
        (0..3).for_each(|number| harness.receive(9, &report(7, number)));
        harness.install(&format!("{flow},actions=2"));
        assert_eq!(harness.departures(), routed(2, 7, 1..3), "{flow}");
        assert_eq!(harness.agent.poll_timeout(), None, "{flow}");
    }
}

#[test]
fn a_flow_that_selects_by_reading_takes_its_packets_without_a_new_packet_in() {
    let mut harness = Harness::mote(MISS);
    (0..5).for_each(|number| harness.receive(9, &report(7, number)));
    harness.replies();
    harness.install("eth_type=0x802,cav=u16@8>=3,actions=2");
    assert_eq!(harness.departures(), routed(2, 7, 3..5));
    assert_eq!((harness.replies(), harness.agent.counts().waiting), (vec![], 2));
}

#[test]
fn a_flow_that_takes_only_some_packets_of_its_destination_leads_to_one_new_packet_in() {
    let mut harness = Harness::mote(MISS);
    [0, 5, 1, 2, 6].into_iter().for_each(|number| harness.receive(9, &report(7, number)));
    harness.replies();
    harness.install("sof_dst=7,cav=u16@8>=5,actions=2");
    assert_eq!(harness.departures(), routed(2, 7, [5, 6]));
    let [packet_in] = harness.packet_ins().try_into().unwrap();
    assert_eq!((packet_in.data, harness.agent.counts().waiting), (&framed_report(7, 1)[..], 1));
}

#[test]
fn a_packet_out_lets_the_next_packet_ask() {
    let mut harness = Harness::mote(MISS);
    (0..4).for_each(|number| harness.receive(9, &report(7, number)));
    for number in 0..4 {
        let [packet_in] = harness.packet_ins().try_into().unwrap();
        assert_eq!(packet_in.data, framed_report(7, number));
        harness.send(PacketOut::new(&[Action::output(Port(2))], packet_in.data));
    }
    assert_eq!(harness.departures(), routed(2, 7, 0..4));
    assert_eq!(harness.agent.counts().quenched, 0);
}

#[test]
fn each_timeout_lets_one_packet_in_go() {
    let mut harness = Harness::mote(MISS);
    (0..10).for_each(|number| harness.receive(9, &report(7, number)));
    harness.wait(3 * SECOND - Duration::from_micros(1));
    let asked: Vec<_> = harness.packet_ins().iter().map(|packet_in| packet_in.data).collect();
    assert_eq!(asked, [0, 1, 2].map(|number| framed_report(7, number)));
}

#[test]
fn running_out_of_keys_starts_no_storm() {
    let mut harness = Mote::new(radio(), MISS);
    (1..=100).for_each(|destination| harness.receive(9, &report(destination, 0)));
    assert_eq!(harness.packet_ins().len(), 2);
    let counts = harness.agent.counts();
    assert_eq!((counts.forwarded, counts.waiting, counts.dropped), (2, 4, 94));

    // Only two destinations can have an unanswered packet-in. This flow answers one of them, which
    // frees its slot, so the packet that has waited longest gets its packet-in.
    harness.install("sof_dst=1,actions=2");
    assert_eq!(harness.packet_ins()[0].data, framed_report(3, 0));
    // A queued packet that never got a packet-in still leaves when a flow for it is added.
    harness.install("sof_dst=5,actions=2");
    assert_eq!((harness.departures(), harness.replies()), (routed(2, 5, [0]), vec![]));
}

#[test]
fn waiting_does_not_count_a_packet_twice() {
    let mut harness = Harness::mote(
        "cookie=1,actions=goto_table:1 \n cookie=2,table=1,priority=0,actions=controller",
    );
    (0..5).for_each(|number| harness.receive(9, &report(7, number)));
    harness.wait(SECOND);
    harness.install("cookie=3,table=1,sof_dst=7,actions=2");
    assert_eq!(packets_by_cookie(&harness), [(1, 5), (3, 3), (2, 5)]);
    harness.replies();
    let ReplyBody::Table { tables } = harness.stats(RequestBody::Table) else { panic!() };
    assert!(tables.iter().take(3).map(|table| table.lookup_count).eq([5, 5, 0]));
}

#[test]
fn a_packet_that_left_through_another_port_does_not_wait() {
    let mut harness = Harness::mote("priority=0,actions=controller,output:3");
    (0..3).for_each(|number| harness.receive(9, &report(7, number)));
    harness.install("sof_dst=7,actions=2");
    assert_eq!((harness.packet_ins().len(), harness.departures()), (1, routed(3, 7, 0..3)));
}

#[test]
fn only_table_misses_are_quenched() {
    let mut harness = Harness::mote("priority=1,actions=controller");
    (0..3).for_each(|number| harness.receive(9, &report(7, number)));
    assert!(
        harness
            .packet_ins()
            .iter()
            .map(|packet_in| packet_in.reason)
            .eq([PacketInReason::ACTION; 3])
    );
}

#[test]
fn ethernet_is_quenched_only_when_asked() {
    for (is_quenched, packet_ins, leaving) in [(false, 3, 0), (true, 1, 2)] {
        let mut config = Config::new(1);
        config.quenching.ethernet = is_quenched;
        let mut harness = Harness::wired_with(config, MISS);
        (0..3).for_each(|number| harness.receive(1, &udp(number)));
        harness.install("dl_dst=02:00:00:00:00:02,actions=2");
        assert_eq!((harness.packet_ins().len(), harness.departures().len()), (packet_ins, leaving));
    }
}

#[test]
fn attributes_stand_for_the_destination_of_a_packet_without_addresses() {
    const ZONE: [Attribute; 2] =
        [Attribute { offset: 0, cast: Cast::U8 }, Attribute { offset: 1, cast: Cast::I16 }];
    let mut config = Config::new(1);
    config.radio = Some(PacketFormat::UNADDRESSED);
    config.quenching.attributes = DestinationAttributes::new(&ZONE).unwrap();
    let mut harness: Harness = Harness::new(config, MISS);
    for number in 0..2 {
        harness.receive(9, &[1, 0xff, 0xfe, number]);
        harness.receive(9, &[1, 0, 5, number]);
    }
    assert_eq!(harness.packet_ins().len(), 2);

    harness.install("cav=u8@0==1,cav=i16@1<0,actions=2");
    assert_eq!(
        (harness.departures(), harness.replies()),
        (vec![(2, vec![1, 0xff, 0xfe, 1])], vec![])
    );
    assert!(DestinationAttributes::new(&[Attribute { offset: 0, cast: Cast::I32 }; 3]).is_none());
}

#[test]
fn packets_wait_out_a_congested_controller_but_not_a_missing_one() {
    let mut harness = Harness::mote(MISS);
    harness.io.window = Some(0);
    (0..2).for_each(|number| harness.receive(9, &report(7, number)));
    harness.io.window = None;
    harness.wait(SECOND);
    assert_eq!(harness.packet_ins()[0].data, framed_report(7, 0));

    harness.agent.disconnect(harness.controller);
    harness.wait(SECOND);
    assert_eq!((harness.agent.counts().waiting, harness.agent.counts().dropped), (0, 1));
}

#[test]
fn a_new_route_in_an_earlier_table_counts_the_packets_that_waited() {
    let mut harness = Harness::mote(
        "cookie=1,priority=0,actions=goto_table:1 \n cookie=2,table=1,priority=0,actions=controller",
    );
    (0..5).for_each(|number| harness.receive(9, &report(7, number)));
    harness.install("cookie=3,sof_dst=7,actions=2");
    assert_eq!(harness.departures(), routed(2, 7, 1..5));
    assert_eq!(packets_by_cookie(&harness), [(3, 4), (1, 5), (2, 5)]);
}

#[test]
fn an_agent_without_keys_quenches_nothing() {
    let mut harness = Harness::<
        sized!(Fixed { flows: 8, bytes: 512 }),
        sized!(FixedMemory { ports: 0, keys: 0 }),
    >::new(radio(), MISS);
    (0..3).for_each(|number| harness.receive(9, &report(7, number)));
    assert_eq!((harness.packet_ins().len(), harness.agent.counts().waiting), (3, 0));
}

#[test]
fn a_timeout_of_zero_quenches_nothing_and_sets_no_timer() {
    let mut config = radio();
    config.quenching.timeout = Duration::ZERO;
    let mut harness: Harness = Harness::new(config, MISS);
    harness.io.window = Some(2);
    (0..3).for_each(|number| harness.receive(9, &report(7, number)));
    harness.agent.handle_timeout(harness.now, &mut harness.io);
    assert_eq!(harness.agent.poll_timeout(), None);
    assert_eq!((harness.packet_ins().len(), harness.agent.counts().dropped), (2, 1));
}

#[test]
fn what_a_waiting_packet_met_after_its_miss_does_not_count_or_meter_it_again() {
    use sof_wire::List;
    use sof_wire::openflow::{
        GroupId, MeterBand, MeterCommand, MeterFlags, MeterId, MeterMod, ReplyBody, RequestBody,
    };

    let mut mote = Harness::mote("group_id=1,type=all,bucket=actions=drop");
    let (command, meter) = (MeterCommand::ADD, MeterId(1));
    let bands = [MeterBand::Drop { rate: 1000, burst_size: 0 }];
    mote.send(MeterMod { command, flags: MeterFlags::PKTPS, meter, bands: List::new(&bands) });
    mote.install(
        "priority=0,actions=controller,goto_table:1
        table=1,actions=meter:1,goto_table:2
        table=2,priority=5,actions=group:1",
    );
    (0..4).for_each(|number| mote.receive(9, &report(7, number)));
    // One packet is retried after a timeout, and the last two after a flow that takes them onward.
    mote.wait(Duration::from_secs(1));
    mote.install("sof_dst=7,actions=goto_table:1");
    assert_eq!((mote.packet_ins().len(), mote.agent.counts().waiting), (2, 0));

    let (table, now) = (mote.agent.table(), mote.now);
    let counts: Vec<_> = table.flows().map(|flow| table.stats(now, &flow).packet_count).collect();
    assert_eq!(counts, [2, 4, 4, 4]);
    assert_eq!(table.with_meter_stats(now, meter, |stats| stats.packet_count), Some(4));
    assert_eq!(table.with_group_stats(now, GroupId(1), |stats| stats.packet_count), Some(4));
    let ReplyBody::Table { tables } = mote.stats(RequestBody::Table) else { panic!() };
    assert_eq!(Vec::from_iter(tables.iter().take(3).map(|it| it.lookup_count)), [4; 3]);
}
