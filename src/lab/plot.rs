//! The experiments' results as SVG.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::compare::Comparison;
use super::edits;
use crate::chunker::{Bucket, SizeReport};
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

/// A bucket of chunk sizes, in the units of the axes.
struct Column {
    from_kib: f64,
    measured_percent: f64,
    expected_percent: f64,
}

pub fn sizes(report: &SizeReport) -> Result<String> {
    let width = report.buckets.first().map_or(1, |bucket| bucket.to - bucket.from) as f64 / 1024.0;
    let column = |bucket: &Bucket| Column {
        from_kib: bucket.from as f64 / 1024.0,
        measured_percent: 100.0 * ratio(bucket.chunks, report.content_chunks),
        expected_percent: 100.0 * bucket.expected_share,
    };
    let columns: Vec<_> = report.buckets.iter().map(column).collect();
    let right = columns.last().map_or(0.0, |column| column.from_kib) + width;
    let tallest = columns.iter().map(|column| column.measured_percent.max(column.expected_percent)).fold(1.0, f64::max);
    draw(480, |area| {
        let mut chart = ChartBuilder::on(area)
            .caption(format!("Chunk sizes: {}", report.chunker), (FONT, 20))
            .margin(16)
            .x_label_area_size(48)
            .y_label_area_size(56)
            .build_cartesian_2d(0.0..right * 1.02, 0.0..tallest * 1.1)?;
        let x_name = "chunk size, KiB (the last bar holds all larger ones)";
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style((FONT, 15))
            .x_desc(x_name)
            .y_desc("share of chunks, %")
            .draw()?;
        let bars = columns.iter().map(|column| {
            let corners = [(column.from_kib, 0.0), (column.from_kib + 0.94 * width, column.measured_percent)];
            Rectangle::new(corners, COLOURS[0].filled())
        });
        chart
            .draw_series(bars)?
            .label(format!("measured, mean {}", Size(report.measured.mean as u64)))
            .legend(swatch(COLOURS[0]));
        let curve = columns.iter().map(|column| (column.from_kib + width / 2.0, column.expected_percent));
        let curve = LineSeries::new(curve, COLOURS[1].filled().stroke_width(3)).point_size(3);
        chart
            .draw_series(curve)?
            .label(format!("theory, mean {}", Size(report.expected.mean as u64)))
            .legend(swatch(COLOURS[1]));
        let corner = SeriesLabelPosition::UpperRight;
        Ok(chart.configure_series_labels().position(corner).label_font((FONT, 15)).background_style(WHITE).draw()?)
    })
}

/// A name, and a horizontal bar for each of two series that has a value.
struct BarPair<'a> {
    name: &'a str,
    values: [Option<f64>; 2],
}

/// One bar. Rows lie one unit apart, downwards from zero.
struct Bar {
    top: f64,
    value: f64,
}

fn bars_of_series(rows: &[BarPair], series: usize) -> Vec<Bar> {
    let mut bars = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        if let Some(value) = row.values[series] {
            bars.push(Bar { top: -(index as f64) - 0.08 - 0.42 * series as f64, value });
        }
    }
    bars
}

fn bar_chart(title: &str, axis: &str, series: [&str; 2], rows: &[BarPair]) -> Result<String> {
    let longest = rows.iter().flat_map(|row| row.values).flatten().fold(1e-9, f64::max);
    // The longest bar needs room for its number.
    let right = longest * 1.12;
    let name_width = rows.iter().map(|row| row.name.len() as u32).max().unwrap_or(0) * 7 + 20;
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
            let bars = bars_of_series(rows, number);
            if bars.is_empty() {
                continue;
            }
            let shape = |bar: &Bar| Rectangle::new([(0.0, bar.top), (bar.value, bar.top - 0.4)], colour.filled());
            chart.draw_series(bars.iter().map(shape))?.label(name).legend(swatch(colour));
            let figure = |&Bar { top, value }: &Bar| {
                Text::new(format!("{value:.1}"), (value + right / 150.0, top - 0.2), text(HPos::Left))
            };
            chart.draw_series(bars.iter().map(figure))?;
        }
        for (index, row) in rows.iter().enumerate() {
            let (x, y) = chart.backend_coord(&(0.0, -(index as f64) - 0.5));
            area.draw_text(row.name, &text(HPos::Right), (x - 8, y))?;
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
    let was_quick = report.chunkers.iter().any(|row| row.stored_bytes.is_none());
    if was_quick { duplicates(report) } else { stored_sizes(report) }
}

fn duplicates(report: &Comparison) -> Result<String> {
    let mut rows = Vec::new();
    for row in &report.chunkers {
        rows.push(BarPair { name: &row.name, values: [Some(100.0 * row.duplicate_share), None] });
    }
    bar_chart("Duplicates at equal mean chunk size", "found, % (more is better)", ["duplicates", ""], &rows)
}

fn stored_sizes(report: &Comparison) -> Result<String> {
    let is_small = report.chunkers.iter().all(|row| row.stored_bytes < Some(10 << 20));
    let (unit, unit_bytes) = if is_small { ("KiB", 1 << 10) } else { ("MiB", 1 << 20) };
    let in_units = |bytes: u64| ratio(bytes, unit_bytes);
    let mut rows = Vec::new();
    for row in &report.chunkers {
        let values = [row.stored_bytes.map(in_units), row.stored_with_deltas_bytes.map(in_units)];
        rows.push(BarPair { name: &row.name, values });
    }
    let title = format!("Storing {} at equal mean chunk size", Size(report.logical_bytes));
    let axis = format!("stored, {unit} (less is better)");
    bar_chart(&title, &axis, ["dedup and compression", "with deltas too"], &rows)
}

pub fn edits(results: &[edits::Row]) -> Result<String> {
    let mut rows = Vec::new();
    for row in results {
        rows.push(BarPair { name: &row.name, values: [Some(row.found_percent), row.published_percent] });
    }
    let axis = "copied bytes found, % (more is better)";
    bar_chart("Duplicates found after random edits", axis, ["measured", "published by Baarda"], &rows)
}
