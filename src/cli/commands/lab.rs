//! `lab` and its experiments.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;

use super::lab_chunkers::ChunkersToTry;
use super::stats::show_sizes;
use crate::chunker::{Chunker, Rule, Settings};
use crate::cli::output::Text;
use crate::cli::{Exit, Session};
use crate::format::escaped;
use crate::fs::read;
use crate::lab::{self, compare, edits, plot};
use crate::monitor::Monitor;
use crate::units::{Size, parse_size, percent};

/// See what chunker settings do, on your own files or on random data; needs no repository
#[derive(Args)]
#[command(after_help = "Example:\n  cdcbak lab compare monday/ tuesday/ wednesday/")]
pub struct Lab {
    #[command(subcommand)]
    experiment: Experiment,
}

#[derive(clap::Subcommand)]
enum Experiment {
    Cuts(Cuts),
    Sizes(Sizes),
    Compare(Compare),
    Edits(Edits),
}

impl Lab {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        match self.experiment {
            Experiment::Cuts(cuts) => cuts.run(session)?,
            Experiment::Sizes(sizes) => sizes.run(session)?,
            Experiment::Compare(compare) => compare.run(session)?,
            Experiment::Edits(edits) => edits.run(session)?,
        }
        Ok(Exit::Done)
    }
}

fn save_plot(path: Option<PathBuf>, draw: impl FnOnce() -> Result<String>) -> Result<()> {
    let Some(path) = path else { return Ok(()) };
    std::fs::write(&path, draw()?).with_context(|| format!("cannot write {}", escaped(path)))
}

/// Print the offset and length of each chunk of a file
#[derive(Args)]
#[command(after_help = "Example:\n  cdcbak lab cuts disk.img --avg 64K")]
struct Cuts {
    /// The file; - is standard input
    file: PathBuf,
    #[command(flatten)]
    chunker: Settings,
}

#[derive(Serialize)]
struct Place {
    offset: u64,
    length: usize,
}

impl Cuts {
    fn run(self, session: &mut Session) -> Result<()> {
        let chunker = Chunker::new(self.chunker.solve()?)?;
        let failed = || format!("cannot read {}", escaped(&self.file));
        let input = read::file_or_stdin(&self.file).with_context(failed)?;
        let monitor: &dyn Monitor = &*session.terminal;
        session.out.stream(
            |place: &Place| format!("{} {}", place.offset, place.length),
            |print| {
                for segment in chunker.segments(input, None) {
                    monitor.check_interrupt()?;
                    let segment = segment.with_context(failed)?;
                    for (chunk, _) in segment.chunks() {
                        print(Place { offset: chunk.offset, length: chunk.len })?;
                    }
                }
                Ok(())
            },
        )
    }
}

/// Show the sizes of chunks beside what theory expects
#[derive(Args)]
#[command(after_help = "Examples:
  cdcbak lab sizes ~/images
  cdcbak lab sizes --chunker nc2 --svg sizes.svg")]
struct Sizes {
    /// Files or directories [default: random data]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// How much random data [default: enough for 10,000 chunks, up to 4G]
    #[arg(long, value_parser = parse_size, conflicts_with = "paths")]
    size: Option<u64>,
    /// Chooses the random data
    #[arg(long, default_value_t = 1, conflicts_with = "paths")]
    seed: u64,
    /// Draw a plot
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    chunker: Settings,
}

impl Sizes {
    fn run(self, session: &mut Session) -> Result<()> {
        let chunker = Chunker::new(self.chunker.solve()?)?;
        let monitor = &*session.terminal;
        let report = if self.paths.is_empty() {
            lab::sizes::of_random_data(&chunker, self.size, self.seed, monitor)?
        } else {
            lab::sizes::of_files(&chunker, &self.paths, monitor)?
        };
        session.out.result(&report, |text| show_sizes(text, &report))?;
        save_plot(self.svg, || plot::sizes(&report))
    }
}

/// Find the chunker that stores successive versions of your data in the least space
#[derive(Args)]
#[command(
    after_help = "Each chunker is tuned until it cuts as many chunks as the first, since smaller chunks flatter any
of them. Each then makes two real repositories, one at a time, in $TMPDIR, with compressed files stored raw.
The best makes a third, with them unpacked.

Examples:
  cdcbak lab compare monday/ tuesday/ wednesday/
  cdcbak lab compare a.db b.db --avg 32K --chunker exponential,fixed --svg db.svg"
)]
struct Compare {
    /// The versions, oldest first: files or directories
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Make no repositories, and compare only the duplicates found
    #[arg(long)]
    quick: bool,
    #[command(flatten)]
    chunkers: ChunkersToTry,
}

impl Compare {
    fn run(self, session: &mut Session) -> Result<()> {
        let mut settings = self.chunkers.named()?;
        if settings.is_empty() {
            settings = compare::usual_chunkers(&self.chunkers.common);
        }
        let report = compare::compare(&self.paths, &settings, self.quick, session.terminal.clone())?;
        session.out.result(&report, |text| show_comparison(text, &report))?;
        save_plot(self.chunkers.svg, || plot::comparison(&report))
    }
}

fn comparison_row(row: &compare::Row) -> [String; 6] {
    let size_or_dash = |bytes: Option<u64>| bytes.map_or("-".into(), |bytes| Size(bytes).to_string());
    let speed =
        if row.chunker.rule == Rule::Fixed { "-".into() } else { format!("{:.1} GB/s", row.bytes_per_second / 1e9) };
    [
        row.name.clone(),
        Size(row.mean as u64).to_string(),
        percent(row.duplicate_share),
        size_or_dash(row.stored_bytes),
        size_or_dash(row.stored_with_deltas_bytes),
        speed,
    ]
}

fn show_comparison(text: &mut Text, report: &compare::Comparison) {
    text.table(
        ["chunker", ">real mean", ">duplicate", ">stored", ">with deltas", ">speed"],
        report.chunkers.iter().map(comparison_row),
    );
    let has_stored = report.chunkers.iter().any(|row| row.stored_bytes.is_some());
    let of_stored = if has_stored { " What is stored includes metadata, parity and the index." } else { "" };
    text.line(format!("\nOf {} in all.{of_stored}", Size(report.logical_bytes)));
    let recommended = report.chunkers.iter().find(|row| row.flags == report.recommended_flags);
    let stored_raw_bytes = recommended.and_then(|row| row.stored_with_deltas_bytes);
    if let Some((unpacked, raw)) = report.stored_unpacked_bytes.zip(stored_raw_bytes) {
        text.line(format!(
            "The table has compressed files stored raw. With them unpacked, the best stores {} in place of {}.",
            Size(unpacked),
            Size(raw)
        ));
    }
    text.line(format!("Recommended: cdcbak init {}", report.recommended_flags));
}

/// Measure dedup and re-synchronisation on random data with copies, insertions and deletions
#[derive(Args)]
#[command(
    after_help = "This is Donovan Baarda's experiment. Without chunker flags it runs the 16 rows of his table, and
here --avg defaults to his 8K.

Examples:
  cdcbak lab edits --svg edits.svg
  cdcbak lab edits --chunker exponential,nc2 --copy 64K"
)]
struct Edits {
    #[command(flatten)]
    experiment: edits::Experiment,
    #[command(flatten)]
    chunkers: ChunkersToTry,
}

impl Edits {
    fn run(self, session: &mut Session) -> Result<()> {
        let mut settings = self.chunkers.named()?;
        if settings.is_empty() && self.chunkers.common != Settings::default() {
            settings.push(self.chunkers.common);
        }
        let rows = self.experiment.run(&settings, &*session.terminal)?;
        let headings = ["chunker", ">t", ">real mean", ">found", ">published", ">resync mean / p99", ">in chunks"];
        session.out.result(&rows, |text| text.table(headings, rows.iter().map(edits_row)))?;
        save_plot(self.chunkers.svg, || plot::edits(&rows))
    }
}

fn edits_row(row: &edits::Row) -> [String; 7] {
    let published = row.published_percent.map(|percent| format!("{percent:.1}%")).unwrap_or_default();
    let (bytes, chunks) = match &row.resync {
        Some(resync) => (
            format!("{} / {}", Size(resync.mean_bytes as u64), Size(resync.p99_bytes)),
            format!("{:.1} / {}", resync.mean_chunks, resync.p99_chunks),
        ),
        None => ("never".into(), String::new()),
    };
    [
        row.name.clone(),
        row.target.to_string(),
        format!("{:.0}", row.mean),
        format!("{:.1}%", row.found_percent),
        published,
        bytes,
        chunks,
    ]
}
