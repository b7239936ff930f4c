//! Chunkers side by side on successive versions of the user's data. Sizes come from real repositories.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::{equal_mean, input};
use crate::chunker::{Chunker, Cut, Params, Rule, Settings};
use crate::fs::system::cores;
use crate::ops::{SnapshotOptions, Sources};
use crate::repo::{DeltaMode, InitOptions, Monitor, OpenOptions, Repository, parallel};
use crate::units::ratio;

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
    pub stored_bytes: u64,
    pub stored_with_deltas_bytes: u64,
    /// The local index's part of `stored_bytes`.
    pub index_bytes: u64,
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
    fn warn(&self, message: &str) {
        self.0.warn(message);
    }

    fn advance(&self, bytes: u64) {
        self.0.advance(bytes);
    }

    fn is_interrupted(&self) -> bool {
        self.0.is_interrupted()
    }
}

struct Stored {
    bytes: u64,
    index_bytes: u64,
    duplicate_share: f64,
}

fn store(versions: &[PathBuf], params: &Params, delta: DeltaMode, monitor: &Arc<dyn Monitor>) -> Result<Stored> {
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
        repo.snapshot(&Sources { paths: vec![(path.clone(), Some("/data".into()))], ..Sources::default() }, &options)
    };
    let reports = versions.iter().map(save).collect::<Result<Vec<_>>>()?;
    let later = &reports[usize::from(reports.len() > 1)..];
    let (read, new) =
        later.iter().fold((0, 0), |(read, new), report| (read + report.read_bytes, new + report.written.new_bytes));
    let index_bytes = repo.index.view()?.size_bytes()?;
    let bytes = index_bytes + reports.iter().map(|report| report.added_bytes).sum::<u64>();
    Ok(Stored { bytes, index_bytes, duplicate_share: ratio(read.saturating_sub(new), read) })
}

fn speed(chunker: &Chunker, sample: &[u8]) -> f64 {
    let once = |_| {
        let started = Instant::now();
        std::hint::black_box(chunker.slice(sample).count());
        sample.len() as f64 / started.elapsed().as_secs_f64().max(1e-9)
    };
    (0..3).map(once).fold(0.0, f64::max)
}

pub fn compare(versions: &[PathBuf], settings: &[Settings], monitor: Arc<dyn Monitor>) -> Result<Comparison> {
    let asked = settings.iter().map(Settings::solve).collect::<Result<Vec<_>, _>>()?;
    let logical_bytes = input::total_bytes(versions)?;
    ensure!(logical_bytes > 0, "these paths hold no data to compare");
    monitor.add_total(3 * logical_bytes * asked.len() as u64);
    let mut sample = Vec::new();
    input::for_each_file(versions, |file, _| {
        file.take((SPEED_SAMPLE_BYTES - sample.len()) as u64).read_to_end(&mut sample)?;
        Ok(sample.len() < SPEED_SAMPLE_BYTES)
    })?;

    // Files' ends are the same for all, so equal numbers of other cuts give equal means.
    let count = |params: &Params, versions: &[PathBuf]| {
        let (mut chunks, mut cuts) = (0, 0);
        let tally =
            |chunk: crate::chunker::Chunk| (chunks, cuts) = (chunks + 1, cuts + u64::from(chunk.cut != Cut::End));
        input::for_each_chunk(&Chunker::new(*params)?, versions, &*monitor, tally).map(|()| (chunks, cuts))
    };
    let cuts_in_last = |params: &Params| count(params, &versions[versions.len() - 1..]).map(|(_, cuts)| cuts);
    let wanted = cuts_in_last(&asked[0])?;
    let tuned = parallel::map(cores(), &asked, |params| {
        let params = equal_mean::tune(*params, wanted, cuts_in_last)?;
        count(&params, versions).map(|(chunks, _)| (params, chunks)).inspect(|_| monitor.advance(logical_bytes))
    })?;

    let mut chunkers = Vec::new();
    for (asked, (params, chunks)) in asked.iter().zip(tuned) {
        let (plain, with_deltas) =
            (store(versions, &params, DeltaMode::Off, &monitor)?, store(versions, &params, DeltaMode::Auto, &monitor)?);
        chunkers.push(Row {
            name: super::name_of(asked),
            flags: params.to_string(),
            chunker: params,
            chunks,
            mean: ratio(logical_bytes, chunks),
            duplicate_share: plain.duplicate_share,
            stored_bytes: plain.bytes,
            stored_with_deltas_bytes: with_deltas.bytes,
            index_bytes: plain.index_bytes,
            bytes_per_second: speed(&Chunker::new(params)?, &sample),
        });
    }
    let to_beat = chunkers[0].stored_with_deltas_bytes as f64 * (1.0 - WORTHWHILE_SAVING);
    let better = chunkers.iter().filter(|row| (row.stored_with_deltas_bytes as f64) < to_beat);
    let recommended_flags = better.min_by_key(|row| row.stored_with_deltas_bytes).unwrap_or(&chunkers[0]).flags.clone();
    Ok(Comparison { logical_bytes, chunkers, recommended_flags })
}
