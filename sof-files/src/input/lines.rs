//! Reads text line by line, whatever its encoding and line endings.

use std::io::{self, BufRead, Cursor, Read};

use super::encoding::Encoding;
use super::pasted::{without_colours, without_markup};
use super::{Input, invalid};

/// One line of text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// The line number, counted from 1.
    pub number: usize,
    /// The line's text, without the line ending.
    pub text: String,
}

/// An iterator over the lines of a text file in UTF-8 or UTF-16, with or without a byte-order mark,
/// ended by LF, CRLF or CR. The iteration ends after an error.
///
/// Bytes that are not valid UTF-8, as from a legacy code page, become U+FFFD, which does no harm in
/// a comment and is a syntax error elsewhere. What copying adds is removed: a terminal's colour
/// codes, and a web page's code fences and, outside quotation marks, its no-break spaces.
#[derive(Debug)]
pub struct Lines {
    /// The text, converted to UTF-8, or `None` after an error.
    input: Option<Input>,
    number: usize,
    /// The last line ended with CR, so an LF that comes next belongs to it.
    after_return: bool,
    /// The bytes read so far, as UTF-8. Exceeding `max_len` is an error.
    length: u64,
    max_len: u64,
    is_verbatim: bool,
}

impl Lines {
    /// The longest line, in bytes. The JSON of the longest OpenFlow message fits.
    pub const MAX_LINE_LEN: usize = 8 << 20;

    /// The most bytes that [`into_text`](Self::into_text) returns, counted after decompression.
    pub const MAX_TEXT_LEN: usize = 256 << 20;

    /// Reads `input` as text.
    pub fn new(mut input: Input) -> io::Result<Self> {
        let encoding = Encoding::guess(input.peek(4)?)?;
        Ok(Self {
            input: Some(encoding.convert(input)),
            number: 0,
            after_return: false,
            length: 0,
            max_len: u64::MAX,
            is_verbatim: false,
        })
    }

    /// Makes it an error for the text to have more than `max_len` bytes, as UTF-8.
    pub fn at_most(self, max_len: u64) -> Self {
        Self { max_len: self.max_len.min(max_len), ..self }
    }

    /// Keeps fences and no-break spaces, for text such as a password in which anything may stand.
    pub fn verbatim(self) -> Self {
        Self { is_verbatim: true, ..self }
    }

    /// Guesses whether an input that starts with `bytes` is text, not binary data.
    #[cfg(feature = "packets")]
    pub(crate) fn starts(bytes: &[u8]) -> bool {
        const SAMPLE_LEN: usize = 256;
        let Ok(encoding) = Encoding::guess(bytes) else { return true };
        let sample = encoding.decode(&bytes[..bytes.len().min(SAMPLE_LEN)]);
        let sample = sample.strip_prefix('\u{feff}').unwrap_or(&sample);
        // Allow the escape character (0x1b) too, since text copied from a terminal may have ANSI
        // colour codes.
        let is_plain = |letter: char| !letter.is_control() || "\t\n\r\x0c\x1b".contains(letter);
        let opens_as_text = sample.chars().take(2).all(|letter| letter.is_ascii())
            || sample.split_once('\n').is_some_and(|(first, _)| !first.contains('\u{fffd}'));
        opens_as_text && sample.chars().all(is_plain)
    }

    /// The remaining lines as one string, each ended by LF.
    pub fn into_text(self) -> io::Result<String> {
        io::read_to_string(self.into_reader())
    }

    /// A reader of the remaining lines, each ended by LF: [`into_text`](Self::into_text) as a
    /// stream.
    pub(crate) fn into_reader(self) -> impl Read {
        Reader { lines: self.at_most(Self::MAX_TEXT_LEN as u64), line: Cursor::default() }
    }

    fn read_line(&mut self) -> io::Result<Option<Line>> {
        let Some(input) = &mut self.input else { return Ok(None) };
        if self.after_return && input.fill_buf()?.starts_with(b"\n") {
            input.consume(1);
        }
        if input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        self.number += 1;

        let mut bytes = Vec::new();
        loop {
            let arrived = input.fill_buf()?;
            let length = memchr::memchr2(b'\n', b'\r', arrived).unwrap_or(arrived.len());
            let ending = arrived.get(length).copied();
            bytes.extend_from_slice(&arrived[..length]);
            input.consume(length + usize::from(ending.is_some()));
            if bytes.len() > Self::MAX_LINE_LEN {
                let (number, limit) = (self.number, Self::MAX_LINE_LEN >> 20);
                return Err(invalid(format_args!(
                    "line {number} is over the limit of {limit} MiB"
                )));
            }
            if ending.is_some() || length == 0 {
                self.after_return = ending == Some(b'\r');
                break;
            }
        }
        self.length += bytes.len() as u64 + 1;
        if self.length > self.max_len {
            let limit = self.max_len >> 20;
            return Err(invalid(format_args!("the text is over the limit of {limit} MiB")));
        }
        // Strip a byte-order mark from any line, not only the first: if several files were
        // concatenated, each may have started with one.
        let text = without_colours(String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}'));
        let text = if self.is_verbatim { text } else { without_markup(text) };
        Ok(Some(Line { number: self.number, text }))
    }
}

impl Iterator for Lines {
    type Item = io::Result<Line>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_line().inspect_err(|_| self.input = None).transpose()
    }
}

struct Reader {
    lines: Lines,
    line: Cursor<String>,
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.line.fill_buf()?.is_empty()
            && let Some(line) = self.lines.next()
        {
            self.line = Cursor::new(line?.text + "\n");
        }
        self.line.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::tests::trickle;

    fn text_of(bytes: impl Into<Vec<u8>>) -> String {
        Lines::new(trickle(bytes)).unwrap().into_text().unwrap()
    }

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        const TEXT: &str = "30 °C\n\n🌱\n";
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let saved = format!("{mark}{}", TEXT.replace('\n', ending));
                for order in [u16::to_le_bytes, u16::to_be_bytes] {
                    let wide: Vec<u8> = saved.encode_utf16().flat_map(order).collect();
                    assert_eq!(text_of(wide), TEXT, "{saved:?} in UTF-16");
                }
                assert_eq!(text_of(saved), TEXT);
            }
        }
    }

    #[test]
    fn the_last_line_needs_no_ending() {
        assert_eq!(text_of("a\nb"), "a\nb\n");
        assert_eq!(text_of(""), "");
    }

    #[test]
    fn a_legacy_code_page_is_marked_not_guessed() {
        assert_eq!(text_of(*b"# 30 \xb0C"), "# 30 \u{fffd}C\n");
    }

    #[test]
    fn colour_codes_are_dropped_and_other_escapes_kept() {
        assert_eq!(text_of("\x1b[01;32m\x1b[Kip\x1b[m,\x1b[2J"), "ip,\x1b[2J\n");
    }

    #[test]
    fn an_endless_line_is_refused_by_number() {
        let endless = io::Read::chain(&b"short\n"[..], io::repeat(b'a'));
        let mut lines = Lines::new(Input::new(endless).unwrap()).unwrap().skip(1);
        let error = lines.next().unwrap().unwrap_err();
        assert_eq!(error.to_string(), "line 2 is over the limit of 8 MiB");
        assert!(lines.next().is_none());
    }
}
