//! Reading a scenario's text.

use std::time::Duration;
use std::{fs, io};

use sof_sim::{Scenario, Simulation};
use sof_table::Instant;

use crate::{PAIR, examples, parse};

fn error_of(text: &str, settings: &[&str]) -> String {
    Scenario::parse_with(text, settings, |_| Err::<io::Empty, _>(io::ErrorKind::NotFound.into()))
        .unwrap_err()
        .to_string()
}

#[test]
fn a_mistake_is_reported_with_its_line() {
    // Each case is appended to the scenario `PAIR`, which takes four lines.
    #[rustfmt::skip]
    let cases = [
        ("durtion = 3", "line 5: unknown field `durtion`"),
        ("\n[radio\n", "line 6: unclosed table"),
        ("warm_up = 60", "line 5: invalid type: integer `60`, expected a time"),
        ("warm_up = \"60\"", "line 5: invalid value: string \"60\", expected a time"),
        ("warm_up = \"10min\"", "line 5: the warm-up must end before the run"),
        ("[radio]\nloss = 10", "line 6: 10 is not a share from 0 to 1"),
        ("[radio]\nrange_m = nan", "line 6: NaN is not a distance"),
        ("[radio]\nrange_m = [40, 10]", "line 6: expected two numbers as [least, most]"),
        ("[radio]\nduty_cycle = { period = \"1s\", window = \"1s\" }", "line 6: a period is from"),
        ("[motes]\nreports = { shortest = \"9s\", longest = \"3s\" }", "line 6: expected whole seconds"),
        ("[energy]\nstates = {}\nfirst_order = {}", "line 5: this table must name exactly one kind"),
        ("[energy]\nboard = 'cc2538'\nfirst_order = {}", "line 5: this table must name exactly one kind"),
        ("energy.board = 'z1'", "line 5: unknown variant `z1`, expected `nrf52840` or `cc2538`"),
        ("radio.carrier_sense_dbm = 75", "line 5: 75 is not a whole number of dBm"),
        ("motes.agent = 'small'", "line 5: unknown variant `small`, expected `full` or `lean`"),
        ("motes.leaves = [2, 1]", "line 5: mote 1 is a sink, so it cannot be a leaf"),
        ("motes.leaves = 3", "line 5: the layout has no mote 3"),
        ("motes.leaves = 'any'", "line 5: unknown variant `any`, expected `all`"),
        ("motes.poll = '1500ms'", "line 5: expected whole seconds from 1s to 18h"),
        ("motes.poll = '0s'", "line 5: expected whole seconds from 1s to 18h"),
        ("sinks = [257]", "line 5: 257 is not a mote's address"),
        ("sinks = [3]", "line 5: the layout has no mote 3"),
        ("sinks = []", "line 5: a network needs a sink"),
        ("policy = \"fastest\"", "line 5: there is no policy `fastest`; there are shortest-path, "),
        ("[policies.directed]\n\none_way = 1", "line 7: invalid type: integer `1`, expected a boolean"),
        ("[policies.direct]", "line 5: there is no policy `direct`"),
        ("[[mote]]\naddress = 2\n[[mote]]\naddress = 2", "line 8: this mote has an entry already"),
        ("[[link]]\nfrom = 2\nto = 2\nloss = 0", "line 7: a link joins two motes"),
        ("[[traffic]]\nfrom = \"each\"", "line 6: unknown variant `each`, expected `all` or `any`"),
        ("[[traffic]]\nto = [2, 9]", "line 6: the layout has no mote 9"),
        ("[[traffic]]\nconfirmed = true\nto = 2", "line 7: confirmed readings go to the controller"),
        ("[[traffic]]\nto = \"any\"\nconfirmed = true", "line 6: confirmed readings go to the controller"),
        ("[[traffic]]\nevery = \"0s\"", "line 6: `every` is at least 1ms"),
        ("[[traffic]]\nburst = 3\nspacing = \"1s\"\nevery = \"2s\"", "line 8: a burst must end"),
        ("[[traffic]]\nmode = 'polled'", "line 6: unknown variant `polled`, expected one of `blocking`, "),
        ("[[traffic]]\nready = 0.5", "line 6: only a sensor with `mode = \"round-robin\"`"),
        ("[[traffic]]\nmode = 'round-robin'", "line 6: a round-robin sensor needs `every`"),
        ("[[traffic]]\nmode = 'round-robin'\nevery = '1s'\nfrom = 'any'", "line 6: one mote's sensors take turns"),
        ("traffic = [{ mode = 'round-robin', every = '9s', burst = 2, spacing = '2s' },\n{ mode = 'round-robin', every = '1s' }]", "line 6: a burst must end"),
        (&"[[traffic]]\nmode = 'round-robin'\nevery = '1s'\n".repeat(9), "line 30: mote 2 may have 8 round-robin sensors"),
        ("[[event]]\nat = \"1s\"", "line 5: an event has one of `stop`, `start` and `restart`"),
        ("[[flows]]\ntext = \"actions=fly\"", "line 6: column 9: "),
        ("[[flows]]\ntext = \"\"\"\nactions=drop\n\nactions=fly\n\"\"\"", "line 9: column 9: "),
        ("[[flows]]\ntext = '''actions=drop\nactions=group:4'''", "line 7: "),
        ("[[flows]]\ntext = \"cav=u16@15>3,actions=drop\"", "line 6: this matches only packets without"),
        ("[[flows]]\ntext = \"table=4,actions=drop\"", "line 6: "),
        ("\"\\u001b[2m\" = 1", "line 5: unknown field `\\u{1b}[2m`"),
    ];
    for (addition, start) in cases {
        let error = error_of(&format!("{PAIR}{addition}"), &[]);
        assert!(error.starts_with(start), "{addition}: {error}");
    }
}

#[test]
fn the_version_is_checked_before_any_other_key() {
    assert_eq!(error_of("", &[]), "a scenario starts with `version = 1`");
    assert_eq!(
        error_of("novelty = 1\nversion = 2", &[]),
        "line 2: this sof reads only `version = 1`"
    );
    assert_eq!(error_of("version = 1", &[]), "missing field `duration`");
}

#[test]
fn sizes_have_limits() {
    let crowded = error_of(PAIR, &["layout.grid={columns=5000,rows=5000}"]);
    assert_eq!(crowded, "line 4: a scenario may have 5000 motes at most");
    assert!(error_of(PAIR, &["duration=11years"]).contains("up to 10 years"));
    assert_eq!(
        error_of(&" ".repeat(Scenario::MAX_LEN + 1), &[]),
        "a scenario may take 4 MiB at most"
    );
    assert!(error_of(&format!("{PAIR}name = {}", "[".repeat(100_000)), &[]).starts_with("line 5"));
}

#[test]
fn settings_override_the_text_and_take_the_blame_for_their_mistakes() {
    let text = format!("{PAIR}[[traffic]]\nevery = \"1s\"");
    let scenario =
        parse(&text, &["duration=2h", "layout.grid.rows=3", "name=a \"b\"", "sinks=[2,4]"]);
    assert_eq!((scenario.duration(), scenario.name()), (Duration::from_secs(7_200), "a \"b\""));
    assert_eq!((scenario.addresses().count(), Vec::from_iter(scenario.sinks())), (6, vec![2, 4]));

    assert_eq!(parse(&text, &["name=x", "name=", "traffic.0.every="]).name(), "");

    let error = |setting| error_of(&text, &["name=x", setting, "duration=1h"]);
    assert_eq!(error("radio.loss=2"), "setting `radio.loss=2`: 2 is not a share from 0 to 1");
    assert_eq!(
        error("traffic.0.every=0s"),
        "setting `traffic.0.every=0s`: `every` is at least 1ms"
    );
    assert_eq!(
        error("traffic.1.burst=2"),
        "setting `traffic.1.burst=2`: expected an index below 1"
    );
    assert!(error("loss").starts_with("setting `loss`: "));
}

#[test]
fn a_policy_gets_its_own_options_whichever_way_it_is_chosen() {
    let text = format!("{PAIR}policies.directed.one_way = false");
    assert_eq!(parse(&text, &[]).policy().name(), "shortest-path");
    let directed = parse(&text, &["policy=directed"]);
    assert_eq!(directed.policy().name(), "directed");
    assert_ne!(*directed.policy(), "directed".parse().unwrap());
}

#[test]
fn letter_case_and_outer_spaces_matter_only_in_free_text() {
    let text = "\u{feff}Version = 1\r\nNAME = ' Tür A'\r\nDuration = ' 1H 30Min'\r\nPolicy = 'Directed '\r\n\
                Layout.Grid = { Columns = 2, Rows = 1, Spacing_M = 40 }\r\n\r\n\
                [Policies.DIRECTED]\r\nOne_Way = false\r\n[[Traffic]]\r\nTo = 'Sink'\r\n";
    let scenario = parse(text, &["LAYOUT.grid.Rows=2"]);
    assert_eq!((scenario.name(), scenario.duration()), (" Tür A", Duration::from_secs(5_400)));
    assert_eq!((scenario.policy().name(), scenario.addresses().count()), ("directed", 4));
    assert_ne!(*scenario.policy(), "directed".parse().unwrap());
    let twice = error_of(&format!("{PAIR}Duration = '1h'"), &[]);
    assert!(twice.ends_with("this key is given twice, in different letter case"), "{twice}");
}

#[test]
fn numbering_skips_the_controllers_address() {
    let scenario = parse(PAIR, &["layout.grid.columns=258"]);
    assert_eq!(Vec::from_iter(scenario.addresses().skip(255)), [256, 258, 259]);
}

#[test]
fn every_example_is_valid_and_no_change_of_a_byte_makes_one_panic() {
    let trace = "datetime,src,dst,channel,mean_rssi,pdr\n2018-01-11T16:32:22.0,0,1,26,-70,1";
    let read = |text: &str| Scenario::parse_with(text, &[], |_| Ok(trace.as_bytes()));
    let mut paths: Vec<_> =
        fs::read_dir(examples()).unwrap().map(|it| it.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|it| it == "toml"));
    paths.sort();
    assert!(paths.len() >= 10);

    let mut random = fastrand::Rng::with_seed(1);
    for path in paths {
        let text = fs::read_to_string(&path).unwrap();
        read(&text).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
        for attempt in 0..100 {
            let mut bytes = text.clone().into_bytes();
            bytes[random.usize(..text.len())] = random.choice(*b"019.-e\"[]{}=,\n ").unwrap();
            match read(str::from_utf8(&bytes).unwrap()) {
                Ok(scenario) if attempt % 20 == 0 && scenario.addresses().count() <= 100 => {
                    Simulation::new(&scenario, 1).run_until(Instant::from_secs(1), |_, _| {});
                }
                Ok(_) => {}
                Err(error) => assert!(error.line() <= Some(text.lines().count() + 2), "{error}"),
            }
        }
    }
}
