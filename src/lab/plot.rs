//! The experiments' results as SVG.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::compare::Comparison;
use super::edits;
use crate::chunker::SizeReport;
use crate::units::{Size, ratio};

const WIDTH: u32 = 900;
const FONT: &str = "sans-serif";
const COLOURS: [RGBColor; 2] = [RGBColor(59, 110, 180), RGBColor(226, 128, 44)];

fn draw(height: u32, paint: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        area.fill(&WHITE)?;
        paint(&area)?;
        area.present()?;
    }
    Ok(svg)
}

fn swatch(colour: RGBColor) -> impl Fn((i32, i32)) -> Rectangle<(i32, i32)> {
    move |(x, y)| Rectangle::new([(x, y - 5), (x + 14, y + 5)], colour.filled())
}

pub fn sizes(report: &SizeReport) -> Result<String> {
    let width = report.buckets.first().map_or(1, |bucket| bucket.to - bucket.from) as f64 / 1024.0;
    let point = |bucket: &crate::chunker::Bucket| {
        (
            bucket.from as f64 / 1024.0,
            100.0 * ratio(bucket.chunks, report.content_chunks),
            100.0 * bucket.expected_share,
        )
    };
    let points: Vec<_> = report.buckets.iter().map(point).collect();
    let right = points.last().map_or(0.0, |(from, ..)| *from) + width;
    let top = points.iter().map(|&(_, measured, expected)| measured.max(expected)).fold(1.0, f64::max) * 1.1;
    draw(480, |area| {
        let mut chart = ChartBuilder::on(area)
            .caption(format!("Chunk sizes: {}", report.chunker), (FONT, 20))
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(56)
            .build_cartesian_2d(0.0..right * 1.02, 0.0..top)?;
        let x_name = "chunk size, KiB (the last bar holds all larger ones)";
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style((FONT, 15))
            .x_desc(x_name)
            .y_desc("share of chunks, %")
            .draw()?;
        let bars = points
            .iter()
            .map(|&(from, share, _)| Rectangle::new([(from, 0.0), (from + 0.94 * width, share)], COLOURS[0].filled()));
        chart
            .draw_series(bars)?
            .label(format!("measured, mean {}", Size(report.measured.mean as u64)))
            .legend(swatch(COLOURS[0]));
        let curve = points.iter().map(|&(from, _, share)| (from + width / 2.0, share));
        let curve = LineSeries::new(curve, COLOURS[1].filled().stroke_width(3)).point_size(3);
        chart
            .draw_series(curve)?
            .label(format!("theory, mean {}", Size(report.expected.mean as u64)))
            .legend(swatch(COLOURS[1]));
        let corner = SeriesLabelPosition::UpperRight;
        Ok(chart.configure_series_labels().position(corner).label_font((FONT, 15)).background_style(WHITE).draw()?)
    })
}

/// A named pair of horizontal bars for each row.
fn bars(title: &str, axis: &str, series: [&str; 2], rows: &[(&str, [Option<f64>; 2])]) -> Result<String> {
    let right =
        rows.iter().flat_map(|(_, values)| values).flatten().fold(1e-9, |most: f64, value| most.max(*value)) * 1.12;
    let name_width = rows.iter().map(|(name, _)| name.len() as u32).max().unwrap_or(0) * 7 + 20;
    let text = |horizontal| TextStyle::from((FONT, 14)).pos(Pos::new(horizontal, VPos::Center));
    draw(170 + 36 * rows.len() as u32, |area| {
        let mut chart = ChartBuilder::on(area)
            .caption(title, (FONT, 20))
            .margin(16)
            .margin_left(name_width.min(WIDTH / 2))
            .x_label_area_size(48)
            .build_cartesian_2d(0.0..right, -(rows.len() as f64)..1.3)?;
        chart
            .configure_mesh()
            .disable_y_mesh()
            .light_line_style(TRANSPARENT)
            .label_style((FONT, 15))
            .x_desc(axis)
            .draw()?;
        for (number, (name, colour)) in series.into_iter().zip(COLOURS).enumerate() {
            let top_of = |row: usize| -(row as f64) - 0.08 - 0.42 * number as f64;
            let values: Vec<_> =
                rows.iter().enumerate().filter_map(|(row, (_, values))| Some((top_of(row), values[number]?))).collect();
            if !values.is_empty() {
                let bars = values
                    .iter()
                    .map(|&(top, value)| Rectangle::new([(0.0, top), (value, top - 0.4)], colour.filled()));
                chart.draw_series(bars)?.label(name).legend(swatch(colour));
                chart.draw_series(values.iter().map(|&(top, value)| {
                    Text::new(format!("{value:.1}"), (value + right / 150.0, top - 0.2), text(HPos::Left))
                }))?;
            }
        }
        for (row, (name, _)) in rows.iter().enumerate() {
            let (x, y) = chart.backend_coord(&(0.0, -(row as f64) - 0.5));
            area.draw_text(name, &text(HPos::Right), (x - 8, y))?;
        }
        let corner = SeriesLabelPosition::UpperRight;
        Ok(chart
            .configure_series_labels()
            .position(corner)
            .margin(2)
            .label_font((FONT, 15))
            .background_style(WHITE)
            .draw()?)
    })
}

pub fn comparison(report: &Comparison) -> Result<String> {
    if report.chunkers.iter().any(|row| row.stored_bytes.is_none()) {
        let rows: Vec<_> =
            report.chunkers.iter().map(|row| (&row.name[..], [Some(100.0 * row.duplicate_share), None])).collect();
        return bars("Duplicates at equal mean chunk size", "found, % (more is better)", ["duplicates", ""], &rows);
    }
    let is_small = report.chunkers.iter().all(|row| row.stored_bytes < Some(10 << 20));
    let (unit, unit_bytes) = if is_small { ("KiB", 1 << 10) } else { ("MiB", 1 << 20) };
    let rows = report.chunkers.iter().map(|row| {
        (&row.name[..], [row.stored_bytes, row.stored_with_deltas_bytes].map(|bytes| Some(ratio(bytes?, unit_bytes))))
    });
    let title = format!("Storing {} at equal mean chunk size", Size(report.logical_bytes));
    bars(
        &title,
        &format!("stored, {unit} (less is better)"),
        ["dedup and compression", "with deltas too"],
        &rows.collect::<Vec<_>>(),
    )
}

pub fn edits(rows: &[edits::Row]) -> Result<String> {
    let rows: Vec<_> =
        rows.iter().map(|row| (&row.name[..], [Some(row.found_percent), row.published_percent])).collect();
    bars(
        "Duplicates found after random edits",
        "copied bytes found, % (more is better)",
        ["measured", "published by Baarda"],
        &rows,
    )
}
