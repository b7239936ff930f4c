//! The `stats` command.

use anyhow::Result;
use serde::Serialize;

use crate::chunker::{Bucket, SizeReport, SizeSummary};
use crate::cli::output::Text;
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::ops::{self, SnapshotStats, TopCosts};
use crate::select::{Filter, Selection};
use crate::units::{Size, count, local_time, percent, ratio};

const BAR_CELLS: usize = 44;
const SNAPSHOTS_SHOWN: usize = 30;

/// Show what is stored, what dedup, deltas and compression save, and what each snapshot costs
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak stats
  cdcbak stats latest --top 10")]
pub struct Stats {
    /// One snapshot: all that it needs, and what it added to the earlier ones [default: the whole repository]
    id: Option<String>,
    /// Name the N files and directories that added the most stored bytes
    #[arg(long, value_name = "N")]
    top: Option<u32>,
    #[command(flatten)]
    filter: Filter,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    stats: ops::Stats,
    #[serde(skip_serializing_if = "Option::is_none")]
    top: Option<TopCosts>,
}

impl Stats {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if self.id.is_none() && self.filter.is_given() {
            return Err(Failure::usage("--host, --tag and --path narrow what `latest` means, so they need an ID"));
        }
        let repo = session.open()?;
        let selection = self.id.map(|id| Selection { id, filter: session.config.scoped(self.filter) });
        let top = self.top.map(|limit| repo.top_costs(selection.as_ref(), limit)).transpose()?;
        let report = Report { stats: repo.stats(selection.as_ref())?, top };
        let rows_shown = if session.global.verbose { usize::MAX } else { SNAPSHOTS_SHOWN };
        session.out.result(&report, |text| {
            show_totals(text, &report.stats);
            match &report.top {
                Some(top) => show_top(text, top),
                None => {
                    for sizes in &report.stats.chunk_sizes {
                        text.line("");
                        show_sizes(text, sizes);
                    }
                }
            }
            show_snapshots(text, &report.stats.snapshots, rows_shown);
        })?;
        Ok(Exit::Done)
    }
}

fn show_totals(text: &mut Text, stats: &ops::Stats) {
    let mut row = |name: &str, bytes: u64, remark: &str| text.line(format!("{name:<13}{:>10}   {remark}", Size(bytes)));
    row("logical", stats.logical_bytes, &format!("in {}", count(stats.snapshots.len() as u64, "snapshot")));
    if stats.incomplete {
        return row(
            "stored",
            stats.stored_bytes,
            "no ratios, since a loss would pass for a saving; run `cdcbak check`",
        );
    }
    row("unique", stats.unique_bytes, &format!("dedup ratio {:.2}×", stats.dedup_ratio));
    row("after deltas", stats.after_delta_bytes, &format!("delta ratio {:.2}×", stats.delta_ratio));
    row("compressed", stats.data_bytes, &format!("compression ratio {:.2}×, parity included", stats.compression_ratio));
    row("metadata", stats.metadata_bytes, &format!("{} of what is stored", percent(stats.metadata_share)));
    if stats.unused_bytes > 0 {
        row("unused", stats.unused_bytes, "which `cdcbak prune` frees");
    }
    if stats.set_aside_bytes > 0 {
        row("set aside", stats.set_aside_bytes, "in damaged/, by `cdcbak repair`");
    }
    row("stored", stats.stored_bytes, &format!("total ratio {:.2}×", stats.total_ratio));
    if stats.unpacked_bytes > 0 {
        row("unpacked", stats.unpacked_bytes, &gain_of_unpacking(stats.unpacked_bytes, stats.unpacked_stored_bytes));
    }
}

/// What follows the size of the compressed data that was unpacked.
pub(super) fn gain_of_unpacking(unpacked_bytes: u64, stored_bytes: u64) -> String {
    let difference = Size(unpacked_bytes.abs_diff(stored_bytes));
    let verdict = if stored_bytes <= unpacked_bytes { "saved" } else { "more, for later versions to win back" };
    format!("of compressed data, stored in {}: {difference} {verdict}", Size(stored_bytes))
}

pub(super) fn show_sizes(text: &mut Text, sizes: &SizeReport) {
    text.line(format!("chunk sizes under {}", sizes.chunker));
    let cut = count(sizes.content_chunks, "chunk");
    let short = Size(sizes.end_bytes);
    text.line(format!("{cut} cut by content; {} more ({short}) cut short by a file's end", sizes.end_chunks));
    let mut summaries = Vec::new();
    if sizes.content_chunks > 0 {
        show_histogram(text, sizes);
        summaries.push(summary_row("measured", &sizes.measured));
    }
    summaries.push(summary_row("theory", &sizes.expected));
    text.table(["", ">mean", ">median", ">98th percentile", ">reached max"], summaries);
}

fn show_histogram(text: &mut Text, sizes: &SizeReport) {
    let share_of = |bucket: &Bucket| ratio(bucket.chunks, sizes.content_chunks);
    let tallest = sizes.buckets.iter().map(|bucket| share_of(bucket).max(bucket.expected_share)).fold(0.0, f64::max);
    let row = |bucket: &Bucket| {
        let measured = share_of(bucket);
        let expected = bucket.expected_share;
        let bar = bar(measured / tallest, expected / tallest);
        [Size(bucket.from).to_string(), bucket.chunks.to_string(), percent(measured), percent(expected), bar]
    };
    text.table([">from", ">chunks", ">share", ">theory", "█ measured, | theory"], sizes.buckets.iter().map(row));
}

/// A bar as long as `measured`, with a mark at `expected`. Both run from 0 to 1.
fn bar(measured: f64, expected: f64) -> String {
    let cells = |length: f64| (length * (BAR_CELLS - 1) as f64).round() as usize;
    let symbol = |cell| {
        if cell == cells(expected) {
            '|'
        } else if cell < cells(measured) {
            '█'
        } else {
            ' '
        }
    };
    (0..BAR_CELLS).map(symbol).collect()
}

fn summary_row(name: &str, summary: &SizeSummary) -> [String; 5] {
    let [mean, median, p98] = [summary.mean, summary.median, summary.p98].map(|bytes| Size(bytes as u64).to_string());
    [name.into(), mean, median, p98, percent(summary.share_at_max)]
}

fn show_top(text: &mut Text, top: &TopCosts) {
    for (heading, costs) in [("file", &top.files), ("directory", &top.dirs)] {
        text.line("");
        text.table(
            [">added", heading],
            costs.iter().map(|cost| [Size(cost.added_bytes).to_string(), cost.path.to_string()]),
        );
    }
}

fn show_snapshots(text: &mut Text, snapshots: &[SnapshotStats], most: usize) {
    let row = |row: &SnapshotStats| {
        let [logical, added, exclusive] =
            [row.snapshot.logical_bytes, row.added_bytes, row.exclusive_bytes].map(|bytes| Size(bytes).to_string());
        [row.snapshot.id.short(), local_time(row.snapshot.time), logical, added, exclusive]
    };
    let hidden = snapshots.len().saturating_sub(most);
    if !snapshots.is_empty() {
        text.line("");
        text.table(["snapshot", "time", ">logical", ">added", ">held only by it"], snapshots[hidden..].iter().map(row));
    }
    if hidden > 0 {
        text.line(format!("-v shows the {hidden} older ones too"));
    }
}
