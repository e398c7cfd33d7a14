//! Fuzzes the readers of flow files, plain and as they are pasted. Each change that parses must
//! print as text that parses and prints the same again.

#![no_main]

use sof_files::flows::{Options, unwrap};
use sof_fuzz::files::assert_printable;
use sof_gateway::Flows;
use sof_match::text::{FlowFile, Text};
use sof_wire::openflow::Body;

fn print(body: Body<'_>) -> String {
    match body {
        Body::FlowMod(flow) => Text(flow).to_string(),
        Body::GroupMod(group) => Text(group).to_string(),
        Body::MeterMod(meter) => Text(meter).to_string(),
        other => panic!("{other:?}"),
    }
}

fn check(text: &str) {
    let (mut file, mut buffer) = (FlowFile::new(text), vec![0; 4096]);
    while let Some(change) = file.next_message(&mut buffer) {
        let Ok(printed) = change.map(print).inspect_err(|error| {
            // A meter's mistake may be in a later line of its bands.
            let may_be_later = text.to_ascii_lowercase().contains("meter");
            assert!(error.line() == file.line() || may_be_later && error.line() > file.line());
            assert_printable(error);
        }) else {
            continue;
        };
        let again = FlowFile::new(&printed).next_message(&mut buffer).expect(&printed);
        assert_eq!(print(again.expect(&printed)), printed);
    }
}

/// Checks the `interest` lines of a gateway's flow file.
fn check_interests(text: &str) {
    let Ok(flows) = Flows::parse(text).inspect_err(|error| assert_printable(error)) else { return };
    for (name, interests) in flows.interests() {
        let lines = interests.iter().map(|interest| format!("interest {name} {interest}\n"));
        let again = Flows::parse(&lines.collect::<String>()).unwrap();
        assert!(again.interests().eq([(name, interests)]));
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    check(text);
    check_interests(text);
    match unwrap(text, &Options::default()) {
        Ok(unwrapped) => {
            assert_eq!(unwrapped.text.matches('\n').count(), text.lines().count());
            unwrapped.notes.iter().for_each(assert_printable);
            check(&unwrapped.text);
        }
        Err(error) => assert_printable(error),
    }
});
