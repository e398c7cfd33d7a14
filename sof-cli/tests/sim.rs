//! `sof sim`, run as a user runs it.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const ROW: &str = r#"
version = 1
name = "Row"
duration = "2min"
layout.grid = { columns = 3, rows = 1, spacing_m = 40 }
radio.loss = 0.1
radio.duty_cycle = { period = "125ms", window = "1.5ms" }
traffic = [{ start = "30s", every = "10s" }]
"#;

/// A temporary folder that holds the scenario [`ROW`] as `row.toml`.
fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("row.toml"), ROW).unwrap();
    folder
}

fn run(program: &str, folder: &TempDir, arguments: &str) -> Output {
    let output = Command::new(program).current_dir(folder).args(arguments.split(' ')).output();
    output.unwrap_or_else(|error| panic!("{program}: {error}"))
}

fn sof(folder: &TempDir, arguments: &str) -> Output {
    run(env!("CARGO_BIN_EXE_sof"), folder, arguments)
}

fn text(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn json(folder: &TempDir, arguments: &str) -> Value {
    serde_json::from_str(&text(sof(folder, &format!("{arguments} --json")))).unwrap()
}

#[test]
fn json_has_the_promised_keys() {
    let object = json(&folder(), "sim row.toml --policy directed --set motes.battery_j=0.2");
    for key in [
        "delivery_ratio",
        "lifetime_s",
        "energy_j",
        "control_packets",
        "control_bytes",
        "mean_delay_s",
    ] {
        assert!(object[key].as_f64() > Some(0.0), "{key}");
    }
    assert!(object["control_packets"].is_u64());
    assert_eq!((&object["policy"], &object["runs"][0]["seed"]), (&"directed".into(), &1.into()));
    assert_eq!(json(&folder(), "sim row.toml").get("lifetime_s"), Some(&Value::Null));
}

#[test]
fn lost_readings_are_an_object_that_makes_the_figures_add_up() {
    let folder = folder();
    fs::write(
        folder.path().join("drop.toml"),
        format!("flows = [{{ on = 2, text = 'priority=9,sof_dst=257,actions=drop' }}]\n{ROW}"),
    )
    .unwrap();
    let all = json(&folder, "sim drop.toml --seeds 2");
    for figures in [&all, &all["runs"][0], &all["runs"][1]] {
        let of = |key: &str| figures[key].as_f64().unwrap();
        let lost = figures["lost"].as_object().unwrap();
        let total: f64 = lost.values().map(|count| count.as_f64().unwrap()).sum();
        assert!(lost["not_forwarded"].as_f64() > Some(0.0) && lost["unexplained"] == 0);
        assert_eq!(of("delivered") + of("under_way") + total, of("readings"));
    }
    assert!(all["margins"]["lost"]["not_forwarded"].is_number());

    let printed = text(sof(&folder, "sim drop.toml"));
    assert!(printed.contains("lost: no flow forwards") && !printed.contains("unexplained"));
}

#[test]
fn seeds_in_parallel_give_what_they_give_alone() {
    let folder = folder();
    let all = json(&folder, "sim row.toml --seed 5 --seeds 3");
    assert_eq!(all["runs"][2], json(&folder, "sim row.toml --seed 7")["runs"][0]);
    let frames: f64 = (0..3).map(|run| all["runs"][run]["frames"].as_f64().unwrap()).sum();
    assert!((all["frames"].as_f64().unwrap() - frames / 3.0).abs() < 1e-6);
    assert!(all["margins"]["frames"].as_f64() > Some(0.0));

    let printed = text(sof(&folder, "sim row.toml --seed 5 --seeds 3"));
    assert!(printed.starts_with("Row\nshortest-path, seeds 5 to 7") && printed.contains(" ± "));
}

#[test]
fn a_table_is_found_beside_its_scenario_gzipped_and_in_utf_16() {
    let folder = folder();
    let site = folder.path().join("site");
    fs::create_dir(&site).unwrap();
    let table = "\u{feff}Halle 3\r\nID\tX\tY\r\n7\t0\t0\r\n9\t12,5\t0\r\n".encode_utf16();
    let file = fs::File::create(site.join("plan.csv.gz")).unwrap();
    let mut packer = flate2::write::GzEncoder::new(file, flate2::Compression::fast());
    packer.write_all(&table.flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    packer.finish().unwrap();
    let scenario = "version = 1\nduration = \"30s\"\nlayout.csv.file = \"plan.csv.gz\"";
    fs::write(site.join("hall.toml"), scenario).unwrap();
    assert_eq!(json(&folder, "sim site/hall.toml")["joined"], 2);
}

#[test]
fn mistakes_have_their_message_and_exit_status() {
    let folder = folder();
    fs::write(folder.path().join("bad.toml"), format!("{ROW}sinks = [4]")).unwrap();
    for (arguments, status, message) in [
        ("sim bad.toml", 1, "sof: bad.toml: line 9: the layout has no mote 4\n"),
        ("sim none.toml", 1, "sof: none.toml: "),
        (
            "sim row.toml --set radio.lose=1",
            1,
            "sof: row.toml: setting `radio.lose=1`: unknown field",
        ),
        ("sim row.toml --report no/such.html", 1, "sof: no/such.html: "),
        ("sim row.toml --report ./row.toml", 1, "sof: ./row.toml: this would overwrite"),
        ("sim row.toml --report a --pcap a", 1, "sof: a: this would overwrite"),
        ("sim row.toml --policy fastest", 2, "error: invalid value 'fastest'"),
        ("sim row.toml --seeds 0", 2, "error: invalid value '0'"),
    ] {
        let output = sof(&folder, arguments);
        let errors = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}");
        assert!(errors.starts_with(message) && output.stdout.is_empty(), "{arguments}: {errors}");
    }
    assert_eq!(fs::read_to_string(folder.path().join("row.toml")).unwrap(), ROW);
}

#[test]
fn a_full_disk_is_an_error() {
    if Path::new("/dev/full").exists() {
        assert_eq!(sof(&folder(), "sim row.toml --pcap /dev/full").status.code(), Some(1));
        let output = sof(&folder(), "sim row.toml --report /dev/full");
        assert!(output.status.code() == Some(1) && output.stdout.starts_with(b"Row\n"));
    }
}

#[test]
fn the_report_is_written_and_decode_reads_every_frame_of_the_capture() {
    let folder = folder();
    let object = json(&folder, "sim row.toml --report row.html --pcap row.pcap");
    assert!(fs::read_to_string(folder.path().join("row.html")).unwrap().contains("<h1>Row</h1>"));
    assert_eq!(object["frames"], text(sof(&folder, "decode row.pcap --json")).lines().count());
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_a_good_checksum_on_every_frame() {
    let folder = folder();
    let object = json(&folder, "sim row.toml --pcap row.pcap");
    let fields = "-r row.pcap -T fields -e wpan.fcs_ok -e wpan.src16 -e frame.time_epoch";
    let printed = text(run("tshark", &folder, fields));
    let rows: Vec<Vec<_>> = printed.lines().map(|line| line.split('\t').collect()).collect();
    assert_eq!(object["frames"], rows.len());
    assert!(rows.iter().all(|row| ["1", "True"].contains(&row[0])));
    let senders: std::collections::BTreeSet<_> = rows.iter().map(|row| row[1]).collect();
    assert_eq!(Vec::from_iter(senders), ["", "0x0001", "0x0002", "0x0003"]);
    let times: Vec<f64> = rows.iter().map(|row| row[2].parse().unwrap()).collect();
    assert!(times.is_sorted() && (110.0..120.0).contains(times.last().unwrap()));
}

#[test]
fn each_consumer_is_reported_and_its_interests_can_be_read_off_the_air() {
    let folder = folder();
    let consumer = "consumer = [{ name = 'valve', mote = 3, wants = 'u16@0==2' }]";
    let scenario = format!("{ROW}motes.format = 'attributes'\nwarm_up = '1min'\n{consumer}");
    fs::write(folder.path().join("row.toml"), scenario).unwrap();

    let object = json(&folder, "sim row.toml --seeds 2 --pcap air.pcap --write-keys air.keys");
    let (all, first) = (&object["consumers"][0], &object["runs"][0]["consumers"][0]);
    assert_eq!([&all["asked"], &first["asked"], &first["got"], &all["unasked"]], [12, 6, 6, 0]);
    assert_eq!([&all["name"], &all["wants"][0], &all["status"]], ["valve", "u16@0==2", "served"]);
    assert_eq!(object["unwanted"], 6);

    let table = text(sof(&folder, "sim row.toml"));
    let expected = "consumer valve, on mote 3: u16@0==2\n  asked for 6, got 6 (100.00%), unasked 0";
    assert!(table.contains(expected), "{table}");
    let air = text(sof(&folder, "decode air.pcap --keys air.keys"));
    assert!(air.contains("interests") && air.contains("u16@0==2"), "{air}");
}
