//! Charts as inline SVG. Their colours come from the style sheet, so that they follow light and dark.

use maud::{Markup, html};

use crate::chunker::SizeReport;
use crate::ops::{SnapshotStats, Stats};
use crate::units::{Size, count, local_time, percent, ratio};

const WIDTH: f64 = 440.0;
const HEIGHT: f64 = 220.0;
/// The plot's edges, inside room for the labels.
const LEFT: f64 = 62.0;
const RIGHT: f64 = WIDTH - 8.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 24.0;
const MAX_DOTS: usize = 40;

/// Both run from 0 to 1.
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
        @for (x, y) in points.iter().filter(|_| points.len() <= MAX_DOTS) { circle class=(class) cx=(x) cy=(y) r="2.5" {} }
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
                dd.bar { svg aria-hidden="true" { rect.first width={ ((100.0 * ratio(bytes, longest)).max(0.4)) "%" } height="100%" rx="3" {} } }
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
    let running = |of: fn(&SnapshotStats) -> u64| -> Vec<f64> {
        let add = |total: &mut f64, row| {
            *total += of(row) as f64;
            Some(total.max(1.0).log2())
        };
        snapshots.iter().scan(0.0, add).collect()
    };
    let (logical, stored) = (running(|row| row.snapshot.logical_bytes), running(|row| row.added_bytes));
    let low = logical[0].min(stored[0]).floor();
    let span =
        ((logical.iter().chain(&stored).fold(0.0, |most: f64, power| most.max(*power)) - low) / 4.0).ceil().max(1.0)
            * 4.0;
    let millis =
        |row: &SnapshotStats| (row.snapshot.time.as_millisecond() - first.snapshot.time.as_millisecond()) as u64;
    let line = |class, powers: &[f64]| {
        curve(
            class,
            snapshots.iter().zip(powers).map(|(row, power)| (ratio(millis(row), millis(last)), (power - low) / span)),
        )
    };
    let day = |row: &SnapshotStats| local_time(row.snapshot.time).split(' ').next().unwrap_or_default().to_owned();
    let marks = html! { (line("second", &logical)) (line("first", &stored)) };
    html! {
        (frame("Stored and logical bytes over time", |level| Size((low + level * span).exp2() as u64).to_string(), [day(first), day(last)], marks))
        (legend("Stored", "Logical, summed over snapshots"))
    }
}

pub fn chunk_sizes(sizes: &SizeReport) -> Markup {
    let (Some(first), Some(last), 1..) = (sizes.buckets.first(), sizes.buckets.last(), sizes.content_chunks) else {
        return html! { p.lead { "No file is large enough to be cut, so each of the " (count(sizes.end_chunks, "chunk")) " is a whole file." } };
    };
    let shares: Vec<_> = sizes
        .buckets
        .iter()
        .map(|bucket| (ratio(bucket.chunks, sizes.content_chunks), bucket.expected_share))
        .collect();
    let top = (shares.iter().fold(0.0, |most: f64, (measured, expected)| most.max(measured.max(*expected))) * 25.0)
        .ceil()
        / 25.0;
    let width = 1.0 / shares.len() as f64;
    let marks = html! {
        @for (at, (bucket, (share, _))) in sizes.buckets.iter().zip(&shares).enumerate() {
            @let (x, y) = place(at as f64 * width, share / top);
            rect.first x=(x) y=(y) width=(width * (RIGHT - LEFT) * 0.88) height=(BOTTOM - y) rx="2" {
                title { "from " (Size(bucket.from)) ": " (count(bucket.chunks, "chunk")) ", " (percent(*share)) }
            }
        }
        (curve("second", shares.iter().enumerate().map(|(at, (_, expected))| ((at as f64 + 0.44) * width, expected / top))))
    };
    let x_labels = [Size(first.from).to_string(), format!("{} and up", Size(last.from))];
    html! {
        (frame("The share of chunks by size, with theory's curve", |level| format!("{:.0}%", 100.0 * level * top), x_labels, marks))
        (legend(&format!("Measured, mean {}", Size(sizes.measured.mean as u64)), &format!("Theory, mean {}", Size(sizes.expected.mean as u64))))
    }
}
