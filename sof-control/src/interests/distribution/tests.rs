use std::sync::Arc;

use fastrand::Rng;

use super::*;
use crate::interests::Interest;
use crate::interests::tree::Hold;

const MOTES: u16 = 8;

/// A random tree with the sinks 1 and 2, in which every mote is a consumer.
fn random_tree(rng: &mut Rng) -> SharedTree {
    let (mut order, mut junctions) = (Vec::from_iter(1..=MOTES), BTreeMap::<_, Junction>::new());
    rng.shuffle(&mut order[2..]);
    for (nth, &mote) in order.iter().enumerate() {
        let parent = if nth < 2 { ANY_SINK } else { order[rng.usize(..nth)] };
        junctions.entry(parent).and_modify(|parent| parent.below.push((mote, 1)));
        junctions.insert(
            mote,
            Junction { parent, is_connected: true, own: 1, above: 1, below: Vec::new() },
        );
    }
    SharedTree { interests: Arc::new([Interest::ALL]), junctions, hold: Hold::default() }
}

/// Motes whose tables lag behind those that the controller wants.
#[derive(Default)]
struct Motes {
    held: BTreeMap<u16, Outlets>,
    /// The motes whose tables are from before the controller's restart.
    foreign: BTreeSet<u16>,
}

impl Motes {
    /// Whether a packet that starts at some mote, or at the controller, can travel for ever.
    fn can_loop(&self) -> bool {
        let next_hops = |mote| match mote {
            ANY_SINK => vec![1, 2],
            _ => Vec::from_iter(self.held.get(&mote).into_iter().flat_map(Outlets::next_hops)),
        };
        let mut hops = BTreeSet::from_iter(self.held.keys().map(|&mote| (0, mote)));
        for _ in 0..2 * MOTES {
            let onward = |(from, at)| {
                next_hops(at).into_iter().filter(move |&to| to != from).map(move |to| (at, to))
            };
            hops = hops.into_iter().flat_map(onward).collect();
        }
        !hops.is_empty()
    }

    /// Plans as the controller does, and then lets a random mote take its table.
    fn step(&mut self, distribution: &mut Distribution, rng: &mut Rng, is_guarded: bool) {
        distribution.waiting.clear();
        for mote in 1..=MOTES {
            let wanted = distribution.final_outlets(mote, false).unwrap();
            let safe = distribution.restrict(mote, &wanted, |it| Some(self.foreign.contains(&it)));
            distribution.note_wanted(
                mote,
                Some(if is_guarded { safe } else { wanted }),
                Fit::Exact,
            );
        }
        let mote = rng.u16(1..=MOTES);
        self.held.insert(mote, distribution.outlets(mote).unwrap().0.clone());
        self.foreign.remove(&mote);
        distribution.note_installed(mote);
    }
}

/// Changes the tree again and again, often before the last change is done, and sometimes restarts
/// the controller. Returns whether packets could ever loop.
fn churn(seed: u64, is_guarded: bool) -> bool {
    let rng = &mut Rng::with_seed(seed);
    let (mut distribution, mut motes, mut could_loop) =
        (Distribution::default(), Motes::default(), false);
    for round in 0..6 {
        if rng.u8(..4) == 0 {
            (distribution, motes.foreign) =
                (Distribution::default(), motes.held.keys().copied().collect());
        }
        distribution.set_tree(Some(random_tree(rng)));
        for _ in 0..if round == 5 { 300 } else { rng.u16(..60) } {
            motes.step(&mut distribution, rng, is_guarded);
            could_loop |= motes.can_loop();
        }
    }
    for mote in 1..=MOTES {
        assert_eq!(
            motes.held.get(&mote),
            distribution.final_outlets(mote, false).as_ref(),
            "seed {seed}"
        );
    }
    could_loop
}

#[test]
fn changes_of_the_tree_end_and_never_loop_in_whatever_order_motes_take_them() {
    assert_eq!((0..30).find(|&seed| churn(seed, true)), None);
    assert!((0..30).any(|seed| churn(seed, false)), "the test can find a loop");
}
