//! Bundles from `ovs-ofctl` and from os-ken's encoder have the same outcome on both switches.

use std::process::Command;

use sof_wire::openflow::{BundleError, ErrorCode};

use crate::client::Client;
use crate::switches::{Switch, succeeded};

#[test]
#[ignore = "needs Open vSwitch"]
fn ovs_ofctl_applies_a_bundle_whole_or_not_at_all() {
    const PACKET: &str = "in_port=controller,packet=ffffffffffff0200000000019000";

    let many: String = (0..2000).map(|port| format!("udp,udp_dst={port},actions=2\n")).collect();
    let steps = [
        ("add-flows", "ip,actions=1\narp,actions=2".into(), None, 2),
        ("add-flows", "delete ip\ntcp,actions=group:7".into(), Some("OFPBAC_BAD_OUT_GROUP"), 2),
        ("add-flows", many.clone(), None, 2002),
        ("replace-flows", many + "tcp,actions=group:7", Some("OFPBAC_BAD_OUT_GROUP"), 2002),
        ("replace-flows", "arp,actions=3".into(), None, 1),
        (
            "bundle",
            format!(
                "group add group_id=7,type=all,bucket=1\nflow add tcp,actions=group:7\n\
                 packet-out {PACKET},actions=group:7\nflow delete arp"
            ),
            None,
            2,
        ),
        (
            "bundle",
            format!("flow delete tcp\npacket-out {PACKET},actions=group:9"),
            Some("OFPBAC_BAD_OUT_GROUP"),
            2,
        ),
        ("add-groups", "group_id=8,type=all\n".repeat(2), Some("OFPGMFC_GROUP_EXISTS"), 2),
    ];
    let switches = [Switch::sof(), Switch::open_vswitch()];
    let file = tempfile::NamedTempFile::new().unwrap();
    for (step, (verb, text, error, entries)) in steps.into_iter().enumerate() {
        std::fs::write(&file, text).unwrap();
        let [ours, theirs] = switches.each_ref().map(|switch| {
            let output = switch.run_ofctl(&format!("{verb} --bundle {}", file.path().display()));
            let report = String::from_utf8(output.stderr).unwrap();
            let errors = report.lines().filter_map(|line| line.strip_prefix("Error "));
            let errors: Vec<_> =
                errors.map(|it| it.split(' ').next().unwrap().to_owned()).collect();
            (output.status.success(), errors, switch.contents())
        });
        assert_eq!(ours, theirs, "step {step}");
        let expected: Vec<_> = error.iter().flat_map(|it| [it, "OFPBFC_MSG_FAILED"]).collect();
        assert_eq!(ours.1, expected, "step {step}");
        assert_eq!((ours.0, ours.2.len()), (error.is_none(), entries), "step {step}");
    }
}

/// Prints, in hexadecimal, bundles' messages that use and misuse the extension.
const OS_KEN_SCRIPT: &str = "
import itertools
from os_ken.ofproto import ofproto_protocol, ofproto_v1_3 as of, ofproto_v1_3_parser as parser

switch, xids = ofproto_protocol.ProtocolDesc(4), itertools.count(1)
OPEN, OPEN_REPLY, CLOSE, COMMIT, DISCARD = 0, 1, 2, 4, 6

def send(message, damage=lambda data: data):
    message.set_xid(next(xids))
    message.serialize()
    print(damage(bytes(message.buf)).hex(), end='')

def control(command, flags=3, properties=()):
    send(parser.ONFBundleCtrlMsg(switch, 1, command, flags, properties))

def add(request, flags=3, **more):
    send(parser.ONFBundleAddMsg(switch, 1, flags, request, []), **more)

def flow(priority, **more):
    return parser.OFPFlowMod(switch, priority=priority, **more)

def set_byte(at, value):
    return lambda data: data[:at] + bytes([value]) + data[at + 1:]

for command in CLOSE, COMMIT, DISCARD, OPEN_REPLY: control(command)
control(OPEN); control(OPEN); control(COMMIT)
add(flow(1)); control(CLOSE); control(COMMIT)
add(flow(2)); control(DISCARD); control(COMMIT)
add(flow(3)); control(CLOSE); control(CLOSE); control(COMMIT)
add(flow(4)); control(CLOSE); add(flow(5)); control(COMMIT)
add(flow(6)); add(flow(7), flags=1); control(COMMIT)
add(flow(8)); control(CLOSE, flags=0); control(COMMIT)
add(flow(9)); control(COMMIT, flags=0); control(COMMIT)

# A request that is refused as it is added leaves the others in the bundle.
add(flow(10))
add(parser.OFPBarrierRequest(switch))
add(parser.OFPMeterMod(switch, bands=[parser.OFPMeterBandDrop(1)]))
add(flow(11, buffer_id=5))
add(flow(12, match=parser.OFPMatch(tcp_dst=1)))
add(flow(13), damage=set_byte(31, 0))
add(flow(14), damage=set_byte(27, 200))
add(flow(15), damage=set_byte(27, 4))
add(parser.OFPPacketOut(switch, of.OFP_NO_BUFFER, of.OFPP_FLOOD, [], bytes(60)))
control(COMMIT)

for flags in 1, 2:
    add(flow(16), flags); add(parser.OFPPortMod(switch, 77), flags); control(COMMIT, flags)
add(flow(17)); add(parser.OFPGroupMod(switch, of.OFPGC_MODIFY, group_id=1)); control(COMMIT)
";

#[test]
#[ignore = "needs Open vSwitch and os-ken"]
fn os_kens_bundles_get_the_errors_of_open_vswitch() {
    let output = Command::new("/usr/bin/python3").args(["-c", OS_KEN_SCRIPT]).output();
    let digits = succeeded(output.unwrap());
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    let stream: Vec<_> = (0..digits.len()).step_by(2).map(byte).collect();

    let [ours, theirs] = [Switch::sof(), Switch::open_vswitch()]
        .map(|switch| (Client::of(&switch).refusals(&stream), switch.contents()));
    assert_eq!(ours, theirs);
    assert_eq!(ours.1, [" priority=1 actions=drop", " priority=10 actions=drop"]);
    let kinds: std::collections::BTreeSet<_> = ours.0.iter().map(|&(_, code)| code).collect();
    assert!(kinds.len() > 10 && kinds.contains(&ErrorCode::from(BundleError::MSG_BAD_XID)));
}
