//! Compiles what is wanted beyond each of a mote's ports into flows.
//!
//! A packet takes only one flow, so there must be one for each combination of ports that some packet
//! needs: the cross product of the ports' interests, without what is impossible or covered. A flow's
//! priority grows with its number of ports. Of the flows that a packet matches, the one with all the
//! ports that it needs therefore wins.
//!
//! Only the filter in front of the application has to be exact. So where the flows do not fit, the
//! other ports' filters are widened. That costs transmissions, and loses nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use sof_match::Match;
use sof_match::ether_type::SENSOR_UNADDRESSED;
use sof_radio::CONSUMERS;
use sof_wire::List;
use sof_wire::openflow::{Action, FlowCommand, FlowMod, Instruction, Port, TableChange};

use super::Interest;
use super::tree::Wanted;
use crate::ANY_SINK;
use crate::plan::{Change, TableBuilder};

/// The priority of the flow that drops the readings which nobody wants: just above the routes.
const DROP_PRIORITY: u16 = 2;

/// The cookie of the flows that pass readings to the controller. It tells their packet-ins from
/// those of the user's own flows.
pub const COOKIE: u64 = 0x534f_4341;

/// The longest match that a lean agent takes, in bytes of its fields.
const MAX_MATCH_LEN: usize = 120;

/// The most outputs in a flow. A table of fixed size takes no more, and a mote does not state that.
const MAX_PORTS: usize = 15;

/// The most flows for consumers on one mote, however large its table. It bounds the time to compile
/// them, and the airtime to install them.
const MAX_FLOWS: usize = 96;

/// Where one mote sends the readings for consumers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outlets {
    /// The interests that the sets below refer to.
    pub(super) interests: Arc<[Interest]>,
    pub(super) is_leaf: bool,
    /// What goes to the mote's application.
    pub(super) own: Wanted,
    /// The next mote towards the root, or [`ANY_SINK`] for the controller. `None` while no parent is
    /// safe to send to.
    pub(super) parent: Option<u16>,
    /// What goes to the parent.
    pub(super) above: Wanted,
    /// What goes to each child.
    pub(super) below: Vec<(u16, Wanted)>,
}

/// How well a mote's flows for consumers fit its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Exact,
    /// The mote also forwards some readings that nobody wants.
    Widened,
    /// The mote has none of the flows, and asks the controller about each reading.
    NoRoom,
}

/// The readings that go out of one port: those of any of its interests.
#[derive(Clone, Debug)]
struct Filter {
    port: Port,
    interests: Vec<Interest>,
}

/// A flow before it is encoded.
#[derive(Clone, Debug)]
struct Rule {
    readings: Interest,
    /// The output ports, sorted.
    ports: Vec<Port>,
}

impl Outlets {
    /// The parent, if any readings are relayed to it. A leaf sends only its own.
    pub(super) fn next_hop_up(&self) -> Option<u16> {
        self.parent.filter(|_| self.above != 0 && !self.is_leaf)
    }

    /// The motes, and [`ANY_SINK`] for the controller, to which this mote relays readings.
    pub(super) fn next_hops(&self) -> impl Iterator<Item = u16> {
        self.below.iter().map(|&(child, _)| child).chain(self.next_hop_up())
    }

    /// The ports beyond which somebody wants `packet`.
    pub fn ports_for(&self, packet: &[u8]) -> Vec<Port> {
        let wanting = |&(_, wanted): &_| self.chosen(wanted).any(|it| it.matches(packet));
        self.ports().filter(wanting).map(|(port, _)| port).collect()
    }

    fn filters(&self) -> Vec<Filter> {
        self.ports().map(|(port, wanted)| Filter::new(port, self.chosen(wanted).cloned())).collect()
    }

    fn chosen(&self, wanted: Wanted) -> impl Iterator<Item = &Interest> {
        let all = self.interests.iter().enumerate();
        all.filter(move |(nth, _)| wanted >> nth & 1 == 1).map(|(_, interest)| interest)
    }

    /// Each port that takes any readings, in order, with what is wanted beyond it.
    fn ports(&self) -> impl Iterator<Item = (Port, Wanted)> {
        let up = self.parent.map(|parent| match parent {
            ANY_SINK => Port::CONTROLLER,
            _ if self.is_leaf => Port::NORMAL,
            _ => Port(parent.into()),
        });
        let down = self.below.iter().map(|&(child, wanted)| (Port(child.into()), wanted));
        // While the tree turns round, the former parent can be a child already.
        let mut ports = BTreeMap::<_, Wanted>::new();
        for (port, wanted) in
            down.chain(up.map(|it| (it, self.above))).chain([(Port::LOCAL, self.own)])
        {
            *ports.entry(port).or_default() |= wanted;
        }
        ports.into_iter().filter(|&(_, wanted)| wanted != 0)
    }

    /// Adds the flows to the table of `node`, widened as far as it takes to fit.
    pub fn add_flows(&self, has_addresses: bool, builder: &mut TableBuilder) -> Fit {
        let room = (builder.table.capacity().flows - builder.table.len()).min(MAX_FLOWS);
        let (mut filters, mut fit) = (self.filters(), Fit::Exact);
        while !compile(&filters, room, has_addresses).is_some_and(|flows| builder.add_all(&flows)) {
            let loose = filters.iter_mut().filter(|it| it.port != Port::LOCAL && !it.takes_all());
            // The line to the controller costs no airtime, so its filter goes first.
            let next = loose.max_by_key(|it| (it.port == Port::CONTROLLER, it.interests.len()));
            let Some(filter) = next else {
                // The route to the sink would cut off the consumers below this mote, and at a sink
                // would give its application every reading.
                builder.remove_unaddressed_route();
                builder.left_out += 1;
                return Fit::NoRoom;
            };
            filter.widen();
            if filter.port != Port::CONTROLLER {
                fit = Fit::Widened;
            }
        }
        fit
    }

    /// Adds the flow that passes every reading to the controller. A router with [`Fit::NoRoom`] needs
    /// it if its table misses do not go there.
    pub fn add_fallback(&self, has_addresses: bool, builder: &mut TableBuilder) {
        let rule = Rule { readings: Interest::ALL, ports: vec![Port::CONTROLLER] };
        if let Some(flow) = rule.to_change(has_addresses).filter(|_| !self.is_leaf) {
            builder.add_change(&flow);
        }
    }
}

impl Filter {
    /// A filter for `interests`, without those that another of them covers.
    fn new(port: Port, interests: impl IntoIterator<Item = Interest>) -> Self {
        let mut kept = Vec::<Interest>::new();
        for interest in interests {
            if !kept.iter().any(|it| it.covers(&interest)) {
                kept.retain(|it| !interest.covers(it));
                kept.push(interest);
            }
        }
        Self { port, interests: kept }
    }

    fn takes_all(&self) -> bool {
        self.interests == [Interest::ALL]
    }

    /// Halves the number of interests, or lets everything through if there is only one. They are in
    /// sorted order, so those that are merged tend to be alike.
    fn widen(&mut self) {
        let merged = self.interests.chunks(2).map(|pair| match pair {
            _ if self.interests.len() == 1 => Interest::ALL,
            [first, second] => first.hull(second),
            _ => pair[0].clone(),
        });
        *self = Self::new(self.port, merged);
    }
}

impl Rule {
    /// Whether `other` is needless beside this rule, which does all that it does.
    fn covers(&self, other: &Self) -> bool {
        other.ports.iter().all(|port| self.ports.contains(port))
            && self.readings.covers(&other.readings)
    }

    fn to_change(&self, has_addresses: bool) -> Option<Change> {
        let mut builder = match has_addresses {
            true => Match::builder().sof_dst(CONSUMERS),
            false => Match::builder().eth_type(SENSOR_UNADDRESSED),
        };
        // A leaf must not hand back what its parent has given it.
        if self.ports.contains(&Port::NORMAL) {
            builder = builder.in_port(Port::LOCAL);
        }
        let matches = self.readings.narrow(builder).build().ok()?;
        let outputs = Vec::from_iter(self.ports.iter().copied().map(Action::output));
        let instructions = [Instruction::apply(List::new(&outputs))];
        let flow = FlowMod {
            priority: DROP_PRIORITY + self.ports.len() as u16,
            cookie: if self.ports.contains(&Port::CONTROLLER) { COOKIE } else { 0 },
            match_fields: matches.to_wire(),
            instructions: List::new(&instructions[..outputs.len().min(1)]),
            ..FlowMod::new(FlowCommand::ADD)
        };
        Change::new(&TableChange::FlowMod(flow))
            .ok()
            .filter(|_| matches.as_bytes().len() <= MAX_MATCH_LEN && outputs.len() <= MAX_PORTS)
    }
}

/// The flows that send each reading out of every port whose filter it passes. `None` if there would
/// be more than `room`, or a flow would be too long.
fn compile(filters: &[Filter], room: usize, has_addresses: bool) -> Option<Vec<Change>> {
    // A leaf's flows to its parent match only its own packets, so they cannot stand in for others.
    let can_replace = |wide: &Rule, narrow: &Rule| {
        wide.covers(narrow)
            && wide.ports.contains(&Port::NORMAL) == narrow.ports.contains(&Port::NORMAL)
    };
    let mut rules = vec![Rule { readings: Interest::ALL, ports: Vec::new() }];
    for Filter { port, interests } in filters {
        for rule in rules.clone() {
            for interest in interests {
                let readings = rule.readings.intersection(interest);
                let new = Rule { readings, ports: [&rule.ports[..], &[*port]].concat() };
                if new.readings.is_possible() && !rules.iter().any(|it| can_replace(it, &new)) {
                    rules.retain(|it| !can_replace(&new, it));
                    rules.push(new);
                }
            }
            if rules.len() > room {
                return None;
            }
        }
    }
    rules.iter().map(|rule| rule.to_change(has_addresses)).collect()
}

#[cfg(test)]
mod tests;
