use std::collections::BTreeMap;

use sof_control::ANY_SINK;
use sof_control::policy::balanced::{Consumer, lifetime_bound};

use crate::field::{Field, SINK, policy};

/// In joules and seconds. Each mote makes a reading a second.
const IDLE: f64 = 2e-4;
const SEND: f64 = 1e-4;
const RECEIVE: f64 = 5e-5;

/// The seconds until the first mote is empty, and how often a mote got another next hop.
fn live(mut field: Field, json: &str) -> (f64, usize) {
    const STEP: u64 = 60;

    let mut policy = policy(json);
    let mut left: BTreeMap<_, _> =
        field.energies.iter().map(|(&mote, &it)| (mote, f64::from(it) / 1e3)).collect();
    let (mut seconds, mut moves) = (0.0, 0);
    while left.values().all(|&joules| joules > 0.0) {
        field.energies = left.iter().map(|(&mote, joules)| (mote, (joules * 1e3) as u32)).collect();
        let plan = field.plan_after(STEP, &mut *policy);
        let has_moved = |&&mote: &&u16| {
            plan.previous_route(mote, ANY_SINK)
                .is_some_and(|old| Some(old) != plan.route(mote, ANY_SINK))
        };
        moves += left.keys().filter(has_moved).count();
        for &source in field.energies.keys() {
            let mut way = field.way(source, ANY_SINK);
            assert_eq!(way.pop(), Some(SINK));
            let costs =
                way.into_iter().map(|relay| (relay, SEND + RECEIVE)).chain([(source, SEND + IDLE)]);
            costs.for_each(|(mote, watts)| *left.get_mut(&mote).unwrap() -= watts * STEP as f64);
        }
        seconds += STEP as f64;
    }
    (seconds - STEP as f64, moves)
}

fn bound(field: &Field) -> f64 {
    let motes: Vec<_> = field.energies.keys().copied().chain([SINK]).collect();
    let consumer = |&mote: &u16| Consumer {
        joules: field.energies.get(&mote).map_or(f64::INFINITY, |&it| f64::from(it) / 1e3),
        idle_watts: IDLE,
        rate: 1.0,
        is_sink: mote == SINK,
        receive_joules: RECEIVE,
        links: (0..motes.len())
            .filter(|&to| field.losses.contains_key(&(mote, motes[to])))
            .map(|to| (to, SEND))
            .collect(),
    };
    lifetime_bound(&motes.iter().map(consumer).collect::<Vec<_>>())
}

#[test]
fn it_comes_near_the_bound_and_outlives_the_papers_tree() {
    for seed in 0..3 {
        let field = || {
            let (mut field, mut random) = (Field::grid(5, 30), fastrand::Rng::with_seed(seed));
            field.energies.values_mut().for_each(|energy| *energy = random.u32(3_000..20_000));
            field
        };
        let (ours, our_moves) = live(field(), r#"{"name": "balanced", "aggregate": 1}"#);
        let (theirs, _) =
            live(field(), r#"{"name": "energy-aware", "aggregate": 1, "round_s": 240}"#);
        let bound = bound(&field());
        assert!(theirs < ours && 0.9 * bound < ours && ours <= bound, "{theirs}, {ours}, {bound}");
        assert!(our_moves < 3 * 24, "{our_moves} moves for 24 motes");
    }
}

#[test]
fn it_spares_a_nearly_empty_relay_that_a_sum_hides() {
    let links = [(SINK, 1), (1, 2), (SINK, 3), (3, 4), (2, 5), (4, 5)];
    for (name, next_hop) in [("energy-aware", 2), ("balanced", 4)] {
        let mut field = Field::new(&links);
        field.energies.extend([(1, 1_000), (2, 20_000), (3, 9_000), (4, 9_000)]);
        let policy = &mut *policy(&format!(r#"{{"name": "{name}", "aggregate": 1}}"#));
        assert_eq!(field.plan_after(1, policy).next_hop(5, ANY_SINK), Some(next_hop));
    }
}

#[test]
fn it_aggregates_where_that_spares_the_busiest_relay() {
    let mut field =
        Field::new(&(1..8).map(|mote| (mote, mote + 1)).chain([(SINK, 1)]).collect::<Vec<_>>());
    let mut policy = policy(r#"{"name": "balanced"}"#);
    let plan = field.plan_after(1, &mut *policy);
    let collectors: Vec<_> =
        (1..=8).filter(|&mote| plan.routes(mote)[0].aggregation.is_some()).collect();
    // Combined packets are not combined again, so a collector at every relay would save nothing.
    assert!((1..=3).contains(&collectors.len()), "{collectors:?}");
}

#[test]
fn it_balances_the_tree_of_a_data_sink_that_many_have_asked_for() {
    let (mut field, mut policy) = (Field::grid(5, 30), policy(r#"{"name": "balanced"}"#));
    (1..=5).for_each(|source| field.ask(source, 12));
    field.plan_after(1, &mut *policy);
    assert_eq!(field.way(24, 12), [0; 0]);
    field.ask(10, 12);
    field.plan_after(1, &mut *policy);
    assert_eq!((field.way(24, 12).pop(), field.way(24, ANY_SINK).pop()), (Some(12), Some(SINK)));
}

#[test]
fn a_route_on_demand_goes_round_the_weakest_relay() {
    for (weak, strong) in [(2, 3), (3, 2)] {
        let links = [(SINK, 1), (SINK, 2), (SINK, 3), (1, 2), (1, 3), (2, 4), (3, 4)];
        let mut field = Field::new(&links);
        field.energies.insert(weak, 2_000);
        field.ask(1, 4);
        field.plan_after(1, &mut *policy(r#"{"name": "balanced"}"#));
        assert_eq!(field.way(1, 4), [strong, 4]);
    }
}

#[test]
fn the_bound_counts_a_motes_own_needs_and_no_readings_without_a_way() {
    let mote = |joules, links: &[(usize, f64)]| Consumer {
        joules,
        idle_watts: 1.0,
        rate: 1.0,
        is_sink: false,
        receive_joules: 2.0,
        links: links.to_vec(),
    };
    let sink = Consumer { is_sink: true, ..mote(f64::INFINITY, &[]) };
    let line = [
        sink.clone(),
        mote(900.0, &[(0, 3.0)]),
        mote(900.0, &[(1, 3.0), (9, 0.0)]),
        mote(900.0, &[]),
    ];
    // Mote 1 idles, sends two readings and receives one: 9 W.
    assert_eq!(lifetime_bound(&line).round(), 100.0);
    assert_eq!(lifetime_bound(&[sink.clone(), mote(70.0, &[])]).round(), 70.0);
    assert_eq!(lifetime_bound(&[sink, mote(f64::INFINITY, &[(0, 1.0)])]), f64::INFINITY);
    assert_eq!(lifetime_bound(&[]), f64::INFINITY);
}
