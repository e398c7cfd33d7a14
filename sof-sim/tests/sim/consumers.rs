//! Routing by attribute: consumers get what they ask for, once, and nothing else.

use sof_control::interests::Status;
use sof_control::policy::Choice;
use sof_sim::{ConsumerOutcome, Scenario, Simulation};

use crate::{CYCLE, Figures, example, parse, run};

/// A grid of 25 motes, each in range of the eight around it. The three consumers' interests overlap,
/// and the two motes among them make matching readings themselves.
const GRID: &str = r#"
version = 1
duration = "20min"
warm_up = "3min"
layout.grid = { columns = 5, rows = 5, spacing_m = 30 }
motes.format = "attributes"
attributes = { zone = "u16@4", temperature = "u16@6" }
traffic = [{ every = "20s", stop = "19min", first_reading = [5, 8], second_reading = [0, 39] }]
consumer = [
    { name = "vents", mote = 25, wants = "zone==7,temperature>25" },
    { name = "heater", mote = 5, wants = ["temperature<4", "zone>=7,temperature>35"] },
    { name = "alarm", wants = "temperature>33" },
]
"#;

/// The settings that turn [`GRID`] into a network of SDWSN packets.
const SDWSN: [&str; 3] = [
    "motes.format=sdwsn",
    r#"attributes={ zone = "u16@15", temperature = "u16@17" }"#,
    "traffic.0.to=consumers",
];

fn grid(settings: &[&str]) -> Figures {
    run(&parse(GRID, settings))
}

/// Checks that each consumer has got at least this share of its readings, and no others.
#[track_caller]
fn assert_served(figures: &Figures, share: f64) {
    assert_delivered(figures, share, Status::Served);
}

/// Like [`assert_served`], for consumers that have this `status`.
#[track_caller]
fn assert_delivered(figures: &Figures, share: f64, status: Status) {
    for consumer @ ConsumerOutcome { asked, got, unasked, duplicates, .. } in figures.0.consumers()
    {
        assert!(*asked >= 30 && *got as f64 >= share * *asked as f64, "{consumer:?}");
        assert!(
            *unasked == 0 && *duplicates as f64 <= (1.0 - share) * *asked as f64,
            "{consumer:?}"
        );
        assert_eq!(consumer.status, Some(status), "{consumer:?}");
    }
    assert_eq!(figures.of("dropped_looping"), 0.0);
}

#[test]
fn two_applications_get_their_readings_for_a_quarter_of_the_transmissions() {
    for seed in 1..=3 {
        let run =
            |settings| Figures(Simulation::new(&example("two-applications", settings), seed).run());
        let (routed, collected) = (run(&["duration=30min"]), run(&["duration=30min", "consumer="]));
        assert_served(&routed, 0.99);
        assert!(collected.of("delivery_ratio") > 0.99);
        assert_eq!(routed.of("readings") + routed.of("unwanted"), collected.of("readings"));
        assert!(routed.of("data_transmissions") < collected.of("data_transmissions") / 4.0);
    }
}

#[test]
fn a_reading_crosses_each_link_that_leads_to_a_consumer_once_and_no_other() {
    // In a row of six, mote 3 makes a reading for the motes on its right, and one for nobody.
    let row = r#"
        version = 1
        duration = "3min"
        layout.grid = { columns = 6, rows = 1, spacing_m = 40 }
        motes.format = "attributes"
        traffic = [
            { from = 3, start = "2min", first_reading = 1 },
            { from = 3, start = "150s", first_reading = 2 },
        ]
        consumer = [
            { name = "own", mote = 3, wants = "u16@4==1" },
            { name = "near", mote = 4, wants = "u16@4<2" },
            { name = "far", mote = 5, wants = ["u16@4==1", "u16@6==0,u16@4!=2"] },
            { name = "other", mote = 6, wants = "u16@4==3" },
            { name = "program", wants = "u16@4>2" },
        ]"#;
    let figures = run(&parse(row, &[]));
    let got = figures.0.consumers().iter().map(|it| it.got + it.unasked + it.duplicates);
    assert_eq!(Vec::from_iter(got), [1, 1, 1, 0, 0]);
    assert_eq!(
        ["data_transmissions", "delivered", "unwanted"].map(|it| figures.of(it)),
        [2.0, 1.0, 1.0]
    );
    assert_eq!(figures.0.consumers()[2].transmissions, 2);
}

#[test]
fn overlapping_interests_are_served_exactly_in_each_format_by_either_agent() {
    let mini_flow = [
        "motes.format=mini-flow",
        r#"attributes={ zone = "u16@22", temperature = "u16@24" }"#,
        SDWSN[2],
    ];
    for format in [&[][..], &SDWSN, &mini_flow] {
        for agent in ["motes.agent=full", "motes.agent=lean"] {
            assert_served(&grid(&[format, &[agent]].concat()), 1.0);
        }
    }
}

#[test]
fn every_policy_serves_consumers() {
    for policy in Choice::NAMES {
        assert_served(&grid(&[&format!("policy={policy}")]), 0.99);
    }
}

#[test]
fn readings_for_a_sink_are_collected_beside_those_for_consumers() {
    let traffic = r#"traffic=[{ every = "20s", stop = "19min" }, { to = "consumers", every = "20s", stop = "19min", first_reading = [5, 8], second_reading = [0, 39] }]"#;
    let figures = grid(&[SDWSN[0], SDWSN[1], traffic]);
    assert_served(&figures, 1.0);
    assert!(figures.of("delivery_ratio") == 1.0 && figures.of("readings") > 24.0 * 48.0);
}

#[test]
fn the_controller_joins_the_trees_of_several_sinks() {
    for agent in ["motes.agent=full", "motes.agent=lean"] {
        // One of the consumers is a sink itself.
        assert_served(&grid(&["sinks=[1, 5, 23]", agent]), 1.0);
    }
}

#[test]
fn leaves_make_readings_and_consume_them() {
    let leaves = ["motes.leaves=[5, 10, 21, 24, 25]", "motes.poll=5s", "motes.agent=lean", CYCLE];
    assert_served(&grid(&[&leaves[..], &["warm_up=6min"]].concat()), 0.98);
}

#[test]
fn lossy_links_lose_less_than_one_reading_in_a_hundred() {
    assert_served(&grid(&["radio.loss=0.1", "radio.loss_at_edge=0.2", "motes.agent=lean"]), 0.99);
}

#[test]
fn the_tree_goes_round_relays_that_die() {
    // The diagonal is the only shortest path to mote 25.
    let deaths = r#"event=[{ at = "6min", stop = 13 }, { at = "10min", stop = 7 }]"#;
    assert_served(&grid(&[deaths]), 0.95);
    assert_served(&grid(&[deaths, "warm_up=12min"]), 1.0);
}

#[test]
fn a_consumer_that_comes_and_goes_does_not_disturb_the_others() {
    for visitor in [0, 2] {
        let times = ["start=6min", "stop=12min"].map(|time| format!("consumer.{visitor}.{time}"));
        let figures = grid(&[&times[0], &times[1]]);
        for (nth, it) in figures.0.consumers().iter().enumerate() {
            match nth == visitor {
                true => assert!(
                    it.got + 2 >= it.asked && it.got > 20 && it.unasked <= 1 && it.status.is_none(),
                    "{it:?}"
                ),
                false => {
                    assert_eq!((it.got, it.unasked, it.duplicates), (it.asked, 0, 0), "{it:?}");
                }
            }
        }
    }
}

#[test]
fn readings_stop_at_their_source_once_their_consumer_has_left_or_died() {
    let only = r#"consumer=[{ name = "all", mote = 25, wants = "*" }, { name = "none", wants = "zone==1" }]"#;
    for leaving in ["consumer.0.stop=2min", r#"event=[{ at = "2min", stop = 25 }]"#] {
        let reports = r#"motes.reports={ shortest = "5s", longest = "60s" }"#;
        let figures = grid(&[only, leaving, reports, "warm_up=10min"]);
        assert_eq!(
            (figures.of("data_transmissions"), figures.0.consumers()[0].status),
            (0.0, None)
        );
    }
}

#[test]
fn interests_are_stated_again_after_a_restart_of_either_end() {
    for restart in ["[5, 25]", "\"controller\""] {
        let event = format!(r#"event=[{{ at = "5min", restart = {restart} }}]"#);
        assert_served(&grid(&[&event, "warm_up=8min", "motes.agent=lean"]), 1.0);
    }
}

#[test]
fn small_tables_widen_their_filters_and_still_serve_exactly() {
    // Each band overlaps each zone, so an exact table needs a flow for every pair.
    let consumer = |name, mote, wants: &dyn Fn(u16) -> String| {
        format!("{{ name = '{name}', {mote} wants = {:?} }}", Vec::from_iter((0..10).map(wants)))
    };
    let consumers = [
        consumer("bands", "mote = 25,", &|it| format!("temperature=={}", 4 * it)),
        consumer("zones", "mote = 19,", &|it| format!("zone=={}", 3 * it)),
        consumer("program", "", &|it| format!("temperature=={},zone>9", 4 * it + 1)),
    ];
    let consumers = format!("consumer=[{}]", consumers.join(", "));
    let figures = grid(&[&consumers, "traffic.0.first_reading=[0, 39]", "motes.agent=lean"]);
    assert_served(&figures, 1.0);
    assert!(figures.of("widened") > 0.0);
}

#[test]
fn a_mote_without_room_for_any_filter_is_named() {
    let flows = Vec::from_iter((0..30).map(|it| format!("in_port={},actions=drop", 100 + it)));
    let flows = format!("flows=[{{ on = 25, text = {:?} }}]", flows.join("\n"));
    let figures = grid(&[&flows, "motes.agent=lean"]);
    assert!(figures.0.consumers().iter().all(|it| it.status == Some(Status::NoRoom(25))));
}

#[test]
fn the_controller_stands_in_for_a_mote_with_more_interests_than_room() {
    let wants = Vec::from_iter((0..25).map(|it| format!("u8@7=={it}")));
    let wants = format!("consumer.1.wants={wants:?}");
    // The sink, and a relay on the only shortest path to mote 25.
    for mote in [1, 7] {
        let figures = grid(&[&wants, &format!("consumer.1.mote={mote}"), "motes.agent=lean"]);
        assert_delivered(&figures, 0.99, Status::NoRoom(mote));
    }
}

#[test]
fn the_controller_stands_in_for_a_sink_with_more_branches_than_a_flow_has_ports() {
    let consumer =
        |mote| format!("{{ name = 'c{mote}', mote = {mote}, wants = 'temperature>36' }}");
    let consumers = format!("consumer=[{}]", Vec::from_iter((2..=19).map(consumer)).join(", "));
    for format in [&[][..], &SDWSN] {
        let figures = grid(&[format, &[&consumers, "layout.grid.spacing_m=5"]].concat());
        assert_delivered(&figures, 0.95, Status::NoRoom(1));
    }
}

#[test]
fn a_consumer_beyond_the_limit_is_refused_until_another_leaves() {
    let wants = Vec::from_iter((0..64).map(|it| format!("zone==5,temperature=={it}")));
    let first = format!("{{ name = 'first', wants = {wants:?} }}");
    let consumers =
        format!("consumer=[{first}, {{ name = 'late', mote = 25, wants = 'zone==7' }}]");
    let figures = grid(&[&consumers]);
    let [first, late] = figures.0.consumers() else { unreachable!() };
    assert_eq!((first.got, late.got, late.status), (first.asked, 0, Some(Status::Refused)));

    let figures = grid(&[&consumers, "consumer.0.stop=2min"]);
    let late = &figures.0.consumers()[1];
    assert_eq!((late.got, late.status), (late.asked, Some(Status::Served)));
}

#[test]
fn a_burst_that_nobody_wants_makes_one_packet_in() {
    let burst =
        r#"traffic=[{ from = 25, to = "consumers", start = "4min", burst = 8, spacing = "1ms" }]"#;
    let figures = grid(&[SDWSN[0], "consumer=", burst]);
    assert_eq!(
        ["unwanted", "packet_ins", "data_transmissions"].map(|it| figures.of(it)),
        [8.0, 1.0, 0.0]
    );
}

#[test]
fn mistakes_in_consumers_are_refused_with_the_reason() {
    for (setting, reason) in [
        ("consumer.0.wants=humidity>3", "`humidity` is not a field or a declared attribute"),
        ("consumer.0.wants=zone>7,zone<7", "no reading can satisfy"),
        ("consumer.0.wants=[]", "the list is empty"),
        ("consumer.0.wants=7", "expected comparisons in a string"),
        ("consumer.0.mote=99", "the layout has no mote 99"),
        ("consumer.0.mote=5", "this mote is a consumer already"),
        ("consumer.0.name=alarm", "another consumer has this name"),
        ("consumer.0.stop=0s", "must stop after it starts"),
        ("attributes.zone=u17@4", "a type and offset"),
        ("attributes.priority=u8@4", "already has a meaning"),
    ] {
        let error = Scenario::parse_with(GRID, &[setting], |name| std::fs::File::open(name));
        let error = error.unwrap_err().to_string();
        assert!(error.contains(reason), "{setting}: {error}");
    }
}
