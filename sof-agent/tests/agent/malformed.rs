//! Damaged messages and packets never panic, and a refused message changes nothing.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use sof_agent::{FixedMemory, Memory, sized};
use sof_match::text::{parse_flow, parse_group};
use sof_table::{Fixed, Store};
use sof_wire::Encode;
use sof_wire::openflow::{Body, Message};

use crate::harness::{Harness, XID, radio, report, udp};

const EVERY_REWRITE: &str = "copy_ttl_in,copy_ttl_out,set_field:1.2.3.4->ipv4_dst,set_field:::1->ipv6_dst,\
    set_field:1->udp_src,set_field:1->sctp_src,set_field:6->ip_proto,push_mpls:0x8847,push_pbb:0x88e7,\
    push_vlan:0x8100,controller,pop_vlan,pop_pbb,pop_vlan,pop_mpls:0x86dd,dec_ttl,2";

fn damaged(mut bytes: Vec<u8>, changes: &[(Index, u8)]) -> Vec<u8> {
    for (at, byte) in changes {
        *at.get_mut(&mut bytes) = *byte;
    }
    bytes
}

fn send_damaged(mut harness: Harness<impl Store, impl Memory>, changes: &[(Index, u8)]) {
    let mut buffers = [[0; 256]; 2];
    let [first, second] = &mut buffers;
    let bodies: [Body<'_>; 2] = [
        parse_group("group_id=2,type=ff,bucket=watch_port:1,group:1", first).unwrap().into(),
        parse_flow("sof_dst=7,cav=u8@9<3,actions=group:1,write_actions(3)", second).unwrap().into(),
    ];
    for body in bodies {
        let before = harness.agent.table().digest();
        harness.send_bytes(&damaged(Message::new(XID, body).encode_to_vec().unwrap(), changes));
        if let [Body::Error(error), ..] = harness.replies()[..] {
            let names_buffer = error.code == sof_wire::openflow::ErrorCode::REQUEST_BUFFER_UNKNOWN;
            assert!(names_buffer || harness.agent.table().digest() == before, "{error:?}");
        }
        harness.receive(9, &report(7, 1));
    }
    assert_eq!(harness.ask(Body::BarrierRequest), Body::BarrierReply);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_message_is_obeyed_or_refused_whole(changes in vec(any::<(Index, u8)>(), 1..4)) {
        const GROUP: &str = "group_id=1,type=all,bucket=2";
        send_damaged(Harness::mote(GROUP), &changes);
        type Tiny = sized!(Fixed { flows: 2, bytes: 200, groups: 2, buckets: 2 });
        send_damaged(Harness::<Tiny, FixedMemory>::new(radio(), GROUP), &changes);
    }

    #[test]
    fn a_damaged_frame_is_accounted_for(changes in vec((0..60usize, any::<u8>()), 0..6), length in 0..70usize) {
        let (mut harness, mut frame) = (Harness::rewriting(&format!("actions={EVERY_REWRITE}")), udp(1));
        changes.into_iter().for_each(|(at, byte)| frame[at] = byte);
        harness.receive(1, &frame[..length]);
        prop_assert_eq!(harness.agent.counts().forwarded, u64::from(length >= 14));
    }
}
