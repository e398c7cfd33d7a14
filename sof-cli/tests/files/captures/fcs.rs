//! What stands at the end of radio frames.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use super::*;

fn ending_with(trailers: &[&str]) -> Vec<u8> {
    let frames = (1..).zip(trailers).map(|(sequence, end)| between("", &frame(sequence), end));
    capture(195, frames)
}

fn damaged(sequence: u8) -> Vec<u8> {
    let mut psdu = with_fcs(&frame(sequence));
    psdu[17] ^= 0x10;
    psdu
}

#[test]
fn what_stands_in_place_of_the_fcs_is_guessed_with_one_note() {
    let three = |end: fn(&[u8]) -> Vec<u8>| capture(195, (1..=3).map(|it| end(&frame(it))));
    let swapped = |frame: &[u8]| [frame, &[fcs(frame)[1], fcs(frame)[0]]].concat();
    for (file, guess) in [
        (ending_with(&["d8eb", "d6e9", "0cec"]), "TI's metadata"),
        (ending_with(&["0000"; 3]), "two bytes that are no FCS"),
        (ending_with(&["ffff"; 3]), "two bytes that are no FCS"),
        (ending_with(&["0f00"; 3]), "two bytes that are no FCS"),
        (ending_with(&["000b", "001a", "0014"]), "two bytes that are no FCS"),
        (three(swapped), "two bytes that are no FCS"),
        (ending_with(&[""; 3]), "have no FCS"),
        (three(with_fcs32), "a 32-bit FCS"),
    ] {
        let (decoded, counted) = (sof("decode -", &file).succeeded(), replay(FLOWS, &file, &[]));
        assert_eq!(decoded.text, three_lines(), "{guess}");
        assert!(decoded.errors.contains(guess), "{guess}: {}", decoded.errors);
        assert_eq!((decoded.errors.lines().count(), &counted.errors), (1, &decoded.errors));
        assert_eq!(replayed(&file, &[]), [3, 0], "{guess}");
    }
}

#[test]
fn an_acknowledgements_length_shows_whether_odd_bytes_are_payload() {
    for (ends, ack) in [(["6101", "7b22", "5543"], "02006a 6677"), (["", "", ""], "02006a")] {
        let frames = (1..).zip(ends).map(|(sequence, end)| between("", &frame(sequence), end));
        let run = sof("decode -", capture(195, frames.chain([hex(ack)]))).succeeded();
        assert_eq!(run.text, three_lines() + "4 ack seq=106\n");
    }
}

#[test]
fn bad_frames_among_good_ones_are_damaged_wherever_they_stand() {
    for (bad_before, good, bad_after) in [(1, 1, 0), (2, 1, 2), (0, 3, 1), (300, 3000, 5)] {
        let frames = (0..bad_before + good + bad_after).map(|index| {
            let is_good = (bad_before..bad_before + good).contains(&index);
            if is_good { with_fcs(&frame(index as u8)) } else { damaged(index as u8) }
        });
        let file = capture(195, frames);
        assert_eq!(replayed(&file, &[]), [good, bad_before + bad_after]);
        assert!(!sof("decode -", file).errors.contains("note"));
    }
    assert_eq!(replayed(&capture(195, [damaged(1), damaged(2)]), &[]), [0, 2]);
}

fn ti_with_one_bad() -> Vec<u8> {
    ending_with(&["d8eb", "d86b", "d8eb"])
}

fn tap_with_wrong_fcs32(good: u8) -> Vec<u8> {
    let psdus = (1..=good).map(|it| with_fcs32(&frame(it)));
    let psdus = psdus.chain([between("", &frame(9), "01020304")]);
    capture(283, psdus.map(|psdu| between("0000 0c00 0000 0100 02000000", &psdu, "")))
}

#[test]
fn a_radios_verdict_and_a_32_bit_fcs_are_checked() {
    for (file, counts, report) in [
        (ti_with_one_bad(), [2, 1], "frame 2: frame at byte 0: had a wrong checksum"),
        (tap_with_wrong_fcs32(0), [0, 1], "frame 1: frame at byte 0: has checksum 0x04030201"),
        (tap_with_wrong_fcs32(3), [3, 1], "frame 4: frame at byte 0: has checksum 0x04030201"),
    ] {
        let run = sof("decode -", &file);
        assert!(run.status == 1 && run.errors.contains(report), "{}", run.errors);
        assert_eq!(replayed(&file, &[]), counts);
    }
}

#[test]
#[ignore = "needs tshark"]
fn damage_is_judged_as_in_tshark() {
    let preference = tempfile::tempdir().unwrap();
    let file = preference.path().join("preferences");
    std::fs::write(file, "wpan.fcs_format: TI CC24xx metadata\n").unwrap();
    let mut tshark = crate::with_stdin("tshark", &["-r-", "-Ywpan.fcs_ok==1"], ti_with_one_bad());
    let rows = tshark.env("WIRESHARK_CONFIG_DIR", preference.path()).output().unwrap().stdout;
    assert_eq!(rows.lines().count() as u64, replayed(&ti_with_one_bad(), &[])[0]);

    assert_as_in_tshark("32 bits", &tap_with_wrong_fcs32(3), "");
    assert_as_in_tshark("16 bits", &capture(195, [damaged(1), with_fcs(&frame(2))]), "");
}

#[test]
fn each_sniffer_has_its_own_guess() {
    let pair = |sequence| {
        let zeros = zep(2, 1, &between("", &frame(sequence), "0000"));
        let ti = zep(2, 0, &between("", &frame(sequence), ["d8eb", "d86b"][sequence as usize % 2]));
        [zeros, ti].map(|message| udp_frame(ZEP_PORT, &message))
    };
    assert_eq!(replayed(&capture(1, (0..4).flat_map(pair)), &[]), [6, 2]);
}

#[test]
fn right_checksums_overturn_an_early_guess() {
    let ti = (0..100).map(|sequence| between("", &frame(sequence), "d8eb"));
    let good = (0..100).map(|sequence| with_fcs(&frame(sequence)));
    let file = capture(195, ti.chain(good).chain([damaged(1)]));
    assert_eq!(replayed(&file, &[]), [200, 1]);
    assert!(sof("decode -", file).errors.contains("a 16-bit FCS, which is checked"));
}

#[test]
fn the_option_overrules_the_guess() {
    let file = ti_with_one_bad();
    for (fcs, counts, payload) in [
        ("check", [0, 3], ""),
        ("ignore", [3, 0], "payload=6869\n"),
        ("none", [3, 0], "payload=6869d8eb\n"),
        ("ti", [2, 1], "payload=6869\n"),
    ] {
        assert_eq!(replayed(&file, &["--fcs", fcs]), counts, "{fcs}");
        let run = sof(&format!("decode - --fcs {fcs}"), &file);
        assert_eq!(run.text.lines().count() as u64, counts[0], "{fcs}");
        assert!(run.text.ends_with(payload) && !run.errors.contains("guess"), "{fcs}");
    }
    assert_eq!(replayed(&tap_with_wrong_fcs32(3), &["--fcs", "ignore"]), [4, 0]);
}

#[test]
fn a_frame_without_an_fcs_is_cut_short_by_the_loss_of_one_byte() {
    const FIRST_ORIGINAL_LEN_AT: usize = 36;
    let mut file = ending_with(&[""; 3]);
    file[FIRST_ORIGINAL_LEN_AT] += 1;
    assert!(sof("decode - --fcs none", &file).errors.contains("frame 1: only 19 of 20 bytes"));
    file[FIRST_ORIGINAL_LEN_AT] += 1;
    assert_eq!(sof("decode - --fcs none", &file).succeeded().text, three_lines());
}

#[test]
fn frames_without_an_fcs_are_read_from_hex_one_a_line() {
    const FRAME: &str = "41 88 01 34 12 00 00 6f 79 68 69";
    const LINE: &str = "data seq=1 pan=0x1234 src=0x796f dst=0x0000 payload=6869\n";
    for (options, input, count) in [
        ("--fcs none", format!("{FRAME}\n").into_bytes(), 1),
        ("--fcs none --format 802.15.4", format!("{FRAME}\n\n# again\n{FRAME}").into(), 2),
        ("--fcs none", "0000  41 88 01 34 12 00 00 6f\n0008  79 68 69\n".repeat(2).into(), 2),
        ("--fcs none", hex(FRAME), 1),
        ("--fcs ignore", format!("{FRAME} 00 00").into(), 1),
        ("--fcs ti", format!("{FRAME} d8 eb").into(), 1),
        ("--fcs check", with_fcs(&hex(FRAME)).repeat(2), 2),
    ] {
        assert_eq!(sof(&format!("decode - {options}"), input).succeeded().text, LINE.repeat(count));
    }
    assert!(sof("decode - --format 802.15.4", FRAME).errors.contains("see --fcs"));
    assert!(sof("decode - --fcs none", hex(FRAME).repeat(200)).errors.contains("too long for one"));
}

#[test]
fn a_live_sniffer_is_guessed_before_its_pipe_ends() {
    let mut command = Command::new(crate::SOF);
    command.args(["decode", "-"]).stdin(Stdio::piped()).stdout(Stdio::null());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.as_ref().unwrap().write_all(&ending_with(&["d8eb"; 32])).unwrap();
    let mut errors = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(errors.next().unwrap().unwrap().contains("TI's metadata"));
    assert!(child.wait().unwrap().success());
}

#[test]
#[ignore = "needs SOF_CORPUS"]
fn real_captures_read_alike_whatever_replaces_their_fcs() {
    use sof_files::capture::Capture;
    use sof_files::input::Input;

    let folder = std::env::var("SOF_CORPUS").expect("SOF_CORPUS must name the corpus folder");
    for name in ["zigbee-control4.pcap", "rpl-collect.pcap.gz"] {
        let frames = Capture::new(Input::open(format!("{folder}/radio/{name}")).unwrap()).unwrap();
        let good = frames.flatten().filter(|frame| frame.radio().unwrap().is_ok()).take(500);
        let bodies = Vec::from_iter(good.map(|it| it.data[..it.original_len - 2].to_vec()));
        let expected = sof("decode -", capture(230, bodies.clone())).succeeded().text;
        for end in ["", "0000", "ffff", "1900", "d8eb", "5a5a"] {
            let file = capture(195, bodies.iter().map(|body| between("", body, end)));
            assert!(sof("decode -", file).succeeded().text == expected, "{name} with `{end}`");
        }
    }
}
