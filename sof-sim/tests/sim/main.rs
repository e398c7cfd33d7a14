//! Tests of the simulator, which also test whole networks of real motes under the real controller.

mod application;
mod consumers;
mod corpus;
mod drivers;
mod energy;
mod files;
mod formats;
mod kinds;
mod leaves;
mod losses;
mod medium;
mod papers;
mod recovery;
mod report;
mod routes;
mod scenarios;
mod settling;
mod traffic;

use std::fs;
use std::path::PathBuf;

use sof_sim::{Event, Outcome, Scenario, Simulation};
use sof_table::Instant;

/// Two motes in range of each other, to which a test adds its own scenario settings.
const PAIR: &str = r#"
version = 1
duration = "10min"
layout.grid = { columns = 2, rows = 1, spacing_m = 40 }
"#;

const CYCLE: &str = r#"radio.duty_cycle={ period = "125ms", window = "1.5ms" }"#;

fn parse(text: &str, settings: &[&str]) -> Scenario {
    Scenario::parse_with(text, settings, |name| fs::File::open(name))
        .unwrap_or_else(|error| panic!("{error}"))
}

fn examples() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../examples/scenarios")
}

fn example(name: &str, settings: &[&str]) -> Scenario {
    parse(&fs::read_to_string(examples().join(format!("{name}.toml"))).unwrap(), settings)
}

fn run(scenario: &Scenario) -> Figures {
    Figures(Simulation::new(scenario, 1).run())
}

struct Figures(Outcome);

impl Figures {
    fn of(&self, key: &str) -> f64 {
        self.0.get(key).unwrap_or_else(|| panic!("{key} has no value"))
    }
}

/// A frame in the air.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Sent {
    micros: u64,
    sender: u16,
    bytes: Vec<u8>,
}

/// Runs a scenario to its end in `stretches` calls of `run_until`, and returns every frame that was
/// sent.
fn frames(scenario: &Scenario, seed: u64, stretches: u32) -> Vec<Sent> {
    let (mut simulation, mut frames) = (Simulation::new(scenario, seed), Vec::new());
    for stretch in 1..=stretches {
        simulation.run_until(
            Instant::ZERO + scenario.duration() * stretch / stretches,
            |now, event| {
                if let Event::Frame { sender, frame } = event {
                    frames.push(Sent { micros: now.as_micros(), sender, bytes: frame.to_vec() });
                }
            },
        );
    }
    assert!(simulation.is_over());
    frames
}
