//! Reads the motes' positions from a table, or from a simulation that Cooja saved.

mod columns;
mod cooja;
mod units;

use std::collections::BTreeSet;
use std::io::Read;

use sof_match::text::spreadsheet_error;

use super::csv_table::{Row, Table, number};
use super::error::TableError;
use super::value::Address;
use super::{MoteSpec, Scenario};
use crate::topology::Point;
use columns::{Axis, Columns, PROJECT};

const MAX_COORDINATE: f64 = 1e8;

/// What a file of positions says about a network.
pub struct Survey {
    pub motes: Vec<MoteSpec>,
    /// How far frames reach, in metres.
    pub range: Option<f64>,
    /// How far frames disturb others, in metres.
    pub interference: Option<f64>,
}

/// The motes that have been read so far.
#[derive(Default)]
struct Roll {
    motes: Vec<MoteSpec>,
    taken: BTreeSet<Address>,
}

impl Roll {
    /// Adds a mote. Without an address, it gets the one after the last mote's.
    fn add(&mut self, address: Option<Address>, name: &str, position: Point) -> Result<(), String> {
        let last = self.motes.last().map_or(0, |mote| mote.address);
        let next = || (last..=u16::MAX).skip(1).find_map(|number| Address::new(number.into()));
        let address = address.or_else(next).filter(|_| self.motes.len() < Scenario::MAX_MOTES);
        let address = address.ok_or_else(Scenario::too_many_motes)?;
        if !self.taken.insert(address) {
            return Err(format!("the address {} is given twice", address.0));
        }
        let (name, position) = (name.to_owned(), Some(position));
        self.motes.push(MoteSpec { name, position, ..MoteSpec::new(address) });
        Ok(())
    }
}

/// Detects ambiguous coordinates: `1,200` between commas, or `1.200` between semicolons, could have
/// either a decimal mark or a thousands separator.
struct ThousandsCheck {
    mark: char,
    /// The error for the first coordinate whose `mark` could be a decimal mark or a thousands
    /// separator.
    ambiguity: Option<TableError>,
    /// Whether some coordinate shows that `mark` is a decimal mark, and not a thousands separator.
    is_decimal: bool,
}

impl ThousandsCheck {
    const fn new(delimiter: u8) -> Self {
        Self { mark: if delimiter == b';' { '.' } else { ',' }, ambiguity: None, is_decimal: false }
    }

    fn note(&mut self, row: &Row, cell: &str) {
        let Some((before, after)) = cell.split_once(self.mark) else { return };
        let digits = before.trim_start_matches(|letter: char| !letter.is_ascii_digit());
        if after.len() != 3 || !(1..=3).contains(&digits.len()) || digits.starts_with('0') {
            self.is_decimal = true;
        } else if self.ambiguity.is_none() {
            let advice =
                format!("write `{before}{after}` for thousands, or `{cell}0` for a fraction");
            self.ambiguity = Some(row.error(format!("`{cell}` is ambiguous: {advice}")));
        }
    }

    fn check(self) -> Result<(), TableError> {
        self.ambiguity.filter(|_| !self.is_decimal).map_or(Ok(()), Err)
    }
}

pub fn read(mut table: Table<impl Read>) -> Result<Survey, TableError> {
    if ["<?xml", "<simconf", "<!--"].iter().any(|it| table.head().trim_start().starts_with(it)) {
        return cooja::read(&table.into_text()?);
    }
    let (start, mut columns) = columns::find(&mut table)?;
    let (mut roll, mut thousands) = (Roll::default(), ThousandsCheck::new(start.delimiter));
    let (mut labels, mut has_heights) = (None, None);
    for row in table.rows_from(start) {
        let row = row?;
        // Refuse extra cells. Unquoted decimal commas in a comma-separated file would split each
        // number in two, and the halves would be read as valid coordinates.
        if row.cells().skip(columns.count).any(|cell| !cell.is_empty()) {
            return Err(row.error("there are more cells than columns"));
        }
        // Between spaces, an empty cell leaves no trace, and moves the next ones into its column.
        if start.delimiter == b' ' && row.cells().count() < columns.count {
            return Err(row.error("there are fewer cells than columns"));
        }
        if roll.motes.is_empty() {
            labels = columns.address.take_if(|column| is_label(row.cell(*column)));
        }
        if let Some(column) = labels.filter(|&column| number(row.cell(column)).is_some()) {
            return Err(row.expected(column, "a name, as in the first row"));
        }
        let address = columns.address.map(|column| address(&row, column)).transpose()?;

        let height = columns.z.filter(|axis| !row.cell(axis.column).is_empty());
        if *has_heights.get_or_insert(height.is_some()) != height.is_some() {
            return Err(row.error("give a height for every mote, or for none"));
        }
        let mut coordinate = |axis| coordinate(&row, axis, &columns, &mut thousands);
        let (x, y) = (coordinate(columns.x)?, coordinate(columns.y)?);
        let position = Point { x, y, z: height.map_or(Ok(0.0), coordinate)? };
        let name = columns.name.or(labels).map_or("", |column| row.cell(column));
        roll.add(address, name, position).map_err(|problem| row.error(problem))?;
    }
    thousands.check()?;
    if columns.x.metres.is_none() && are_degrees(&roll.motes) {
        let advice = "if they are metres, head the columns `x (m)` and `y (m)`";
        return Err(TableError::Whole(format!("these look like degrees: {PROJECT}; {advice}")));
    }
    Ok(Survey { motes: roll.motes, range: None, interference: None })
}

/// Whether a cell in the column of addresses is a name instead, as `m3-12` is at a testbed.
fn is_label(cell: &str) -> bool {
    let is_number = number(cell).is_some() || cell.to_ascii_lowercase().starts_with("0x");
    !is_number && cell.chars().count() > 1 && spreadsheet_error(cell).is_none()
}

fn address(row: &Row, column: usize) -> Result<Address, TableError> {
    let cell = row.cell(column).to_ascii_lowercase();
    let hex = || u16::from_str_radix(cell.strip_prefix("0x")?, 16).ok().map(f64::from);
    let address = number(&cell).or_else(hex).and_then(Address::new);
    address.ok_or_else(|| row.expected(column, Address::EXPECTED))
}

/// A row's coordinate in metres. Its unit is that of the cell, of the row or of the column.
fn coordinate(
    row: &Row,
    axis: Axis,
    columns: &Columns,
    thousands: &mut ThousandsCheck,
) -> Result<f64, TableError> {
    let (figure, of_cell) = units::split(row.cell(axis.column));
    thousands.note(row, figure);
    let of_row = columns.unit.and_then(|column| units::metres(row.cell(column)));
    let metres = number(figure).map(|it| it * of_cell.or(of_row).or(axis.metres).unwrap_or(1.0));
    let metres = metres.filter(|metres| metres.abs() <= MAX_COORDINATE);
    metres.ok_or_else(|| row.expected(axis.column, "a coordinate"))
}

/// Whether the positions are likely longitudes and latitudes, which maps export as `X` and `Y`.
/// Read as metres, all would be within a hand's width of each other, and away from the origin.
fn are_degrees(motes: &[MoteSpec]) -> bool {
    let mut points = motes.iter().filter_map(|mote| mote.position);
    let Some(first) = points.next() else { return false };
    let apart = points.map(|it| (it.x - first.x).hypot(it.y - first.y)).fold(0.0, f64::max);
    (1.0..=180.0).contains(&first.x.abs().max(first.y.abs())) && 0.0 < apart && apart < 0.1
}
