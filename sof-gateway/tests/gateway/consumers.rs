//! Routing by attribute, for the gateway's program and for motes.

use std::collections::BTreeSet;

use sof_gateway::interests::{Consumer, Status};
use sof_gateway::{ConsumerError, Flows, Reading};
use sof_wire::bare::u16_at;

use crate::site::{MODES, Site, with_policy};

/// A row with a sink at each end. Each other mote makes a reading with a random value every 5 s for
/// 200 s. Sink 1 and mote 5 ask for some of them.
const ROW: &str = r#"
sinks = [1, 6]
layout.grid = { columns = 6, rows = 1, spacing_m = 15 }
motes = { format = "attributes", agent = "lean" }
traffic = [{ start = "2min", stop = "320s", every = "5s", spread = "4s", second_reading = [0, 9] }]
consumer = [{ name = "a", mote = 1, wants = "u16@6<4" }, { name = "b", mote = 5, wants = "u16@6==5" }]
"#;

const FILE: &str =
    "attribute value u16@6\ninterest low value<2\ninterest ends value==0\ninterest ends value==9";

fn value(reading: &Reading) -> u16 {
    u16_at(reading.payload(), 6)
}

/// Every reading that [`ROW`] makes, as a gateway without interests gets them.
fn all_readings() -> BTreeSet<Vec<u8>> {
    let mut site = Site::new(ROW, with_policy);
    site.run(340);
    let readings = BTreeSet::from_iter(site.readings.iter().map(|it| it.payload().to_vec()));
    assert_eq!((readings.len(), site.readings.len()), (site.made.len(), site.made.len()));
    readings
}

#[test]
fn motes_that_ask_take_no_readings_from_a_gateway_without_interests() {
    assert_eq!(all_readings().len(), 4 * 40);
}

#[test]
fn the_files_consumers_get_their_readings_once_and_by_name() {
    assert_file_is_served(ROW, Status::Served);
}

#[test]
fn a_sink_with_more_interests_than_room_takes_no_readings_from_the_gateway() {
    let wants = Vec::from_iter((0..25).map(|it| format!("u8@7=={it}")));
    assert_file_is_served(&ROW.replace(r#""u16@6<4""#, &format!("{wants:?}")), Status::NoRoom(1));
}

#[test]
fn readings_that_a_sink_could_not_pass_on_are_among_its_losses() {
    let burst = "traffic = [{ from = 1, start = '2min', burst = 20 }]";
    let traffic = ROW.lines().find(|line| line.starts_with("traffic")).unwrap();
    let mut site = Site::new(&ROW.replace(traffic, burst), with_policy);
    site.gateway.set_flows(&Flows::parse(FILE).unwrap());
    site.run(900);
    let lost = site.status(1).losses.unwrap().queue_full as usize;
    assert!(lost > 0);
    assert_eq!(site.readings.len() + lost, 20);
}

#[test]
fn a_packet_in_the_users_own_format_that_only_a_sink_has_asked_for_is_no_reading() {
    let mut site = Site::new(ROW, with_policy);
    site.run(60);
    for (count, [high, low]) in (1..).zip([[0xff, 0xff], [0x01, 0x01]]) {
        // The shim, a packet of one byte, its source and destination, the sink, and its count.
        let line = [0x3e, 4, 64, low, 0, 4, high, low, 0, 1, 0, count];
        site.gateway.handle_packet(site.network.now(), &line).unwrap();
    }
    site.run(1);
    assert_eq!(Vec::from_iter(site.readings.iter().map(Reading::payload)), [[0x01]]);
}

/// Checks that on a network like [`ROW`] the consumers of [`FILE`] get exactly their readings.
fn assert_file_is_served(scenario: &str, status: Status) {
    let mut expected = all_readings();
    expected.retain(|it| matches!(u16_at(it, 6), 0 | 1 | 9));
    for (mode, configure) in &MODES[1..] {
        let mut site = Site::new(scenario, configure);
        site.gateway.set_flows(&Flows::parse(FILE).unwrap());
        site.run(340);
        let mut got = Vec::from_iter(site.readings.iter().map(|it| it.payload().to_vec()));
        got.sort();
        assert_eq!(got, Vec::from_iter(expected.clone()), "{mode}");
        for reading in &site.readings {
            let names: &[&str] = match value(reading) {
                0 => &["ends", "low"],
                1 => &["low"],
                _ => &["ends"],
            };
            assert_eq!(reading.consumers(), names, "{mode}");
        }
        let statuses = Vec::from_iter(site.gateway.consumers().map(|(_, _, status)| status));
        assert_eq!(statuses, [status; 4], "{mode}");
    }
}

#[test]
fn a_new_file_replaces_the_old_ones_consumers_and_spares_the_programs() {
    let mut site = Site::new(ROW, with_policy);
    site.gateway.set_interests("own", ["u16@6==7".parse().unwrap()]).unwrap();
    site.gateway.set_flows(&Flows::parse(FILE).unwrap());
    site.run(100);
    site.gateway.set_flows(&Flows::parse("interest low u16@6==2").unwrap());
    site.run(240);
    assert_eq!(BTreeSet::from_iter(site.readings.iter().map(value)), [2, 7].into());
    let programs = site.gateway.consumers().filter(|it| matches!(it.0, Consumer::Program(_)));
    assert_eq!(Vec::from_iter(programs.map(|it| it.0.to_string())), ["`low`", "`own`"]);
}

#[test]
fn interests_are_refused_while_outside_controllers_own_the_tables() {
    let mut site = Site::new(ROW, |_| {});
    let refusal = site.gateway.set_interests("all", ["*".parse().unwrap()]);
    assert_eq!(refusal, Err(ConsumerError::OutsideControl));
}
