//! Recognises the capture formats that are not read, so that a refusal can name them.

use std::io;

use crate::input::{Input, invalid};

const CONVERT: &str = "convert it with Wireshark's `editcap -F pcapng FILE NEW`";
const EXPORT: &str = "export it as pcap from the program that wrote it";

/// The first bytes of each format, its name, and the way to a pcap file.
const FORMATS: &[(&[u8], &str, &str)] = &[
    (b"#Format=", "Daintree SNA (.dcf)", CONVERT),
    (b"# (c) Ember", "Ember's or Silicon Labs' text log", EXPORT),
    (b"SQLite format 3", "SQLite, such as Ubiqua's (.cubx)", EXPORT),
    (b"snoop\0\0\0", "Sun snoop", CONVERT),
    (b"btsnoop\0", "btsnoop", CONVERT),
    (b"GMBU", "Microsoft Network Monitor", CONVERT),
    (b"RTSS", "Microsoft Network Monitor", CONVERT),
    (b"XCP\0", "NetXray or Windows Sniffer", CONVERT),
    (b"TRSNIFF data", "DOS Sniffer", CONVERT),
    (b"\x7fver", "Savvius OmniPeek", CONVERT),
    (b"ObserverPktBuffer", "Viavi Observer", CONVERT),
    (b"\x05VNF", "Visual Networks", CONVERT),
    (b"\xaa\xaa\xaa\xaa", "InfoVista 5View", CONVERT),
    (b"+---------+---------------+", "K12 text", CONVERT),
];

/// Fails if `input` is a capture in a format other than pcap and pcapng.
pub fn refuse_foreign(input: &mut Input) -> io::Result<()> {
    let start = input.peek(8)?;
    let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start);
    // A line of hex may have a comment that begins as Daintree's header does.
    let is_comment = matches!(start.strip_prefix(b"#Format="), Some([..b'0' | b':'.., ..]));
    let (name, advice) = match FORMATS.iter().find(|(magic, ..)| start.starts_with(magic)) {
        Some(&(_, name, advice)) if !is_comment => (name, advice),
        None if is_psd(input)? => {
            ("TI's SmartRF Packet Sniffer (.psd)", "convert it to pcap, or capture with Sniffer 2")
        }
        _ => return Ok(()),
    };
    Err(invalid(format_args!("a capture in the format of {name}, which is not read; {advice}")))
}

/// TI's format has no magic number. Its records are of a fixed size, which depends on the version,
/// and each has a byte of flags and then its number.
fn is_psd(input: &mut Input) -> io::Result<bool> {
    const RECORD_LENS: [usize; 2] = [151, 271];
    if !matches!(input.peek(8)?, [..0x20, 1, 0, 0, 0, ..]) {
        return Ok(false);
    }
    let start = input.peek(RECORD_LENS[1] + 5)?;
    let is_second = |at: usize| matches!(start.get(at..), Some([] | [_, 2, 0, 0, 0, ..]));
    Ok(RECORD_LENS.into_iter().any(is_second))
}
