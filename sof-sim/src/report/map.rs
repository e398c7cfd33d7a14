//! The report's SVG map: each mote with its remaining energy, and the links that carried data.

use std::fmt::{self, Display, Formatter};

use super::{Text, Value, state};
use crate::run::MoteOutcome;
use crate::scenario::MoteSpec;
use crate::topology::Point;
use crate::{Outcome, Scenario, Unit};

/// The map's dimensions, in SVG user units.
const WIDTH: f64 = 1_000.0;
const MAX_HEIGHT: f64 = 640.0;
const MARGIN: f64 = 50.0;

/// With more motes than this, their labels would hide the routes.
const MAX_LABELS: usize = 120;

/// The ends of the colour scale, as RGB: pale for the emptiest battery, and dark for the fullest.
const PALE: [f64; 3] = [255.0, 247.0, 214.0];
const DARK: [f64; 3] = [18.0, 78.0, 120.0];

struct Map<'a> {
    scenario: &'a Scenario,
    outcome: &'a Outcome,
    /// Where each mote is drawn.
    points: Vec<Point>,
    height: f64,
    /// SVG units per metre, or `None` if the motes have no positions and the map is not to scale.
    zoom: Option<f64>,
    radius: f64,
    /// The least and the most joules that any battery has left.
    joules: [f64; 2],
}

pub fn write(f: &mut Formatter<'_>, scenario: &Scenario, outcome: &Outcome) -> fmt::Result {
    let map = Map::new(scenario, outcome);
    let height = map.height;
    write!(f, r#"<figure><svg class="map" viewBox="0 0 {WIDTH} {height:.0}" "#)?;
    writeln!(f, r#"role="img" aria-label="Map of the motes">"#)?;
    map.write_links(f)?;
    for ((spec, mote), &point) in scenario.motes.iter().zip(&outcome.motes).zip(&map.points) {
        map.write_mote(f, spec, mote, point)?;
    }
    map.write_scale(f)?;
    writeln!(f, "</svg>")?;
    map.write_caption(f)?;
    writeln!(f, "</figure>")
}

impl<'a> Map<'a> {
    fn new(scenario: &'a Scenario, outcome: &'a Outcome) -> Self {
        let positions: Option<Vec<_>> = outcome.motes.iter().map(|mote| mote.position).collect();
        let is_to_scale = positions.is_some();
        let places = positions.unwrap_or_else(|| by_hops(scenario, outcome));
        let ([left, right], [bottom, top]) =
            (extent(places.iter().map(|it| it.x)), extent(places.iter().map(|it| it.y)));
        let (across, up) = ((right - left).max(1e-3), (top - bottom).max(1e-3));
        let zoom = ((WIDTH - 2.0 * MARGIN) / across).min((MAX_HEIGHT - 2.0 * MARGIN) / up);
        let draw = |place: &Point| Point {
            x: WIDTH / 2.0 + (place.x - left.midpoint(right)) * zoom,
            y: MARGIN + (top - place.y) * zoom,
            z: 0.0,
        };
        Self {
            scenario,
            outcome,
            points: places.iter().map(draw).collect(),
            height: 2.0 * MARGIN + (top - bottom) * zoom + 20.0,
            zoom: is_to_scale.then_some(zoom),
            radius: (80.0 / (places.len() as f64).sqrt()).clamp(2.5, 14.0),
            joules: extent(outcome.motes.iter().filter_map(|mote| Some(mote.charge?.left))),
        }
    }

    fn line(&self, from: u16, to: u16) -> Option<String> {
        let [from, to] = [from, to].map(|it| Some(self.points[self.scenario.index_of(it)?]));
        let (from, to) = from.zip(to)?;
        Some(format!(r#"x1="{:.1}" y1="{:.1}" x2="{:.1}" y2="{:.1}""#, from.x, from.y, to.x, to.y))
    }

    fn write_links(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (spec, mote) in self.scenario.motes.iter().zip(&self.outcome.motes) {
            if let Some(line) = mote.parent.and_then(|parent| self.line(spec.address, parent)) {
                writeln!(f, r#"<line class="parent" {line}/>"#)?;
            }
        }
        let busiest = self.outcome.routes.values().copied().max().unwrap_or(1);
        for (&(from, to), &packets) in &self.outcome.routes {
            let Some(line) = self.line(from, to) else { continue };
            let weight = (packets as f64 / busiest as f64).sqrt();
            let (width, opacity) = (0.8 + 0.7 * self.radius * weight, 0.35 + 0.65 * weight);
            write!(
                f,
                r#"<line class="route" {line} stroke-width="{width:.1}" opacity="{opacity:.2}">"#
            )?;
            writeln!(f, "<title>{from} to {to}: {packets} packets</title></line>")?;
        }
        Ok(())
    }

    fn write_mote(
        &self,
        f: &mut Formatter<'_>,
        spec: &MoteSpec,
        mote: &MoteOutcome,
        at: Point,
    ) -> fmt::Result {
        let (Point { x, y, .. }, r, address, name) =
            (at, self.radius, spec.address, Text(&spec.name));
        write!(f, "<g><title>{address} {name}: {}", state(spec, mote))?;
        if let Some(charge) = mote.charge {
            let [least, most] = self.joules;
            let fill =
                Colour(if most > least { (charge.left - least) / (most - least) } else { 1.0 });
            write!(f, ", {} left</title>", Value(Unit::Joules, Some(charge.left)))?;
            write!(
                f,
                r#"<circle class="mote" cx="{x:.1}" cy="{y:.1}" r="{r:.1}" fill="{fill}"/>"#
            )?;
        } else {
            let half = r.max(6.0);
            let (left, top, side) = (x - half, y - half, 2.0 * half);
            write!(f, r#"</title><rect class="mote" x="{left:.1}" y="{top:.1}" "#)?;
            write!(f, r#"width="{side:.1}" height="{side:.1}"/>"#)?;
        }
        if !mote.is_on || !mote.has_joined {
            let (left, top, d) = (x - r, y - r, 2.0 * r);
            write!(
                f,
                r#"<path class="cross" d="M{left:.1} {top:.1}l{d:.1} {d:.1}m0 -{d:.1}l-{d:.1} {d:.1}"/>"#
            )?;
        }
        if self.points.len() <= MAX_LABELS {
            let (size, short) = (r.max(10.0), format!("{:.16}", spec.name));
            write!(f, r#"<text x="{x:.1}" y="{:.1}" font-size="{size:.0}">"#, y - r - 4.0)?;
            write!(f, "{address} {}</text>", Text(&short))?;
        }
        writeln!(f, "</g>")
    }

    fn write_scale(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some(zoom) = self.zoom.filter(|_| self.points.len() > 1) else { return Ok(()) };
        let metres = 10_f64.powf((WIDTH / 4.0 / zoom).log10().floor());
        let (length, y) = (metres * zoom, self.height - 14.0);
        write!(f, r#"<path class="scale" d="M20 {y:.0}h{length:.1}"/>"#)?;
        let (x, y) = (20.0 + length / 2.0, y - 6.0);
        writeln!(f, r#"<text x="{x:.0}" y="{y:.0}" font-size="13">{metres} m</text>"#)
    }

    fn write_caption(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "<figcaption>Seed {} at its end. ", self.outcome.seed())?;
        if self.joules[0].is_finite() {
            let [least, most] = self.joules.map(|joules| Value(Unit::Joules, Some(joules)));
            let ramp = format!("linear-gradient(90deg, {}, {})", Colour(0.0), Colour(1.0));
            write!(
                f,
                r#"Energy left: {least} <span class="ramp" style="background: {ramp}"></span> {most}. "#
            )?;
        }
        f.write_str(
            "Squares are sinks, and crossed motes are dead, off or never joined. Orange links \
             carried data, and wider ones carried more. Dashed lines are the control channel's tree.",
        )?;
        if self.zoom.is_none() {
            f.write_str(
                " A trace has no positions, so each column is one hop further from a sink.",
            )?;
        }
        f.write_str("</figcaption>")
    }
}

/// Lays out motes that have no positions: one column for each hop count, sorted by the height of
/// each mote's parent so that few links cross.
fn by_hops(scenario: &Scenario, outcome: &Outcome) -> Vec<Point> {
    let motes = &outcome.motes;
    let last = motes.iter().filter_map(|mote| mote.hops).max().unwrap_or(0) + 1;
    let mut points = vec![Point::flat(0.0, 0.0); motes.len()];
    for hops in 0..=last {
        let height = |&index: &usize| {
            motes[index].parent.and_then(|it| scenario.index_of(it)).map_or(0.0, |it| points[it].y)
        };
        let mut column: Vec<_> =
            (0..motes.len()).filter(|&index| motes[index].hops.unwrap_or(last) == hops).collect();
        column.sort_by(|a, b| height(a).total_cmp(&height(b)));
        for (row, &index) in column.iter().enumerate() {
            let (x, y) =
                (f64::from(hops) / f64::from(last), (row as f64 + 0.5) / column.len() as f64);
            points[index] = Point::flat(x * WIDTH, (y - 0.5) * MAX_HEIGHT);
        }
    }
    points
}

fn extent(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values
        .fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], it| [least.min(it), most.max(it)])
}

/// A colour on the scale from [`PALE`] at 0 to [`DARK`] at 1. It displays as `#rrggbb`.
struct Colour(f64);

impl Display for Colour {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [r, g, b] = [0, 1, 2].map(|at| (PALE[at] + self.0 * (DARK[at] - PALE[at])) as u8);
        write!(f, "#{r:02x}{g:02x}{b:02x}")
    }
}
