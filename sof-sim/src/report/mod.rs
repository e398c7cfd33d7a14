//! The HTML report: a single self-contained page, without scripts or external resources.

mod map;
mod plots;

use std::fmt::{self, Display, Formatter};

use crate::run::MoteOutcome;
use crate::scenario::MoteSpec;
use crate::{Estimate, Outcome, Scenario, Unit, summarise};

/// The page's Content Security Policy. Even if some text were not escaped, the browser would run
/// and fetch nothing.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";

/// The keys of the metrics that are shown in large type at the top of the page, if they have a
/// value.
const HEADLINES: [&str; 7] = [
    "delivery_ratio",
    "mean_delay_s",
    "lifetime_s",
    "projected_lifetime_s",
    "lifetime_bound_s",
    "energy_j",
    "control_packets",
];

/// The results of one or more runs of a scenario. It displays as an HTML page with the metrics, a
/// map of routes and remaining energy, and plots over time.
#[derive(Clone, Copy, Debug)]
pub struct Report<'a> {
    scenario: &'a Scenario,
    outcomes: &'a [Outcome],
}

impl<'a> Report<'a> {
    /// Creates a report on `outcomes`, which must be runs of `scenario`. The map and the table of
    /// motes show the first outcome.
    pub const fn new(scenario: &'a Scenario, outcomes: &'a [Outcome]) -> Self {
        Self { scenario, outcomes }
    }

    fn write_heading(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name =
            Text(Some(self.scenario.name()).filter(|it| !it.is_empty()).unwrap_or("Simulation"));
        writeln!(f, "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">")?;
        writeln!(
            f,
            r#"<meta http-equiv="Content-Security-Policy" content="{CONTENT_SECURITY_POLICY}">"#
        )?;
        writeln!(f, r#"<meta name="viewport" content="width=device-width, initial-scale=1">"#)?;
        writeln!(f, "<title>{name}</title>\n<style>\n{}</style>", include_str!("page.css"))?;
        writeln!(f, "<h1>{name}</h1>\n<p>{}</p>", Text(&self.scenario.raw.description))?;
        let policy = self.outcomes.first().and_then(|it| it.policy).unwrap_or("a custom policy");
        write!(
            f,
            r#"<p class="note">{} motes under <b>{policy}</b>. "#,
            self.scenario.motes.len()
        )?;
        match self.outcomes {
            [only] => writeln!(f, "One run, with seed {}.</p>", only.seed()),
            all => writeln!(
                f,
                "Means of {} seeds, with their 95% confidence intervals.</p>",
                all.len()
            ),
        }
    }

    fn write_consumers(f: &mut Formatter<'_>, outcome: &Outcome) -> fmt::Result {
        writeln!(f, "<h2>Consumers, with seed {}</h2>", outcome.seed())?;
        write!(f, r#"<div class="wide"><table><tr><th class="text">name<th class="text">wants"#)?;
        writeln!(f, "<th>asked<th>got<th>unasked<th>duplicates<th>transmissions")?;
        for it in outcome.consumers() {
            let (name, wants) = (Text(&it.name), it.wants.join(" or "));
            write!(f, r#"<tr><td class="text">{name}<td class="text">{}"#, Text(&wants))?;
            let counts = [it.asked, it.got, it.unasked, it.duplicates, it.transmissions];
            counts.iter().try_for_each(|count| write!(f, "<td>{count}"))?;
        }
        writeln!(f, "</table></div>")
    }

    fn write_motes(&self, f: &mut Formatter<'_>, outcome: &Outcome) -> fmt::Result {
        writeln!(f, "<details><summary>Each mote, with seed {}</summary>", outcome.seed())?;
        write!(f, r#"<div class="wide"><table><tr><th>address<th class="text">name"#)?;
        writeln!(
            f,
            r#"<th class="text">state<th>hops<th>flows<th>energy left<th>readings<th>delivery<th>mean delay"#
        )?;
        for (spec, mote) in self.scenario.motes.iter().zip(&outcome.motes) {
            writeln!(
                f,
                r#"<tr><td>{}<td class="text">{}<td class="text">{}<td>{}<td>{}<td>{}<td>{}<td>{}<td>{}"#,
                spec.address,
                Text(&spec.name),
                state(spec, mote),
                Value(Unit::Count, mote.hops.map(f64::from)),
                mote.flows,
                Value(Unit::Joules, mote.charge.map(|charge| charge.left)),
                mote.readings.made,
                Value(Unit::Share, mote.readings.ratio()),
                Value(Unit::Seconds, mote.readings.mean_delay()),
            )?;
        }
        writeln!(f, "</table></div></details>")
    }
}

impl Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_heading(f)?;
        let Some(first) = self.outcomes.first() else { return Ok(()) };
        let estimates = summarise(self.outcomes);
        writeln!(f, r#"<dl class="headlines">"#)?;
        for it in
            estimates.iter().filter(|it| it.mean.is_some() && HEADLINES.contains(&it.metric.key))
        {
            writeln!(f, "<div><dt>{}<dd>{it}</div>", Text(it.metric.label))?;
        }
        writeln!(f, "</dl>\n<h2>Routes and remaining energy</h2>")?;
        map::write(f, self.scenario, first)?;
        writeln!(f, "<h2>Over time</h2>")?;
        plots::write(f, self.outcomes)?;
        writeln!(f, "<h2>All figures</h2>\n<dl class=\"figures\">")?;
        let is_shown = |it: &&Estimate| !it.metric.key.starts_with("lost.") || it.mean > Some(0.0);
        for it in estimates.iter().filter(is_shown) {
            writeln!(f, "<div><dt>{}<dd>{it}</div>", Text(it.metric.label))?;
        }
        writeln!(f, "</dl>")?;
        if !first.consumers().is_empty() {
            Self::write_consumers(f, first)?;
        }
        self.write_motes(f, first)?;
        writeln!(f, "</html>")
    }
}

fn state(spec: &MoteSpec, mote: &MoteOutcome) -> String {
    match mote {
        MoteOutcome { death: time @ Some(_), .. } => {
            format!("died at {}", Value(Unit::Seconds, *time))
        }
        MoteOutcome { is_on: false, .. } => "off".to_owned(),
        MoteOutcome { has_joined: false, .. } => "never joined".to_owned(),
        _ if spec.is_sink => "sink".to_owned(),
        _ => "joined".to_owned(),
    }
}

/// Text from a scenario, which displays HTML-escaped.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(letter)),
            _ if letter.is_control() => f.write_str(" "),
            _ => letter.fmt(f),
        })
    }
}

/// Displays as a number with its unit, or as a dash for `None`.
struct Value(Unit, Option<f64>);

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(unit, Some(value)) = *self else { return f.write_str("–") };
        let (scale, suffix) = unit.scale_for(value);
        write!(f, "{}{suffix}", (value * scale * 100.0).round() / 100.0)
    }
}
