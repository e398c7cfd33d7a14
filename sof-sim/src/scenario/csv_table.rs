//! Reads CSV row by row, as spreadsheets save it: with any common delimiter, title rows and decimal
//! commas. A table may also be laid out as text, with spaces or with Markdown's bars.

use std::io::{self, BufRead, BufReader, Read};

use csv::{ByteRecord, ReaderBuilder, StringRecord, Terminator};
use sof_match::text::spreadsheet_error;

use super::error::TableError;

/// The delimiters to try, in order of preference. The comma is last, since files with the others
/// may contain decimal commas.
pub const DELIMITERS: [u8; 3] = [b';', b'\t', b','];

/// The table must start within the first `MAX_TITLE_ROWS` rows and `HEAD_LEN` bytes, after any
/// titles and notes.
const MAX_TITLE_ROWS: usize = 50;
const HEAD_LEN: u64 = 256 << 10;

/// The most bytes of a file that is read whole.
const MAX_TEXT_LEN: u64 = 64 << 20;

/// A sentinel comment that is appended to the text. It terminates the last line, and if it turns up
/// inside a cell, that cell's quotation mark was never closed.
const END: &str = "\n# the end of the text\n";

pub struct Table<R> {
    /// The first lines of the file, which are searched for the start of the table.
    head: String,
    rest: BufReader<R>,
}

/// The row at which a table starts, and the delimiter between its cells.
#[derive(Clone, Copy)]
pub struct Start {
    pub row: usize,
    pub delimiter: u8,
}

impl Start {
    pub const fn next(self) -> Self {
        Self { row: self.row + 1, ..self }
    }
}

pub struct Row {
    pub line: u64,
    cells: StringRecord,
}

impl Row {
    /// Makes a row, and works out its line number backwards from `next_line`. The position that the
    /// CSV reader gives for a record would point at any blank lines before it.
    fn new(cells: ByteRecord, next_line: u64) -> Result<Self, TableError> {
        let breaks = cells.as_slice().iter().filter(|&&byte| byte == b'\n').count();
        let line = next_line - breaks as u64;
        if cells.as_slice().ends_with(END.as_bytes()) {
            return Err(TableError::Row(line, "a quotation mark is never closed".to_owned()));
        }
        Ok(Self { line: line - 1, cells: StringRecord::from_byte_record_lossy(cells) })
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(str::trim)
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim()
    }

    pub fn error(&self, message: impl Into<String>) -> TableError {
        TableError::Row(self.line, message.into())
    }

    /// The error for a bad cell, which says that the cell "is not `what`".
    pub fn expected(&self, column: usize, what: &str) -> TableError {
        self.error(format!("`{:.40}` is not {what}", self.cell(column)))
    }

    /// Makes each run of spaces and tabs one delimiter, but keeps a unit in brackets with its
    /// heading, as in `x (m)`. A `#` after the first cell starts a comment.
    fn split_at_runs(self) -> Self {
        let mut cells = Vec::<String>::new();
        for word in self.cells().flat_map(|cell| cell.split('\t')).filter(|word| !word.is_empty()) {
            match cells.last_mut() {
                Some(_) if word == "#" => break,
                Some(last) if word.starts_with(['(', '[']) && !last.ends_with([')', ']']) => {
                    last.extend([" ", word]);
                }
                _ => cells.push(word.to_owned()),
            }
        }
        Self { cells: cells.into(), ..self }
    }

    /// Whether the row is only a line under a heading, such as `|---|--:|`.
    fn is_rule(&self) -> bool {
        self.cells().any(|cell| cell.contains("--"))
            && self.cells().all(|cell| cell.trim_matches(['-', ':', '+']).is_empty())
    }

    fn has_content(&self) -> bool {
        let is_comment = self.cell(0).starts_with('#') && spreadsheet_error(self.cell(0)).is_none();
        !is_comment && self.cells().any(|cell| !cell.is_empty())
    }
}

impl<R: Read> Table<R> {
    pub fn open(text: R) -> io::Result<Self> {
        let (mut head, mut rest) = (Vec::new(), BufReader::new(text));
        rest.by_ref().take(HEAD_LEN).read_to_end(&mut head)?;
        rest.read_until(b'\n', &mut head)?;
        let head = String::from_utf8_lossy(&head).trim_start_matches('\u{feff}').to_owned();
        Ok(Self { head, rest })
    }

    pub fn head(&self) -> &str {
        &self.head
    }

    /// The whole file, which turns out not to be a table.
    pub fn into_text(mut self) -> io::Result<String> {
        if self.rest.take(MAX_TEXT_LEN).read_to_string(&mut self.head)? as u64 == MAX_TEXT_LEN {
            return Err(io::Error::other(format!("over the limit of {} MiB", MAX_TEXT_LEN >> 20)));
        }
        Ok(self.head)
    }

    /// Makes a row of the first comment that `is_row` accepts, and returns whether there is one.
    pub fn uncomment(&mut self, is_row: impl Fn(&str) -> bool) -> bool {
        let mut start = 0;
        for line in self.head.split_inclusive('\n').take(MAX_TITLE_ROWS) {
            if line.strip_prefix('#').is_some_and(&is_row) {
                self.head.remove(start);
                return true;
            }
            start += line.len();
        }
        false
    }

    /// Blanks the first line that is not blank. Its line break stays, so that line numbers remain correct.
    pub fn erase_first_line(&mut self) {
        let start = self.head.len() - self.head.trim_start().len();
        let length = self.head[start..].find('\n').unwrap_or(self.head.len() - start);
        self.head.drain(start..start + length);
    }

    /// The first rows of the file, among which the table must start.
    pub fn first_rows(&self, delimiter: u8) -> impl Iterator<Item = Row> {
        rows(self.head.as_bytes(), delimiter).map_while(Result::ok).take(MAX_TITLE_ROWS)
    }

    /// Finds the earliest row that `recognise` accepts, trying each delimiter.
    pub fn find<T>(&self, recognise: impl Fn(&Row) -> Option<T>) -> Option<(Start, T)> {
        let found = DELIMITERS.into_iter().filter_map(|delimiter| {
            let mut rows = self.first_rows(delimiter).enumerate();
            rows.find_map(|(row, cells)| Some((Start { row, delimiter }, recognise(&cells)?)))
        });
        found.min_by_key(|(start, _)| start.row)
    }

    pub fn rows_from(self, start: Start) -> impl Iterator<Item = Result<Row, TableError>> {
        rows(io::Cursor::new(self.head).chain(self.rest), start.delimiter).skip(start.row)
    }
}

/// The rows of `text`, without blank rows and comments.
fn rows(text: impl Read, delimiter: u8) -> impl Iterator<Item = Result<Row, TableError>> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).terminator(Terminator::Any(b'\n'));
    let reader = builder.has_headers(false).flexible(true).from_reader(text.chain(END.as_bytes()));
    let mut records = reader.into_byte_records();
    let rows = std::iter::from_fn(move || {
        let record = records.next()?.map_err(|error| TableError::Whole(error.to_string()));
        let next_line = records.reader().position().line();
        Some(record.and_then(|cells| Row::new(cells, next_line)))
    });
    let is_kept =
        move |row: &Row| row.has_content() && (DELIMITERS.contains(&delimiter) || !row.is_rule());
    rows.map(move |row| if delimiter == b' ' { row.map(Row::split_at_runs) } else { row })
        .filter(move |row| row.as_ref().map_or(true, is_kept))
}

/// Parses a finite number, with a decimal point or a decimal comma.
pub fn number(cell: &str) -> Option<f64> {
    let plain = || cell.replace(',', ".").replace('\u{2212}', "-").parse();
    cell.parse().or_else(|_| plain()).ok().filter(|number: &f64| number.is_finite())
}
