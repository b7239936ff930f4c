//! Charts as inline SVG. Their colours come from the style sheet, so that they follow light and dark.

use maud::{Markup, html};

use crate::chunker::{Bucket, SizeReport};
use crate::ops::{SnapshotStats, Stats};
use crate::units::{Size, count, local_time, percent, ratio};

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 220.0;
/// The plot's edges, inside room for the labels.
const LEFT: f64 = 62.0;
const RIGHT: f64 = WIDTH - 8.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 24.0;
/// A curve with more points is drawn without dots.
const MAX_DOTS: usize = 40;
/// The grid's lines divide the height into this many bands.
const GRID_BANDS: f64 = 4.0;
/// The part of its slot that a histogram's bar fills.
const BAR_SHARE: f64 = 0.88;
/// Even a tiny amount gets a bar that can be seen.
const SHORTEST_BAR_PERCENT: f64 = 0.4;

/// From a point of the plot, where both run from 0 to 1, to the SVG's coordinates.
fn place(x: f64, y: f64) -> (f64, f64) {
    let round = |value: f64| (value * 10.0).round() / 10.0;
    (round(LEFT + x * (RIGHT - LEFT)), round(BOTTOM - y * (BOTTOM - TOP)))
}

fn frame(description: &str, y_label: impl Fn(f64) -> String, x_labels: [String; 2], marks: Markup) -> Markup {
    html! {
        svg.chart viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } role="img" aria-label=(description) {
            @for level in [0.0, 0.25, 0.5, 0.75, 1.0] {
                @let (_, y) = place(0.0, level);
                line.grid x1=(LEFT) x2=(RIGHT) y1=(y) y2=(y) {}
                text x=(LEFT - 6.0) y=(y + 4.0) text-anchor="end" { (y_label(level)) }
            }
            text x=(LEFT) y=(HEIGHT - 6.0) { (x_labels[0]) }
            text x=(RIGHT) y=(HEIGHT - 6.0) text-anchor="end" { (x_labels[1]) }
            (marks)
        }
    }
}

fn curve(class: &str, points: impl Iterator<Item = (f64, f64)>) -> Markup {
    let points: Vec<_> = points.map(|(x, y)| place(x, y)).collect();
    html! {
        polyline class=(class) points=(points.iter().map(|(x, y)| format!("{x},{y} ")).collect::<String>()) {}
        @if points.len() <= MAX_DOTS {
            @for (x, y) in &points { circle class=(class) cx=(x) cy=(y) r="2.5" {} }
        }
    }
}

fn legend(first: &str, second: &str) -> Markup {
    html! { p.legend { span.first { (first) } span.second { (second) } } }
}

pub fn savings(stats: &Stats) -> Markup {
    let steps = [
        ("All snapshots", stats.logical_bytes, None),
        ("After dedup", stats.unique_bytes, Some(stats.dedup_ratio)),
        ("After deltas", stats.after_delta_bytes, Some(stats.delta_ratio)),
        ("After compression", stats.data_bytes, Some(stats.compression_ratio)),
    ];
    let longest = steps.iter().map(|(_, bytes, _)| *bytes).max().unwrap_or(0);
    html! {
        dl.steps {
            @for (name, bytes, gain) in steps {
                dt { (name) }
                @let width = (100.0 * ratio(bytes, longest)).max(SHORTEST_BAR_PERCENT);
                dd.bar { svg aria-hidden="true" { rect.first width={ (width) "%" } height="100%" rx="3" {} } }
                dd.number { (Size(bytes)) }
                dd.number.gain { @if let Some(gain) = gain { (format!("{gain:.1}×")) } }
            }
        }
        p.lead {
            "With " (Size(stats.metadata_bytes)) " of metadata"
            @if stats.unused_bytes > 0 { " and " (Size(stats.unused_bytes)) " that prune can free" }
            ", the total ratio is " strong { (format!("{:.1}×", stats.total_ratio)) } "."
        }
    }
}

/// Running totals, on a scale of powers, since the two may lie far apart.
pub fn growth(snapshots: &[SnapshotStats]) -> Markup {
    let (Some(first), Some(last)) = (snapshots.first(), snapshots.last()) else { return html! {} };
    let logical = log2_of_running_totals(snapshots.iter().map(|row| row.snapshot.logical_bytes));
    let stored = log2_of_running_totals(snapshots.iter().map(|row| row.added_bytes));
    let low = logical[0].min(stored[0]).floor();
    let high = logical.iter().chain(&stored).copied().fold(0.0, f64::max);
    // Each line of the grid falls on a power of two.
    let span = ((high - low) / GRID_BANDS).ceil().max(1.0) * GRID_BANDS;

    let start = first.snapshot.time.as_millisecond();
    let elapsed = |row: &SnapshotStats| (row.snapshot.time.as_millisecond() - start) as u64;
    let point = |(row, power): (&SnapshotStats, &f64)| (ratio(elapsed(row), elapsed(last)), (power - low) / span);
    let marks = html! {
        (curve("second", snapshots.iter().zip(&logical).map(point)))
        (curve("first", snapshots.iter().zip(&stored).map(point)))
    };
    let y_label = |level: f64| Size((low + level * span).exp2() as u64).to_string();
    html! {
        (frame("Stored and logical bytes over time", y_label, [day_of(first), day_of(last)], marks))
        (legend("Stored", "Logical, summed over snapshots"))
    }
}

fn log2_of_running_totals(amounts: impl Iterator<Item = u64>) -> Vec<f64> {
    let mut total: f64 = 0.0;
    let mut powers = Vec::new();
    for bytes in amounts {
        total += bytes as f64;
        powers.push(total.max(1.0).log2());
    }
    powers
}

fn day_of(row: &SnapshotStats) -> String {
    local_time(row.snapshot.time).split(' ').next().unwrap_or_default().to_owned()
}

pub fn chunk_sizes(sizes: &SizeReport) -> Markup {
    let buckets = &sizes.buckets;
    if buckets.is_empty() || sizes.content_chunks == 0 {
        let chunks = count(sizes.end_chunks, "chunk");
        return html! { p.lead { "No file is large enough to be cut, so each of the " (chunks) " is a whole file." } };
    }
    let share_of = |bucket: &Bucket| ratio(bucket.chunks, sizes.content_chunks);
    let tallest = buckets.iter().map(|bucket| share_of(bucket).max(bucket.expected_share)).fold(0.0, f64::max);
    // Each line of the grid falls on a whole percentage.
    let steps = 100.0 / GRID_BANDS;
    let top = (tallest * steps).ceil() / steps;

    let slot = 1.0 / buckets.len() as f64;
    let middle_of_bar = |at: usize| (at as f64 + BAR_SHARE / 2.0) * slot;
    let theory = buckets.iter().enumerate().map(|(at, bucket)| (middle_of_bar(at), bucket.expected_share / top));
    let marks = html! {
        @for (at, bucket) in buckets.iter().enumerate() {
            @let share = share_of(bucket);
            @let (x, y) = place(at as f64 * slot, share / top);
            rect.first x=(x) y=(y) width=(slot * (RIGHT - LEFT) * BAR_SHARE) height=(BOTTOM - y) rx="2" {
                title { "from " (Size(bucket.from)) ": " (count(bucket.chunks, "chunk")) ", " (percent(share)) }
            }
        }
        (curve("second", theory))
    };
    let x_labels = [Size(buckets[0].from).to_string(), format!("{} and up", Size(buckets[buckets.len() - 1].from))];
    let y_label = |level: f64| format!("{:.0}%", 100.0 * level * top);
    let measured_legend = format!("Measured, mean {}", Size(sizes.measured.mean as u64));
    let theory_legend = format!("Theory, mean {}", Size(sizes.expected.mean as u64));
    html! {
        (frame("The share of chunks by size, with theory's curve", y_label, x_labels, marks))
        (legend(&measured_legend, &theory_legend))
    }
}
