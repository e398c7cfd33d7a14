//! Multipart replies.

use sof_agent::{FixedMemory, Progress, sized};
use sof_table::Fixed;
use sof_wire::openflow::{
    Body, ErrorCode, Field, FlowFilter, GroupId, MeterId, MultipartFlags, MultipartRequest, Port,
    QueueId, ReplyBody, RequestBody, TableId, TableProperty,
};

use crate::harness::{Harness, radio, udp};

const EVERYTHING: [RequestBody<'_>; 14] = [
    RequestBody::Description,
    RequestBody::Flow(FlowFilter::ALL),
    RequestBody::Aggregate(FlowFilter::ALL),
    RequestBody::Table,
    RequestBody::Port { port: Port::ANY },
    RequestBody::Queue { port: Port::ANY, queue: QueueId::ALL },
    RequestBody::Group { group: GroupId::ALL },
    RequestBody::GroupDescription,
    RequestBody::GroupFeatures,
    RequestBody::Meter { meter: MeterId::ALL },
    RequestBody::MeterConfig { meter: MeterId::ALL },
    RequestBody::MeterFeatures,
    RequestBody::TableFeatures { tables: sof_wire::List::EMPTY },
    RequestBody::PortDescription,
];

/// Unwraps the parts of a multipart reply, and checks that only the last lacks the `MORE` flag.
fn parts(replies: Vec<Body<'static>>) -> Vec<ReplyBody<'static>> {
    let count = replies.len();
    let part = |(index, body)| match body {
        Body::MultipartReply(reply) => {
            assert_eq!(reply.flags.contains(MultipartFlags::MORE), index + 1 < count);
            reply.body
        }
        other => panic!("{other:?}"),
    };
    replies.into_iter().enumerate().map(part).collect()
}

fn cookies(parts: &[ReplyBody<'_>]) -> Vec<u64> {
    let of_part = |part: &ReplyBody<'_>| match part {
        ReplyBody::Flow { flows } => flows.iter().map(|flow| flow.cookie).collect::<Vec<_>>(),
        other => panic!("{other:?}"),
    };
    parts.iter().flat_map(of_part).collect()
}

#[test]
fn a_switch_and_a_mote_answer_every_request() {
    const FLOWS: &str = "group_id=1,type=all,bucket=2 \n sof_dst=1,actions=group:1";
    let (mut switch, mut mote) = (
        Harness::wired(FLOWS),
        Harness::<sized!(Fixed { flows: 4, bytes: 256, groups: 1, buckets: 1 }), FixedMemory>::new(
            radio(),
            FLOWS,
        ),
    );
    for request in EVERYTHING {
        switch.send(MultipartRequest::new(request));
        mote.send(MultipartRequest::new(request));
        for parts in [parts(switch.replies()), parts(mote.replies())] {
            assert!(!parts.is_empty() && parts.iter().all(|part| part.kind() == request.kind()));
        }
    }
}

#[test]
fn flows_are_selected_and_summed() {
    let mut harness = Harness::wired(
        "cookie=1,udp,actions=2,goto_table:1 \n cookie=2,table=1,ip,actions=3 \n cookie=3,arp,actions=2",
    );
    harness.receive(1, &udp(1));
    let ip: sof_match::Match = "ip".parse().unwrap();
    let filters = [
        (FlowFilter { match_fields: ip.to_wire(), ..FlowFilter::ALL }, vec![1, 2]),
        (FlowFilter { out_port: Port(2), ..FlowFilter::ALL }, vec![1, 3]),
        (FlowFilter { table: TableId(1), ..FlowFilter::ALL }, vec![2]),
        (FlowFilter { cookie: 2, cookie_mask: 2, ..FlowFilter::ALL }, vec![3, 2]),
    ];
    for (filter, expected) in filters {
        assert_eq!(cookies(&[harness.stats(RequestBody::Flow(filter))]), expected);
    }
    let ReplyBody::Aggregate(sums) = harness.stats(RequestBody::Aggregate(FlowFilter::ALL)) else {
        panic!()
    };
    assert_eq!((sums.flow_count, sums.packet_count, sums.byte_count), (3, 2, 250));
}

#[test]
fn a_long_reply_pauses_while_congested_and_repeats_no_flow() {
    let flows: String = (1..=2000)
        .map(|number| format!("cookie={number},priority={number},sof_dst=1,actions=2\n"))
        .collect();
    let mut harness = Harness::mote(&flows);
    harness.io.window = Some(1);
    let mut replies = Vec::new();
    while harness.send(MultipartRequest::new(RequestBody::Flow(FlowFilter::ALL)))
        == Progress::Paused
    {
        let [part] = harness.replies().try_into().unwrap();
        replies.push(part);
    }
    assert_eq!(replies.len(), 2);
    replies.extend(harness.replies());
    assert!(cookies(&parts(replies)).into_iter().eq((1..=2000).rev()));
}

#[test]
fn table_features_list_later_tables_and_only_fields_that_every_controller_knows() {
    let mut harness = Harness::wired("");
    harness.send(MultipartRequest::new(EVERYTHING[12]));
    let of_part = |part| match part {
        ReplyBody::TableFeatures { tables } => tables,
        other => panic!("{other:?}"),
    };
    let tables: Vec<_> = parts(harness.replies()).into_iter().flat_map(of_part).collect();
    assert!(tables.iter().map(|table| table.table.0).eq(0..254));
    let listed = tables[251].properties.iter().map(|property| match property {
        TableProperty::Instructions { instructions: ids }
        | TableProperty::WriteActions { actions: ids }
        | TableProperty::ApplyActions { actions: ids } => ids.iter().count(),
        TableProperty::NextTables { tables } => tables.iter().count(),
        TableProperty::Match { fields }
        | TableProperty::Wildcards { fields }
        | TableProperty::WriteSetField { fields }
        | TableProperty::ApplySetField { fields } => {
            fields.iter().filter(|header| header.oxm_type.field().unwrap() < Field::SofSrc).count()
        }
        other => panic!("{other:?}"),
    });
    assert!(listed.eq([6, 2, 16, 16, 40, 40, 37, 37]));
}

#[test]
fn requests_about_what_is_not_there_are_refused() {
    let mut harness = Harness::wired("");
    let cases = [
        (RequestBody::Port { port: Port(9) }, ErrorCode::REQUEST_BAD_PORT),
        (RequestBody::Queue { port: Port(1), queue: QueueId(1) }, ErrorCode::QUEUE_OP_BAD_QUEUE),
        (
            RequestBody::Flow(FlowFilter { table: TableId(254), ..FlowFilter::ALL }),
            ErrorCode::REQUEST_BAD_TABLE_ID,
        ),
        (RequestBody::Unknown { kind: 99, data: &[] }, ErrorCode::REQUEST_BAD_MULTIPART),
    ];
    for (body, code) in cases {
        assert_eq!(harness.refusal(MultipartRequest::new(body)), code);
    }
}
