//! A controller that floods, with packets or with requests, beside others that do not.

use sof_agent::Progress;
use sof_wire::Encode;
use sof_wire::openflow::*;

use crate::site::{Site, Switch};
use crate::{SECOND, errors, flows, start};

/// Sends a dump and then a change to the farthest mote, and returns the longest wait in seconds.
fn longest_wait(site: &mut Site, round: u16) -> f64 {
    let switch = site.connect(20);
    let own = FlowFilter { table: TableId(1), ..FlowFilter::ALL };
    let (_, dump) = site.ask(switch, MultipartRequest::new(RequestBody::Flow(own)));
    site.send(
        switch,
        FlowMod { table: TableId(1), priority: round, ..FlowMod::new(FlowCommand::ADD) },
    );
    let (reply, change) = site.ask(switch, Body::BarrierRequest);
    assert_eq!(reply.message().body, Body::BarrierReply);
    site.gateway.disconnect(switch.0, switch.1);
    dump.max(change).as_secs_f64()
}

/// The median and the longest of 30 waits, a minute apart. `each_second` runs in the pauses.
fn waits(site: &mut Site, beside: &str, mut each_second: impl FnMut(&mut Site)) -> (f64, f64) {
    let mut waits = Vec::from_iter((0..30).map(|round| {
        for _ in 0..60 {
            each_second(site);
            site.run(1);
        }
        longest_wait(site, round)
    }));
    waits.sort_by(f64::total_cmp);
    println!("beside {beside}: {} s, and at most {} s", waits[15], waits[29]);
    (waits[15], waits[29])
}

/// A frame with a reading from mote 20 for the sink, as a packet-in has it.
fn reading(site: &mut Site) -> Vec<u8> {
    let switch = site.connect(20);
    site.install(&[switch], "actions=controller");
    site.run(60);
    site.install(&[switch], "delete");
    let data = |(_, it): (Switch, MessageBuf)| match it.message().body {
        Body::PacketIn(packet_in) => Some(packet_in.data.to_vec()),
        _ => None,
    };
    site.heard.drain(..).find_map(data).unwrap()
}

#[test]
fn a_learning_switch_that_never_learns_leaves_the_channel_to_others() {
    let mut site = Site::example("greenhouse", "", |_| {});
    let frame = reading(&mut site);
    site.react = |body| {
        let Body::PacketIn(packet_in) = body else { return None };
        let in_port = Port(packet_in.match_fields.get(Field::InPort)?.value_bits() as u32);
        let flood = [Action::output(Port::FLOOD)];
        let flood = PacketOut { in_port, ..PacketOut::new(&flood[..], packet_in.data) };
        Message::new(0, flood).encode_to_vec().ok()
    };
    let switches = site.connect_all();
    site.install(&switches, "priority=0,actions=controller");

    let (median, longest) = waits(&mut site, "a learning switch", |_| {});
    assert!(median < 8.0 && longest < 30.0);
    assert!(site.gateway.motes().all(|it| it.is_joined && it.withheld.excess_floods > 0));

    // Another controller's flood still goes out.
    site.react = |_| None;
    let (other, withheld) = (site.connect(13), site.status(13).withheld);
    site.send(other, PacketOut::new(&[Action::output(Port::FLOOD)][..], &frame));
    assert_eq!(site.status(13).withheld, withheld);
}

#[test]
fn a_storm_of_packet_outs_for_every_mote_leaves_the_channel_to_others() {
    let mut site = Site::example("greenhouse", "", |_| {});
    let frame = reading(&mut site);
    let switches = site.connect_all();
    site.install(&switches, "actions=normal");
    let normal = [Action::output(Port::NORMAL)];
    let packet_out = PacketOut::new(&normal[..], &frame);
    let packet_out = Message::new(0, packet_out).encode_to_vec().unwrap();
    site.run(60);
    site.made.clear();
    let (median, longest) = waits(&mut site, "packet-outs", |site| {
        for (mote, connection) in switches.repeat(3) {
            site.gateway.handle_message(site.network.now(), mote, connection, &packet_out);
        }
    });
    assert!(median < 8.0 && longest < 30.0);
    let received = site.received();
    let arrived = site.made.iter().filter(|it| received.binary_search(it).is_ok()).count();
    assert!(arrived * 100 >= site.made.len() * 99, "{arrived} of {}", site.made.len());
}

#[test]
fn a_flow_that_floods_and_asks_the_controller_leaves_the_channel_usable() {
    let mut site = Site::example("greenhouse", "", |_| {});
    let switches = site.connect_all();
    site.install(&switches, "priority=0,actions=controller,flood");
    let (median, longest) = waits(&mut site, "flows that flood", |site| site.heard.clear());
    assert!(median < 30.0 && longest < 120.0);
}

#[test]
fn a_storm_of_packet_outs_or_changes_delays_another_controller_by_a_few_turns() {
    for is_of_changes in [false, true] {
        let mut site = Site::example("greenhouse", "", |_| {});
        let frame = reading(&mut site);
        let (storm, mut sent) = (site.connect(20), 0);
        let local = [Action::output(Port::LOCAL)];
        let request = |n: u16| match is_of_changes {
            true => {
                FlowMod { priority: n % 200, cookie: n.into(), ..FlowMod::new(FlowCommand::ADD) }
                    .into()
            }
            false => Body::from(PacketOut::new(&local[..], &frame)),
        };
        for round in 0..5 {
            while let message = Message::new(0, request(sent)).encode_to_vec().unwrap()
                && site.gateway.handle_message(site.network.now(), 20, storm.1, &message)
                    == Progress::Done
            {
                sent += 1;
            }
            let wait = longest_wait(&mut site, round);
            assert!(wait < 5.0 && site.gateway.owes_answer(20, storm.1), "{wait} s");
        }
    }
}

#[test]
fn a_change_does_not_overtake_one_on_which_its_outcome_depends() {
    let (mut harness, busy) = start();
    let other = harness.connect();
    harness.is_cut = [true; 2];
    (0..100).for_each(|cookie| _ = harness.change(busy, &format!("cookie={cookie},actions=2")));
    harness.change(busy, "group_id=1,type=all,bucket=2\ndelete");
    harness.change(other, "priority=1,actions=3\npriority=2,actions=group:1");
    harness.wait(SECOND);
    harness.is_cut = [false; 2];
    assert_eq!(errors(&harness.barrier(other)), []);
    assert_eq!(flows(&harness), ["priority=2,actions=group:1", "priority=1,actions=output:3"]);
}
