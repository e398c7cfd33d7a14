//! Finds where a table of positions starts, and what each of its columns holds.

use std::io::Read;

use super::units;
use crate::scenario::csv_table::{DELIMITERS, Row, Start, Table, number};
use crate::scenario::error::TableError;

/// The delimiters of tables that are laid out as text, and not saved by a spreadsheet.
const TEXT_DELIMITERS: [u8; 2] = *b"| ";

const NO_COLUMNS: &str = "found no columns x and y, in metres";
pub const PROJECT: &str = "latitude and longitude must first be projected, for example to UTM";

/// A column of coordinates.
#[derive(Clone, Copy)]
pub struct Axis {
    pub column: usize,
    /// The metres in the column's unit, if the table states one.
    pub metres: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Columns {
    pub x: Axis,
    pub y: Axis,
    pub z: Option<Axis>,
    pub address: Option<usize>,
    pub name: Option<usize>,
    /// The column that gives each row's unit.
    pub unit: Option<usize>,
    pub count: usize,
}

/// The word that says what a column holds: the first of its heading, so that `X (m)` and `x_m` both
/// mean `x`, and so do `pos_x` and `xcoord`.
fn subject(heading: &str) -> Option<String> {
    const QUALIFIERS: [&str; 6] = ["position", "pos", "coordinate", "coord", "location", "loc"];

    let word = units::words(heading).find(|word| !QUALIFIERS.contains(&word.as_str()))?;
    let bare = QUALIFIERS.iter().find_map(|it| word.strip_prefix(it).or(word.strip_suffix(it)));
    Some(bare.unwrap_or(&word).to_owned())
}

impl Columns {
    fn of_heading(row: &Row) -> Option<Self> {
        let find = |names: &[&str]| {
            row.cells().position(|cell| subject(cell).is_some_and(|it| names.contains(&&*it)))
        };
        let axis = |column| Axis { column, metres: units::of_heading(row.cell(column)) };
        let height = || find(&["height", "elevation", "altitude", "alt"]);
        Some(Self {
            x: find(&["x", "east", "easting"]).map(axis)?,
            y: find(&["y", "north", "northing"]).map(axis)?,
            z: find(&["z"]).or_else(height).map(axis),
            address: find(&["address", "id"])
                .or_else(|| find(&["node", "mote", "nodeid", "moteid"])),
            name: find(&["name", "label"]),
            unit: find(&["unit", "units"]),
            count: row.cells().count(),
        })
    }

    /// Without a heading, a row is `x, y`, or an address and then `x, y` or `x, y, z`.
    fn of_numbers(row: &Row, delimiter: u8) -> Option<Self> {
        let cells = row.cells().filter(|cell| !cell.is_empty());
        let numbers = cells.map(number).collect::<Option<Vec<_>>>()?;
        // Between commas, four whole numbers may also be two with decimal commas.
        let has_four =
            || delimiter != b',' || numbers[0] == 1.0 || row.cells().any(|cell| cell.contains('.'));
        let axis = |column| Axis { column, metres: None };
        let (address, x, z) = match numbers.len() {
            2 => (None, 0, None),
            3 => (Some(0), 1, None),
            4 if has_four() => (Some(0), 1, Some(axis(3))),
            _ => return None,
        };
        let (x, y, count) = (axis(x), axis(x + 1), numbers.len());
        Some(Self { x, y, z, address, name: None, unit: None, count })
    }

    fn axes(&mut self) -> impl Iterator<Item = &mut Axis> {
        [&mut self.x, &mut self.y].into_iter().chain(&mut self.z)
    }

    /// Whether a row has a number in a coordinate's column. Above the first valid row, such a row
    /// is a mote with a typo, which must be reported and not skipped as a title.
    fn resembles_data(&self, row: &Row) -> bool {
        let is_figure = |axis: Axis| {
            let cell = row.cell(axis.column);
            cell.contains(char::is_numeric) && !cell.contains(char::is_alphabetic)
        };
        row.cells().count() > self.y.column && (is_figure(self.x) || is_figure(self.y))
    }

    /// Whether `row` can come right under the heading: it has coordinates or their units.
    fn fits(&self, row: &Row) -> bool {
        let is_length = |cell| number(units::split(cell).0).or(units::metres(cell)).is_some();
        [self.x, self.y].iter().all(|axis| is_length(row.cell(axis.column)))
    }

    /// Takes the columns' units from `row`, and returns whether it is a row of units.
    fn take_units(&mut self, row: &Row) -> bool {
        let unit = |axis: &Axis| units::metres(row.cell(axis.column));
        let is_units = unit(&self.x).and(unit(&self.y)).is_some()
            || row.cells().all(|cell| ["", "-"].contains(&cell));
        for axis in self.axes().filter(|_| is_units) {
            axis.metres = unit(axis).or(axis.metres);
        }
        is_units
    }

    /// Refuses to take a column for metres where something else in the table has another unit.
    fn check_units(mut self, titles: impl Iterator<Item = Row>) -> Result<Self, TableError> {
        const ADVICE: &str = "put the unit in each coordinate's heading, as in `x (ft)`";

        if self.unit.is_some() || self.axes().all(|axis| axis.metres.is_some()) {
            return Ok(self);
        }
        if self.axes().any(|axis| axis.metres.is_some_and(|metres| metres != 1.0)) {
            return Err(TableError::Whole(format!("only some columns have a unit: {ADVICE}")));
        }
        for title in titles.filter(|_| self.x.metres.is_none()) {
            if let Some(unit) = title.cells().find_map(units::of_title) {
                return Err(title.error(format!("if the coordinates are in {unit}, {ADVICE}")));
            }
        }
        Ok(self)
    }
}

/// Returns the first row of motes, and the columns.
pub fn find(table: &mut Table<impl Read>) -> Result<(Start, Columns), TableError> {
    let mut found = find_heading(table);
    if found.is_none() && table.uncomment(is_commented_heading) {
        found = find_heading(table);
    }
    let (start, columns) = match found {
        Some((heading, mut columns)) => {
            let mut rows = table.first_rows(heading.delimiter).skip(heading.row);
            let (top, below) = (rows.next(), rows.next());
            let is_angle = |row: &&Row| {
                let cell = row.cell(columns.x.column);
                units::is_geographic(cell) || cell.contains('°')
            };
            if let Some(row) = top.iter().chain(&below).find(is_angle) {
                return Err(row.error(PROJECT));
            }
            let has_units = below.is_some_and(|row| columns.take_units(&row));
            (if has_units { heading.next().next() } else { heading.next() }, columns)
        }
        // A heading of angles must not be skipped as a title, or they would be read as metres.
        None if units::words(table.head()).any(|word| word == "lat" || word == "latitude") => {
            return Err(TableError::Whole(format!("{NO_COLUMNS}: {PROJECT}")));
        }
        None => find_numbers(table).ok_or_else(|| TableError::Whole(NO_COLUMNS.to_owned()))?,
    };
    Ok((start, columns.check_units(table.first_rows(start.delimiter).take(start.row))?))
}

fn find_heading(table: &Table<impl Read>) -> Option<(Start, Columns)> {
    // A title may have the words `x` and `y` too, so between spaces the next row must agree.
    let in_text = |delimiter| {
        let rows: Vec<_> = table.first_rows(delimiter).collect();
        rows.windows(2).enumerate().find_map(|(row, pair)| {
            let columns = Columns::of_heading(&pair[0]).filter(|it| it.fits(&pair[1]))?;
            Some((Start { row, delimiter }, columns))
        })
    };
    table.find(Columns::of_heading).or_else(|| TEXT_DELIMITERS.into_iter().find_map(in_text))
}

/// Whether a comment is only the names of columns, as `# x y z` is in files for `gnuplot`.
fn is_commented_heading(comment: &str) -> bool {
    let words: Vec<_> = units::words(comment).filter(|it| units::metres(it).is_none()).collect();
    let has = |name| words.iter().any(|word| word == name);
    let is_name =
        |word: &String| ["x", "y", "z", "id", "node", "mote", "address"].contains(&&**word);
    has("x") && has("y") && words.iter().all(is_name)
}

fn find_numbers(table: &Table<impl Read>) -> Option<(Start, Columns)> {
    let with = |delimiter| {
        let mut rows = table.first_rows(delimiter).enumerate();
        rows.find_map(|(row, it)| {
            Some((Start { row, delimiter }, Columns::of_numbers(&it, delimiter)?))
        })
    };
    let saved = DELIMITERS.into_iter().filter_map(with).min_by_key(|(start, _)| start.row);
    let (valid, columns) = saved.or_else(|| with(b' '))?;
    let mut above = table.first_rows(valid.delimiter).take(valid.row);
    let malformed = above.position(|row| columns.resembles_data(&row));
    // A heading that names only one axis is no title: the columns are not what they would be taken for.
    let is_axis = |cell: &str| subject(cell).is_some_and(|it| it == "x" || it == "y");
    let last_title = table.first_rows(valid.delimiter).take(valid.row).last();
    if last_title.is_some_and(|it| {
        it.cells().count() == columns.count && it.cells().filter(|&cell| is_axis(cell)).count() == 1
    }) {
        return None;
    }
    Some((Start { row: malformed.unwrap_or(valid.row), ..valid }, columns))
}
