//! The longest time until the first mote dies.
//!
//! A sum of energies hides a nearly empty relay, and says nothing of how much it has to carry. This
//! policy predicts each mote's lifetime from its energy, its measured drain and its load, and moves
//! load away from those that would die first. It also chooses which relays aggregate.
//!
//! A tree cannot split a mote's packets, and neither can a select group, which keeps a source to one
//! bucket. So the split is made over time: as a busy relay's prospects fall below those of its
//! neighbours, its children move. Each move has to earn the radio traffic that it costs.

mod bound;
mod ledger;
mod load;

use core::time::Duration;

pub use bound::{Consumer, lifetime_bound};
use ledger::{Ledger, Outlook};
use load::{Hop, Load, Member, Role};
use serde::Deserialize;
use sof_table::Instant;

use super::uplink;
use crate::plan::Route;
use crate::topology::{Link, PerMote};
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
}

impl Default for Options {
    fn default() -> Self {
        Self { aggregate: 10, hold_s: 180 }
    }
}

/// See the [module](self).
#[derive(Clone, Debug, Default)]
pub struct Balanced {
    options: Options,
    ledger: Ledger,
    started: Option<Instant>,
    next_round: Instant,
    round_s: f64,
}

impl Balanced {
    /// The policy with these options.
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }
}

impl Policy for Balanced {
    fn plan(&mut self, topology: &Topology, plan: &mut Plan) {
        /// How many rounds a mote's drain is averaged over.
        const MEMORY: f64 = 3.0;

        let (now, Options { aggregate, hold_s }) = (topology.now(), &self.options);
        let aggregation = uplink::concatenation(*aggregate, *hold_s);
        self.ledger.update(topology, MEMORY * self.round_s.max(SHORTEST_ROUND));
        let prices = self.ledger.prices();
        let members = mend(topology, plan, |mote| self.ledger.outlook(mote, prices));
        let mut load = Load::new(members, aggregation.map(|how| how.count));

        if self.next_round <= now {
            load.improve();
            // While the network is young, its links and its drains are still being learnt.
            let age = now.since(*self.started.get_or_insert(now)).as_secs_f64();
            let left = prices.map_or(f64::INFINITY, |_| 1.0 / load.worst_hazard());
            self.round_s = (ROUND_SHARE * left).min(age).clamp(SHORTEST_ROUND, LONGEST_ROUND);
            self.next_round = now + Duration::from_secs(self.round_s as u64);
        }
        plan.plan_again(self.next_round);

        for (id, &Member { address, role, .. }) in load.members.iter().enumerate() {
            self.ledger.assign(address, load.work(id));
            if let Some(hop) = role.parent {
                let route = Route::new(ANY_SINK, load.members[hop.to].address);
                plan.add_route(address, route.aggregating(aggregation.filter(|_| role.collects)));
            }
        }
    }
}

/// The previous tree, with a new parent for each mote that has lost its own.
fn mend(topology: &Topology, plan: &Plan, outlook: impl Fn(u16) -> Outlook) -> Vec<Member> {
    /// The cost of a hop that is in use. No way is long enough for these to add up to a new one.
    const IN_USE: f64 = 0.01;

    let tree = plan.tree(topology, ANY_SINK, |link| {
        let is_kept = link.is_good && plan.previous_hop(link.from, ANY_SINK) == Some(link.to);
        if is_kept { Some(IN_USE) } else { link.hops() }
    });
    let mut ids = PerMote::new(topology, |_| None);
    tree.motes().iter().enumerate().for_each(|(id, &mote)| ids[mote] = Some(id));
    let hop = |link: &Link| Some(Hop { to: ids[link.to]?, transmissions: link.transmissions()? });
    let member = |&address: &u16| {
        let node = &topology[address];
        let parent = tree.parent(address).and_then(|parent| hop(topology.link(address, parent)?));
        let collects =
            plan.previous_route(address, ANY_SINK).is_some_and(|it| it.aggregation.is_some());
        let usable = |link: &&Link| link.is_good && !node.is_sink() && !topology[link.to].is_asleep;
        let candidates = node.outbound.iter().filter(usable).filter_map(hop).collect();
        Member { address, role: Role { parent, collects }, candidates, outlook: outlook(address) }
    };
    tree.motes().iter().map(member).collect()
}
