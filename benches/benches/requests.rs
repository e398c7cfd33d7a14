//! Requests to a switch that has 100,000 flows, over TCP, on `sof switch` and on Open vSwitch.
//!
//! It runs the `sof` that `cargo build --release` has made. It fails if a switch refuses a request,
//! or if the two differ in what they report or in the flows that they are left with.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use sof_benches::switches::{Controller, Switch};
use sof_benches::timing::{best_of, is_benchmarking, is_selected};
use sof_match::Match;
use sof_table::Flow;
use sof_wire::openflow::*;
use sof_wire::{Encode, List};

const FLOWS: u32 = 100_000;
const ROUNDS: usize = 5;

/// How many requests of one kind are sent together, unless each of them scans the table.
const REQUESTS: u32 = 1000;
const SCANS: u32 = 10;

/// One row of the results. The requests of each part are encoded back to back.
#[derive(Default)]
struct Case {
    name: &'static str,
    before: Vec<u8>,
    timed: Vec<u8>,
    /// Restores the table.
    after: Vec<u8>,
}

fn main() -> Result<()> {
    if !is_benchmarking() {
        return Ok(());
    }
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../release/sof");
    let switches = [Switch::sof(&program)?, Switch::open_vswitch()?];
    let adds = stream(1..=FLOWS, |number| encode(flow(number)?.to_flow_mod()?))?;
    for switch in &switches {
        entries(switch.controller(), &adds)?;
    }

    println!("| request, among {FLOWS} flows | `sof switch`, µs | Open vSwitch | ratio |");
    println!("|---|--:|--:|--:|");
    let print = |name: &str, [ours, theirs]: [f64; 2]| {
        let cells = [ours, theirs, theirs / ours]
            .map(|figure| format!("{figure:.*}", usize::from(figure < 100.0)));
        println!("| {name} | {} |", cells.join(" | "));
    };
    for case in cases()?.iter().filter(|case| is_selected(case.name)) {
        let times = best_of(ROUNDS, || {
            let [(ours, our_result), (theirs, their_result)] =
                [time(&switches[0], case)?, time(&switches[1], case)?];
            ensure!(our_result == their_result, "{}: {our_result:?}, {their_result:?}", case.name);
            Ok([ours, theirs])
        })?;
        print(case.name, times);
    }
    let name = "An echo, behind another controller's 400 non-strict deletes";
    if is_selected(name) {
        print(name, [echo_behind_deletes(&switches[0])?, echo_behind_deletes(&switches[1])?]);
    }
    Ok(())
}

/// The microseconds that one of the case's requests takes. With them come the number of entries in
/// the replies, and the number of flows that the requests leave.
fn time(switch: &Switch, case: &Case) -> Result<(f64, [u32; 2])> {
    let controller = switch.controller();
    entries(controller, &case.before)?;
    let start = Instant::now();
    let reported = entries(controller, &case.timed)?;
    let micros = start.elapsed().as_secs_f64() * 1e6 / frames(&case.timed).count() as f64;
    let left = entries(controller, &encode(MultipartRequest::new(RequestBody::Table))?)?;
    entries(controller, &case.after)?;
    Ok((micros, [reported, left]))
}

/// The longest time, in microseconds, that a second controller waits for an echo's reply while the
/// switch works through the first one's deletes.
fn echo_behind_deletes(switch: &Switch) -> Result<f64> {
    let (second, echo) = (switch.another_controller()?, encode(Body::EchoRequest { data: &[] })?);
    let deletes = stream(FLOWS + 1..=FLOWS + 400, |number| change(FlowCommand::DELETE, number))?;
    thread::scope(|scope| {
        let (first, mut longest) =
            (scope.spawn(|| entries(switch.controller(), &deletes)), Duration::ZERO);
        while !first.is_finished() {
            thread::sleep(Duration::from_millis(20));
            let start = Instant::now();
            entries(&second, &echo)?;
            longest = longest.max(start.elapsed());
        }
        first.join().expect("it does not panic")?;
        Ok(longest.as_secs_f64() * 1e6)
    })
}

/// Sends requests that must all be accepted, and counts the flows or groups that the replies tell
/// of.
fn entries(controller: &Controller, requests: &[u8]) -> Result<u32> {
    let (mut count, mut error) = (0, None);
    controller.exchange(requests, |message| match message.body {
        Body::Error(refusal) => error = Some(refusal.code),
        Body::MultipartReply(reply) => {
            count += match reply.body {
                ReplyBody::Flow { flows } => flows.iter().count() as u32,
                ReplyBody::Aggregate(sums) => sums.flow_count,
                ReplyBody::Table { tables } => tables.iter().map(|it| it.active_count).sum(),
                ReplyBody::Group { groups } => groups.iter().map(|it| it.ref_count).sum(),
                _ => 0,
            };
        }
        _ => {}
    })?;
    ensure!(error.is_none(), "a request was refused: {error:?}");
    Ok(count)
}

fn cases() -> Result<Vec<Case>> {
    use {FlowCommand as F, GroupCommand as G, MeterCommand as M};

    let some = || (1..=FLOWS).step_by((FLOWS / REQUESTS) as usize);
    let ids = || 1..=REQUESTS;
    let restore = || stream(some(), |number| change(F::ADD, number));
    let by_cookie = |number: u32| FlowFilter {
        cookie: number.into(),
        cookie_mask: u64::MAX,
        ..FlowFilter::ALL
    };
    let ask = |body| encode(MultipartRequest::new(body));
    let no_groups = || group_mod(G::DELETE, GroupId::ALL.0, None);
    let groups = || stream(ids(), |id| group_mod(G::ADD, id, None));
    let chains = |command| stream(ids(), |id| group_mod(command, REQUESTS + id, Some(id)));
    let groups_with_a_flow = || {
        let user = |id| flow(FLOWS + id).map(|it| it.action(Action::Group { group: GroupId(id) }));
        anyhow::Ok([groups()?, stream(ids(), |id| encode(user(id)?.to_flow_mod()?))?].concat())
    };
    let case = |name, timed| Case { name, timed, ..Case::default() };
    let with_cookie = |command, number: u32| {
        let (add, FlowFilter { cookie, cookie_mask, .. }) = (flow(number)?, by_cookie(number));
        let table = if command == F::DELETE { TableId::ALL } else { TableId(0) };
        let instructions = add.to_flow_mod()?.instructions;
        encode(FlowMod { table, cookie, cookie_mask, instructions, ..FlowMod::new(command) })
    };

    Ok(vec![
        Case {
            after: restore()?,
            ..case(
                "A strict delete in all tables",
                stream(some(), |it| change(F::DELETE_STRICT, it))?,
            )
        },
        Case {
            after: restore()?,
            ..case("A delete by cookie", stream(some(), |it| with_cookie(F::DELETE, it))?)
        },
        case("A modify by cookie", stream(some(), |it| with_cookie(F::MODIFY, it))?),
        case(
            "Flow statistics by cookie",
            stream(some(), |it| ask(RequestBody::Flow(by_cookie(it))))?,
        ),
        case(
            "Aggregate statistics by cookie",
            stream(some(), |it| ask(RequestBody::Aggregate(by_cookie(it))))?,
        ),
        Case {
            before: groups()?,
            ..case(
                "A delete of an unused group",
                stream(ids(), |id| group_mod(G::DELETE, id, None))?,
            )
        },
        Case {
            before: groups_with_a_flow()?,
            ..case(
                "A delete of a group and its flow",
                stream(ids(), |id| group_mod(G::DELETE, id, None))?,
            )
        },
        Case {
            before: [groups()?, chains(G::ADD)?].concat(),
            after: no_groups()?,
            ..case("A modify of a chained group", chains(G::MODIFY)?)
        },
        Case {
            before: [groups()?, chains(G::ADD)?].concat(),
            after: no_groups()?,
            ..case(
                "A delete of a chained group",
                stream(ids(), |id| group_mod(G::DELETE, REQUESTS + id, None))?,
            )
        },
        Case {
            before: groups_with_a_flow()?,
            after: no_groups()?,
            ..case(
                "A group's statistics",
                stream(ids(), |id| ask(RequestBody::Group { group: GroupId(id) }))?,
            )
        },
        Case {
            before: stream(ids(), |id| meter_mod(M::ADD, id))?,
            ..case("A delete of an unused meter", stream(ids(), |id| meter_mod(M::DELETE, id))?)
        },
        case("Table statistics", stream(ids(), |_| ask(RequestBody::Table))?),
        Case {
            after: stream(1..=SCANS, |it| change(F::ADD, it))?,
            ..case("A non-strict delete by address", stream(1..=SCANS, |it| change(F::DELETE, it))?)
        },
    ])
}

/// The flow that has `number` as its cookie, and an IPv4 address of its own.
fn flow(number: u32) -> Result<Flow> {
    let address = (10 << 24 | number).into();
    let matches = Match::builder().field(Field::EthType, 0x0800).field(Field::Ipv4Dst, address);
    Ok(Flow::new(matches.build()?).cookie(number.into()).output(Port(1)))
}

/// Adds the flow `number`, or deletes it by its match in all tables.
fn change(command: FlowCommand, number: u32) -> Result<Vec<u8>> {
    let table = if command == FlowCommand::ADD { TableId(0) } else { TableId::ALL };
    encode(FlowMod { command, table, ..flow(number)?.to_flow_mod()? })
}

/// A group-mod whose one bucket leads to the group `next`, or else to a port.
fn group_mod(command: GroupCommand, id: u32, next: Option<u32>) -> Result<Vec<u8>> {
    let to_group = |next| Action::Group { group: GroupId(next) };
    let actions = [next.map_or(Action::output(Port(1)), to_group)];
    let bucket = [Bucket::new(&actions)];
    let buckets = if command == GroupCommand::DELETE { List::EMPTY } else { List::new(&bucket) };
    encode(GroupMod { command, group_type: GroupType::ALL, group: GroupId(id), buckets })
}

fn meter_mod(command: MeterCommand, id: u32) -> Result<Vec<u8>> {
    let bands = List::new(&[MeterBand::Drop { rate: 1000, burst_size: 0 }]);
    encode(MeterMod { command, flags: MeterFlags::KBPS, meter: MeterId(id), bands })
}

fn encode<'a>(body: impl Into<Body<'a>>) -> Result<Vec<u8>> {
    Ok(Message::new(1, body).encode_to_vec()?)
}

/// The messages that `message` makes of `numbers`, back to back.
fn stream(
    numbers: impl Iterator<Item = u32>,
    message: impl Fn(u32) -> Result<Vec<u8>>,
) -> Result<Vec<u8>> {
    Ok(numbers.map(message).collect::<Result<Vec<_>>>()?.concat())
}
