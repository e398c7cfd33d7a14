//! Reads dumps whose rows start with an offset, as those of xxd, od, hexdump, tcpdump, Wireshark
//! and Open vSwitch do.

use std::mem;

use super::{not_hex, read_digits};

/// The most bytes that a dump's `*` line, which marks repeated rows, may expand to. No message is
/// longer.
const MAX_REPEATED: u64 = 1 << 16;

/// The digits of an offset as `od` and `hexdump` print it by default, and no other tool does.
const OD_WIDTH: usize = 7;

pub const UNCOUNTED_REPEATS: &str =
    "the offsets do not say how many rows `*` stands for; dump with -v to have them all";

/// One way in which a dump may number its rows.
#[derive(Clone, Copy, Debug)]
struct Numbering {
    radix: u32,
    /// Whether the number counts rows, and not bytes.
    counts_rows: bool,
    /// The number that the next row must have.
    next: u64,
}

/// The state of the dump that is being read, if any.
#[derive(Debug, Default)]
pub struct Dump {
    /// The numberings that fit all rows so far, the likeliest first. Empty outside a dump.
    numberings: Vec<Numbering>,
    last_row: Vec<u8>,
    /// Whether the rows hold 16-bit words, of which the last may be padded.
    has_words: bool,
    /// The line number of a `*` line that is yet to be expanded. Such a line repeats the last row
    /// up to the next row's offset.
    pub repeats_at: Option<usize>,
}

impl Dump {
    pub const fn is_open(&self) -> bool {
        !self.numberings.is_empty()
    }

    /// Splits a row into the digits of its offset and the rest. `None` if the line has no offset.
    ///
    /// Without a colon, the first word counts as an offset, not as data, only if it has `od`'s odd
    /// width, if a two-digit byte follows it, or if it stands alone where a final offset can be.
    pub fn split_offset<'l>(&self, line: &'l str) -> Option<(&'l str, &'l str)> {
        let line = line.trim();
        let (word, row) = line.split_at(line.find(char::is_whitespace).unwrap_or(line.len()));
        let digits = word.trim_start_matches("0x").trim_start_matches("0X").trim_end_matches(':');
        let offset = u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4)?;
        let is_od = word.len() == OD_WIDTH && word == digits && (offset == 0 || self.is_open());
        let is_next = |it: &Numbering| !it.counts_rows && it.read(digits) == Some(it.next);
        let is_offset = match words(row).next() {
            _ if is_od => true,
            Some(_) if word.ends_with(':') => true,
            Some((gap, first)) => first.len() == 2 && (offset == 0 || self.is_open() || gap > 1),
            None => self.numberings.iter().any(is_next) || self.repeats_at.is_some(),
        };
        is_offset.then_some((digits, row))
    }

    /// Appends a row to `bytes`. If it starts a new dump, returns the bytes that were there before.
    pub fn add_row(
        &mut self,
        offset: &str,
        text: &str,
        bytes: &mut Vec<u8>,
    ) -> Result<Option<Vec<u8>>, String> {
        let width = words(text).next().map(|(_, word)| word.len());
        let is_od = offset.len() == OD_WIDTH;
        let mut row = match width {
            Some(1 | 3 | 5..) if is_od => Err("dump the bytes in hexadecimal: od -Ax -tx1".into()),
            _ => read_row(text),
        }?;
        if width.is_some() {
            self.has_words = is_od && width == Some(4);
        }
        if self.has_words {
            // `hexdump` and `od -x` print words in the host's byte order: little-endian.
            row.chunks_mut(2).for_each(<[u8]>::reverse);
        }
        if self.repeats_at.take().is_some() {
            let length = self.repeat_up_to(offset).ok_or(UNCOUNTED_REPEATS)?;
            bytes.extend(self.last_row.iter().cycle().take(length as usize));
        }
        let follows = |it: &Numbering| it.read(offset) == Some(it.next);
        let is_padded = |it: &Numbering| it.read(offset) == it.next.checked_sub(1);
        let earlier = match self.numberings.first() {
            Some(_) if self.numberings.iter().any(follows) => {
                self.numberings.retain(follows);
                None
            }
            Some(_)
                if self.has_words && row.is_empty() && self.numberings.iter().any(is_padded) =>
            {
                bytes.pop();
                None
            }
            Some(Numbering { next, radix, .. }) if offset.contains(|digit| digit != '0') => {
                let (found, base) = (u64::from_str_radix(offset, 16).unwrap_or_default(), *radix);
                return Err(match base {
                    16 => format!("the offset is {found:#x}, but the rows before end at {next:#x}"),
                    _ => format!("the offset {offset} does not follow from the rows before"),
                });
            }
            _ => {
                self.start(offset);
                Some(mem::take(bytes))
            }
        };
        for it in &mut self.numberings {
            it.next = it.next.saturating_add(if it.counts_rows { 1 } else { row.len() as u64 });
        }
        bytes.extend(&row);
        self.last_row = row;
        Ok(earlier)
    }

    fn start(&mut self, offset: &str) {
        // Only `od` counts in octal. In another dump, 0020 after the first row means a lost row.
        let kinds: &[_] = match offset.len() {
            OD_WIDTH => &[(16, false), (8, false), (10, false)],
            _ => &[(16, false), (10, false), (16, true), (10, true)],
        };
        let numbering = |&(radix, counts_rows)| {
            Some(Numbering { radix, counts_rows, next: u64::from_str_radix(offset, radix).ok()? })
        };
        self.numberings = kinds.iter().filter_map(numbering).collect();
    }

    /// Advances to `offset` over a `*` line, and returns how many bytes that stands for.
    fn repeat_up_to(&mut self, offset: &str) -> Option<u64> {
        let row_len = self.last_row.len() as u64;
        let length = |it: &Numbering| {
            let length = it.read(offset)?.checked_sub(it.next).filter(|_| !it.counts_rows)?;
            (length <= MAX_REPEATED && length.is_multiple_of(row_len)).then_some(length)
        };
        let mut fitting = self.numberings.iter().filter_map(|it| Some((*it, length(it)?)));
        let (numbering, length) = match (offset.len() == OD_WIDTH, self.has_words) {
            (false, _) => fitting.next()?,
            (true, false) => fitting.min_by_key(|(it, _)| it.radix)?,
            // `hexdump` and `od -x` look alike, but count in different radixes.
            (true, true) => fitting.next().filter(|_| fitting.all(|(it, _)| it.radix != 8))?,
        };
        self.numberings = vec![Numbering { next: numbering.next + length, ..numbering }];
        Some(length)
    }
}

impl Numbering {
    fn read(&self, offset: &str) -> Option<u64> {
        u64::from_str_radix(offset, self.radix).ok()
    }
}

/// Decodes the bytes of a dump's row, ignoring the ASCII column that may follow them.
fn read_row(row: &str) -> Result<Vec<u8>, String> {
    /// A row with more bytes than this has no ASCII column. `xxd` prints no wider ones.
    const WIDEST: usize = 256;

    let row = without_dash(row);
    let words: Vec<_> = words(&row).collect();
    let usual_gap = words.get(1).map_or(1, |&(gap, _)| gap.min(2));
    let mut bytes = Vec::new();
    for (at, &(gap, word)) in words.iter().enumerate() {
        let (group, is_apart) = (read_digits(word), at > 0 && gap > usual_gap);
        if (is_apart || group.is_none())
            && bytes.len() <= WIDEST
            && is_ascii_column(&words[at..], &bytes, is_apart)
        {
            break;
        }
        bytes.extend(group.ok_or_else(|| not_hex(word))?);
    }
    Ok(bytes)
}

/// Whether `words` show `bytes` as text. That is checked, so that neither a mistyped digit nor a
/// further group of bytes is skipped.
fn is_ascii_column(words: &[(usize, &str)], bytes: &[u8], is_apart: bool) -> bool {
    // Each word shows at least a byte, except for the two marks that may enclose the column.
    if words.len() > bytes.len() + 2 {
        return false;
    }
    let text: String = words.iter().map(|&(_, word)| word).collect();
    let text = text.trim_matches(['|', '>', '<']);
    let letters = |bytes: &[u8]| bytes.iter().copied().filter(u8::is_ascii_alphanumeric).collect();
    let (shown, spelled): (Vec<_>, Vec<_>) = (letters(text.as_bytes()), letters(bytes));
    let starts_with_bytes = words.first().is_some_and(|(_, word)| read_digits(word).is_some());
    text.chars().count() <= bytes.len() && (shown == spelled || is_apart && !starts_with_bytes)
}

/// Replaces the dash that Open vSwitch puts after a row's eighth byte with a space.
fn without_dash(row: &str) -> String {
    match row.split_once('-') {
        Some((half, rest)) if words(half).map(|(_, word)| word.len()).eq([2; 8]) => {
            format!("{half}{}{rest}", if half.ends_with(char::is_whitespace) { '-' } else { ' ' })
        }
        _ => row.into(),
    }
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
