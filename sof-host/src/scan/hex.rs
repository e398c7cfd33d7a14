//! Bytes from hex text: bare digits, C arrays and strings, and dumps with offsets.

use std::{io, mem};

use crate::input::Lines;

/// More than any Ethernet frame, so that one comes as a single block.
const PART_LEN: usize = 128 << 10;

/// A run of bytes that belong together.
#[derive(Debug, PartialEq)]
pub enum Block {
    /// More may follow.
    Part(Vec<u8>),
    /// An array or a dump ends with these, or the text does. They are all of it, unless parts came
    /// before.
    Last(Vec<u8>),
    /// A line that is not hex, and ended the block before it.
    Bad { line: usize, problem: String },
}

#[derive(Debug)]
pub struct Blocks {
    lines: Lines,
    bytes: Vec<u8>,
    /// Within a dump, the offset that its next row should have.
    next_offset: Option<u64>,
    in_comment: bool,
    /// To give after the block that it ended.
    held: Option<io::Result<Block>>,
}

impl Blocks {
    pub const fn new(lines: Lines) -> Self {
        Self { lines, bytes: Vec::new(), next_offset: None, in_comment: false, held: None }
    }

    /// Adds a line's bytes, and gives the block that it ends, if any.
    fn read(&mut self, line: &str) -> Result<Option<Block>, String> {
        if let Some((offset, row)) =
            split_offset(line, self.next_offset).filter(|_| !self.in_comment)
        {
            let bytes = read_row(row)?;
            let expected = self.next_offset.replace(offset.saturating_add(bytes.len() as u64));
            return match expected {
                Some(expected) if expected == offset => {
                    self.bytes.extend(bytes);
                    Ok(None)
                }
                Some(expected) if offset != 0 => Err(format!(
                    "the offset is {offset:#x}, but the rows before end at {expected:#x}"
                )),
                _ => Ok(Some(Block::Last(mem::replace(&mut self.bytes, bytes)))),
            };
        }
        if line.trim() == "*" && !self.in_comment {
            return Err("`*` stands for repeated rows; dump with -v to have them all".into());
        }
        let code = self.without_comments(line);
        let (code, ends_array) = without_declaration(&code);
        let mut bytes = Vec::new();
        let is_separator = |letter: char| letter.is_whitespace() || ",:;-\"'\\[]".contains(letter);
        for word in code.split(is_separator).filter(|word| !word.is_empty()) {
            let digits = ["0x", "0X", "x"].iter().find_map(|prefix| word.strip_prefix(prefix));
            bytes.extend(
                match digits {
                    Some(digit) if digit.len() == 1 => read_digits(&format!("0{digit}")),
                    digits => read_digits(digits.unwrap_or(word)),
                }
                .ok_or_else(|| not_hex(word))?,
            );
        }
        self.bytes.extend(bytes);
        Ok(ends_array.then(|| Block::Last(mem::take(&mut self.bytes))))
    }

    fn without_comments(&mut self, mut line: &str) -> String {
        let mut code = String::new();
        loop {
            if self.in_comment {
                let Some((_, after)) = line.split_once("*/") else { return code };
                (line, self.in_comment) = (after, false);
            }
            let starts = ["/*", "//", "#"].iter().filter_map(|opening| line.find(opening));
            let (before, comment) = line.split_at(starts.min().unwrap_or(line.len()));
            code.extend([before, " "]);
            let Some(after) = comment.strip_prefix("/*") else { return code };
            (line, self.in_comment) = (after, true);
        }
    }
}

impl Iterator for Blocks {
    type Item = io::Result<Block>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.held.is_none() {
            if self.bytes.len() >= PART_LEN {
                return Some(Ok(Block::Part(mem::take(&mut self.bytes))));
            }
            self.held = match self.lines.next() {
                None => break,
                Some(Err(error)) => Some(Err(error)),
                Some(Ok(line)) => match self.read(&line.text) {
                    Ok(None) => None,
                    Ok(Some(block)) => return Some(Ok(block)),
                    Err(problem) => {
                        self.next_offset = None;
                        Some(Ok(Block::Bad { line: line.number, problem }))
                    }
                },
            };
        }
        match mem::take(&mut self.bytes) {
            bytes if bytes.is_empty() => self.held.take(),
            bytes => Some(Ok(Block::Last(bytes))),
        }
    }
}

/// The offset that opens a row of a dump, and the rest of the row.
///
/// Without a colon, an offset differs from bare digits in that single bytes follow it.
fn split_offset(line: &str, expected: Option<u64>) -> Option<(u64, &str)> {
    let line = line.trim();
    let (word, row) = line.split_at(line.find(char::is_whitespace).unwrap_or(line.len()));
    let digits = word.trim_start_matches("0x").trim_end_matches(':');
    let offset = u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4)?;
    let is_offset = match words(row).next() {
        Some(_) if word.ends_with(':') => true,
        Some((gap, first)) => first.len() == 2 && (offset == 0 || expected.is_some() || gap > 1),
        None => expected == Some(offset),
    };
    is_offset.then_some((offset, row))
}

/// The bytes of a dump's row, without the column of text that may end it.
fn read_row(row: &str) -> Result<Vec<u8>, String> {
    const HALF_ROW: usize = 8;
    let usual_gap = words(row).nth(1).map_or(1, |(gap, _)| gap.min(2));
    let mut words = words(row).peekable();
    let mut bytes = Vec::new();
    while let Some(&(gap, word)) = words.peek() {
        let parts_halves = bytes.len() == HALF_ROW && word.len() == 2 && gap <= 2 * usual_gap;
        if !bytes.is_empty() && gap > usual_gap && !parts_halves {
            break;
        }
        let Some(group) = read_digits(word) else { break };
        bytes.extend(group);
        words.next();
    }
    let Some(&(gap, first)) = words.peek() else { return Ok(bytes) };
    // A slip in the digits must not pass for text. `hexdump` puts its text between bars.
    let text: String = words.map(|(_, word)| word).collect();
    let text = text.trim_matches('|');
    let letters = |bytes: &[u8]| bytes.iter().copied().filter(u8::is_ascii_alphanumeric).collect();
    let (shown, spelled): (Vec<_>, Vec<_>) = (letters(text.as_bytes()), letters(&bytes));
    let is_text = text.chars().count() <= bytes.len() && (gap > usual_gap || shown == spelled);
    if is_text { Ok(bytes) } else { Err(not_hex(first)) }
}

/// Each word, with the width of the gap before it.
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

/// The elements on a line of a C array, and whether the array ends there.
fn without_declaration(code: &str) -> (&str, bool) {
    let elements = match code.split_once('=') {
        // The length that `xxd -i` declares after the array.
        Some((name, _)) if name.trim_end().to_ascii_lowercase().ends_with("_len") => "",
        Some((_, elements)) => elements,
        None => code,
    };
    let elements = elements.trim().trim_start_matches(['{', '&']).trim_end_matches([';', ' ']);
    elements.strip_suffix('}').map_or((elements, false), |elements| (elements, true))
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
    const SHOWN: usize = 20;
    let shown: String = word.chars().take(SHOWN).flat_map(char::escape_debug).collect();
    format!("`{shown}` is not pairs of hexadecimal digits")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::tests::trickle;

    /// Its text column looks like more digits.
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
    fn a_slip_is_reported_by_line_and_costs_only_that_line() {
        for (slip, problem) in [
            ("04 0g", "`0g` is not pairs of hexadecimal digits"),
            ("040", "`040` is not pairs of hexadecimal digits"),
            ("0002  04 05 06 0O", "`0O` is not pairs of hexadecimal digits"),
            ("0010  04 05", "the offset is 0x10, but the rows before end at 0x2"),
            ("\x1b]0", r"`\u{1b}` is not pairs of hexadecimal digits"),
        ] {
            let bad = Block::Bad { line: 2, problem: problem.into() };
            let expected = [Block::Last(vec![1, 2]), bad, Block::Last(vec![3])];
            assert_eq!(blocks(&format!("0000  01 02\n{slip}\n03")), expected);
        }
    }
}
