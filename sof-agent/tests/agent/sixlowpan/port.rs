//! An agent between a 6LoWPAN port and an Ethernet port.

use sof_agent::sixlowpan::{Cause, Contexts, Interface, mac_address};
use sof_agent::{Instant, Port};
use sof_wire::ieee802154::{Address, ExtendedAddress, Frame};

use super::{PAN, address, frames, mote, receive, udp};
use crate::harness::Harness;

#[test]
fn a_flow_relays_hot_readings_to_the_next_hop_and_others_to_the_wire() {
    let mut harness = Harness::wired(
        "priority=2,udp6,u8@149>30,actions=dec_ttl,mod_dl_dst:02:53:4f:00:00:09,in_port
         priority=1,ipv6,ipv6_src=fe80::ff:fe00:3,actions=output:2",
    );
    let mut relay = mote(1);
    harness.agent.add_port(harness.now, relay.port(Port(5)), &mut harness.io).unwrap();
    let (cold, hot) = (udp(&[20; 150]), udp(&[35; 150]));
    for frame in [&cold, &hot].into_iter().flat_map(|packet| frames(&mut mote(3), packet)) {
        let (frame, mut buffer) = (Frame::parse(&frame).unwrap(), [0; 1294]);
        if let Some(packet) = relay.receive(harness.now, &frame, &mut buffer).unwrap() {
            harness.receive(5, packet.ethernet);
        }
    }
    let [wired, (port, relayed)] = harness.departures().try_into().unwrap();
    assert_eq!((wired, port), ((2, cold), 5));

    let mut next_hop = mote(9).receiver;
    let heard = frames(&mut relay, &relayed).into_iter();
    let heard: Vec<_> = heard.flat_map(|it| receive(&mut next_hop, 0, &it).unwrap()).collect();
    let mut expected = hot;
    (expected[5], expected[11], expected[21]) = (9, 1, 63);
    assert_eq!(heard, [expected]);
}

#[test]
fn an_ipv6_multicast_is_one_broadcast_and_has_its_ethernet_address() {
    let mut packet = udp(b"all");
    packet[..6].copy_from_slice(&[0x33, 0x33, 0, 0, 0, 0x1a]);
    packet[38..54].copy_from_slice(&address("ff02::1a"));
    let [frame] = frames(&mut mote(3), &packet).try_into().unwrap();
    let header = Frame::parse(&frame).unwrap();
    assert_eq!((header.destination, header.ack_request), (Some(Address::BROADCAST), false));
    assert_eq!(receive(&mut mote(1).receiver, 0, &frame), Ok(Some(packet)));
}

#[test]
fn an_extended_address_is_found_among_the_last_heard_or_in_the_ipv6_destination() {
    let neighbour = |last: u64| Address::Extended(ExtendedAddress(0x0012_4b00_060d_b200 + last));
    let mut interface = mote(1);
    for last in [1, 2, 1, 3] {
        let mut sender = Interface::<0, 0>::new(PAN, neighbour(last), Contexts::NONE);
        let frame = &frames(&mut sender, &udp(b"hi"))[0];
        interface.receive(Instant::ZERO, &Frame::parse(frame).unwrap(), &mut [0; 99]).unwrap();
    }
    let mut next_hop = |last, destination| {
        let (mut packet, mut found) = (udp(b"hi"), None);
        packet[..6].copy_from_slice(&mac_address(neighbour(last)).0);
        packet[38..54].copy_from_slice(&address(destination));
        interface.send(&packet, |frame| found.replace(frame.destination).is_none())?;
        Ok(found.flatten().unwrap())
    };
    assert_eq!(next_hop(1, "aaaa::1"), Ok(neighbour(1)));
    assert_eq!(next_hop(3, "aaaa::1"), Ok(neighbour(3)));
    assert_eq!(next_hop(2, "aaaa::1"), Err(Cause::UnknownNeighbour));
    assert_eq!(next_hop(2, "aaaa::212:4b00:60d:b202"), Ok(neighbour(2)));
}

#[test]
fn what_cannot_be_sent_is_counted_by_cause() {
    let mut interface = mote(3);
    let cut_short = &udp(b"hi")[..60];
    for packet in [&crate::harness::udp(1), cut_short, &udp(&[0; 1233]), &udp(&[0; 1232])] {
        assert!(interface.send(packet, |_| false).is_err());
    }
    let expected = "1 malformed, 1 too_long, 1 not_ipv6, 1 radio_busy";
    assert_eq!(interface.unsent().to_string(), expected);
}
