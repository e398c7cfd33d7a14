//! `sof bench match`, as a user runs it.

use std::fs;
use std::process::{Command, Output};

const RULES: &str = "\
@10.0.0.0/8\t192.168.1.7/32\t0 : 65535\t80 : 80\t0x06/0xFF\t0x0000/0x0200\t
@10.0.0.0/8\t192.168.1.7/32\t0 : 65535\t80 : 80\t0x06/0xFF\t0x1000/0x1000\t

@10.1.2.3/16 0.0.0.0/0 1024:65535 0 : 1023 0x00/0x00
@0.0.0.0/0\t0.0.0.0/0\t0 : 65535\t53 : 53\t0x11/0xFF\t0x0000/0x0000\t
";

/// Runs `sof bench match`. Returns its output, and the answers file if it wrote one.
fn bench(rules: &str, trace: &str, options: &[&str]) -> (Output, Option<String>) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("rules"), rules).unwrap();
    fs::write(folder.path().join("trace"), trace).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_sof"))
        .current_dir(&folder)
        .args("bench match --rules rules --trace trace --answers answers".split(' '))
        .args(options)
        .output()
        .unwrap();
    (output, fs::read_to_string(folder.path().join("answers")).ok())
}

#[test]
fn answers_are_the_first_matching_lines() {
    let trace = "\
        167837953 3232235783 1024 80 6 0 99\n\
        167837953 3232235783 1024 81 6\n\
        167837953 3232235783 1023 81 6\n\
        167903231 0 65535 53 17\n\
        167903232 0 65535 53 17\n";
    let (output, answers) = bench(RULES, trace, &[]);
    assert_eq!(answers.unwrap(), "0\n3\n-1\n3\n4\n");
    assert!(String::from_utf8(output.stdout).unwrap().starts_with("4 rules, 5 packets\n"));

    // The third rule's source ports take six masks.
    for form in ["ip", "vlan", "ipv6"] {
        let (output, answers) = bench(RULES, trace, &["--as", form, "--json"]);
        assert_eq!(answers.unwrap(), "0\n3\n-1\n3\n4\n", "{form}");
        let figures: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((&figures["rules"], &figures["flows"]), (&4.into(), &9.into()), "{form}");
    }
}

#[test]
fn json_has_every_figure() {
    let (output, _) = bench(RULES, "1 2 3 4 5", &["--json"]);
    let figures: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    for name in ["single_ns", "batch_ns", "update_ns", "build_ms", "bytes", "table_bytes"] {
        assert!(figures[name].as_f64().unwrap() > 0.0, "{name}");
    }
}

#[test]
fn bad_input_is_refused_with_its_file_and_line() {
    let rule = |text: &str| format!("# a comment\n{text}");
    let cases = [
        (rule("10.0.0.0/8"), "1 2 3 4 5", "rules: line 2: expected a rule"),
        (rule("@10.0.0.0/33"), "1 2 3 4 5", "rules: line 2: expected the source address"),
        (rule("@0.0.0.0/0"), "1 2 3 4 5", "line 2: expected the destination address"),
        (rule("@0.0.0.0/0 0.0.0.0/0 9 : 8"), "1 2 3 4 5", "line 2: expected the source port"),
        (RULES.replace("0x11/0xFF", "0x11/0x0F"), "1 2 3 4 5", "line 5: expected the protocol"),
        (String::new(), "1 2 3 4 5", "rules: there are no rules"),
        (RULES.into(), "1 2 3 4 5\n1 2 3 65536 5", "trace: line 2: expected the destination port"),
        (RULES.into(), "1 2 3 4", "trace: line 1: expected the protocol"),
        (RULES.into(), "1 2 3 4 5\n#N/A 2 3 4 5", "trace: line 2: expected the source address"),
        (RULES.into(), "#VALUE!\t2\t3\t4\t5", "found `#VALUE!`"),
        (RULES.into(), "1\u{a0}000 2 3 4 5", "trace: line 1: expected the source address"),
        (format!("#REF!\n{RULES}"), "1 2 3 4 5", "rules: line 1: expected a rule"),
        (RULES.into(), "\n", "trace: there are no packets"),
    ];
    for (rules, trace, wanted) in cases {
        let (output, answers) = bench(&rules, trace, &[]);
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(error.contains(wanted), "{error}");
        assert_eq!((output.status.code(), answers), (Some(1), None));
    }
}
