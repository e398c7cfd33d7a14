//! Readings, commands and flows through files and pipes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, OpenOptions};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::process::{Process, command};
use crate::{eventually, start};

const GREENHOUSE: &str = "--sim examples/scenarios/greenhouse.toml --speed 20";
const CORRIDOR: &str = "--sim examples/scenarios/corridor.toml --speed 20";

/// Three motes and a sink, which make a confirmed reading every second.
const BUSY: &str =
    "version = 1\nduration = '1h'\nlayout.grid = { columns = 2, rows = 2, spacing_m = 10 }
                    [[traffic]]\nconfirmed = true\nevery = '1s'\nfirst_reading = [5, 5]\n";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    fn make_pipe(&self, name: &str) {
        nix::unistd::mkfifo(&self.path(name), Mode::S_IRWXU).unwrap();
    }

    /// Starts a gateway, with `@` in its options standing for this folder.
    fn gateway(&self, options: &str) -> Process {
        let folder = format!("{}/", self.0.path().display());
        let gateway = start(&format!("sof gateway {}", options.replace('@', &folder)));
        gateway.expect("Z waiting for motes");
        gateway
    }
}

/// The complete JSON lines in a file so far whose `type` is `kind`.
fn lines(path: &Path, kind: &str) -> Vec<Value> {
    let text = fs::read_to_string(path).unwrap();
    let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole.map(|line| line.parse::<Value>().unwrap()).filter(|line| line["type"] == kind).collect()
}

/// Waits until the file has the results of `count` commands, and returns them by command id.
fn results(path: &Path, count: usize) -> BTreeMap<String, Value> {
    let all = eventually(|| Some(lines(path, "result")).filter(|all| all.len() >= count));
    let by_id = BTreeMap::from_iter(all.iter().map(|line| (line["id"].to_string(), line.clone())));
    assert_eq!((all.len(), by_id.len()), (count, count), "{all:#?}");
    by_id
}

#[test]
fn the_readme_s_command_prints_named_readings_of_every_mote_until_its_reader_leaves() {
    let readme = include_str!("../../../README.md").replace("\\\n", "");
    let line = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- gateway "));
    let mut command = command(&format!("sof gateway {}", line.unwrap().replace("8080", "0")));
    let (reader, writer) = std::io::pipe().unwrap();
    command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).stdout(writer);
    let mut gateway = Process::start(command);

    let mut motes = BTreeSet::new();
    for line in BufReader::new(reader).lines().take(1000) {
        let reading: Value = line.unwrap().parse().unwrap();
        let [temperature, humidity] =
            ["temperature", "humidity"].map(|name| reading["values"][name].as_u64().unwrap());
        assert!((18..=32).contains(&temperature) && (40..=90).contains(&humidity), "{reading}");
        assert!(
            reading["payload"]
                .as_str()
                .unwrap()
                .ends_with(&format!("{temperature:04x}{humidity:04x}"))
        );
        assert_eq!(
            (&reading["type"], &reading["authentic"]),
            (&json!("reading"), &json!(temperature > 30))
        );
        humantime::parse_rfc3339(reading["time"].as_str().unwrap()).unwrap();
        motes.insert(reading["mote"].as_u64().unwrap());
        if motes.len() == 19 {
            break;
        }
    }
    assert_eq!(motes, BTreeSet::from_iter(2..=20));
    assert!(gateway.wait().success());
}

#[test]
fn sighup_brings_in_new_flows_and_names_unless_the_file_is_bad() {
    let folder = Folder::new();
    folder.write("flows", "attribute before u16@15");
    let gateway = folder
        .gateway(&format!("{GREENHOUSE} --policy shortest-path --flows @flows --readings @out"));
    let await_new = |is_wanted: fn(&Value) -> bool| {
        let known = lines(&folder.path("out"), "reading").len();
        eventually(|| {
            lines(&folder.path("out"), "reading").into_iter().skip(known).find(is_wanted)
        });
    };
    await_new(|it| it["values"]["before"].is_u64() && it["via"] == "sink");

    folder.write("flows", "attribute after u16@15\nwarmth>3,actions=drop");
    gateway.signal(Signal::SIGHUP);
    assert!(gateway.expect("keeps its flows: ").contains("flows: line 2, column 1: `warmth`"));
    await_new(|it| it["values"]["before"].is_u64());

    folder.write("flows", "attribute after u16@15\nin_port=local,sof_dst=257,actions=controller");
    gateway.signal(Signal::SIGHUP);
    await_new(|it| it["values"]["after"].is_u64() && it["via"] == "packet-in" && it["mote"] == 20);
}

#[test]
fn a_bad_line_gets_an_error_and_the_rest_go_on() {
    let folder = Folder::new();
    let text = [
        r#"{"id":"a1","mote":4,"payload":"01"}"#,
        "",
        &format!(r#"{{"id":"endless","mote":4,"payload":"{}"#, "00".repeat(10 << 20)),
        &json!({"id": "long", "mote": 4, "payload": "00".repeat(107)}).to_string(),
        r#"{"id":"nobody","mote":257,"payload":"01"}"#,
        r#"{"id":"absent","mote":99,"payload":"01"}"#,
        r#"{"id":"stale","mote":4,"payload":"01","expires":"2020-01-01T00:00:00Z"}"#,
        r#"{"id":8,"mote":5,"payload":""}"#,
    ];
    folder.write("in", format!("\u{feff}{}", text.join("\r\n")));
    let _gateway =
        folder.gateway(&format!("{CORRIDOR} --commands @in --readings @out --command-timeout 120"));
    let results = results(&folder.path("out"), 7);
    for (id, mote, result, cause) in [
        (json!("a1"), json!(4), "delivered", ""),
        (json!(null), json!(null), "error", "line 3: not a JSON object"),
        (json!("long"), json!(4), "error", "at most 106 bytes"),
        (json!("nobody"), json!(257), "error", "not 257"),
        (json!("absent"), json!(99), "expired", "not sent"),
        (json!("stale"), json!(4), "expired", "not sent"),
        (json!(8), json!(5), "refused", "application"),
    ] {
        let line = &results[&id.to_string()];
        assert_eq!((&line["mote"], &line["result"]), (&mote, &json!(result)), "{line}");
        assert!(line["cause"].as_str().unwrap_or_default().contains(cause), "{line}");
    }
}

#[test]
fn a_file_or_a_pipe_of_commands_is_followed_from_writer_to_writer() {
    for is_pipe in [false, true] {
        let folder = Folder::new();
        if is_pipe {
            folder.make_pipe("in");
        } else {
            folder.write("in", "");
        }
        let _gateway = folder.gateway(&format!("{CORRIDOR} --commands @in --readings @out"));
        for (id, appends) in [(1, true), (2, false), (3, false), (4, true)] {
            let mut options = OpenOptions::new();
            let mut file = options
                .write(true)
                .append(appends)
                .truncate(!appends)
                .open(folder.path("in"))
                .unwrap();
            file.write_all(
                format!("{}\n", json!({"id": id, "mote": 2, "payload": "01"})).as_bytes(),
            )
            .unwrap();
            drop(file);
            assert_eq!(results(&folder.path("out"), id)[&id.to_string()]["result"], "delivered");
        }
    }
}

#[test]
fn an_edited_file_runs_only_its_new_lines_and_a_slow_writer_s_line_is_whole() {
    let folder = Folder::new();
    let line = |id: u8| format!("{}\n", json!({"id": id, "mote": 1, "payload": "01"}));
    folder.write("in", line(1) + &line(2));
    let gateway = folder.gateway(&format!("{CORRIDOR} --commands @in --readings @out"));
    results(&folder.path("out"), 2);

    folder.write("new", line(3) + &line(2) + &line(1));
    fs::rename(folder.path("new"), folder.path("in")).unwrap();
    gateway.expect("the 2 commands that it had before are not run again");
    results(&folder.path("out"), 3);

    let mut file = OpenOptions::new().append(true).open(folder.path("in")).unwrap();
    for part in line(4).as_bytes().chunks(20) {
        file.write_all(part).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(400));
    }
    assert!(results(&folder.path("out"), 4).values().all(|line| line["result"] == "delivered"));
}

#[test]
fn a_clean_stop_answers_the_commands_that_there_was_no_room_for() {
    let folder = Folder::new();
    let line = |id| {
        format!("{}\n", json!({"id": id, "mote": if id == 0 { 1 } else { 99 }, "payload": ""}))
    };
    folder.write("in", String::from_iter((0..5000).map(line)));
    let mut gateway =
        folder.gateway("--sim examples/scenarios/corridor.toml --commands @in --readings @out");
    results(&folder.path("out"), 1);
    gateway.signal(Signal::SIGINT);
    assert!(gateway.wait().success());
    results(&folder.path("out"), 5000);
}

#[test]
fn a_torn_last_line_is_ended_and_a_removed_file_is_made_again() {
    let folder = Folder::new();
    folder.write("scenario", BUSY);
    folder.write("out", "{\"type\":\"read");
    let _gateway = folder.gateway("--sim @scenario --speed 10 --readings @out");
    let second_line =
        || Some(fs::read_to_string(folder.path("out")).ok()?.lines().nth(1)?.to_owned());
    assert!(eventually(second_line).starts_with("{\"type\":\"reading\""));
    fs::remove_file(folder.path("out")).unwrap();
    assert!(eventually(second_line).starts_with("{\"type\":\"reading\""));
}

#[test]
fn a_log_that_nobody_reads_does_not_hold_the_gateway_up() {
    let folder = Folder::new();
    folder.write("scenario", BUSY);
    let (_unread, mut log) = std::io::pipe().unwrap();
    nix::fcntl::fcntl(&log, nix::fcntl::F_SETPIPE_SZ(4096)).unwrap();
    log.write_all(&[b'\n'; 4096]).unwrap();
    let mut command = command("sof gateway --sim scenario --speed 10 --readings out");
    let mut gateway = command.current_dir(folder.0.path()).stderr(log).spawn().unwrap();
    eventually(|| folder.path("out").metadata().ok().filter(|file| file.len() > 0));
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(gateway.id() as i32), Signal::SIGTERM)
        .unwrap();
    assert!(eventually(|| gateway.try_wait().unwrap()).success());
}

#[test]
fn a_clean_stop_gives_waiting_commands_their_results() {
    let folder = Folder::new();
    folder.write(
        "in",
        "{\"id\":1,\"mote\":99,\"payload\":\"01\"}\n{\"id\":2,\"mote\":1,\"payload\":\"01\"}\n",
    );
    let mut gateway =
        folder.gateway("--sim examples/scenarios/corridor.toml --commands @in --readings @out");
    results(&folder.path("out"), 1);
    gateway.signal(Signal::SIGTERM);
    gateway.expect("0 readings dropped, 0 lines left unwritten");
    assert!(gateway.wait().success());
    assert_eq!(results(&folder.path("out"), 2)["1"]["result"], "cancelled");
}

#[test]
fn confirmed_readings_wait_on_the_motes_for_a_reader_that_comes_late() {
    let folder = Folder::new();
    folder.write("scenario", BUSY);
    folder.make_pipe("out");
    let gateway = folder.gateway("--sim @scenario --readings @out");
    (0..4).for_each(|_| _ = gateway.expect("has joined"));

    let mut next = BTreeMap::new();
    for line in BufReader::new(File::open(folder.path("out")).unwrap()).lines().take(12) {
        let reading: Value = line.unwrap().parse().unwrap();
        let number = next.entry(reading["mote"].as_u64().unwrap()).or_insert(0);
        assert_eq!(
            reading["payload"].as_str().unwrap()[6..10],
            format!("{number:04x}"),
            "{reading}"
        );
        *number += 1;
        assert!(reading["id"].as_str().unwrap().ends_with(&format!("-{number}")), "{reading}");
    }
    assert!(gateway.expect("cannot write readings").contains("Broken pipe"));
}

#[test]
fn a_stalled_reader_fills_a_bounded_queue_and_every_reading_is_accounted_for() {
    let folder = Folder::new();
    folder.write("scenario", BUSY.replace("confirmed = true\nevery = '1s'", "every = '50ms'"));
    folder.make_pipe("out");
    let mut gateway = folder.gateway("--sim @scenario --speed 1000 --readings @out");
    gateway.expect("10000 lines wait to be written");
    gateway.signal(Signal::SIGTERM);
    let numbers =
        |text: String| Vec::from_iter(text.split(' ').filter_map(|word| word.parse::<u64>().ok()));
    let came = numbers(gateway.expect("readings: "))[0];
    assert_eq!(numbers(gateway.expect("file: ")), [0, came - 10_000, 10_000]);
    assert!(gateway.wait().success());
}

#[test]
fn files_that_cannot_work_are_refused_at_the_start() {
    let folder = Folder::new();
    folder.write("flows", "actions=normal\nhard_timeout=9,actions=drop");
    for (options, message) in [
        ("--flows @flows", "flows: line 2: the gateway keeps these flows"),
        ("--flows @missing", "missing: No such file"),
        ("--commands @missing", "missing: No such file"),
        ("--commands @", "is a directory"),
        ("--readings @missing/out", "missing/out: No such file"),
        ("--readings @flows --commands @flows", "are one file"),
        ("--flows - --commands -", "cannot both be standard input"),
    ] {
        let options = options.replace('@', &format!("{}/", folder.0.path().display()));
        let mut gateway = start(&format!("sof gateway {CORRIDOR} {options}"));
        gateway.expect(message);
        assert_eq!(gateway.wait().code(), Some(1), "{options}");
    }
}

#[test]
fn the_flow_files_consumers_get_the_readings_that_they_ask_for() {
    let folder = Folder::new();
    let options = "--sim examples/scenarios/two-applications.toml --speed 50 \
                   --flows examples/two-applications.flows";
    let gateway = folder.gateway(&format!("{options} --readings @out"));
    gateway.expect("consumer mote 41 gets u16@4==7,u16@6>30");
    let all =
        eventually(|| Some(lines(&folder.path("out"), "reading")).filter(|it| it.len() >= 20));
    for reading in all {
        let [zone, temperature] =
            ["zone", "temperature"].map(|it| reading["values"][it].as_u64().unwrap());
        let wants = [
            ("alarm", !(2..=37).contains(&temperature)),
            ("nursery", zone == 5 && temperature > 34),
        ];
        let names = Vec::from_iter(wants.iter().filter(|it| it.1).map(|it| it.0));
        assert_eq!(reading["consumers"], json!(names), "{reading}");
    }

    let mut refused = start(&format!("sof gateway {options} --listen-base 16000"));
    refused.expect("the flow file has interests, which need --policy");
    assert!(!refused.wait().success());
}
