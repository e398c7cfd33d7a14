//! Inputs that other implementations have got wrong.

use sof_wire::openflow::{
    Action, Body, ErrorCode, ErrorMessage, Experimenter, Field, FlowRemoved, MatchFields, Message,
    Oxm, RemovalReason, ReplyBody, TableId, TableProperty,
};
use sof_wire::{Encode, EncodeError, List, Part};

use crate::{encode, flow_mod, hex, message};

const ANY: &str = "0001 0004 00000000";

#[test]
fn set_field_pads_to_sixteen_bytes() {
    let action = Action::SetField { field: Oxm::new(Field::TcpSrc, &[0, 50]) };
    assert_eq!(encode(&action), hex("0019 0010 80001a02 0032 000000000000"));
}

#[test]
fn a_match_is_padded_only_if_it_needs_it() {
    let port = Oxm::new(Field::InPort, &[0, 0, 0, 1]);
    let matches: [(&[Oxm], u8, usize); 3] = [
        (&[Oxm::new(Field::Metadata, &[1; 8])], 16, 16),
        (&[port, Oxm::new(Field::EthType, &[8, 0])], 18, 24),
        (&[port, Oxm::new(Field::InPhyPort, &[0, 0, 0, 1])], 20, 24),
    ];
    for (fields, length, padded) in matches {
        let removed = FlowRemoved {
            cookie: 0,
            priority: 0x1234,
            reason: RemovalReason::IDLE_TIMEOUT,
            table: TableId(0),
            duration_sec: 0,
            duration_nsec: 0,
            idle_timeout: 0,
            hard_timeout: 0,
            packet_count: 0,
            byte_count: 0,
            match_fields: MatchFields::new(fields),
        };
        let bytes = encode(&Message::new(0, removed));
        assert_eq!((&bytes[16..18], bytes[51]), (&[0x12, 0x34][..], length));
        assert_eq!(bytes[48 + usize::from(length)..], vec![0; padded - usize::from(length)]);
    }
}

#[test]
fn padding_lies_outside_a_table_property() {
    let table = format!("0058 00 0000000000 {} {}", "00".repeat(32), "00".repeat(24));
    let properties = "fffe 000c 00000065 00000001 00000000  0002 0005 09 000000";
    let bytes = message(19, &format!("000c 0000 00000000 {table} {properties}"));

    let parsed = Message::parse(&bytes).unwrap();
    let Body::MultipartReply(reply) = parsed.body else { panic!("{parsed:?}") };
    let ReplyBody::TableFeatures { tables } = reply.body else { panic!("{reply:?}") };
    let expected = [
        TableProperty::Experimenter(Experimenter { experimenter: 101, subtype: 1, data: &[] }),
        TableProperty::NextTables { tables: List::new(&[TableId(9)]) },
    ];
    assert_eq!(tables.iter().next().unwrap().properties, List::new(&expected));
    assert_eq!(encode(&parsed), bytes);
}

#[test]
fn a_packet_in_with_an_empty_match_has_its_data_at_byte_34() {
    let bytes = message(10, &format!("ffffffff 0003 00 00 0000000000000000 {ANY} 0000 aabbcc"));
    let parsed = Message::parse(&bytes).unwrap();
    let Body::PacketIn(packet_in) = parsed.body else { panic!("{parsed:?}") };
    assert_eq!((packet_in.data, &bytes[34..]), (&hex("aabbcc")[..], packet_in.data));
    assert_eq!(encode(&parsed), bytes);
}

#[test]
fn an_error_may_quote_a_cut_flow_mod() {
    let request =
        flow_mod(&format!("{ANY} 0004 0018 00000000 0000 0010 00000001 0000000000000000"));
    let error = ErrorMessage::quoting(ErrorCode::FLOW_MOD_TABLE_FULL, &request);
    let bytes = encode(&Message::new(7, error));
    assert_eq!(bytes, [&hex("04 01 004c 00000007 0005 0001"), &request[..64]].concat());

    let Body::Error(parsed) = Message::parse(&bytes).unwrap().body else { panic!() };
    let quoted = parsed.quoted_header().unwrap();
    assert_eq!((quoted.kind, quoted.length, quoted.xid), (14, 80, 7));
}

#[test]
fn a_hello_offers_its_versions_behind_an_unknown_element() {
    let bytes = message(0, "0099 0005 aa 000000  0001 0008 00000012");
    let Body::Hello(hello) = Message::parse(&bytes).unwrap().body else { panic!() };
    assert_eq!([1, 4, 5, 200].map(|it| hello.offers(it)), [true, true, false, false].map(Some));
}

#[test]
fn an_action_too_short_for_its_own_header_is_blamed() {
    for length in 0..8 {
        let bytes = flow_mod(&format!("{ANY} 0004 0010 00000000 0012 {length:04x} 00000000"));
        let error = Message::parse(&bytes).unwrap_err();
        assert_eq!((error.part, error.offset), (Part::Action, 64), "length {length}");
        assert_eq!(ErrorCode::from(error), ErrorCode::ACTION_BAD_LEN);
    }
}

#[test]
fn each_malformed_part_is_named_with_its_offset_and_error_code() {
    let cases = [
        (
            flow_mod("0001 000a 80000004 0000 000000000000"),
            "OXM field at byte 52: needs 8 bytes but has 6",
            ErrorCode::MATCH_BAD_LEN,
        ),
        (
            flow_mod("0001 0004"),
            "match at byte 48: needs 8 bytes but has 4",
            ErrorCode::MATCH_BAD_LEN,
        ),
        (
            flow_mod(&format!("{ANY} 0001 0010 01000000 0000000000000000")),
            "instruction at byte 56: has 8 bytes too many",
            ErrorCode::INSTRUCTION_BAD_LEN,
        ),
        (
            message(15, "0000 00 00 00000001  0008 0000 ffffffff"),
            "bucket at byte 16: needs 16 bytes but has 8",
            ErrorCode::GROUP_MOD_BAD_BUCKET,
        ),
        (
            message(29, "0000 0001 00000001  0001 000c 00000001 00000001"),
            "meter band at byte 16: has length 12, which is not a multiple of 8",
            ErrorCode::METER_MOD_BAD_BAND,
        ),
        (message(20, "00"), "message at byte 0: has 1 bytes too many", ErrorCode::REQUEST_BAD_LEN),
    ];
    for (bytes, text, code) in cases {
        let error = Message::parse(&bytes).unwrap_err();
        assert_eq!((error.to_string().as_str(), ErrorCode::from(error)), (text, code));
    }
}

#[test]
fn a_mask_that_would_read_back_as_part_of_the_value_is_refused() {
    let lopsided = Oxm::masked(Field::TcpSrc, &[0, 50], &[0xff; 4]);
    assert!(matches!(lopsided.encode_to_vec(), Err(EncodeError::Inconsistent { .. })));
}
