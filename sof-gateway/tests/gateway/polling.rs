//! Requests for statistics: those that wait for the mote, and polls, which do not.

use std::time::Duration;

use sof_gateway::Config;
use sof_wire::openflow::*;

use crate::requests::{ask, body, totals};
use crate::site::{Site, Switch, with_policy};
use crate::{SECOND, errors, install, priorities, start};

const FLOWS: MultipartRequest<'_> = MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL));

/// The priority and the packet count of each flow in a reply.
fn counts(reply: &MessageBuf) -> Vec<(u16, u64)> {
    let ReplyBody::Flow { flows } = body(reply) else { panic!("{reply:?}") };
    flows.iter().map(|flow| (flow.priority, flow.packet_count)).collect()
}

/// The greenhouse, settled, with a controller that has every mote send readings to the sink.
fn greenhouse(configure: fn(&mut Config)) -> (Site, Vec<Switch>) {
    let mut site = Site::example("greenhouse", "", configure);
    let switches = site.connect_all();
    site.install(&switches, "priority=1,actions=normal");
    site.run(1800);
    (site, switches)
}

/// Asks each switch every 3 s, and returns the last replies. Each must come within half a second.
fn poll(
    site: &mut Site,
    switches: &[Switch],
    requests: &[MultipartRequest<'_>],
    minutes: u32,
) -> Vec<MessageBuf> {
    let mut replies = Vec::new();
    for _ in 0..20 * minutes {
        for (&switch, &request) in
            switches.iter().flat_map(|it| [it].repeat(3).into_iter().zip(requests))
        {
            site.send(switch, request);
        }
        site.run_for(SECOND / 2);
        replies = Vec::from_iter(switches.iter().map(|&it| site.take_reply(it).expect("a reply")));
        for &switch in switches {
            (1..requests.len()).for_each(|_| _ = site.take_reply(switch).expect("a reply"));
        }
        site.run_for(5 * SECOND / 2);
    }
    replies
}

#[test]
fn polling_the_greenhouse_is_prompt_and_at_most_doubles_its_traffic() {
    let ports = MultipartRequest::new(RequestBody::Port { port: Port::ANY });
    let traffic = |requests: &[MultipartRequest<'_>]| {
        let (mut site, switches) = greenhouse(|_| {});
        let before = (site.packets(), site.frames);
        let polled = if requests.is_empty() { &[] } else { &switches[..] };
        let replies = poll(&mut site, polled, requests, 60);
        assert!(replies.iter().all(|reply| counts(reply)[0].1 > 60), "every mote is refreshed");
        (site.packets() - before.0, site.frames - before.1)
    };
    let quiet = traffic(&[]);
    for requests in [&[FLOWS][..], &[FLOWS, ports]] {
        let polled = traffic(requests);
        println!("packets and frames: {quiet:?} without polls, {polled:?} with");
        assert!(polled.0 <= 2 * quiet.0 && polled.1 <= 2 * quiet.1, "{quiet:?} to {polled:?}");
    }
}

#[test]
fn the_budget_sets_how_often_counters_are_refreshed() {
    let fetches = |configure| {
        let (mut site, switches) = greenhouse(configure);
        poll(&mut site, &switches, &[FLOWS], 1);
        let before = site.gateway.traffic().others.count;
        poll(&mut site, &switches, &[FLOWS], 15);
        site.gateway.traffic().others.count - before
    };
    let none = fetches(|config| config.statistics_budget = Some(0));
    let some = fetches(|config| config.statistics_budget = Some(100));
    let more = fetches(|config| config.statistics_budget = Some(1000));
    assert!(none == 0 && some > 0 && (5 * some..15 * some).contains(&more), "{none} {some} {more}");
}

#[test]
fn a_dump_after_a_barrier_shows_every_change_and_a_new_flow_starts_from_zero() {
    let (mut site, switches) = greenhouse(|config| config.statistics_budget = Some(0));
    let far = &switches[19..];
    let (first, _) = site.ask(far[0], FLOWS);
    let [(1, packets @ 60..)] = counts(&first)[..] else { panic!("{first:?}") };

    site.install(far, "priority=2,in_port=3,actions=drop\nmodify_strict priority=1,actions=drop");
    let (reply, wait) = site.ask(far[0], FLOWS);
    assert_eq!((counts(&reply), wait), (vec![(2, 0), (1, packets)], Duration::ZERO));
    site.install(far, "delete");
    site.install(far, "priority=1,actions=normal");
    assert_eq!(counts(&site.ask(far[0], FLOWS).0), [(1, 0)]);
}

#[test]
fn dumps_of_one_mote_after_another_are_exact_while_a_controller_polls() {
    let (mut site, switches) = greenhouse(|_| {});
    poll(&mut site, &switches, &[FLOWS], 1);
    for mote in 1..=20 {
        let forwarded = |site: &Site| site.network.status(mote).unwrap().counts.forwarded;
        let (switch, before) = (site.connect(mote), forwarded(&site));
        let [(_, packets)] = counts(&site.ask(switch, FLOWS).0)[..] else { panic!() };
        assert!((before..=forwarded(&site)).contains(&packets), "mote {mote}");
    }
}

#[test]
fn requests_that_ask_the_same_share_one_fetch() {
    let (mut site, _) = greenhouse(|config| config.statistics_budget = None);
    let connections = [20; 8].map(|mote| site.connect(mote));
    let before = site.gateway.traffic().others.count;
    connections.into_iter().for_each(|switch| site.send(switch, FLOWS));
    site.run(30);
    let replies = connections.map(|switch| counts(&site.take_reply(switch).unwrap()));
    assert!(replies.iter().all(|it| it[0].1 > 0 && *it == replies[0]));
    // The request, the one flow, and the end of the list.
    assert_eq!(site.gateway.traffic().others.count - before, 3);
}

#[test]
fn a_tool_in_a_loop_is_held_to_its_own_budget() {
    let (mut site, _) = greenhouse(|_| {});
    let mut dump_for = |minutes: u32| {
        let before = site.gateway.traffic().others.count;
        let end = site.network.now() + 60 * minutes * SECOND;
        while site.network.now() < end {
            let switch = site.connect(7);
            site.ask(switch, FLOWS);
            site.gateway.disconnect(switch.0, switch.1);
            site.run(1);
        }
        // A fetch is three messages: the request, the one flow, and the end of the list.
        (site.gateway.traffic().others.count - before) / 3
    };
    let (first, later) = (dump_for(10), dump_for(10));
    assert!(first > 140 && (50..110).contains(&later), "{first} fetches, then {later}");
}

#[test]
fn polls_show_a_policy_s_flows_with_their_counters_and_ages() {
    let mut site = Site::example("corridor", "", with_policy);
    site.run(600);
    let switch = site.connect(3);
    let (exact, polled) = (site.ask(switch, FLOWS).0, site.ask(switch, FLOWS).0);
    assert!(counts(&exact).iter().any(|&(_, packets)| packets > 0));
    site.run(20);
    assert_eq!(counts(&polled).len(), counts(&exact).len());
    let ReplyBody::Flow { flows } = body(&polled) else { panic!("{polled:?}") };
    assert!(flows.iter().any(|it| it.packet_count > 0 && (300..900).contains(&it.duration_sec)));
}

#[test]
fn a_poll_is_refused_as_the_mote_would_and_is_answered_while_the_mote_is_cut_off() {
    let (mut harness, controller) = start();
    install(&mut harness, controller, "group_id=1,type=all,bucket=local\nactions=group:1");
    harness.make_reading(8);
    let groups = RequestBody::Group { group: GroupId::ALL };
    let (exact, sums) = (ask(&mut harness, controller, groups), totals(&mut harness, controller));
    harness.is_cut = [true; 2];

    assert_eq!((sums.packet_count, totals(&mut harness, controller)), (1, sums));
    for reply in [exact, ask(&mut harness, controller, groups)] {
        let ReplyBody::Group { groups } = body(&reply) else { panic!("{reply:?}") };
        let group = groups.iter().next().unwrap();
        assert_eq!((group.packet_count, group.buckets.iter().next().unwrap().packet_count), (1, 1));
    }
    let filter = FlowFilter { table: TableId(5), ..FlowFilter::ALL };
    let refusal = ask(&mut harness, controller, RequestBody::Flow(filter));
    assert_eq!(errors(&[refusal])[0].1, ErrorCode::REQUEST_BAD_TABLE_ID);
}

#[test]
fn flows_that_have_timed_out_unreported_are_in_nobody_s_way() {
    for (timeouts, dumps) in [([5, 5], true), ([5, 5], false), ([5, 600], false)] {
        let mut site = Site::example("corridor", "", |_| {});
        let switch = site.connect(4);
        let flow =
            |n: usize| format!("idle_timeout={},in_port={n},actions=drop\n", timeouts[n % 2]);
        // In parts, since the gateway queues only so many requests of one controller.
        site.install(&[switch], &String::from_iter((100..228).map(flow)).replace("=5,", "=60,"));
        site.install(&[switch], &String::from_iter((228..356).map(flow)).replace("=5,", "=60,"));
        let left = if timeouts[1] == 5 { 0 } else { 128 };
        site.run_until(100, |site| site.network.status(4).unwrap().flows == left);
        if dumps {
            assert_eq!(counts(&site.ask(switch, FLOWS).0), []);
        }
        assert!(site.gateway.table(4).unwrap().len() > left || dumps, "the mote has reported");

        let add = Message::new(1, FlowMod::new(FlowCommand::ADD));
        let add = sof_wire::Encode::encode_to_vec(&add).unwrap();
        while site.gateway.handle_message(site.network.now(), 4, switch.1, &add)
            != sof_agent::Progress::Done
        {
            site.run(1);
        }
        site.install(&[switch], "");
        assert_eq!(site.network.status(4).unwrap().flows, left + 1);
    }
}

#[test]
fn a_table_that_is_really_full_refuses_after_one_question() {
    let (mut harness, controller) = start();
    let flow = |n| format!("idle_timeout=3,priority={n},sof_dst={n},actions=drop\n");
    install(&mut harness, controller, &String::from_iter((1..=16).map(flow)));
    for _ in 0..3 {
        harness.wait(2 * SECOND);
        (1..=16).for_each(|destination| harness.make_reading(destination));
    }
    let batches = harness.gateway.traffic().batches.count;
    harness.change(controller, &String::from_iter((17..=40).map(flow)));
    let refusals = errors(&harness.barrier(controller));
    assert!(refusals.iter().all(|&(_, code)| code == ErrorCode::FLOW_MOD_TABLE_FULL));
    assert_eq!((refusals.len(), priorities(&harness).len()), (24, 16));
    assert_eq!(harness.gateway.traffic().batches.count, batches + 1);
}

#[test]
fn a_few_dumps_at_once_are_all_exact() {
    let (mut site, _) = greenhouse(|_| {});
    let switches = Vec::from_iter((13..=20).map(|mote| site.connect(mote)));
    switches.iter().for_each(|&switch| site.send(switch, FLOWS));
    site.run(60);
    assert!(switches.into_iter().all(|it| counts(&site.take_reply(it).unwrap())[0].1 >= 60));
}

#[test]
fn a_poll_waits_neither_for_its_controller_s_packet_outs_nor_for_its_first_request() {
    let (mut harness, controller) = start();
    harness.is_cut = [true; 2];
    let (local, frame) =
        ([Action::output(Port::LOCAL)], [&[0; 12][..], &[8, 2], &[0; 20]].concat());
    (0..10).for_each(|_| _ = harness.send(controller, PacketOut::new(&local[..], &frame)));
    let first = harness.send(controller, FLOWS);
    harness.wait(3 * SECOND);
    assert_eq!(harness.take(controller), []);
    let second = harness.send(controller, FLOWS);
    let answered = harness.take(controller).into_iter().map(|reply| reply.message().xid);
    assert_eq!(Vec::from_iter(answered), [first, second]);
}

#[test]
fn the_smallest_budget_still_refreshes_every_kind_of_counters() {
    let mut site = Site::example("corridor", "", |config| config.statistics_budget = Some(1));
    let switches = site.connect_all();
    site.install(&switches, "group_id=1,type=all,bucket=drop\nactions=group:1");
    let mut messages_in = |hours| {
        let before = site.gateway.traffic().others.count;
        for _ in 0..hours * 120 {
            for &switch in &switches {
                site.send(switch, FLOWS);
                site.send(switch, MultipartRequest::new(RequestBody::Port { port: Port::ANY }));
                site.send(
                    switch,
                    MultipartRequest::new(RequestBody::Group { group: GroupId::ALL }),
                );
            }
            site.run(30);
            site.heard.clear();
        }
        site.gateway.traffic().others.count - before
    };
    messages_in(1);
    assert!(messages_in(12) > 0);
}
