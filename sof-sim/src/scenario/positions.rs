//! Positions from CSV, as spreadsheets save it.

use csv::{ReaderBuilder, StringRecord, Trim};

use super::error::TableError;
use super::value::Address;
use super::{Plan, Scenario};
use crate::field::Point;

/// A semicolon goes before a comma, since it is what allows decimal commas.
const DELIMITERS: [u8; 3] = [b';', b'\t', b','];

/// Titles and notes may take so many rows before the table.
const MAX_TITLE_ROWS: usize = 50;

const MAX_COORDINATE: f64 = 1e8;

#[derive(Clone, Copy)]
struct Columns {
    x: usize,
    y: usize,
    address: Option<usize>,
    name: Option<usize>,
    count: usize,
}

impl Columns {
    fn of_heading(row: &StringRecord) -> Option<Self> {
        // The first word counts, so that `X (m)` and `x_m` are both `x`.
        let find = |names: &[&str]| {
            row.iter().position(|cell| {
                let word = cell.split(|letter: char| !letter.is_alphanumeric()).next();
                word.is_some_and(|word| names.contains(&word.to_lowercase().as_str()))
            })
        };
        Some(Self {
            x: find(&["x", "east", "easting"])?,
            y: find(&["y", "north", "northing"])?,
            address: find(&["address", "id"]).or_else(|| find(&["node", "mote"])),
            name: find(&["name", "label"]),
            count: row.len(),
        })
    }

    /// Without a heading, a row is `x, y` or `address, x, y`.
    fn of_numbers(row: &StringRecord) -> Option<Self> {
        let cells = row.iter().filter(|cell| !cell.is_empty());
        match cells.map(number).collect::<Option<Vec<_>>>()?.len() {
            2 => Some(Self { x: 0, y: 1, address: None, name: None, count: 2 }),
            3 => Some(Self { x: 1, y: 2, address: Some(0), name: None, count: 3 }),
            _ => None,
        }
    }
}

pub fn read(text: &str) -> Result<Vec<Plan>, TableError> {
    let find = |recognise: fn(&StringRecord) -> Option<Columns>| {
        let found = DELIMITERS.iter().filter_map(|&delimiter| {
            let mut first_rows = rows(text, delimiter).take(MAX_TITLE_ROWS).enumerate();
            first_rows.find_map(|(at, (_, row))| Some((at, delimiter, recognise(&row)?)))
        });
        found.min_by_key(|&(at, ..)| at)
    };
    let (skipped, delimiter, columns) = find(Columns::of_heading)
        .map(|(at, delimiter, columns)| (at + 1, delimiter, columns))
        .or_else(|| find(Columns::of_numbers).filter(|_| !is_geographic(text)))
        .ok_or_else(|| TableError::Whole("found no columns x and y, in metres".to_owned()))?;

    let mut addresses = Address::all();
    let mut plans = Vec::<Plan>::new();
    for (line, row) in rows(text, delimiter).skip(skipped) {
        let fault = |message: String| TableError::Row(line, message);
        // Decimal commas between commas would shift the cells, and pass for other numbers.
        if row.iter().skip(columns.count).any(|cell| !cell.is_empty()) {
            return Err(fault("there are more cells than columns".to_owned()));
        }
        let cell = |column: usize| row.get(column).unwrap_or_default();
        let coordinate = |column: usize| {
            let value = number(cell(column)).filter(|value| value.abs() <= MAX_COORDINATE);
            value.ok_or_else(|| fault(format!("`{:.40}` is not a coordinate", cell(column))))
        };
        let address = match columns.address.map(cell) {
            Some(text) => number(text).and_then(Address::new).ok_or(text),
            None => addresses.next().ok_or(""),
        };
        let Address(address) =
            address.map_err(|text| fault(format!("`{text:.40}` is not {}", Address::EXPECTED)))?;
        if plans.iter().any(|plan| plan.address == address) {
            return Err(fault(format!("the address {address} is given twice")));
        }
        if plans.len() == Scenario::MAX_MOTES {
            return Err(fault(Scenario::too_many_motes()));
        }
        plans.push(Plan {
            name: columns.name.map(cell).unwrap_or_default().to_owned(),
            position: Some(Point { x: coordinate(columns.x)?, y: coordinate(columns.y)? }),
            ..Plan::new(Address(address))
        });
    }
    Ok(plans)
}

/// Whether the headings speak of degrees, which must not pass for a title above metres.
fn is_geographic(text: &str) -> bool {
    let words = text.split(|letter: char| !letter.is_alphabetic());
    words.map(str::to_lowercase).any(|word| word == "lat" || word == "latitude")
}

/// The rows that say anything, each with its line.
pub fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = (u64, StringRecord)> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(Trim::All);
    // Flexible rows from a string cannot fail.
    let rows = builder.from_reader(text.as_bytes()).into_records().flatten();
    let is_wanted = |row: &StringRecord| !row.as_slice().is_empty() && !row[0].starts_with('#');
    rows.filter(is_wanted).map(|row| {
        // A row's position is where the last one ended, before any blank lines.
        let (line, at) = row.position().map_or((1, 0), |it| (it.line(), it.byte() as usize));
        let blank = text.bytes().skip(at).take_while(|byte| b"\r\n".contains(byte));
        (line + blank.filter(|&byte| byte == b'\n').count() as u64, row)
    })
}

fn number(cell: &str) -> Option<f64> {
    let plain = cell.replace(',', ".").replace('\u{2212}', "-");
    plain.parse().ok().filter(|number: &f64| number.is_finite())
}
