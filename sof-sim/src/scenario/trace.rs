//! Measured links in the k7 format: a line of JSON, then CSV with a row for each measurement.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::time::SystemTime;

use sof_table::Instant;

use super::Scenario;
use super::csv_table::{Table, number};
use super::error::TableError;
use super::value::Address;

/// The measurements of a trace on one radio channel.
#[derive(Clone, Debug)]
pub struct Trace {
    pub addresses: BTreeSet<Address>,
    /// Sorted by time. A link's first measurement applies from time zero, and each applies until
    /// the link's next.
    pub measurements: Vec<Measurement>,
}

#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    pub at: Instant,
    pub from: u16,
    pub to: u16,
    pub loss: f64,
    pub rssi: i8,
}

/// The RSSI in dBm assumed for a row that has none, because no frame was received.
const FAINTEST: f64 = -100.0;

const COLUMNS: [&str; 6] = ["datetime", "src", "dst", "channel", "mean_rssi", "pdr"];

pub(super) fn read(mut table: Table<impl Read>, channel: Option<u8>) -> Result<Trace, TableError> {
    // Skip the JSON header, since all that is needed is in the rows.
    if table.head().trim_start().starts_with('{') {
        table.erase_first_line();
    }
    let absent = |name| format!("found no column `{name}`");
    let heading = table.find(|row| {
        let columns = COLUMNS.map(|name| {
            let column = row.cells().position(|cell| cell.eq_ignore_ascii_case(name));
            column.ok_or_else(|| row.error(absent(name)))
        });
        (columns.iter().flatten().count() > 1).then_some(columns)
    });
    let (heading, [time, from, to, channels, rssi, pdr]) =
        heading.ok_or_else(|| TableError::Whole(absent(COLUMNS[0])))?;
    let (time, from, to, channels, rssi, pdr) = (time?, from?, to?, channels?, rssi?, pdr?);

    // A trace numbers its nodes from 0, but addresses start at 1.
    let numbering: Vec<_> = Address::all().collect();
    let (mut addresses, mut seen) = (BTreeSet::new(), BTreeSet::new());
    let mut timed = Vec::<(SystemTime, Measurement)>::new();
    for row in table.rows_from(heading.next()) {
        let row = row?;
        let cell = |column| row.cell(column);
        let node = |column: usize| {
            let address = cell(column).parse().ok().and_then(|node: usize| numbering.get(node));
            address.copied().ok_or_else(|| row.expected(column, "a node's number"))
        };
        let (from, to) = (node(from)?, node(to)?);
        addresses.extend([from, to]);
        if addresses.len() > Scenario::MAX_MOTES {
            return Err(row.error(Scenario::too_many_motes()));
        }
        // A row that names no radio channel applies to all of them.
        if !cell(channels).is_empty() {
            let number =
                cell(channels).parse::<u8>().map_err(|_| row.expected(channels, "a channel"))?;
            seen.insert(number);
            if channel.is_some_and(|wanted| wanted != number) {
                continue;
            }
        }
        let time =
            humantime::parse_rfc3339_weak(cell(time)).map_err(|_| row.expected(time, "a time"))?;
        let delivery = number(cell(pdr)).filter(|share| (0.0..=1.0).contains(share));
        let delivery = delivery.ok_or_else(|| row.expected(pdr, "a share from 0 to 1"))?;
        let loss = 1.0 - delivery;
        let strength = if cell(rssi).is_empty() { Some(FAINTEST) } else { number(cell(rssi)) };
        let rssi = strength.ok_or_else(|| row.expected(rssi, "a strength in dBm"))?.round() as i8;
        if from != to {
            let (Address(from), Address(to)) = (from, to);
            timed.push((time, Measurement { at: Instant::ZERO, from, to, loss, rssi }));
        }
    }
    if channel.map_or(seen.len() > 1, |wanted| !seen.is_empty() && !seen.contains(&wanted)) {
        let seen = Vec::from_iter(seen);
        return Err(TableError::Whole(format!("set `channel` to one of {seen:?}")));
    }
    Ok(Trace { addresses, measurements: from_start(timed) })
}

/// Makes times relative to the earliest measurement, and moves each link's first measurement to
/// time zero.
fn from_start(mut timed: Vec<(SystemTime, Measurement)>) -> Vec<Measurement> {
    timed.sort_by_key(|&(time, _)| time);
    let start = timed.first().map_or(SystemTime::UNIX_EPOCH, |&(time, _)| time);
    let (mut first, mut later) = (BTreeMap::new(), Vec::new());
    for (time, measurement) in timed {
        let link = (measurement.from, measurement.to);
        if first.contains_key(&link) {
            let at = Instant::ZERO + time.duration_since(start).unwrap_or_default();
            later.push(Measurement { at, ..measurement });
        }
        first.entry(link).or_insert(measurement);
    }
    first.into_values().chain(later).collect()
}
