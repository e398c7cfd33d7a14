//! The longest time until the first mote dies.
//!
//! A sum of energies hides a nearly empty relay, and says nothing of how much it has to carry. This
//! policy predicts each mote's lifetime from its energy, its measured drain and its load, and moves
//! load away from those that would die first. It also chooses which relays aggregate.
//!
//! A tree cannot split a mote's packets, and neither can a select group, which keeps a source to one
//! bucket. So the split is made over time: as a busy relay's prospects fall below those of its
//! neighbours, its children move. Each move has to earn the radio traffic that it costs.
//!
//! Routes between motes, and the controller's own packets, pay a toll wherever a mote that would die
//! first has to send or overhear them.

mod ledger;
mod load;
mod tolls;

use core::time::Duration;

use ledger::{Ledger, Outlook};
use load::{Hop, Load, Member, Role};
use serde::Deserialize;
use sof_table::Instant;

use tolls::Tolls;

use super::{directed, uplink};
use crate::hub::WayDown;
use crate::plan::{Direction, Route, Tree, is_only_sink};
use crate::topology::{Demand, Link, PerMote};
use crate::{ANY_SINK, Plan, Policy, Topology};

/// The tree is looked at again after this share of the time that is left, within these seconds.
const ROUND_SHARE: f64 = 0.1;
const SHORTEST_ROUND: f64 = 30.0;
const LONGEST_ROUND: f64 = 86_400.0;

/// The options of [`Balanced`].
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// The most readings that a relay puts in one packet; 10 by default. 1 turns aggregation off.
    pub aggregate: u16,
    /// The most seconds that it holds a reading for that; 180 by default.
    pub hold_s: u16,
    /// Whether routes on demand and the controller's own packets may take one-way links to receivers
    /// that stay on, as they do by default.
    pub one_way: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { aggregate: 10, hold_s: 180, one_way: true }
    }
}

/// See the [module](self).
#[derive(Clone, Debug, Default)]
pub struct Balanced {
    options: Options,
    /// Not all packets let relays combine them, and only the motes' drain tells which kind they
    /// send. So there are two sets of books: as if all did, and as if none did.
    ledgers: [Ledger; 2],
    /// Where the readings go, and since when.
    root: Option<(u16, Instant)>,
    last_round: Option<Instant>,
    round: Duration,
}

impl Balanced {
    /// The policy with these options.
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }

    /// Routes every mote to `root`, and gives their loads.
    fn balance(&mut self, topology: &Topology, plan: &mut Plan, root: u16) -> Load {
        /// How many rounds a mote's drain is averaged over.
        const MEMORY: f64 = 2.0;
        /// Where readings cost little, noise alone would decide between the two ledgers.
        const CLEARLY: f64 = 0.8;

        let aggregation = uplink::concatenation(self.options.aggregate, self.options.hold_s);
        let batches = [aggregation.map(|how| how.count), None];
        let memory = MEMORY * self.round.as_secs_f64().max(SHORTEST_ROUND);
        self.ledgers.iter_mut().for_each(|ledger| ledger.update(topology, memory));
        let prices = self.ledgers.each_ref().map(Ledger::prices);
        let best = usize::from(
            matches!(prices, [Some(all), Some(none)] if none.misfit < CLEARLY * all.misfit),
        );
        let outlook = |mote| self.ledgers[best].outlook(mote, prices[best]);

        let tree = mend(topology, plan, root);
        let mut load = Load::new(members(topology, plan, root, &tree, outlook), batches[best]);
        self.keep_rounds(topology.now(), root, plan, &mut load, prices[best].is_some());

        for (ledger, batch) in self.ledgers.iter_mut().zip(batches) {
            let load = Load::new(load.members.clone(), batch);
            load.members
                .iter()
                .enumerate()
                .for_each(|(id, it)| ledger.assign(it.address, load.work(id)));
        }
        for &Member { address, role, .. } in &load.members {
            if let Some(hop) = role.parent {
                let route = Route::new(root, load.members[hop.to].address);
                plan.add_route(address, route.aggregating(aggregation.filter(|_| role.collects)));
            }
        }
        load
    }

    /// Improves the tree if a round is due, and asks for the next.
    fn keep_rounds(
        &mut self,
        now: Instant,
        root: u16,
        plan: &mut Plan,
        load: &mut Load,
        is_priced: bool,
    ) {
        // While a tree is young, its links and its drains are still being learnt.
        self.root.take_if(|&mut (old, _)| old != root);
        let (_, started) = *self.root.get_or_insert((root, now));
        let round = |load: &Load, last: Instant| {
            let left = if is_priced { 1.0 / load.worst_hazard() } else { f64::INFINITY };
            let seconds = (ROUND_SHARE * left).min(last.since(started).as_secs_f64());
            Duration::from_secs(seconds.clamp(SHORTEST_ROUND, LONGEST_ROUND) as u64)
        };
        let last = self.last_round.filter(|&last| now < last + round(load, last));
        let last = last.unwrap_or_else(|| {
            load.improve();
            now
        });
        (self.last_round, self.round) = (Some(last), round(load, last));
        plan.plan_again(last + self.round);
    }

    /// The hops that a link counts as, outside the tree.
    fn cost(&self, topology: &Topology, tolls: &Tolls<'_>, link: &Link) -> Option<f64> {
        // To find a sleeping receiver without its answer takes long trains and phase reports.
        let one_way = self.options.one_way && topology[link.to].cycle.is_none();
        Some(directed::cost(link, one_way)? + tolls.of(link))
    }

    /// A route on demand goes round the motes that would die first.
    fn route_others(&self, topology: &Topology, plan: &mut Plan, root: u16, tolls: &Tolls<'_>) {
        /// Nothing shows whether a route is still in use, so moving it must save several hops.
        const RELUCTANCE: f64 = 5.0;

        for demand @ &Demand { destination, .. } in topology.demands() {
            if ![root, ANY_SINK].contains(&destination) && !is_only_sink(topology, destination) {
                let cost = |link: &Link| Some(self.cost(topology, tolls, link)? / RELUCTANCE);
                plan.route_demand(topology, demand, cost);
            }
        }
    }

    /// The controller's own packets go round them too, which costs no change to any table.
    fn route_channel(&self, topology: &Topology, plan: &mut Plan, tolls: &Tolls<'_>) {
        let cost = |link: &Link| self.cost(topology, tolls, link);
        // A mote's parent has just heard it, and so best knows when it wakes.
        let parent = |mote| Some(topology[mote].parent);
        let tree = Tree::grow(topology, ANY_SINK, Direction::Outward, parent, cost);
        for &mote in tree.motes() {
            let mut relays: Vec<_> = tree.ancestors(mote).collect();
            relays.reverse();
            plan.ways_down.insert(mote, WayDown { relays, takes_answers: true });
        }
    }
}

impl Policy for Balanced {
    fn plan(&mut self, topology: &Topology, plan: &mut Plan) {
        let root = collection_point(topology);
        let load = self.balance(topology, plan, root);
        if root != ANY_SINK {
            let tree = mend(topology, plan, ANY_SINK);
            let parents = tree.motes().iter().filter_map(|&mote| Some((mote, tree.parent(mote)?)));
            uplink::route_tree(plan, &parents.collect::<Vec<_>>(), None);
        }
        let tolls = Tolls::new(topology, &load);
        self.route_others(topology, plan, root, &tolls);
        self.route_channel(topology, plan, &tolls);
    }
}

/// Where the readings go: to the sinks, unless a quarter of the motes have asked for another mote.
fn collection_point(topology: &Topology) -> u16 {
    const FEWEST_SOURCES: usize = 4;

    let least = (topology.nodes().len() / 4).max(FEWEST_SOURCES);
    let crowds = topology.demands().iter().filter(|demand| demand.sources.len() >= least);
    let largest = crowds.max_by_key(|demand| (demand.sources.len(), demand.destination));
    let destination = largest.map(|demand| demand.destination);
    destination.filter(|&it| !is_only_sink(topology, it)).unwrap_or(ANY_SINK)
}

/// The previous tree, with a new parent for each mote that has lost its own.
fn mend<'t>(topology: &'t Topology, plan: &Plan, root: u16) -> Tree<'t> {
    /// The cost of a hop that is in use. Few ways are long enough for these to add up to a new one.
    const IN_USE: f64 = 0.01;

    plan.tree(topology, root, |link| {
        let is_kept = link.is_good && plan.previous_hop(link.from, root) == Some(link.to);
        if is_kept { Some(IN_USE) } else { link.hops() }
    })
}

fn members(
    topology: &Topology,
    plan: &Plan,
    root: u16,
    tree: &Tree<'_>,
    outlook: impl Fn(u16) -> Outlook,
) -> Vec<Member> {
    let mut ids = PerMote::new(topology, |_| None);
    tree.motes().iter().enumerate().for_each(|(id, &mote)| ids[mote] = Some(id));
    let hop = |link: &Link| Some(Hop { to: ids[link.to]?, transmissions: link.transmissions()? });
    let member = |&address: &u16| {
        let parent = tree.parent(address).and_then(|parent| hop(topology.link(address, parent)?));
        let collects =
            plan.previous_route(address, root).is_some_and(|it| it.aggregation.is_some());
        let usable =
            |link: &&Link| link.is_good && parent.is_some() && !topology[link.to].is_asleep;
        let candidates = topology[address].outbound.iter().filter(usable).filter_map(hop).collect();
        Member { address, role: Role { parent, collects }, candidates, outlook: outlook(address) }
    };
    tree.motes().iter().map(member).collect()
}
