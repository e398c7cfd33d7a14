//! Plots the lookup times of sof and `rte_acl`.

use std::path::Path;

use anyhow::Result;
use plotters::prelude::*;

const OURS: RGBColor = RGBColor(0, 90, 181);
const FRAMES: RGBColor = RGBColor(0, 158, 115);
const THEIRS: RGBColor = RGBColor(220, 50, 32);

/// Writes an SVG. Each rule set has the nanoseconds of a lookup, singly and in batches, for sensor
/// packets, for Ethernet frames and for `rte_acl`.
pub fn lookups(path: &Path, sets: &[(&str, [[f64; 2]; 3])]) -> Result<()> {
    let page = SVGBackend::new(path, (900, 420)).into_drawing_area();
    page.fill(&WHITE)?;
    let titles = ["One packet a call", "64 packets a call"];
    for (half, (area, title)) in page.split_evenly((1, 2)).iter().zip(titles).enumerate() {
        let last = sets.len() as i32 - 1;
        let mut chart = ChartBuilder::on(area)
            .caption(title, ("sans-serif", 18))
            .margin(14)
            .x_label_area_size(40)
            .y_label_area_size(64)
            .build_cartesian_2d((5.0..1000.0).log_scale(), -1..last + 1)?;
        let name = |row: &i32| sets.get((last - row) as usize).map_or("", |set| set.0).to_owned();
        chart
            .configure_mesh()
            .x_desc("nanoseconds a packet")
            .x_label_formatter(&|ns| format!("{ns:.0}"))
            .y_labels(sets.len() + 2)
            .y_label_formatter(&name)
            .bold_line_style(BLACK.mix(0.1))
            .light_line_style(TRANSPARENT)
            .draw()?;
        let contenders = [
            ("sof, sensor packets", OURS.filled()),
            ("sof, Ethernet frames", FRAMES.filled()),
            ("rte_acl", THEIRS.stroke_width(2)),
        ];
        for (contender, (label, style)) in contenders.into_iter().enumerate() {
            let times = sets.iter().map(|(_, times)| times[contender][half]);
            chart
                .draw_series(times.zip((0..=last).rev()).map(|at| Circle::new(at, 4, style)))?
                .label(label)
                .legend(move |at| Circle::new(at, 4, style));
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperRight).background_style(WHITE).draw()?;
    }
    Ok(page.present()?)
}
