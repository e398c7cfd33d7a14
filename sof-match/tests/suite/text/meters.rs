//! Tests of meters, as `ovs-ofctl` takes and dumps them.

use sof_match::text::{FlowFile, Text};
use sof_wire::openflow::Body;

/// Each meter or flow of `text` with its line, or the error.
fn read(text: &str) -> Vec<String> {
    let (mut file, mut buffer, mut all) = (FlowFile::new(text), [0; 256], Vec::new());
    while let Some(message) = file.next_message(&mut buffer) {
        all.push(match message {
            Ok(Body::MeterMod(meter)) => format!("{} {}", file.line(), Text(meter)),
            Ok(Body::FlowMod(flow)) => format!("{} {}", file.line(), Text(flow)),
            other => other.unwrap_err().to_string(),
        });
    }
    all
}

#[test]
fn a_meter_reads_as_written_dumped_and_printed() {
    const PRINTED: &str = "meter=1,kbps,burst,bands=type=drop,rate=90,burst_size=9,\
                           type=dscp_remark,rate=50,burst_size=5,prec_level=1";
    for text in [
        PRINTED,
        "ADD meter=1 burst KBPS band=type=drop burst_size=9 rate=90 \
         band=type=dscp_remark prec_level=1 rate=50 burst_size=5",
        "meter=1 kbps burst bands=\r\ntype=drop rate=90 burst_size=9\r\n\r\n\
         type=dscp_remark rate=50 burst_size=5 prec_level=1",
    ] {
        assert_eq!(read(text), [format!("1 {PRINTED}")]);
    }
    let dump = "OFPST_METER_CONFIG reply (OF1.3) (xid=0x2):\nmeter=2 pktps stats bands=\n\
                type=drop rate=1\n\nactions=meter:2\ndelete meter=all";
    let meter = "2 meter=2,pktps,stats,bands=type=drop,rate=1";
    assert_eq!(read(dump), [meter, "5 actions=meter:2", "6 delete meter=all"]);
}

#[test]
fn a_mistake_in_a_meter_has_its_place() {
    for (text, error) in [
        ("meter=1 bands=type=drop rate=1", "line 1, column 1: `meter` needs either"),
        ("meter=1 kbps pktps", "line 1, column 1: `meter` needs either"),
        ("meter=1 kbps bands=\ntype=drop", "line 2, column 10: expected `rate=`"),
        ("meter=1 kbps bands=type=drop rate=1 rate=2", "line 1, column 37: `rate` is given twice"),
        (
            "meter=1 kbps bands=type=drop burst_size=2",
            "line 1, column 30: `burst_size` counts only",
        ),
        ("meter=1 kbps bands=type=drop rate=1 prec_level=1", "line 1, column 37: expected a band"),
    ] {
        assert!(read(text)[0].starts_with(error), "{:?}", read(text));
    }
    assert!(FlowFile::new("meter=1 kbps").next_change(&mut [0; 64]).unwrap().is_err());
}

#[test]
fn an_attribute_may_still_be_called_meter() {
    let flow = "2 eth_type=0x0808,cav=u8@0==1,actions=drop";
    assert_eq!(read("attribute meter u8@0\nmeter=1,actions=drop"), [flow]);
}
