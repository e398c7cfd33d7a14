//! Prints what a scenario's consumers have got.

use std::io::{self, Write};

use serde_json::{Map, Value, json};
use sof_sim::{ConsumerOutcome, Outcome};

/// The names of a consumer's [`counts`].
const KEYS: [&str; 5] = ["asked", "got", "unasked", "duplicates", "transmissions"];

const fn counts(it: &ConsumerOutcome) -> [u64; KEYS.len()] {
    [it.asked, it.got, it.unasked, it.duplicates, it.transmissions]
}

/// One consumer over several runs.
struct Totals<'a> {
    consumer: &'a ConsumerOutcome,
    counts: [u64; KEYS.len()],
    /// The distinct statuses with which the runs have ended.
    statuses: Vec<String>,
}

impl Totals<'_> {
    fn share(&self) -> Option<f64> {
        let [asked, got, ..] = self.counts;
        (asked > 0).then(|| got as f64 / asked as f64)
    }
}

fn totals(outcomes: &[Outcome]) -> impl Iterator<Item = Totals<'_>> {
    let consumers = outcomes.first().into_iter().flat_map(Outcome::consumers);
    consumers.enumerate().map(|(nth, consumer)| {
        let mut totals = Totals { consumer, counts: [0; KEYS.len()], statuses: Vec::new() };
        for run in outcomes.iter().map(|outcome| &outcome.consumers()[nth]) {
            totals.counts.iter_mut().zip(counts(run)).for_each(|(sum, count)| *sum += count);
            totals.statuses.push(run.status.map_or("absent".to_owned(), |it| it.to_string()));
        }
        totals.statuses.sort_unstable();
        totals.statuses.dedup();
        totals
    })
}

/// A list with an object for each consumer, whose counts are the sums over `outcomes`.
pub fn to_json(outcomes: &[Outcome]) -> Value {
    let object = |it: Totals<'_>| {
        let ConsumerOutcome { name, mote, wants, .. } = it.consumer;
        let identity = [("name", json!(name)), ("mote", json!(mote)), ("wants", json!(wants))];
        let counts = KEYS.into_iter().zip(it.counts.map(Value::from));
        let results =
            [("delivery_ratio", json!(it.share())), ("status", json!(it.statuses.join(", ")))];
        let entries = identity.into_iter().chain(counts).chain(results);
        Map::from_iter(entries.map(|(key, value)| (key.to_owned(), value)))
    };
    totals(outcomes).map(object).collect()
}

pub fn print_text(output: &mut dyn Write, outcomes: &[Outcome]) -> io::Result<()> {
    let printable = |text: &str| text.replace(char::is_control, " ");
    let in_all = if outcomes.len() > 1 { ", in all runs together" } else { "" };
    for it in totals(outcomes) {
        let ConsumerOutcome { name, mote, wants, .. } = it.consumer;
        let place = mote.map_or("at the gateway".to_owned(), |mote| format!("on mote {mote}"));
        let (name, wants) = (printable(name), printable(&wants.join(" or ")));
        writeln!(output, "\nconsumer {name}, {place}: {wants}")?;
        let [asked, got, unasked, duplicates, transmissions] = it.counts;
        let share = it.share().map(|share| format!(" ({:.2}%)", 100.0 * share)).unwrap_or_default();
        writeln!(
            output,
            "  asked for {asked}, got {got}{share}, unasked {unasked}, duplicates {duplicates}{in_all}"
        )?;
        writeln!(output, "  {transmissions} transmissions; {}", it.statuses.join(", "))?;
    }
    Ok(())
}
