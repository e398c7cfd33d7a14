//! Measured links in the k7 format: a line of JSON, then CSV with a row for each measurement.

use std::collections::{BTreeMap, BTreeSet};
use std::time::SystemTime;

use sof_table::Instant;

use super::Scenario;
use super::error::TableError;
use super::positions::rows;
use super::value::Address;

/// One channel of a trace.
#[derive(Clone, Debug)]
pub struct Trace {
    pub addresses: BTreeSet<Address>,
    /// In order of time. A link's first holds from the start, and each holds until its next.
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

/// For a row that received nothing, and so has no strength.
const FAINTEST: f64 = -100.0;

pub(super) fn read(text: &str, channel: Option<u8>) -> Result<Trace, TableError> {
    // The JSON says nothing that the rows do not. Its line break stays, so that lines count true.
    let table = text.strip_prefix('{').map_or(text, |it| it.trim_start_matches(|it| it != '\n'));
    let mut rows = rows(table, b',');
    let (line, heading) = rows.next().unwrap_or((1, csv::StringRecord::new()));
    let [time, from, to, channels, rssi, pdr] =
        ["datetime", "src", "dst", "channel", "mean_rssi", "pdr"].map(|name| {
            let column = heading.iter().position(|cell| cell.eq_ignore_ascii_case(name));
            column.ok_or_else(|| TableError::Row(line, format!("found no column `{name}`")))
        });
    let (time, from, to, channels, rssi, pdr) = (time?, from?, to?, channels?, rssi?, pdr?);

    // Nodes count from 0, and addresses from 1.
    let numbering: Vec<_> = Address::all().collect();
    let (mut addresses, mut seen) = (BTreeSet::new(), BTreeSet::new());
    let mut timed = Vec::<(SystemTime, Measurement)>::new();
    for (line, row) in rows {
        let cell = |column: usize| row.get(column).unwrap_or_default();
        let fault = |column: usize, what: &str| {
            TableError::Row(line, format!("`{:.40}` is not {what}", cell(column)))
        };
        let node = |column: usize| {
            let address = cell(column).parse().ok().and_then(|node: usize| numbering.get(node));
            address.copied().ok_or_else(|| fault(column, "a node's number"))
        };
        let (from, to) = (node(from)?, node(to)?);
        addresses.extend([from, to]);
        if addresses.len() > Scenario::MAX_MOTES {
            return Err(TableError::Row(line, Scenario::too_many_motes()));
        }
        // A row without a channel holds for all.
        if !cell(channels).is_empty() {
            let number = cell(channels).parse::<u8>().map_err(|_| fault(channels, "a channel"))?;
            seen.insert(number);
            if channel.is_some_and(|wanted| wanted != number) {
                continue;
            }
        }
        let time = humantime::parse_rfc3339_weak(cell(time)).map_err(|_| fault(time, "a time"))?;
        let delivery = cell(pdr).parse().ok().filter(|share| (0.0..=1.0).contains(share));
        let delivery: f64 = delivery.ok_or_else(|| fault(pdr, "a share from 0 to 1"))?;
        let loss = 1.0 - delivery;
        let strength = if cell(rssi).is_empty() { Ok(FAINTEST) } else { cell(rssi).parse() };
        let rssi = strength.map_err(|_| fault(rssi, "a strength in dBm"))?.round() as i8;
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
