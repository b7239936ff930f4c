//! Chunkers side by side on successive versions of the user's data. Sizes come from real repositories.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::duplicates::Duplicates;
use super::{equal_mean, input};
use crate::chunker::{Chunker, Cut, Params, Rule, Settings};
use crate::fs::system::cores;
use crate::monitor::Monitor;
use crate::ops::{InitOptions, SnapshotOptions, Sources};
use crate::parallel;
use crate::repo::{DeltaMode, OpenOptions, Repository};
use crate::units::ratio;
use crate::warning::Warning;

const SPEED_SAMPLE_BYTES: usize = 32 << 20;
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
}

pub fn usual_chunkers(common: &Settings) -> Vec<Settings> {
    use Rule::*;
    let mut settings =
        Vec::from([Exponential, Nc1, Nc2, Weibull2, Chopped2, Fastcdc, Fixed].map(|rule| common.for_rule(rule)));
    if let (Ok(first), None) = (settings[0].solve(), common.min) {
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

/// The size of a real repository of these versions, with its index.
fn store(versions: &[PathBuf], params: &Params, delta: DeltaMode, monitor: &Arc<dyn Monitor>) -> Result<u64> {
    let dir = tempfile::Builder::new()
        .prefix("cdcbak-lab-")
        .tempdir()
        .context("cannot make a temporary directory; set TMPDIR")?;
    let monitor = Arc::new(Progress(monitor.clone()));
    let options = OpenOptions { cache_dir: Some(dir.path().join("cache")), monitor, ..OpenOptions::default() };
    let repo = Repository::init(
        dir.path().join("repo"),
        &InitOptions { chunker: params.into(), ..InitOptions::default() },
        &options,
    )?;
    let mut options = SnapshotOptions { reread: true, allow_empty: true, ..SnapshotOptions::default() };
    options.write.delta = delta;
    let save = |path: &PathBuf| {
        let mut sources = Sources::default();
        sources.add_as(path, "/data");
        repo.snapshot(&sources, &options)
    };
    let added = versions.iter().map(|path| save(path).map(|report| report.added_bytes)).sum::<Result<u64>>()?;
    Ok(added + repo.index().view()?.size_bytes()?)
}

fn speed(chunker: &Chunker, sample: &[u8]) -> f64 {
    let once = |_| {
        let started = Instant::now();
        std::hint::black_box(chunker.slice(sample).count());
        sample.len() as f64 / started.elapsed().as_secs_f64().max(1e-9)
    };
    (0..3).map(once).fold(0.0, f64::max)
}

/// The number of chunks, and the share of duplicates.
fn dedup(chunker: &Chunker, versions: &[PathBuf], monitor: &dyn Monitor) -> Result<(u64, f64)> {
    let (mut chunks, mut duplicates) = (0, Duplicates::default());
    for (number, version) in versions.chunks(1).enumerate() {
        if number == 1 {
            (duplicates.bytes, duplicates.duplicate_bytes) = (0, 0);
        }
        input::for_each_chunk(chunker, version, monitor, |_, bytes| {
            chunks += 1;
            duplicates.add(bytes);
            monitor.advance(bytes.len() as u64);
        })?;
    }
    Ok((chunks, ratio(duplicates.duplicate_bytes, duplicates.bytes)))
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
    monitor.add_total(if quick { 1 } else { 3 } * logical_bytes * asked.len() as u64);
    let mut sample = Vec::new();
    input::for_each_file(versions, |file, _| {
        file.take((SPEED_SAMPLE_BYTES - sample.len()) as u64).read_to_end(&mut sample)?;
        Ok(sample.len() < SPEED_SAMPLE_BYTES)
    })?;

    // Files' ends are the same for all, so equal numbers of other cuts give equal means.
    let count_cuts = |params: &Params| {
        let (mut cuts, last) = (0, &versions[versions.len() - 1..]);
        input::for_each_chunk(&Chunker::new(*params)?, last, &*monitor, |chunk, _| {
            cuts += u64::from(chunk.cut != Cut::End)
        })?;
        Ok(cuts)
    };
    let wanted = count_cuts(&asked[0])?;
    let tuned = parallel::map(cores(), &asked, |params| {
        let chunker = Chunker::new(equal_mean::tune(*params, wanted, count_cuts)?)?;
        dedup(&chunker, versions, &*monitor).map(|figures| (chunker, figures))
    })?;

    let mut chunkers = Vec::new();
    for (asked, (chunker, (chunks, duplicate_share))) in asked.iter().zip(tuned) {
        let stored = |delta| (!quick).then(|| store(versions, chunker.params(), delta, &monitor)).transpose();
        chunkers.push(Row {
            name: super::name_of(asked),
            flags: chunker.params().to_string(),
            chunker: *chunker.params(),
            chunks,
            mean: ratio(logical_bytes, chunks),
            duplicate_share,
            stored_bytes: stored(DeltaMode::Off)?,
            stored_with_deltas_bytes: stored(DeltaMode::Auto)?,
            bytes_per_second: speed(&chunker, &sample),
        });
    }
    let cost = |row: &Row| row.stored_with_deltas_bytes.map_or(1.0 - row.duplicate_share, |bytes| bytes as f64);
    let better = chunkers.iter().filter(|row| cost(row) < cost(&chunkers[0]) * (1.0 - WORTHWHILE_SAVING));
    let recommended_flags = better.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap_or(&chunkers[0]).flags.clone();
    Ok(Comparison { logical_bytes, chunkers, recommended_flags })
}
