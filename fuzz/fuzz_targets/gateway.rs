//! Fuzzes a gateway with sequences of controller messages, while its link to the mote fails and the
//! mote or the gateway restarts.
//!
//! In the end the mote must have applied exactly the flow-mods and group-mods that got no error,
//! and each command for its application must have one result, which agrees with what the
//! application saw.

#![no_main]

#[allow(dead_code, reason = "the gateway's tests use the rest")]
#[path = "../../sof-gateway/tests/gateway/harness.rs"]
mod harness;

use std::time::Duration;

use arbitrary::Arbitrary;
use sof_agent::{Agent, ConnectionId, FixedMemory, LeanAgent, sized};
use sof_fuzz::changes::{Change, contents};
use sof_gateway::{CommandId, CommandResult};
use sof_table::{Fixed, IndexedTable, Instant};
use sof_wire::Encode;
use sof_wire::openflow::*;

use harness::{Harness, Inspect};

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    Likely(Change),
    /// The changes in one bundle, which is committed.
    Bundle(Vec<Change>),
    Barrier,
    /// A request for the counters of flows, groups or ports.
    Statistics(u8),
    /// A probe for links, which is output to the table.
    Probe,
    /// Any message from a second controller. Flow-mods, group-mods and bundles are dropped, since the test's
    /// copy (model) of the mote's flow table follows only the first controller's.
    Any(MessageBuf),
    Bytes(&'a [u8]),
    Packet(&'a [u8]),
    Reading(u8),
    Millis(u8),
    Seconds(u8),
    Cut([bool; 2]),
    RestartMote,
    RestartGateway,
    /// A command for the mote's application, which waits this many seconds for the mote.
    Command(u8),
}

struct Session<'s, A: Inspect> {
    harness: Harness<A>,
    is_lean: bool,
    /// Whether the gateway restarted while a mote with the smaller (lean) agent had groups, which a
    /// gateway cannot read back from it. From then on the gateway is only checked for still
    /// answering.
    is_blind: bool,
    controller: ConnectionId,
    second_controller: ConnectionId,
    /// The table that the mote should have had at the last call of `settle`. `sent` holds the
    /// changes since then, each with the xids of the messages whose errors refuse it.
    model: IndexedTable,
    sent: Vec<([u32; 2], &'s Change)>,
    /// The commands sent to the mote's application since the last call of `settle`.
    commands: Vec<CommandId>,
}

impl<'s, A: Inspect> Session<'s, A> {
    fn run(steps: &'s [Step<'_>], is_lean: bool) {
        // No change names a flow by its plain form, so showing that form must change nothing.
        let (mut harness, controller) = Harness::start(match steps.len() % 2 {
            0 => |config| config.takes_readings = true,
            _ => |config| (config.takes_readings, config.shows_plain_fields) = (true, true),
        });
        let commands = Vec::new();
        let (second_controller, model, sent) = (harness.connect(), IndexedTable::new(), Vec::new());
        let mut session = Self {
            harness,
            is_lean,
            is_blind: false,
            controller,
            second_controller,
            model,
            sent,
            commands,
        };
        steps.iter().take(64).for_each(|step| session.take(step));
        session.settle();
    }

    fn take(&mut self, step: &'s Step<'_>) {
        let harness = &mut self.harness;
        match *step {
            Step::Likely(ref change_text) => {
                if let Some(change) = change_text.parse(&mut [0; 512]) {
                    self.sent
                        .push(([harness.send_change(self.controller, change); 2], change_text));
                }
            }
            Step::Bundle(ref changes) => self.send_bundle(changes),
            Step::Statistics(kind) => {
                let request = match kind % 3 {
                    0 => RequestBody::Flow(FlowFilter::ALL),
                    1 => RequestBody::Group { group: GroupId::ALL },
                    _ => RequestBody::Port { port: Port::ANY },
                };
                harness.send(self.controller, MultipartRequest::new(request));
            }
            Step::Probe => {
                let frame = [&[0; 12][..], &[0x88, 0xcc], &[0; 46]].concat();
                let actions = [Action::output(Port::TABLE)];
                harness.send(self.controller, PacketOut::new(&actions[..], &frame));
            }
            Step::Barrier => _ = harness.send(self.controller, Body::BarrierRequest),
            Step::Any(ref any) => self.send_as_second_controller(any.as_bytes()),
            Step::Bytes(bytes) => self.send_as_second_controller(bytes),
            Step::Packet(packet) => _ = harness.gateway.handle_packet(harness.now, packet),
            Step::Reading(destination) => harness.make_reading((destination % 4).into()),
            Step::Millis(millis) => harness.wait(Duration::from_millis(millis.into())),
            Step::Seconds(seconds) => harness.wait(Duration::from_secs(seconds.into())),
            Step::Cut(is_cut) => harness.is_cut = is_cut,
            Step::Command(seconds) => {
                let timeout = Duration::from_secs(seconds.into());
                self.commands.extend(harness.gateway.send_command(
                    harness.now,
                    harness::MOTE,
                    &[1],
                    timeout,
                ));
            }
            Step::RestartMote => harness.restart_mote(),
            Step::RestartGateway => {
                self.settle();
                self.is_blind |= self.is_lean && self.harness.table().used().groups > 0;
                self.harness.restart_gateway();
                (self.controller, self.second_controller) =
                    (self.harness.connect(), self.harness.connect());
            }
        }
    }

    /// Each change is noted as refused if its own addition is, or the commit.
    fn send_bundle(&mut self, changes: &'s [Change]) {
        let (harness, flags) = (&mut self.harness, BundleFlags::ATOMIC);
        let control = |command| BundleMessage::Control(BundleControl { bundle: 1, command, flags });
        harness.send(self.controller, control(BundleCommand::OPEN).to_body(&mut [0; 8]).unwrap());
        let first = self.sent.len();
        for text in changes.iter().take(6) {
            let (buffer, xid) = (&mut [0; 512], harness.next_xid());
            let request = match text.parse(buffer) {
                Some(TableChange::FlowMod(change)) => Message::new(xid, change),
                Some(TableChange::GroupMod(change)) => Message::new(xid, change),
                _ => continue,
            };
            let data = &request.encode_to_vec().unwrap();
            let add = BundleMessage::Add(BundleAdd { bundle: 1, flags, data });
            harness.send(self.controller, add.to_body(&mut [0; 1024]).unwrap());
            self.sent.push(([xid; 2], text));
        }
        let commit = control(BundleCommand::COMMIT);
        let xid = harness.send(self.controller, commit.to_body(&mut [0; 8]).unwrap());
        self.sent[first..].iter_mut().for_each(|(xids, _)| xids[1] = xid);
    }

    fn send_as_second_controller(&mut self, message: &[u8]) {
        const CHANGES: [u8; 2] = [14, 15];

        let is_of_bundle =
            Message::parse(message).is_ok_and(|it| BundleMessage::of(&it.body).is_some());
        if !is_of_bundle && !message.get(1).is_some_and(|kind| CHANGES.contains(kind)) {
            self.harness.unread.push_back((self.second_controller, message.to_vec()));
        }
    }

    fn settle(&mut self) {
        let harness = &mut self.harness;
        harness.is_cut = [false; 2];
        // A neighbour report from the mote shows that the mote and the gateway are in touch again.
        // By the second pass of this loop, every flow with a timeout has expired.
        for _ in 0..2 {
            harness.wait(Duration::from_secs(5));
            let reports = harness.gateway.traffic().reports.count;
            harness.run_until(|harness| harness.gateway.traffic().reports.count > reports + 1);
        }
        harness.run_until(|harness| harness.gateway.pending_commands() == 0);
        let mut results = std::mem::take(&mut harness.results);
        results.sort_unstable();
        assert!(results.iter().map(|&(id, _)| id).eq(self.commands.drain(..)));
        let count = |result| results.iter().filter(|(_, it)| *it == result).count();
        let (delivered, doubtful) =
            (count(CommandResult::Delivered), count(CommandResult::Unconfirmed));
        assert!(
            (delivered..=delivered + doubtful)
                .contains(&std::mem::take(&mut harness.firmware.commands))
        );

        let has_heard_all = harness.open.contains(&self.controller);
        if !has_heard_all {
            (self.controller, self.second_controller) = (harness.connect(), harness.connect());
        }
        let heard = harness.barrier(self.controller);
        if self.is_blind {
            return;
        }
        assert_eq!(
            contents(harness.gateway.table(harness::MOTE).unwrap()),
            contents(&harness.table())
        );

        for (xids, change_text) in self.sent.drain(..) {
            if !heard.iter().any(|message| xids.iter().any(|&xid| is_refusal(message, xid))) {
                assert!(
                    apply(&mut self.model, change_text.parse(&mut [0; 512]).unwrap())
                        || !has_heard_all
                );
            }
        }
        self.model.expire(Instant::from_secs(60), |_| {});
        if !has_heard_all {
            self.model = IndexedTable::new();
            assert!(
                IndexedTable::new()
                    .changes_to(&harness.table())
                    .all(|it| apply(&mut self.model, it))
            );
        }
        assert_eq!(contents(&self.model), contents(&harness.table()));
    }
}

fn is_refusal(message: &MessageBuf, xid: u32) -> bool {
    matches!(message.message(), Message { body: Body::Error(_), xid: refused, .. } if refused == xid)
}

/// Applies a change to `model`, the table that the mote is expected to have, and returns whether it
/// succeeded. The model may still hold flows that have timed out on the mote, and could wrongly
/// refuse a change for them, so it checks neither overlaps nor capacity.
fn apply(model: &mut IndexedTable, change: TableChange<'_>) -> bool {
    match change {
        TableChange::FlowMod(change) => {
            let flags = change.flags - FlowFlags::CHECK_OVERLAP;
            model.flow_mod(Instant::ZERO, &FlowMod { flags, ..change }, |_| {}).is_ok()
        }
        TableChange::GroupMod(change) => model.group_mod(Instant::ZERO, &change, |_| {}).is_ok(),
        _ => false,
    }
}

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Step<'_>>)| match input {
    (true, steps) =>
        Session::<sized!(LeanAgent { flows: 6, bytes: 500, groups: 3 })>::run(&steps, true),
    (false, steps) => {
        Session::<
            Agent<
                sized!(Fixed { flows: 6, bytes: 500, groups: 3, buckets: 4 }),
                sized!(FixedMemory { ports: 1, keys: 2, waiting: 2, tables: 2 }),
            >,
        >::run(&steps, false);
    }
});
