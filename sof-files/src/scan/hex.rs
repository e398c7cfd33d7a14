//! Decodes hex text into bytes: bare digits, C arrays and strings, and dumps with offsets such as
//! those of xxd, hexdump, tcpdump and Wireshark.

use std::iter::Peekable;
use std::{io, mem};

use sof_match::text::spreadsheet_error;

use crate::input::{Line, Lines};

/// How many bytes are gathered before a [`Block::Part`] is returned. It exceeds any Ethernet frame,
/// so that the hex dump of a frame is never split, and can be recognised as a frame.
const PART_LEN: usize = 128 << 10;

/// The most bytes that a dump's `*` line, which marks repeated rows, may expand to. No message is
/// longer.
const MAX_REPEATED: u64 = 1 << 16;

const UNCOUNTED_REPEATS: &str =
    "the offsets do not say how many rows `*` stands for; dump with -v to have them all";

/// One result of decoding hex text: some bytes, or a line that could not be decoded.
#[derive(Debug, PartialEq)]
pub enum Block {
    /// Some of the bytes of a long hex dump or C array. More may follow in the next `Block`.
    Part(Vec<u8>),
    /// The bytes that end a C array, a hex dump or the whole input. They are all of its bytes,
    /// unless earlier ones were returned as `Part`s.
    Last(Vec<u8>),
    /// A line that is not valid hex. The bytes decoded before it do not continue after it.
    Bad { line: usize, problem: String },
    /// The first line is prose, not hex, and is skipped as a title. If the input has only that
    /// line, it is not a title.
    Title,
}

/// An iterator that decodes lines of hex text into [`Block`]s.
#[derive(Debug)]
pub struct Blocks {
    /// Whether each line of bare digits is a block of its own.
    pub ends_at_lines: bool,
    lines: Peekable<Lines>,
    bytes: Vec<u8>,
    /// Within a hex dump, the byte offset that should be printed at the start of the next row.
    next_offset: Option<u64>,
    last_row: Vec<u8>,
    /// The line number of a dump's `*` line that is yet to be expanded. Such a line repeats the
    /// last row up to the next row's offset.
    repeats_at: Option<usize>,
    in_comment: bool,
    /// Whether we are between the braces of a C array, where a number without `0x` is decimal.
    in_array: bool,
    /// A read error, an invalid line or a skipped title line, held back until the bytes decoded
    /// before it have been returned.
    pending: Option<io::Result<Block>>,
}

impl Blocks {
    pub fn new(lines: Lines) -> Self {
        Self {
            ends_at_lines: false,
            lines: lines.peekable(),
            bytes: Vec::new(),
            next_offset: None,
            last_row: Vec::new(),
            repeats_at: None,
            in_comment: false,
            in_array: false,
            pending: None,
        }
    }

    /// Decodes a line and appends its bytes. If the line ends a C array or starts a new hex dump,
    /// returns the bytes gathered up to that boundary.
    fn read(&mut self, Line { number, text, .. }: &Line) -> Result<Option<Block>, String> {
        if !self.in_comment {
            let is_repeating = self.repeats_at.is_some();
            if let Some((offset, row)) = split_offset(text, self.next_offset, is_repeating) {
                return self.add_row(offset, read_row(row)?);
            }
            if text.trim() == "*" && self.next_offset.is_some() {
                self.repeats_at = Some(*number);
                return Ok(None);
            }
            if text.trim() == "*" || is_repeating && !text.trim().is_empty() {
                return Err(UNCOUNTED_REPEATS.into());
            }
        }
        let code = self.without_comments(text)?;
        let (elements, ends_array) = without_declaration(&code);
        let in_array = self.in_array || code.contains('{');
        self.in_array = in_array && !ends_array;
        let is_separator = |letter: char| letter.is_whitespace() || ",:;-\"'\\[]".contains(letter);
        let mut bytes = Vec::new();
        for word in elements.split(is_separator).filter(|word| !word.is_empty()) {
            bytes.extend(read_word(word, in_array)?);
        }
        self.bytes.extend(bytes);
        let ends_line = self.ends_at_lines && !in_array && !code.contains('"');
        Ok((ends_array || ends_line).then(|| Block::Last(mem::take(&mut self.bytes))))
    }

    fn add_row(&mut self, offset: u64, row: Vec<u8>) -> Result<Option<Block>, String> {
        let mut expected = self.next_offset.replace(offset.saturating_add(row.len() as u64));
        let last_row = mem::replace(&mut self.last_row, row.clone());
        if self.repeats_at.take().is_some() {
            let length = expected.and_then(|expected| offset.checked_sub(expected));
            let length = length.filter(|&length| {
                length <= MAX_REPEATED && length.is_multiple_of(last_row.len() as u64)
            });
            self.bytes.extend(last_row.iter().cycle().take(length.ok_or(UNCOUNTED_REPEATS)? as _));
            expected = Some(offset);
        }
        match expected {
            Some(expected) if expected == offset => {
                self.bytes.extend(row);
                Ok(None)
            }
            Some(expected) if offset != 0 => {
                Err(format!("the offset is {offset:#x}, but the rows before end at {expected:#x}"))
            }
            _ => Ok(Some(Block::Last(mem::replace(&mut self.bytes, row)))),
        }
    }

    fn bad(&mut self, line: usize, problem: String) -> Block {
        (self.next_offset, self.repeats_at) = (None, None);
        Block::Bad { line, problem }
    }

    fn without_comments(&mut self, mut line: &str) -> Result<String, String> {
        let mut code = String::new();
        loop {
            if self.in_comment {
                let Some((_, after)) = line.split_once("*/") else { return Ok(code) };
                (line, self.in_comment) = (after, false);
            }
            let opens = |at: &usize| ["/*", "//", "#"].iter().any(|it| line[*at..].starts_with(it));
            let start = line.match_indices(['/', '#']).map(|(at, _)| at).find(opens);
            let (before, comment) = line.split_at(start.unwrap_or(line.len()));
            if let Some(word) = spreadsheet_error(comment) {
                return Err(format!("`{word}` is a spreadsheet's error"));
            }
            code.extend([before, " "]);
            let Some(after) = comment.strip_prefix("/*") else { return Ok(code) };
            (line, self.in_comment) = (after, true);
        }
    }
}

impl Iterator for Blocks {
    type Item = io::Result<Block>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.pending.is_none() {
            if self.bytes.len() >= PART_LEN {
                return Some(Ok(Block::Part(mem::take(&mut self.bytes))));
            }
            self.pending = match self.lines.next() {
                None => match self.repeats_at {
                    Some(line) => Some(Ok(self.bad(line, UNCOUNTED_REPEATS.into()))),
                    None => break,
                },
                Some(Err(error)) => Some(Err(error)),
                Some(Ok(line)) => match self.read(&line) {
                    Ok(None) => None,
                    Ok(Some(block)) => return Some(Ok(block)),
                    Err(_) if is_title(&line) && self.lines.peek().is_some() => {
                        Some(Ok(Block::Title))
                    }
                    Err(problem) => Some(Ok(self.bad(line.number, problem))),
                },
            };
        }
        match mem::take(&mut self.bytes) {
            bytes if bytes.is_empty() => self.pending.take(),
            bytes => Some(Ok(Block::Last(bytes))),
        }
    }
}

/// Splits a row of a dump into its offset and the rest. `None` if the line has no offset.
///
/// Without a colon, the first word counts as an offset, not as data, only if a two-digit byte
/// follows it, or if it stands alone where a dump's final offset can be.
fn split_offset(line: &str, expected: Option<u64>, is_repeating: bool) -> Option<(u64, &str)> {
    let line = line.trim();
    let (word, row) = line.split_at(line.find(char::is_whitespace).unwrap_or(line.len()));
    let digits = word.trim_start_matches("0x").trim_start_matches("0X").trim_end_matches(':');
    let offset = u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4)?;
    let is_offset = match words(row).next() {
        Some(_) if word.ends_with(':') => true,
        Some((gap, first)) => first.len() == 2 && (offset == 0 || expected.is_some() || gap > 1),
        None => expected == Some(offset) || is_repeating,
    };
    is_offset.then_some((offset, row))
}

/// Decodes the bytes of a dump's row, ignoring the ASCII column that may follow them.
fn read_row(row: &str) -> Result<Vec<u8>, String> {
    const HALF_ROW: usize = 8;
    let usual_gap = words(row).nth(1).map_or(1, |(gap, _)| gap.min(2));
    let mut words = words(row).peekable();
    let mut bytes = Vec::new();
    while let Some(&(gap, word)) = words.peek() {
        let is_gap_between_halves =
            bytes.len() == HALF_ROW && word.len() == 2 && gap <= 2 * usual_gap;
        if !bytes.is_empty() && gap > usual_gap && !is_gap_between_halves {
            break;
        }
        let Some(group) = read_digits(word) else { break };
        bytes.extend(group);
        words.next();
    }
    let Some(&(gap, first)) = words.peek() else { return Ok(bytes) };
    // Check that the rest is really the ASCII column, so that a mistyped digit is reported and not
    // skipped. `hexdump` puts that column between bars.
    let text: String = words.map(|(_, word)| word).collect();
    let text = text.trim_matches('|');
    let letters = |bytes: &[u8]| bytes.iter().copied().filter(u8::is_ascii_alphanumeric).collect();
    let (shown, spelled): (Vec<_>, Vec<_>) = (letters(text.as_bytes()), letters(&bytes));
    let is_text = text.chars().count() <= bytes.len() && (gap > usual_gap || shown == spelled);
    if is_text { Ok(bytes) } else { Err(not_hex(first)) }
}

/// Splits `text` into words, each with the number of whitespace characters before it.
fn words(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut gap = 0;
    text.split(char::is_whitespace).filter_map(move |word| {
        if word.is_empty() {
            gap += 1;
            return None;
        }
        Some((mem::replace(&mut gap, 1), word))
    })
}

/// Strips the declaration and braces from a line of a C array. Returns the elements, and whether
/// the array ends on this line.
fn without_declaration(code: &str) -> (&str, bool) {
    let elements = match code.split_once('=') {
        // Skip the length variable that `xxd -i` declares after the array.
        Some((name, _)) if name.trim_end().to_ascii_lowercase().ends_with("_len") => "",
        Some((_, elements)) => elements,
        None => code,
    };
    let elements = elements.trim().trim_start_matches(['{', '&']).trim_end_matches([';', ' ']);
    elements.strip_suffix('}').map_or((elements, false), |elements| (elements, true))
}

/// Whether `line` is a first line of prose. Hex digits with a typo in them do not count as prose.
fn is_title(line: &Line) -> bool {
    let is_hexlike = |word: &&str| word.contains(|letter: char| letter.is_ascii_digit());
    let (numbers, words): (Vec<_>, Vec<_>) = line.text.split_whitespace().partition(is_hexlike);
    let prose = words.iter().filter(|word| word.len() > 2 && read_digits(word).is_none());
    let has_spreadsheet_error =
        line.text.match_indices('#').any(|(at, _)| spreadsheet_error(&line.text[at..]).is_some());
    line.number == 1 && !has_spreadsheet_error && prose.count() >= numbers.len().max(1)
}

fn read_word(word: &str, in_array: bool) -> Result<Vec<u8>, String> {
    let bytes = match ["0x", "0X", "x", "X"].iter().find_map(|prefix| word.strip_prefix(prefix)) {
        Some(digit) if digit.len() == 1 => read_digits(&format!("0{digit}")),
        None if in_array => {
            let byte = word.parse().ok().filter(|&byte| byte < 8 || !word.starts_with('0'));
            let unclear = || format!("{} is no byte of a C array; write it with 0x", quoted(word));
            return byte.map(|byte: u8| vec![byte]).ok_or_else(unclear);
        }
        digits => read_digits(digits.unwrap_or(word)),
    };
    bytes.ok_or_else(|| not_hex(word))
}

fn read_digits(digits: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |pair: &[u8]| match *pair {
        [high, low] => Some((digit(high)? << 4 | digit(low)?) as u8),
        _ => None,
    };
    digits.as_bytes().chunks(2).map(byte).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty())
}

fn not_hex(word: &str) -> String {
    format!("{} is not pairs of hexadecimal digits", quoted(word))
}

fn quoted(word: &str) -> String {
    const SHOWN: usize = 20;
    let shown: String = word.chars().take(SHOWN).flat_map(char::escape_debug).collect();
    format!("`{shown}`")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::tests::trickle;

    /// An OpenFlow echo request whose ASCII column in a hex dump could be mistaken for hex digits
    /// or comments.
    const ECHO: &[u8] = b"\x04\x02\x00\x14\x00\x00\x00\x01#/*|  ..abcd";

    fn blocks(text: &str) -> Vec<Block> {
        let blocks = Blocks::new(Lines::new(trickle(text)).unwrap()).map(Result::unwrap);
        blocks.filter(|block| *block != Block::Last(Vec::new())).collect()
    }

    const DUMPS: &[&str] = &[
        "00000000: 0402 0014 0000 0001 232f 2a7c 2020 2e2e  ........#/*|  ..
         00000010: 6162 6364                                abcd\n",
        "0000   04 02 00 14 00 00 00 01 23 2f 2a 7c 20 20 2e 2e   ........#/*|  ..
         0010   61 62 63 64                                       abcd\n",
        "00000000  04 02 00 14 00 00 00 01  23 2f 2a 7c 20 20 2e 2e  |........#/*|  ..|
         00000010  61 62 63 64                                       |abcd|
         00000014\n",
        "\t0x0000:  0402 0014 0000 0001 232f 2a7c 2020 2e2e\n\t0x0010:  6162 6364\n",
        "000000 04 02 00 14 00 00 00 01 23 2f 2a 7c 20 20 2e 2e\n000010 61 62 63 64\n000014\n",
        "unsigned char echo[] = {
           0x04, 0x02, 0x00, 0x14, 0x00, 0x00, 0x00, 0x01, 0x23, 0x2f, 0x2a, 0x7c,
           0x20, 0x20, 0x2e, 0x2e, 0x61, 0x62, 0x63, 0x64
         };
         unsigned int echo_len = 20;\n",
        "/* Frame
            (20 bytes) */ static const unsigned char pkt1[20] = {
         0x4, 0x2, 0x0, 0x14, 0x0, 0x0, 0x0, 0x1, /* ........ */
         0X23,0X2F,0X2A,0X7C,0X20,0X20,0X2E,0X2E,0X61,0X62,0X63,0X64 }; // end\n",
    ];

    #[test]
    fn each_dump_or_array_is_a_block() {
        for dump in DUMPS {
            let expected = [(); 2].map(|()| Block::Last(ECHO.into()));
            assert_eq!(blocks(&dump.repeat(2)), expected, "{dump}");
        }
    }

    #[test]
    fn bare_digits_take_any_separator() {
        for text in [
            "0402001400000001232f2a7c20202e2e61626364",
            "0402 0014 # header\n0000 0001\n\n232F2A7C 20202E2E 61626364",
            "04:02:00:14:00:00:00:01:23:2f:2a:7c:20:20:2e:2e:61:62:63:64",
            r#""\x04\x02\x00\x14\x00\x00\x00\x01\x23\x2f" \
               "\x2a\x7c\x20\x20\x2e\x2e\x61\x62\x63\x64""#,
        ] {
            assert_eq!(blocks(text), [Block::Last(ECHO.into())], "{text}");
        }
    }

    #[test]
    fn a_number_without_0x_is_decimal_in_an_array() {
        assert_eq!(
            blocks("char m[] = {0x10, 10,\n0, 255};\n10"),
            [Block::Last(vec![16, 10, 0, 255]), Block::Last(vec![16])]
        );
        for unclear in ["{010}", "{256}", "{ab}"] {
            assert!(matches!(blocks(unclear)[..], [Block::Bad { line: 1, .. }]), "{unclear}");
        }
    }

    #[test]
    fn a_star_repeats_a_row_as_far_as_the_next_offset_says() {
        let rows = |end: &str| blocks(&format!("0000  01 02\n*\n{end}"));
        assert_eq!(rows("0006  03"), [Block::Last(vec![1, 2, 1, 2, 1, 2, 3])]);
        assert_eq!(rows("0004"), [Block::Last(vec![1, 2, 1, 2])]);
        for (end, line) in [("", 2), ("03", 3), ("0005", 3), ("0000  01", 3), ("fffffffe", 3)] {
            let bad = Block::Bad { line, problem: UNCOUNTED_REPEATS.into() };
            assert_eq!(rows(end), [Block::Last(vec![1, 2]), bad], "{end}");
        }
    }

    #[test]
    fn only_a_first_line_of_words_is_a_title() {
        assert_eq!(blocks("Frame 12 of the log\n01"), [Block::Title, Block::Last(vec![1])]);
        for text in ["O4 14 00 08\n01", "O414000800000007\n01", "#N/A\n01", "\nTitle\n01", "Title"]
        {
            assert!(matches!(blocks(text)[0], Block::Bad { .. }), "{text}");
        }
    }

    #[test]
    fn a_typo_is_reported_by_line_and_costs_only_that_line() {
        for (typo, problem) in [
            ("04 0g", "`0g` is not pairs of hexadecimal digits"),
            ("04 #NUM! 05", "`#NUM!` is a spreadsheet's error"),
            ("040", "`040` is not pairs of hexadecimal digits"),
            ("0002  04 05 06 0O", "`0O` is not pairs of hexadecimal digits"),
            ("0010  04 05", "the offset is 0x10, but the rows before end at 0x2"),
            ("\x1b]0", r"`\u{1b}` is not pairs of hexadecimal digits"),
        ] {
            let bad = Block::Bad { line: 2, problem: problem.into() };
            let expected = [Block::Last(vec![1, 2]), bad, Block::Last(vec![3])];
            assert_eq!(blocks(&format!("0000  01 02\n{typo}\n03")), expected);
        }
    }
}
