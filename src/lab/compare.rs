//! Chunkers side by side on successive versions of the user's data. Sizes come from real repositories.

use std::io::Read;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::duplicates::Duplicates;
use super::{equal_mean, input};
use crate::chunker::{Chunker, Cut, Params, Rule, Settings};
use crate::monitor::Monitor;
use crate::ops::{InitOptions, SnapshotOptions, Sources};
use crate::parallel;
use crate::parallel::cores;
use crate::repo::{DeltaMode, OpenOptions, Repository};
use crate::save::UnpackMode;
use crate::units::ratio;
use crate::warning::Warning;

const SPEED_SAMPLE_BYTES: usize = 32 << 20;
const SPEED_RUNS: usize = 3;
/// Another chunker must save this share to be recommended over the first, since less is noise.
const WORTHWHILE_SAVING: f64 = 0.01;

#[derive(Serialize)]
pub struct Row {
    /// As it was asked for; `flags` is what it was tuned to.
    pub name: String,
    pub flags: String,
    pub chunker: Params,
    pub chunks: u64,
    pub mean: f64,
    /// Of the versions after the first, or of the only one.
    pub duplicate_share: f64,
    /// With the local index. A quick comparison has neither of these two.
    pub stored_bytes: Option<u64>,
    pub stored_with_deltas_bytes: Option<u64>,
    /// Of finding cuts alone, on one core.
    pub bytes_per_second: f64,
}

#[derive(Serialize)]
pub struct Comparison {
    pub logical_bytes: u64,
    pub chunkers: Vec<Row>,
    pub recommended_flags: String,
    /// What the recommended chunker stores with deltas and `--unpack always`. The rows have no file unpacked. A quick
    /// comparison lacks it, and so does one of data that holds nothing to unpack.
    pub stored_unpacked_bytes: Option<u64>,
}

pub fn usual_chunkers(common: &Settings) -> Vec<Settings> {
    use Rule::*;
    let mut settings =
        Vec::from([Exponential, Nc1, Nc2, Weibull2, Chopped2, Fastcdc, Fixed].map(|rule| common.for_rule(rule)));
    // The first rule is also tried with a smaller min, unless the user chose one.
    if common.min.is_none()
        && let Ok(first) = settings[0].solve()
    {
        settings.insert(1, Settings { min: Some(first.avg / 4), ..settings[0].clone() });
    }
    // FastCDC has limits of its own.
    settings.retain(|settings| settings.rule != Some(Fastcdc) || settings.solve().is_ok());
    settings
}

/// Passes on all but totals, which the comparison knows better.
struct Progress(Arc<dyn Monitor>);

impl Monitor for Progress {
    fn on_warning(&self, warning: &Warning) {
        self.0.on_warning(warning);
    }

    fn advance(&self, bytes: u64) {
        self.0.advance(bytes);
    }

    fn is_interrupted(&self) -> bool {
        self.0.is_interrupted()
    }
}

/// A real repository of all the versions.
struct Stored {
    /// With its index.
    bytes: u64,
    has_unpacked_any: bool,
}

fn store(
    versions: &[PathBuf],
    params: &Params,
    delta: DeltaMode,
    unpack: UnpackMode,
    monitor: &Arc<dyn Monitor>,
) -> Result<Stored> {
    let dir = tempfile::Builder::new()
        .prefix("cdcbak-lab-")
        .tempdir()
        .context("cannot make a temporary directory; set TMPDIR")?;
    let monitor = Arc::new(Progress(monitor.clone()));
    let options = OpenOptions { cache_dir: Some(dir.path().join("cache")), monitor, ..OpenOptions::default() };
    let init_options = InitOptions { chunker: params.into(), ..InitOptions::default() };
    let repo = Repository::init(dir.path().join("repo"), &init_options, &options)?;
    let mut options = SnapshotOptions { reread: true, allow_empty: true, unpack, ..SnapshotOptions::default() };
    options.write.delta = delta;
    let mut stored = Stored { bytes: 0, has_unpacked_any: false };
    for path in versions {
        let mut sources = Sources::default();
        sources.add_as(path, "/data");
        let report = repo.snapshot(&sources, &options)?;
        stored.bytes += report.added_bytes;
        stored.has_unpacked_any |= report.written.unpacked_bytes > 0;
    }
    stored.bytes += repo.index().view()?.size_bytes()?;
    Ok(stored)
}

/// The first bytes of the data.
fn speed_sample(versions: &[PathBuf]) -> Result<Vec<u8>> {
    let mut sample = Vec::new();
    input::for_each_file(versions, |file, _| {
        file.take((SPEED_SAMPLE_BYTES - sample.len()) as u64).read_to_end(&mut sample)?;
        Ok(if sample.len() < SPEED_SAMPLE_BYTES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
    })?;
    Ok(sample)
}

/// Bytes a second, in the fastest of a few runs.
fn speed(chunker: &Chunker, sample: &[u8]) -> f64 {
    let mut fastest: f64 = 0.0;
    for _ in 0..SPEED_RUNS {
        let started = Instant::now();
        std::hint::black_box(chunker.slice(sample).count());
        let seconds = started.elapsed().as_secs_f64().max(1e-9);
        fastest = fastest.max(sample.len() as f64 / seconds);
    }
    fastest
}

/// Files' ends are the same for all chunkers, so equal numbers of other cuts give equal means.
fn count_cuts(params: &Params, paths: &[PathBuf], monitor: &dyn Monitor) -> Result<u64> {
    let mut cuts = 0;
    input::for_each_chunk(&Chunker::new(*params)?, paths, monitor, |chunk, _| {
        if chunk.cut != Cut::End {
            cuts += 1;
        }
    })?;
    Ok(cuts)
}

/// A tuned chunker, and what it found in all the versions.
struct Dedup {
    chunker: Chunker,
    chunks: u64,
    duplicate_share: f64,
}

fn dedup(chunker: Chunker, versions: &[PathBuf], monitor: &dyn Monitor) -> Result<Dedup> {
    let mut chunks = 0;
    let mut duplicates = Duplicates::default();
    for (number, version) in versions.iter().enumerate() {
        // The first version counts only if it is the only one.
        if number == 1 {
            duplicates.restart_count();
        }
        input::for_each_chunk(&chunker, std::slice::from_ref(version), monitor, |_, bytes| {
            chunks += 1;
            duplicates.add(bytes);
            monitor.advance(bytes.len() as u64);
        })?;
    }
    Ok(Dedup { chunker, chunks, duplicate_share: duplicates.share() })
}

/// Tunes each chunker until it cuts the last version as often as the first chunker does.
fn dedup_at_equal_mean(asked: &[Params], versions: &[PathBuf], monitor: &dyn Monitor) -> Result<Vec<Dedup>> {
    let last_version = &versions[versions.len() - 1..];
    let wanted = count_cuts(&asked[0], last_version, monitor)?;
    parallel::map(cores(), asked, |params| {
        let tuned = equal_mean::tune(*params, wanted, |params| count_cuts(params, last_version, monitor))?;
        dedup(Chunker::new(tuned)?, versions, monitor)
    })
}

/// A `quick` comparison makes no repositories, and goes by duplicates alone.
pub fn compare(
    versions: &[PathBuf],
    settings: &[Settings],
    quick: bool,
    monitor: Arc<dyn Monitor>,
) -> Result<Comparison> {
    let asked = settings.iter().map(Settings::solve).collect::<Result<Vec<_>, _>>()?;
    let logical_bytes = input::total_bytes(versions)?;
    ensure!(logical_bytes > 0, "these paths hold no data to compare");
    // One pass finds the duplicates, and each of the two repositories takes another. The last one unpacks.
    let passes = if quick { asked.len() } else { 3 * asked.len() + 1 };
    monitor.add_total(passes as u64 * logical_bytes);
    let sample = speed_sample(versions)?;
    let tuned = dedup_at_equal_mean(&asked, versions, &*monitor)?;

    let mut chunkers = Vec::new();
    for (asked, Dedup { chunker, chunks, duplicate_share }) in asked.iter().zip(tuned) {
        let params = chunker.params();
        let mut stored_bytes = None;
        let mut stored_with_deltas_bytes = None;
        if !quick {
            stored_bytes = Some(store(versions, params, DeltaMode::Off, UnpackMode::Off, &monitor)?.bytes);
            stored_with_deltas_bytes = Some(store(versions, params, DeltaMode::Auto, UnpackMode::Off, &monitor)?.bytes);
        }
        chunkers.push(Row {
            name: super::name_of(asked),
            flags: params.to_string(),
            chunker: *params,
            chunks,
            mean: ratio(logical_bytes, chunks),
            duplicate_share,
            stored_bytes,
            stored_with_deltas_bytes,
            bytes_per_second: speed(&chunker, &sample),
        });
    }
    let best = recommended(&chunkers);
    let recommended_flags = best.flags.clone();
    let mut stored_unpacked_bytes = None;
    if !quick {
        let stored = store(versions, &best.chunker, DeltaMode::Auto, UnpackMode::Always, &monitor)?;
        stored_unpacked_bytes = stored.has_unpacked_any.then_some(stored.bytes);
    }
    Ok(Comparison { logical_bytes, chunkers, recommended_flags, stored_unpacked_bytes })
}

fn recommended(rows: &[Row]) -> &Row {
    let first = &rows[0];
    let better = rows.iter().filter(|row| cost(row) < cost(first) * (1.0 - WORTHWHILE_SAVING));
    better.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(first)
}

/// The bytes stored, or in a quick comparison the share that would be.
fn cost(row: &Row) -> f64 {
    match row.stored_with_deltas_bytes {
        Some(bytes) => bytes as f64,
        None => 1.0 - row.duplicate_share,
    }
}
