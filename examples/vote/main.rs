//! Smoke detectors that vote before they report a fire: one faulty sensor raises no alarm, and a
//! real fire is reported once. Run it with `cargo run -p sof-examples --example vote`.

mod firmware;
mod network;
mod vote;

use network::Network;

/// The fires that have been reported to the sink, each as its reporter and its number of voters.
fn fires(network: &Network) -> Vec<(u16, u8)> {
    let fire = |(source, payload): &(u16, Vec<u8>)| match payload[..] {
        [vote::FIRE, voters] => Some((*source, voters)),
        _ => None,
    };
    network.sink.arrivals.iter().filter_map(fire).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut network = Network::new()?;
    for (second, detectors) in [(200, &[4][..]), (300, &[3, 4, 5])] {
        network.smoke_at(second, detectors);
        network.run_until(second + 30);
        println!("{second} s: smoke at {detectors:?}");
        let fires = fires(&network);
        if fires.is_empty() {
            println!("  no fire is reported");
        }
        for (reporter, voters) in fires {
            println!("  the sink learns of a fire from mote {reporter}, with {voters} votes");
        }
    }
    for (address, detector) in &network.detectors {
        let counts = network.motes[address].agent().processor_counts();
        println!("mote {address}: {counts:?}, {} readings refused", detector.refused);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs for ten minutes, with smoke at these seconds and detectors.
    fn run(smoke: &[(u64, &[u16])]) -> Network {
        let mut network = Network::new().unwrap();
        smoke.iter().for_each(|&(second, detectors)| network.smoke_at(second, detectors));
        network.run_until(600);
        network
    }

    #[test]
    fn a_faulty_sensors_alarms_never_reach_the_sink_and_heartbeats_do() {
        let network = run(&[(200, &[4]), (204, &[4]), (208, &[4]), (300, &[4])]);
        let arrivals = &network.sink.arrivals;
        assert!(arrivals.iter().all(|(_, payload)| payload == &[firmware::HEARTBEAT]));
        let heartbeats = arrivals.iter().filter(|(source, _)| *source == 4).count() as u32;
        assert!(heartbeats >= 8 && heartbeats + network.detectors[&4].refused == 10);

        // Mote 4 consumed its alarms and each neighbour their ballots, of which the sink heard none.
        let counts = [1, 2, 3, 4, 5].map(|it| network.motes[&it].agent().processor_counts());
        assert_eq!(counts.map(|it| it.consumed), [0, 4, 4, 4, 4]);
        assert_eq!(counts.map(|it| it.injected), [0, 0, 0, 4, 0]);
    }

    #[test]
    fn false_alarms_that_are_far_apart_do_not_add_up() {
        assert_eq!(fires(&run(&[(200, &[3]), (204, &[4]), (208, &[5])])), []);
    }

    #[test]
    fn each_fire_is_reported_once() {
        let network = run(&[(200, &[3, 4, 5]), (220, &[3, 4, 5]), (400, &[5]), (402, &[4])]);
        assert_eq!(fires(&network), [(3, 3), (5, 2)]);
    }

    #[test]
    fn the_next_voter_reports_if_the_first_has_burnt() {
        let mut network = Network::new().unwrap();
        network.smoke_at(200, &[3, 4, 5]);
        network.run_until(201);
        network.motes.remove(&3);
        network.run_until(230);
        assert_eq!(fires(&network), [(4, 3)]);
    }
}
