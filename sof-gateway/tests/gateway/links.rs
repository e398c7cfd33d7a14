//! Probes for links, and the other frames that a radio cannot carry.

use std::collections::BTreeSet;

use sof_wire::openflow::*;

use crate::requests::body;
use crate::site::{Site, Switch};

const LLDP: u16 = 0x88cc;
const BDDP: u16 = 0x8942;
const TO_CONTROLLER: &str =
    "eth_type=0x88cc,actions=controller:20\neth_type=0x8942,actions=controller";

/// A frame whose last two bytes name the mote that it is sent from.
fn frame(ether_type: u16, mote: u16) -> Vec<u8> {
    [&[0xff; 12][..], &ether_type.to_be_bytes(), &[0; 44], &mote.to_be_bytes()].concat()
}

fn output(site: &mut Site, switch: Switch, port: Port, frame: &[u8]) {
    site.send(switch, PacketOut::new(&[Action::output(port)][..], frame));
}

fn ports(site: &mut Site, switch: Switch) -> Vec<Port> {
    let (reply, _) = site.ask(switch, MultipartRequest::new(RequestBody::PortDescription));
    let ReplyBody::PortDescription { ports } = body(&reply) else { panic!("{reply:?}") };
    ports.iter().map(|it| it.port).filter(|port| port.is_ordinary()).collect()
}

/// The probes that controllers have been sent, each as the mote that it left and the one that got it.
fn arrivals(site: &mut Site) -> BTreeSet<(u16, u16)> {
    let arrival = |((mote, _), message): (Switch, MessageBuf)| {
        let Body::PacketIn(packet_in) = message.message().body else { return None };
        let sender = u16::from_be_bytes(*packet_in.data.last_chunk().unwrap());
        let in_port = packet_in.match_fields.get(Field::InPort).unwrap().value_bits();
        assert_eq!((in_port, packet_in.data.len()), (sender.into(), 60));
        assert_eq!(packet_in.buffer, BufferId::NONE);
        Some((sender, mote))
    };
    site.heard.drain(..).filter_map(arrival).collect()
}

/// Sends a probe out of each port of each switch, as a controller does.
fn discover(site: &mut Site, switches: &[Switch], ether_type: u16) -> BTreeSet<(u16, u16)> {
    for &switch in switches {
        for port in ports(site, switch) {
            output(site, switch, port, &frame(ether_type, switch.0));
        }
    }
    arrivals(site)
}

fn both_ways(links: &[(u16, u16)]) -> BTreeSet<(u16, u16)> {
    links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect()
}

fn port_statistics(site: &mut Site, mote: u16, port: Port) -> PortStats {
    let switch = site.connect(mote);
    let (reply, _) = site.ask(switch, MultipartRequest::new(RequestBody::Port { port }));
    let ReplyBody::Port { ports } = body(&reply) else { panic!("{reply:?}") };
    ports.iter().next().unwrap()
}

#[test]
fn probes_find_each_link_without_the_radio_and_only_through_the_tables() {
    for agent in ["", "\n[motes]\nagent = 'lean'"] {
        let mut site = Site::example("corridor", agent, |_| {});
        site.run(120);
        let switches = site.connect_all();
        assert_eq!(discover(&mut site, &switches, LLDP), BTreeSet::new());

        site.install(&switches, TO_CONTROLLER);
        let packets = site.packets();
        for ether_type in [LLDP, BDDP] {
            let found = discover(&mut site, &switches, ether_type);
            assert_eq!(found, both_ways(&[(1, 2), (2, 3), (3, 4), (4, 5)]));
        }
        output(&mut site, switches[2], Port::FLOOD, &frame(LLDP, 3));
        assert_eq!(arrivals(&mut site), [(3, 2), (3, 4)].into());
        assert_eq!((site.packets(), site.status(3).withheld.unfit), (packets, 0));
    }
}

#[test]
fn a_probe_that_flows_pass_on_goes_no_further() {
    let mut site = Site::example("corridor", "", |_| {});
    site.run(120);
    let switches = site.connect_all();
    site.install(&switches, "eth_type=0x88cc,actions=controller,flood,normal,in_port");
    output(&mut site, switches[0], Port(2), &frame(LLDP, 1));
    assert_eq!(arrivals(&mut site), [(1, 2)].into());
}

#[test]
fn a_probe_crosses_a_one_way_link_in_its_direction_only() {
    let mut site = Site::new(
        "layout.grid = { columns = 3, rows = 1, spacing_m = 15 }
         mote = [{ address = 1, range_m = 40 }]",
        |_| {},
    );
    site.join(3);
    site.run(300);
    let switches = site.connect_all();
    site.install(&switches, TO_CONTROLLER);
    assert_eq!(ports(&mut site, switches[0]), [Port(2), Port(3)]);
    let mut links = both_ways(&[(1, 2), (2, 3)]);
    links.insert((1, 3));
    assert_eq!(discover(&mut site, &switches, LLDP), links);
    assert_eq!(port_statistics(&mut site, 3, Port(1)).tx_dropped, 1);
}

#[test]
fn a_leaf_has_a_link_each_way_to_its_parent_and_probes_do_not_wait_for_it() {
    let mut site = Site::new(
        "layout.grid = { columns = 3, rows = 1, spacing_m = 15 }
         motes = { leaves = [3], poll = '5min' }",
        |_| {},
    );
    site.join(3);
    site.run(600);
    let switches = site.connect_all();
    site.install(&switches, TO_CONTROLLER);
    site.run(120);
    site.send(switches[2], FlowMod { priority: 1, ..FlowMod::new(FlowCommand::ADD) });
    site.send(switches[2], Body::BarrierRequest);
    site.send(switches[2], MultipartRequest::new(RequestBody::PortDescription));
    output(&mut site, switches[2], Port(2), &frame(LLDP, 3));
    output(&mut site, switches[1], Port(3), &frame(LLDP, 2));
    assert_eq!(arrivals(&mut site), both_ways(&[(2, 3)]));
}

#[test]
fn the_links_of_a_dead_mote_go_as_soon_as_a_neighbour_misses_it() {
    let mut site = Site::example("corridor", "\n[[event]]\nat = '10min'\nstop = 5", |_| {});
    let switches = site.connect_all();
    site.install(&switches, &format!("{TO_CONTROLLER}\npriority=1,sof_dst=5,actions=drop"));
    site.install(&switches[1..2], "priority=2,sof_dst=5,actions=output:3");
    site.install(&switches[2..3], "priority=2,sof_dst=5,actions=output:4");
    site.install(&switches[3..4], "priority=2,sof_dst=5,actions=output:5");
    site.run(700);
    assert!(site.status(5).is_joined, "its session outlasts it");
    assert_eq!(discover(&mut site, &switches, LLDP), both_ways(&[(1, 2), (2, 3), (3, 4)]));
}

#[test]
fn a_frame_that_the_radio_cannot_carry_is_counted_on_its_port_and_in_the_status() {
    let mut site = Site::example("corridor", "\n[motes]\nagent = 'lean'", |_| {});
    let switch = site.connect(3);
    let tagged = [&[0xff; 12][..], &[0x81, 0, 0, 1, 8, 2], &[0; 20]].concat();
    let too_long = [&[0xff; 12][..], &[8, 2], &[0; 117]].concat();
    for frame in [frame(0x0806, 3), tagged, too_long] {
        output(&mut site, switch, Port(2), &frame);
    }
    assert_eq!((site.status(3).withheld.unfit, site.gateway.traffic().packet_outs.count), (3, 0));
    let port = port_statistics(&mut site, 3, Port(2));
    assert_eq!((port.tx_dropped, port.tx_packets), (3, u64::MAX));
}

#[test]
fn a_packet_whose_new_header_the_radio_would_lose_is_dropped_and_counted() {
    for (actions, arrives) in [
        ("push_vlan:0x8100,set_field:4196->vlan_vid,output:14", false),
        ("set_field:02:53:4f:00:00:09->eth_dst,output:14", false),
        ("push_mpls:0x8847,output:14", false),
        ("set_field:02:53:4f:00:00:09->eth_src,group:1", false),
        ("push_vlan:0x8100,pop_vlan,output:14", true),
        ("set_field:02:53:4f:00:01:01->eth_dst,group:1", true),
    ] {
        let mut site = Site::example("greenhouse", "", |_| {});
        let (sender, receiver) = (site.connect(20), site.connect(14));
        site.install(&[receiver], "in_port=20,actions=drop");
        let group = "group_id=1,type=ff,bucket=watch_port:14,output:14";
        site.install(&[sender], &format!("{group}\neth_type=0x0802,actions={actions}"));
        site.run(600);

        let sent = port_statistics(&mut site, 20, Port(14));
        let received = port_statistics(&mut site, 14, Port(20));
        let unfit = site.status(20).losses.unwrap().unfit;
        let counts = [sent.tx_packets, received.rx_packets, sent.tx_dropped, unfit.into()];
        let expected = [arrives, arrives, !arrives, !arrives];
        assert_eq!(counts.map(|count| count > 0), expected, "{actions}: {counts:?}");
        assert_eq!(sent.tx_bytes, 33 * sent.tx_packets);
    }
}
