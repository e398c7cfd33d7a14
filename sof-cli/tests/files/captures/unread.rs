//! Captures in which nothing is understood, and the formats that are not read at all.

use super::*;

#[test]
fn a_capture_without_messages_fails_and_names_what_it_holds() {
    let dns = || udp_frame(53, b"query");
    let lowpan = capture(230, [hex("4188 01 3412 0000 6f79 7b3b 3a")]);
    for (options, file, contents) in [
        ("", capture(127, [vec![0; 30]]), "1 frame of link type 127 (IEEE 802.11)"),
        ("", capture(4000, [vec![1], vec![2]]), "2 frames of link type 4000;"),
        (
            "",
            capture(1, [ethernet("88b5", &[0]), dns(), dns()]),
            "2 frames of UDP port 53, 1 of EtherType 0x88b5",
        ),
        ("", capture(1, (1..=100).map(|port| udp_frame(port, &[]))), "96 of other protocols"),
        ("--format openflow", lowpan.clone(), "1 frame of 6LoWPAN over IEEE 802.15.4"),
    ] {
        let run = sof(&format!("decode - {options}"), file);
        assert!(run.status == 1 && run.errors.contains(contents), "{}", run.errors);
    }
    assert!(replay(FLOWS, &lowpan, &[]).succeeded().errors.contains("1 frame of 6LoWPAN"));

    let run = replay(FLOWS, &capture(251, [vec![0; 30]]), &[]);
    assert!(
        run.status == 1 && run.errors.contains("link type 251 (Bluetooth LE)"),
        "{}",
        run.errors
    );
}

#[test]
fn frames_of_an_unknown_link_among_others_get_a_note() {
    let ppi = |link_type, frame: &[u8]| between(&format!("0000 0800 {link_type}000000"), frame, "");
    let file = capture(192, [ppi("69", &[0; 30]), ppi("e6", &frame(1))]);
    for run in [sof("decode -", &file).succeeded(), replay(FLOWS, &file, &[]).succeeded()] {
        assert!(run.errors.ends_with("note: skipped 1 frame of link type 192\n"), "{}", run.errors);
    }
    assert_eq!(replayed(&file, &[]), [1, 0]);
}

#[track_caller]
fn assert_named(file: &[u8], name: &str) {
    for run in [sof("decode -", file), replay(FLOWS, file, &[])] {
        let is_named = run.errors.contains(&format!("a capture in the format of {name}"));
        assert!(run.status == 1 && is_named, "{name}: {}", run.errors);
    }
}

const DAINTREE: &str = "#Format=4\r\n# SNA v3.0.0.7 SUS:20240101 ACT:000000\r\n\
                        1 1700000000.000000 5 02006affff 255 1 -40 15 1 0 1 32767\r\n";

#[test]
fn other_sniffers_formats_are_refused_by_name() {
    let psd = |number| between(&format!("01 {number:02x}000000"), &[0; 146], "");
    assert_named(DAINTREE.as_bytes(), "Daintree");
    assert_named(&crate::gzip(DAINTREE.as_bytes()), "Daintree");
    assert_named(&[psd(1), psd(2)].concat(), "TI's SmartRF");
    assert_named(b"SQLite format 3\0\x10\0", "SQLite, such as Ubiqua's");
    assert_eq!(
        sof("decode -", "#Format=hex\n0414000800000007").succeeded().text.lines().count(),
        1
    );
}

#[test]
#[ignore = "needs Wireshark's editcap"]
fn the_formats_that_editcap_writes_are_named_and_its_conversion_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let [from, to] = ["from", "to"].map(|name| folder.path().join(name).display().to_string());
    let convert = |file: &[u8], format| {
        std::fs::write(&from, file).unwrap();
        tool(&format!("editcap -F {format} {from} {to}"), "");
        std::fs::read(&to).unwrap()
    };
    for (format, name) in [
        ("snoop", "Sun snoop"),
        ("netmon1", "Microsoft"),
        ("netmon2", "Microsoft"),
        ("ngsniffer", "DOS Sniffer"),
        ("ngwsniffer_2_0", "NetXray"),
        ("observer", "Viavi"),
        ("visual", "Visual"),
        ("5views", "InfoVista"),
        ("k12text", "K12"),
    ] {
        assert_named(&convert(&lone_damaged_zep_frame(), format), name);
    }
    let converted = convert(DAINTREE.as_bytes(), "pcapng");
    assert_eq!(sof("decode -", converted).succeeded().text, "1 ack seq=106\n");
}
