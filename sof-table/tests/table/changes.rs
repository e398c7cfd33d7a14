//! Generators of random table changes. They draw from few values, so that flows often collide,
//! overlap and share groups.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use sof_match::{Match, Reading};
use sof_wire::openflow::{
    Action, Bucket, FlowCommand, FlowFlags, FlowMod, GroupCommand, GroupId, GroupMod, GroupType,
    Instruction, Port, TableChange, TableId,
};
use sof_wire::{Encode, List};

/// Where a flow or a bucket sends packets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    Port(u32),
    Group(u32),
}

#[derive(Clone, Debug)]
pub struct FlowChange {
    pub command: FlowCommand,
    pub table: TableId,
    pub priority: u16,
    pub matches: Match,
    pub cookie: u64,
    pub cookie_mask: u64,
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    pub flags: FlowFlags,
    pub filter: Option<Target>,
    pub targets: Vec<Target>,
}

#[derive(Clone, Debug)]
pub enum Change {
    Flow(Box<FlowChange>),
    /// A group-mod whose group has one bucket for each target.
    Group(GroupCommand, GroupId, Vec<Target>),
}

impl Target {
    pub fn action(self) -> Action<'static> {
        match self {
            Self::Port(port) => Action::output(Port(port)),
            Self::Group(group) => Action::Group { group: GroupId(group) },
        }
    }
}

pub fn instructions(targets: &[Target]) -> Vec<u8> {
    let actions: Vec<_> = targets.iter().map(|target| target.action()).collect();
    let apply = Instruction::apply(actions.as_slice()).encode_to_vec().unwrap();
    if targets.is_empty() { Vec::new() } else { apply }
}

pub fn buckets(targets: &[Target]) -> Vec<u8> {
    let bucket = |target: &Target| Bucket::new(&[target.action()]).encode_to_vec().unwrap();
    targets.iter().flat_map(bucket).collect()
}

impl Change {
    /// Encodes the change as an entry of an atomic (gated) batch of table changes.
    pub fn encode(&self) -> Vec<u8> {
        match self {
            Self::Flow(change) => TableChange::FlowMod(FlowMod {
                cookie: change.cookie,
                cookie_mask: change.cookie_mask,
                table: change.table,
                idle_timeout: change.idle_timeout,
                hard_timeout: change.hard_timeout,
                priority: change.priority,
                out_port: match change.filter {
                    Some(Target::Port(port)) => Port(port),
                    _ => Port::ANY,
                },
                out_group: match change.filter {
                    Some(Target::Group(group)) => GroupId(group),
                    _ => GroupId::ANY,
                },
                flags: change.flags,
                match_fields: change.matches.to_wire(),
                instructions: List::parse(&instructions(&change.targets)).unwrap(),
                ..FlowMod::new(change.command)
            })
            .encode_to_vec(),
            Self::Group(command, group, targets) => TableChange::GroupMod(GroupMod {
                command: *command,
                group_type: GroupType::ALL,
                group: *group,
                buckets: List::parse(&buckets(targets)).unwrap(),
            })
            .encode_to_vec(),
        }
        .unwrap()
    }
}

fn target() -> impl Strategy<Value = Target> {
    prop_oneof![4 => (1..3u32).prop_map(Target::Port), 1 => (0..4u32).prop_map(Target::Group)]
}

fn matches() -> impl Strategy<Value = Match> {
    let address = option::weighted(0.7, (0..4u16, select(&[0xffff, 0xfffe])));
    (address, option::weighted(0.3, 0..3u8)).prop_map(|(address, least)| {
        let mut builder = Match::builder();
        if let Some((address, mask)) = address {
            builder = builder.sof_dst_masked(address, mask);
        }
        if let Some(least) = least {
            builder = builder.when(Reading::at(0).at_least(least));
        }
        builder.build().unwrap()
    })
}

prop_compose! {
    fn flow_change()(
        command in select(&[0, 0, 0, 0, 0, 0, 0, 1, 2, 2, 3, 4, 4]),
        table in select(&[0, 0, 0, 0, 0, 1, 1, 0xff]),
        priority in 0..2u16,
        matches in matches(),
        cookies in (0..4u64, select(&[0, 0, 1, 3, u64::MAX, u64::MAX])),
        timeouts in (select(&[0, 0, 2, 5]), select(&[0, 0, 3, 5])),
        flags in (0..8u16, 0..8u16),
        filter in option::weighted(0.2, target()),
        targets in vec(target(), 0..3),
    ) -> FlowChange {
        FlowChange {
            command: FlowCommand(command),
            table: TableId(table),
            priority,
            matches,
            cookie: cookies.0,
            cookie_mask: cookies.1,
            idle_timeout: timeouts.0,
            hard_timeout: timeouts.1,
            flags: FlowFlags::from_bits_retain(flags.0 & (flags.1 | 1)),
            filter,
            targets,
        }
    }
}

pub fn change() -> impl Strategy<Value = Change> {
    let link = prop_oneof![target(), (0..4u32).prop_map(Target::Group)];
    prop_oneof![
        40 => flow_change().prop_map(|change| Change::Flow(change.into())),
        15 => (select(&[0, 0, 0, 1, 1, 2]), 0..4u32, vec(link, 0..3)).prop_map(
            |(command, group, targets)| Change::Group(GroupCommand(command), GroupId(group), targets)
        ),
        1 => Just(Change::Group(GroupCommand::DELETE, GroupId::ALL, Vec::new())),
    ]
}
