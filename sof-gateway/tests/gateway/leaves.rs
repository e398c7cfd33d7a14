//! Tests with leaves: sleeping motes, which get a message only when they poll their parent.

use std::collections::BTreeSet;

use sof_agent::ConnectionId;
use sof_gateway::{CommandResult, Config, Flows};
use sof_match::Match;
use sof_radio::Delivery;
use sof_table::Flow;
use sof_wire::openflow::*;
use sof_wire::{Encode, directed};

use crate::SECOND;
use crate::site::{MODES, Site};
use crate::slow_networks::command_all;

const LEAF: u16 = 4;

/// The leaf's poll intervals, in seconds, that the tests run with.
const POLLS: [u32; 2] = [60, 600];

/// A network of four motes in a square, with the sink in one corner and a leaf in the opposite one.
/// The leaf's parent can be mote 2 or 3. `more` is appended to the scenario's text.
fn square(poll_s: u32, more: &str, configure: fn(&mut Config)) -> Site {
    let text = format!(
        "layout.grid = {{ columns = 2, rows = 2, spacing_m = 15 }}
         radio.duty_cycle = {{ period = '1s', window = '1.5ms' }}
         motes = {{ agent = 'lean', leaves = [{LEAF}], poll = '{poll_s}s' }}\n{more}"
    );
    let mut site = Site::new(&text, configure);
    site.join(4);
    // A leaf polls quickly for a while after its first report. Run for 30 minutes, so that it is
    // back at its usual interval.
    site.run(1800);
    site
}

/// Runs for at most `limit_s` seconds, until a controller is sent a message for which `read`
/// returns a value, and returns that value. Discards all messages so far, and panics if one is an
/// error.
#[track_caller]
fn wait_for<T>(site: &mut Site, limit_s: u32, read: impl Fn(Body<'_>) -> Option<T>) -> T {
    let find = |site: &Site| site.heard.iter().find_map(|(_, it)| read(it.message().body));
    site.run_until(limit_s, |site| find(site).is_some());
    let found = find(site).unwrap();
    for ((mote, _), message) in site.heard.drain(..) {
        assert!(!matches!(message.message().body, Body::Error(_)), "{mote}: {message:?}");
    }
    found
}

/// The neighbours to which a mote's switch has ports.
fn ports(site: &mut Site, mote: u16) -> BTreeSet<u32> {
    let switch = site.connect(mote);
    site.send(switch, MultipartRequest::new(RequestBody::PortDescription));
    site.gateway.disconnect(mote, switch.1);
    wait_for(site, 0, |body| match body {
        Body::MultipartReply(MultipartReply {
            body: ReplyBody::PortDescription { ports }, ..
        }) => Some(ports.iter().map(|it| it.port.0).filter(|&it| it != Port::LOCAL.0).collect()),
        _ => None,
    })
}

/// Sends `switch` a packet-out that outputs on `port` a packet addressed to the mote `LEAF`.
fn packet_out(site: &mut Site, switch: (u16, ConnectionId), port: Port) {
    let body = directed::Body::Unknown { kind: 253, data: &[7] };
    let packet = directed::Packet::new(257, LEAF, body).encode_to_vec().unwrap();
    let frame = [&[2, 0x53, 0x4f, 0, 0, 4, 2, 0x53, 0x4f, 0, 1, 1, 8, 2][..], &packet].concat();
    site.send(switch, PacketOut::new(&[Action::output(port)][..], &frame));
}

fn packet_in_port(body: Body<'_>) -> Option<Port> {
    let Body::PacketIn(packet_in) = body else { return None };
    Some(sof_net::controller::in_port(&packet_in))
}

#[test]
fn a_leaf_takes_flows_and_commands_and_has_its_readings_confirmed_in_each_mode() {
    let traffic = format!(
        "traffic = [{{ from = {LEAF}, start = '1h', stop = '2h', every = '20min', confirmed = true }}]"
    );
    for (poll_s, (mode, configure)) in POLLS.into_iter().flat_map(|it| MODES.map(|of| (it, of))) {
        println!("{mode}, {poll_s} s");
        let mut site = square(poll_s, &traffic, configure);
        let polls = Vec::from_iter(site.gateway.motes().map(|status| status.poll_interval));
        assert_eq!(polls, [None, None, None, Some(poll_s * SECOND)]);

        command_all(&mut site, [LEAF], poll_s + 30);
        let flows = site.network.status(LEAF).unwrap().flows;
        site.gateway.set_flows(&Flows::parse("priority=9,sof_dst=77,actions=drop").unwrap());
        site.run_until(poll_s + 90, |site| site.network.status(LEAF).unwrap().flows == flows + 1);

        site.run(3 * 3600);
        assert_eq!(site.deliveries, [Delivery::Confirmed; 3]);
        assert_eq!(site.received(), [(LEAF, 0), (LEAF, 1), (LEAF, 2)]);
        assert!(site.status(LEAF).is_joined);
        assert_eq!(site.gateway.traffic().introductions.count, 4);
    }
}

#[test]
fn a_leaf_is_a_switch_on_a_port_of_its_parent_also_after_it_changes_parent() {
    for poll_s in POLLS {
        let first = square(poll_s, "", |_| {}).status(LEAF).parent.unwrap();
        let second = 5 - first;
        let mut site =
            square(poll_s, &format!("event = [{{ at = '3h', stop = {first} }}]"), |_| {});
        let leaf = site.connect(LEAF);
        let tell = Flow::new(Match::any()).output(Port::CONTROLLER);
        site.send(leaf, tell.to_flow_mod().unwrap());
        site.send(leaf, Body::BarrierRequest);
        wait_for(&mut site, poll_s + 30, |body| (body == Body::BarrierReply).then_some(()));

        for (parent, other) in [(first, second), (second, first)] {
            assert_eq!(ports(&mut site, LEAF), [parent.into()].into());
            assert!(ports(&mut site, parent).contains(&LEAF.into()));
            if site.status(other).is_joined {
                assert!(!ports(&mut site, other).contains(&LEAF.into()));
            }

            let switch = site.connect(parent);
            site.send(switch, tell.to_flow_mod().unwrap());
            packet_out(&mut site, switch, Port(LEAF.into()));
            assert_eq!(wait_for(&mut site, poll_s + 30, packet_in_port), Port(parent.into()));
            packet_out(&mut site, leaf, Port(parent.into()));
            assert_eq!(wait_for(&mut site, poll_s + 30, packet_in_port), Port(LEAF.into()));
            command_all(&mut site, [LEAF], poll_s + 30);
            site.run_until(4 * 3600, |site| site.status(LEAF).parent == Some(second));
        }

        site.send(leaf, MultipartRequest::new(RequestBody::Aggregate(FlowFilter::ALL)));
        let sums = wait_for(&mut site, poll_s + 30, |body| match body {
            Body::MultipartReply(MultipartReply { body: ReplyBody::Aggregate(sums), .. }) => {
                Some((sums.flow_count, sums.packet_count))
            }
            _ => None,
        });
        assert_eq!(sums, (1, 2));
    }
}

#[test]
fn a_leaf_s_description_says_how_long_to_wait_for_it() {
    let mut site = square(600, "", |_| {});
    let leaf = site.connect(LEAF);
    site.send(leaf, MultipartRequest::new(RequestBody::Description));
    let text = wait_for(&mut site, 0, |body| match body {
        Body::MultipartReply(MultipartReply { body: ReplyBody::Description(it), .. }) => {
            Some(it.datapath.to_string())
        }
        _ => None,
    });
    assert_eq!(text, "leaf that polls every 600 s and may take 1272 s to answer");
}

#[test]
fn a_restarted_gateway_reads_a_leaf_s_table_back() {
    let mut site = square(600, "", |_| {});
    site.gateway.set_flows(&Flows::parse("priority=9,sof_dst=77,actions=drop").unwrap());
    site.run(700);
    site.restart_gateway();
    site.join(4);
    site.run(120);
    assert_eq!(site.gateway.table(LEAF).unwrap().flows().count(), 1);
    let parent = site.status(LEAF).parent.unwrap();
    assert!(ports(&mut site, parent).contains(&LEAF.into()));
}

#[test]
fn a_command_for_a_dead_leaf_expires_unsent_and_its_port_goes() {
    for poll_s in POLLS {
        let mut site = square(poll_s, &format!("event = [{{ at = '1h', stop = {LEAF} }}]"), |_| {});
        site.run(3600);
        let id = site.command(LEAF, &[1]);
        let seconds = site.run_until(2 * poll_s + 400, |site| !site.results.is_empty());
        assert!(seconds > 2 * poll_s + 300);
        assert_eq!(site.results, [(id, CommandResult::Expired)]);

        site.run_until(10 * poll_s + 1800, |site| !site.status(LEAF).is_joined);
        site.run(2 * poll_s + 200);
        let parent = site.status(LEAF).parent.unwrap();
        assert_eq!(ports(&mut site, parent), [1].into());
    }
}

#[test]
fn a_burst_of_commands_reaches_a_hundred_leaves_of_one_parent() {
    let leaves = Vec::from_iter(3..=102);
    for ((mode, configure), poll_s) in MODES.into_iter().zip([600, 60, 60]) {
        // The leaves stand close together, in range of mote 2 and not of the sink.
        let x = |mote: u16| [0, 15].get(usize::from(mote - 1)).copied().unwrap_or(23 + mote % 10);
        let place = |it| format!("{{ address = {it}, at = [{}, {}] }},", x(it), it / 13);
        let text = format!(
            "layout = 'listed'
             mote = [{}]
             radio.duty_cycle = {{ period = '500ms', window = '1.5ms' }}
             motes = {{ agent = 'lean', leaves = {leaves:?}, poll = '{poll_s}s', boot_within = '5min' }}",
            String::from_iter((1..=102).map(place))
        );
        let mut site = Site::new(&text, configure);
        site.join(102);
        site.run(900);
        assert_eq!(ports(&mut site, 2), (1..=102).filter(|&it| it != 2).collect());
        let seconds = command_all(&mut site, leaves.iter().copied(), 2 * poll_s + 600);
        println!("{mode}, polls each {poll_s} s: {seconds} s");
    }
}
