//! Tests of the gateway's logic against the motes' real code, on a virtual clock.

mod application;
mod bundles;
mod changes;
mod consumers;
mod device_link;
mod devices;
mod fairness;
mod features;
mod formats;
mod harness;
mod lean;
mod leaves;
mod limits;
mod links;
mod mesh;
mod plain_fields;
mod polling;
mod requests;
mod restarts;
mod site;
mod slow_networks;
mod stock_controllers;
mod strange_datagrams;

use std::time::Duration;

use sof_agent::ConnectionId;
use sof_match::text::Text;
use sof_wire::openflow::{Body, ErrorCode, MessageBuf};

use harness::{Harness, Inspect};

const SECOND: Duration = Duration::from_secs(1);

fn start() -> (Harness, ConnectionId) {
    Harness::start(|_| {})
}

/// The priorities of the flows on the mote itself, not in the gateway's copy, from the lowest.
fn priorities(harness: &Harness<impl Inspect>) -> Vec<u16> {
    let mut priorities: Vec<_> = harness.table().flows().map(|flow| flow.priority()).collect();
    priorities.sort_unstable();
    priorities
}

fn flows(harness: &Harness<impl Inspect>) -> Vec<String> {
    harness.table().flows().map(|flow| Text(flow.to_flow_mod()).to_string()).collect()
}

fn errors(messages: &[MessageBuf]) -> Vec<(u32, ErrorCode)> {
    let error = |message: &MessageBuf| match message.message().body {
        Body::Error(error) => {
            assert_eq!(error.quoted_header().unwrap().xid, message.message().xid);
            Some((message.message().xid, error.code))
        }
        _ => None,
    };
    messages.iter().filter_map(error).collect()
}

/// Sends the changes of a flow file as `controller`, and asserts that none is refused.
#[track_caller]
fn install(harness: &mut Harness<impl Inspect>, controller: ConnectionId, text: &str) {
    harness.change(controller, text);
    assert_eq!(errors(&harness.barrier(controller)), []);
}

fn batches(harness: &Harness) -> u64 {
    harness.gateway.traffic().batches.count
}
