//! Traffic generation, and the metrics that count readings.

use sof_control::{ANY_SINK, Plan, Policy, Topology};
use sof_sim::{Event, Scenario, Simulation};
use sof_table::Instant;

use crate::{PAIR, example, parse, run};

const ROW: &str = "layout.grid.columns=4";

/// The readings of the first ten minutes, each as its time in milliseconds, its source and its
/// destination.
fn readings(scenario: &Scenario) -> Vec<(u64, u16, u16)> {
    let mut readings = Vec::new();
    Simulation::new(scenario, 1).run_until(Instant::from_secs(600), |now, event| {
        if let Event::Reading { mote, destination, .. } = event {
            readings.push((now.as_micros() / 1_000, mote, destination));
        }
    });
    readings
}

#[test]
fn bursts_keep_their_times() {
    let traffic = r#"traffic=[{ start = "10s", stop = "25s", every = "10s", spread = "0s", burst = 2, spacing = "3s" }]"#;
    let made = readings(&parse(PAIR, &[traffic, "radio.drift_ppm=0"]));
    assert_eq!(made, [10_000, 13_000, 20_000, 23_000].map(|time| (time, 2, ANY_SINK)));
}

#[test]
fn a_callback_sensor_is_read_at_random_times_with_the_mean_that_is_asked_for() {
    let traffic = r#"traffic=[{ mode = "callback", every = "500ms" }]"#;
    let made = readings(&parse(PAIR, &[traffic]));
    assert!(made.len().abs_diff(1_200) < 120, "{}", made.len());
    // In a Poisson process, 1/e of the gaps are longer than their mean.
    let long = made.windows(2).filter(|pair| pair[1].0 - pair[0].0 > 500).count();
    assert!((long as f64 / made.len() as f64 - 0.368).abs() < 0.05, "{long}");
}

#[test]
fn a_callback_sensors_bursts_do_not_overlap() {
    let traffic = r#"traffic=[{ mode = "callback", every = "3s", burst = 3, spacing = "1s" }]"#;
    let made = readings(&parse(PAIR, &[traffic]));
    assert!(made.len().abs_diff(600) < 60, "{}", made.len());
    assert!(made.chunks_exact(3).all(|it| [it[1].0 - it[0].0, it[2].0 - it[1].0] == [1_000; 2]));
}

#[test]
fn a_motes_round_robin_sensors_take_turns_and_one_without_data_loses_its_turn() {
    let traffic = r#"traffic=[
        { mode = "round-robin", from = [2, 2], to = 3, every = "1s", spread = "0s", start = "7s", stop = "15s" },
        { mode = "round-robin", from = 2, every = "2s", ready = 0, start = "7s", stop = "25s" },
        { mode = "round-robin", from = [2, 3], to = 4, every = "4s", spread = "0s", start = "10s", stop = "21s" },
    ]"#;
    let made = readings(&parse(PAIR, &[ROW, traffic, "radio.drift_ppm=0"]));
    let of = |mote| made.iter().filter(move |it| it.1 == mote).map(|it| (it.0 / 1_000, it.2));
    assert_eq!(Vec::from_iter(of(2)), [(7, 3), (13, 4), (14, 3), (20, 4)]);
    assert_eq!(Vec::from_iter(of(3)), [(10, 4), (14, 4), (18, 4)]);
}

#[test]
fn the_lifetime_bound_counts_only_the_turns_that_find_data() {
    let turn = r#"{ mode = "round-robin", every = "1s", ready = 0.5 }"#;
    let [turns, plain] = [format!("traffic=[{turn}, {turn}]"), "traffic=[{every='2s'}]".into()]
        .map(|traffic| run(&parse(PAIR, &[&traffic, "energy.first_order={}"])));
    assert!((turns.of("readings") / plain.of("readings") - 1.0).abs() < 0.15);
    assert!((turns.of("lifetime_bound_s") / plain.of("lifetime_bound_s") - 1.0).abs() < 1e-3);
}

#[test]
fn random_pairs_are_two_motes_and_the_same_under_every_policy() {
    let traffic = r#"traffic=[{ from = "any", to = "any", start = "1min", every = "5s" }]"#;
    let made = readings(&parse(PAIR, &[ROW, traffic]));
    let pairs: std::collections::BTreeSet<_> =
        made.iter().map(|&(_, from, to)| (from, to)).collect();
    assert_eq!(Vec::from_iter(pairs), [(2, 3), (2, 4), (3, 2), (3, 4), (4, 2), (4, 3)]);
    assert_eq!(made, readings(&parse(PAIR, &[ROW, traffic, "policy=energy-aware"])));
    assert_eq!(run(&parse(PAIR, &[ROW, traffic])).of("delivery_ratio"), 1.0);
}

#[test]
fn each_hop_of_a_reading_is_one_transmission() {
    let traffic =
        r#"traffic=[{ from = 4, start = "2min", stop = "9min", every = "10s", bytes = 113 }]"#;
    let figures = run(&parse(PAIR, &[ROW, traffic, "radio.loss=0.1"]));
    assert_eq!((figures.of("readings"), figures.of("delivered")), (42.0, 42.0));
    assert_eq!(figures.of("data_transmissions"), 3.0 * 42.0);
    // The delay is the airtime of three 130-byte frames, plus backoffs.
    assert!((0.0125..0.04).contains(&figures.of("mean_delay_s")));
}

#[test]
fn the_warm_up_is_left_out_of_the_counts() {
    let traffic = r#"traffic=[{ every = "10s", spread = "0s", start = "5s" }]"#;
    let [all, late] = ["warm_up=0s", "warm_up=5min"].map(|it| run(&parse(PAIR, &[traffic, it])));
    assert_eq!((all.of("readings"), late.of("readings")), (60.0, 30.0));
    assert_eq!((all.of("sessions"), late.of("sessions")), (1.0, 0.0));
    assert_eq!(all.of("energy_j"), late.of("energy_j"));
}

#[test]
fn a_scenarios_flows_sort_readings_by_value() {
    let text = format!(
        r#"{PAIR}
        [[traffic]]
        start = "1min"
        every = "1s"
        first_reading = [1, 4]

        [[flows]]
        on = "motes"
        text = """
        attribute level u16@15
        priority=5,sof_dst=257,level==1,actions=drop
        priority=5,sof_dst=257,level==2,actions=controller""""#
    );
    let figures = run(&parse(&text, &[]));
    assert!((figures.of("delivery_ratio") - 0.75).abs() < 0.05);
    assert!((figures.of("packet_ins") / figures.of("readings") - 0.25).abs() < 0.05);
}

#[test]
fn the_greenhouses_flows_save_transmissions() {
    let [combining, plain] = [&["duration=8min"][..], &["duration=8min", "flows=[]"]]
        .map(|settings| run(&example("greenhouse", settings)));
    assert!(combining.of("delivery_ratio") > 0.9);
    assert!(combining.of("data_transmissions") < plain.of("data_transmissions"));
}

#[test]
fn a_policy_of_ones_own_runs() {
    struct Silent;

    impl Policy for Silent {
        fn plan(&mut self, _: &Topology, plan: &mut Plan) {
            plan.forgo_defaults();
        }

        fn counts(&self) -> Vec<(&'static str, u64)> {
            vec![("shrugs", 0)]
        }
    }

    let scenario = parse(PAIR, &[r#"traffic=[{ every = "1min" }]"#]);
    let outcome = Simulation::with_policy(&scenario, 1, || Box::new(Silent)).run();
    assert_eq!((outcome.get("delivery_ratio"), outcome.get("shrugs")), (Some(0.0), Some(0.0)));
}
