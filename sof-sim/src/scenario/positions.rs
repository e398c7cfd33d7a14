//! A table of positions.

use std::collections::BTreeSet;
use std::io::Read;

use super::error::TableError;
use super::table::{Row, Start, Table, number};
use super::value::Address;
use super::{Plan, Scenario};
use crate::field::Point;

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
    fn of_heading(row: &Row) -> Option<Self> {
        // The first word counts, so that `X (m)` and `x_m` are both `x`.
        let find = |names: &[&str]| {
            row.cells().position(|cell| {
                let word = cell.split(|letter: char| !letter.is_alphanumeric()).next();
                word.is_some_and(|word| names.contains(&word.to_lowercase().as_str()))
            })
        };
        Some(Self {
            x: find(&["x", "east", "easting"])?,
            y: find(&["y", "north", "northing"])?,
            address: find(&["address", "id"]).or_else(|| find(&["node", "mote"])),
            name: find(&["name", "label"]),
            count: row.cells().count(),
        })
    }

    /// Without a heading, a row is `x, y` or `address, x, y`.
    fn of_numbers(row: &Row) -> Option<Self> {
        let cells = row.cells().filter(|cell| !cell.is_empty());
        match cells.map(number).collect::<Option<Vec<_>>>()?.len() {
            2 => Some(Self { x: 0, y: 1, address: None, name: None, count: 2 }),
            3 => Some(Self { x: 1, y: 2, address: Some(0), name: None, count: 3 }),
            _ => None,
        }
    }

    /// Whether a row above the first sound one is a mote's with a slip in it, and so no title.
    fn half_suit(&self, row: &Row) -> bool {
        let is_figure =
            |cell: &str| cell.contains(char::is_numeric) && !cell.contains(char::is_alphabetic);
        row.cells().count() > self.y && (is_figure(row.cell(self.x)) || is_figure(row.cell(self.y)))
    }
}

/// Tells whether `1,200` has a fraction, where the delimiter suggests that its mark parts thousands.
struct Thousands {
    mark: char,
    /// The first coordinate that reads either way.
    doubt: Option<TableError>,
    /// Some coordinate has the mark where only a fraction can follow.
    is_decimal: bool,
}

impl Thousands {
    const fn new(delimiter: u8) -> Self {
        Self { mark: if delimiter == b';' { '.' } else { ',' }, doubt: None, is_decimal: false }
    }

    fn note(&mut self, row: &Row, column: usize) {
        let Some((before, after)) = row.cell(column).split_once(self.mark) else { return };
        let digits = before.trim_start_matches(|letter: char| !letter.is_ascii_digit());
        if after.len() != 3 || !(1..=3).contains(&digits.len()) || digits.starts_with('0') {
            self.is_decimal = true;
        } else if self.doubt.is_none() {
            let cell = row.cell(column);
            let advice =
                format!("write `{before}{after}` for thousands, or `{cell}0` for a fraction");
            self.doubt = Some(row.fault(format!("`{cell}` is ambiguous: {advice}")));
        }
    }

    fn check(self) -> Result<(), TableError> {
        self.doubt.filter(|_| !self.is_decimal).map_or(Ok(()), Err)
    }
}

pub fn read(table: Table<impl Read>) -> Result<Vec<Plan>, TableError> {
    let (start, columns) = find_columns(&table)
        .ok_or_else(|| TableError::Whole("found no columns x and y, in metres".to_owned()))?;

    let (mut addresses, mut taken) = (Address::all(), BTreeSet::new());
    let (mut plans, mut thousands) = (Vec::new(), Thousands::new(start.delimiter));
    for row in table.rows_from(start) {
        let row = row?;
        // Decimal commas between commas would shift the cells, and pass for other numbers.
        if row.cells().skip(columns.count).any(|cell| !cell.is_empty()) {
            return Err(row.fault("there are more cells than columns"));
        }
        let address = match columns.address {
            Some(column) => number(row.cell(column))
                .and_then(Address::new)
                .ok_or_else(|| row.expected(column, Address::EXPECTED))?,
            None => addresses.next().ok_or_else(|| row.fault(Scenario::too_many_motes()))?,
        };
        if !taken.insert(address) {
            return Err(row.fault(format!("the address {} is given twice", address.0)));
        }
        if plans.len() == Scenario::MAX_MOTES {
            return Err(row.fault(Scenario::too_many_motes()));
        }
        let mut coordinate = |column: usize| {
            thousands.note(&row, column);
            let value = number(row.cell(column)).filter(|value| value.abs() <= MAX_COORDINATE);
            value.ok_or_else(|| row.expected(column, "a coordinate"))
        };
        plans.push(Plan {
            name: columns.name.map(|column| row.cell(column)).unwrap_or_default().to_owned(),
            position: Some(Point { x: coordinate(columns.x)?, y: coordinate(columns.y)? }),
            ..Plan::new(address)
        });
    }
    thousands.check().map(|()| plans)
}

fn find_columns(table: &Table<impl Read>) -> Option<(Start, Columns)> {
    if let Some((heading, columns)) = table.find(Columns::of_heading) {
        return Some((heading.next(), columns));
    }
    let (sound, columns) =
        table.find(Columns::of_numbers).filter(|_| !is_geographic(table.head()))?;
    let spoilt =
        table.first_rows(sound.delimiter).take(sound.row).position(|row| columns.half_suit(&row));
    Some((Start { row: spoilt.unwrap_or(sound.row), ..sound }, columns))
}

/// Whether the headings speak of degrees, which must not pass for a title above metres.
fn is_geographic(text: &str) -> bool {
    let mut words = text.split(|letter: char| !letter.is_alphabetic());
    words.any(|word| word.eq_ignore_ascii_case("lat") || word.eq_ignore_ascii_case("latitude"))
}
