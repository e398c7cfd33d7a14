//! Recognises the lines that logs and tools print around bytes.

/// How the lines start with which Open vSwitch, Wireshark and Python's logging describe a message.
const OPENINGS: [&str; 12] = [
    "OFPT_",
    "OFPST_",
    "NXT_",
    "NXST_",
    "(***",
    "***",
    "Frame (",
    "Reassembled ",
    "DEBUG",
    "INFO",
    "WARNING",
    "ERROR",
];

/// Whether `line` starts with a time or with a word of [`OPENINGS`], and has more than hex digits.
pub fn is_entry(line: &str) -> bool {
    /// A time must be within this many bytes of the line's start, as after the day in a syslog.
    const HEAD_LEN: usize = 24;

    let line = line.trim_start();
    let code = ["#", "//", "/*"].iter().fold(line, |it, mark| it.split(mark).next().unwrap_or(it));
    let shape = |byte: u8| if byte.is_ascii_digit() { '9' } else { char::from(byte) };
    let has_time = || {
        let head: String = code.bytes().take(HEAD_LEN).map(shape).collect();
        head.contains("9999-99-99") || head.contains("99:99:99") && !head.contains("99:99:99:")
    };
    // A mistyped digit must not make a log's entry of bytes between colons, so a word is needed.
    let is_word = |word: &str| word.len() > 1 && !word.bytes().all(|it| it.is_ascii_hexdigit());
    OPENINGS.iter().any(|opening| line.starts_with(opening))
        || code.split(|letter: char| !letter.is_alphabetic()).any(is_word) && has_time()
}

/// The row of a dump with which a log's entry ends, from its offset on.
pub fn row(entry: &str) -> Option<&str> {
    let is_row = |row: &&str| {
        let mut words = row.split_whitespace().map(|word| word.trim_end_matches(':'));
        let mut is_hex = |lengths: &[usize]| {
            words
                .next()
                .is_some_and(|it| lengths.contains(&it.len()) && super::read_digits(it).is_some())
        };
        row.starts_with("00") && is_hex(&[4, 8]) && is_hex(&[2, 4])
    };
    let starts = entry.match_indices([' ', '|', '\t']).map(|(at, _)| &entry[at + 1..]);
    // The first candidate is the one, and it must not be the middle of a run of bytes.
    starts.take(64).find(is_row).filter(|_| bytes(entry).is_none() || entry.contains(" 00000"))
}

/// The bytes with which a log's entry ends, after `=` or a colon, if there are enough for an
/// OpenFlow message. A datapath id is as long as that, and is not one.
pub fn bytes(entry: &str) -> Option<Vec<u8>> {
    let (label, digits) = entry.rsplit_once('=').or_else(|| entry.rsplit_once(": "))?;
    let groups = digits.split([' ', ':', '"', '\'']).filter(|group| !group.is_empty());
    let groups = groups.map(|group| super::read_digits(group.trim_start_matches("0x")));
    let bytes = groups.collect::<Option<Vec<_>>>()?.concat();
    (bytes.len() >= 8 && !label.to_ascii_lowercase().ends_with("id")).then_some(bytes)
}
