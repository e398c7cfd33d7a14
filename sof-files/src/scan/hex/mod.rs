//! Decodes hex text into bytes: bare digits, C arrays, strings as C and Python write them, and dumps
//! with offsets, each perhaps among the lines of a log.

mod dump;
mod literal;
mod log;
#[cfg(test)]
mod tests;

use std::iter::Peekable;
use std::{io, mem};

use sof_match::text::spreadsheet_error;

use crate::input::{Line, Lines, after_prompt};
use dump::{Dump, UNCOUNTED_REPEATS};
use literal::Literals;

/// How many bytes are gathered before a [`Block::Part`] is returned. It exceeds any Ethernet frame,
/// so that the hex dump of a frame is never split, and can be recognised as a frame.
const PART_LEN: usize = 128 << 10;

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
    /// A log's entry that holds no bytes, and is skipped.
    Prose { line: usize },
}

/// An iterator that decodes lines of hex text into [`Block`]s.
#[derive(Debug)]
pub struct Blocks {
    /// Whether each line of bare digits is a block of its own.
    pub ends_at_lines: bool,
    lines: Peekable<Lines>,
    bytes: Vec<u8>,
    dump: Dump,
    in_comment: bool,
    /// Whether we are between the braces of a C array, where a number without `0x` is decimal.
    in_array: bool,
    /// The result of a line that continues nothing, held back until the bytes decoded
    /// before it have been returned.
    pending: Option<io::Result<Block>>,
}

impl Blocks {
    pub fn new(lines: Lines) -> Self {
        Self {
            ends_at_lines: false,
            lines: lines.peekable(),
            bytes: Vec::new(),
            dump: Dump::default(),
            in_comment: false,
            in_array: false,
            pending: None,
        }
    }

    /// Decodes a line and appends its bytes. If the line ends a C array or starts a new hex dump,
    /// returns the bytes gathered up to that boundary.
    fn read(&mut self, Line { number, text, .. }: &Line) -> Result<Option<Block>, String> {
        if self.in_comment {
            return self.read_code(text);
        }
        let is_entry = log::is_entry(text);
        let row = if is_entry { log::row(text) } else { Some(text.as_str()) };
        if let Some((offset, row)) = row.and_then(|row| self.dump.split_offset(row)) {
            return Ok(self.dump.add_row(offset, row, &mut self.bytes)?.map(Block::Last));
        }
        if text.trim() == "*" && self.dump.is_open() {
            self.dump.repeats_at = Some(*number);
            return Ok(None);
        }
        if text.trim() == "*" || self.dump.repeats_at.is_some() && !text.trim().is_empty() {
            return Err(UNCOUNTED_REPEATS.into());
        }
        if after_prompt(text).is_some() {
            return Ok(Some(self.end_run()));
        }
        let literals = literal::find(text)?;
        if !is_entry && literals.as_ref().is_none_or(|it| it.are_hex_text) {
            match self.read_code(text) {
                Err(_) if literals.is_some() => {}
                read => return read,
            }
        }
        match literals {
            Some(Literals { bytes, stand_alone: true, .. }) if !self.ends_at_lines => {
                self.bytes.extend(bytes);
            }
            _ => {
                let bytes = literals.map(|it| it.bytes).or_else(|| log::bytes(text));
                self.pending = Some(Ok(bytes.map_or(Block::Prose { line: *number }, Block::Last)));
                self.dump = Dump::default();
            }
        }
        Ok(None)
    }

    fn end_run(&mut self) -> Block {
        self.dump = Dump::default();
        Block::Last(mem::take(&mut self.bytes))
    }

    /// Decodes a line of bare digits or of a C array.
    fn read_code(&mut self, text: &str) -> Result<Option<Block>, String> {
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

    fn bad(&mut self, line: usize, problem: String) -> Block {
        self.dump = Dump::default();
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
                None => match self.dump.repeats_at {
                    Some(line) => Some(Ok(self.bad(line, UNCOUNTED_REPEATS.into()))),
                    None => break,
                },
                Some(Err(error)) => Some(Err(error)),
                Some(Ok(line)) => match self.read(&line) {
                    Ok(None) => self.pending.take(),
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
