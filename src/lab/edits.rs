//! Donovan Baarda's experiment (github.com/dbaarda/rollsum-chunking): random bytes, and then a replay
//! of them that cycles through copying, inserting and deleting.

use std::collections::HashSet;

use anyhow::Result;
use serde::Serialize;

use super::published;
use crate::chunker::{Chunk, Chunker, Cut, Params, Rng, Settings};
use crate::error::Failure;
use crate::format::Id;
use crate::monitor::Monitor;
use crate::parallel;
use crate::parallel::cores;
use crate::units::{parse_size, ratio};

const USUAL_AVG_BYTES: u64 = 8192;
const MAX_SIZE_BYTES: u64 = 1 << 30;
/// Each holds the data twice.
const MAX_THREADS: usize = 4;
const RESYNC_TRIALS: usize = 500;
/// A trial that fails is slow, so a run gives up after this many.
const MAX_FAILED_TRIALS: usize = RESYNC_TRIALS / 25;
/// Cuts that still differ after this many chunks are taken never to agree.
const RESYNC_LIMIT_CHUNKS: usize = 512;

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Experiment {
    /// The length of the data, and of its replay
    #[arg(long, value_parser = parse_size, default_value_t = 81_920_000)]
    size: u64,
    /// The mean length that is copied between edits
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value_t = published::COPY_BYTES)]
    copy: u64,
    /// The mean length that an edit inserts
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value_t = published::INSERT_BYTES)]
    insert: u64,
    /// The mean length that an edit deletes
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value_t = published::DELETE_BYTES)]
    delete: u64,
    /// How many runs to average
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// The first run's seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

/// From the end of a lone edit until a cut falls where it did before.
#[derive(Serialize)]
pub struct Resync {
    pub mean_bytes: f64,
    pub p99_bytes: u64,
    pub mean_chunks: f64,
    pub p99_chunks: u64,
}

#[derive(Serialize)]
pub struct Row {
    pub name: String,
    pub chunker: Params,
    pub target: u64,
    pub mean: f64,
    /// The bytes in chunks seen before, over the bytes copied.
    pub found_percent: f64,
    pub published_percent: Option<f64>,
    /// `None` if cuts mostly never agree again.
    pub resync: Option<Resync>,
}

/// A chunker to try.
struct Subject {
    chunker: Chunker,
    published_percent: Option<f64>,
}

/// The edited data.
struct Replay {
    bytes: Vec<u8>,
    /// How many of them come from the original.
    copied_bytes: u64,
}

/// One chunker on one seed.
struct Run {
    found_share: f64,
    mean: f64,
    /// One for each trial, and `None` where the cuts never agreed again.
    resyncs: Vec<Option<Distance>>,
}

/// From the end of an edit to the first cut that falls where it did before.
struct Distance {
    bytes: u64,
    chunks: u64,
}

impl Experiment {
    /// With no settings, runs the published table.
    pub fn run(&self, settings: &[Settings], monitor: &dyn Monitor) -> Result<Vec<Row>> {
        if !(1..=MAX_SIZE_BYTES).contains(&self.size) || self.copy == 0 {
            return Err(Failure::usage("--size must be from 1 byte to 1G, and --copy at least 1"));
        }
        let subjects = if settings.is_empty() { self.published_subjects()? } else { subjects_of(settings)? };
        monitor.add_total(self.seeds * subjects.len() as u64 * self.size);
        let threads = cores().min(MAX_THREADS);
        let by_seed = parallel::map(threads, 0..self.seeds, |number| self.run_on_seed(number, &subjects, monitor))?;
        let mut rows = Vec::new();
        for (index, subject) in subjects.iter().enumerate() {
            let runs: Vec<&Run> = by_seed.iter().map(|runs| &runs[index]).collect();
            rows.push(summarize(subject, &runs));
        }
        Ok(rows)
    }

    fn published_subjects(&self) -> Result<Vec<Subject>> {
        // His figures hold only for his edits.
        let has_his_edits = self.copy == published::COPY_BYTES
            && self.insert == published::INSERT_BYTES
            && self.delete == published::DELETE_BYTES;
        let mut subjects = Vec::new();
        for result in published::results() {
            let chunker = Chunker::new(result.settings.solve()?)?;
            subjects.push(Subject { chunker, published_percent: has_his_edits.then_some(result.found_percent) });
        }
        Ok(subjects)
    }

    /// Runs every subject on the same data. `number` counts the seeds from zero.
    fn run_on_seed(&self, number: u64, subjects: &[Subject], monitor: &dyn Monitor) -> Result<Vec<Run>> {
        let mut rng = Rng::new(self.seed.wrapping_add(number));
        let original = rng.bytes(self.size as usize);
        let replay = self.replay(&original, &mut rng);
        let mut runs = Vec::new();
        for subject in subjects {
            monitor.advance(self.size);
            monitor.check_interrupt()?;
            runs.push(self.measure(&subject.chunker, &original, &replay, &mut Rng::new(number)));
        }
        Ok(runs)
    }

    fn random_length(&self, mean: u64, rng: &mut Rng) -> usize {
        rng.exponential(mean as f64).round().min(self.size as f64) as usize
    }

    fn replay(&self, original: &[u8], rng: &mut Rng) -> Replay {
        let mut bytes = Vec::with_capacity(original.len());
        let mut copied_bytes = 0;
        let mut rest = original;
        while bytes.len() < original.len() && !rest.is_empty() {
            let copied = self.random_length(self.copy, rng).min(rest.len()).min(original.len() - bytes.len());
            bytes.extend_from_slice(&rest[..copied]);
            copied_bytes += copied as u64;
            let inserted = self.random_length(self.insert, rng).min(original.len() - bytes.len());
            bytes.extend(rng.bytes(inserted));
            let deleted = self.random_length(self.delete, rng);
            rest = rest.get(copied + deleted..).unwrap_or_default();
        }
        Replay { bytes, copied_bytes }
    }

    fn measure(&self, chunker: &Chunker, original: &[u8], replay: &Replay, rng: &mut Rng) -> Run {
        let mut seen = HashSet::new();
        let mut cuts = vec![0];
        for chunk in chunker.slice(original) {
            cuts.push(end_of(chunk));
            seen.insert(id_of(chunk, original));
        }
        let mut found_bytes = 0;
        for chunk in chunker.slice(&replay.bytes) {
            if !seen.insert(id_of(chunk, &replay.bytes)) {
                found_bytes += chunk.len as u64;
            }
        }
        Run {
            found_share: ratio(found_bytes, replay.copied_bytes),
            mean: ratio(original.len() as u64, cuts.len() as u64 - 1),
            resyncs: self.resync_trials(chunker, original, &cuts, rng),
        }
    }

    fn resync_trials(
        &self,
        chunker: &Chunker,
        original: &[u8],
        cuts: &[usize],
        rng: &mut Rng,
    ) -> Vec<Option<Distance>> {
        let mut trials = Vec::new();
        let mut failures = 0;
        for _ in 0..RESYNC_TRIALS {
            let trial = self.resync(chunker, original, cuts, rng);
            if trial.is_none() {
                failures += 1;
            }
            if failures > MAX_FAILED_TRIALS {
                break;
            }
            trials.push(trial);
        }
        trials
    }

    /// Makes one edit in the first half of the data. `cuts` are the original's, from 0 on.
    fn resync(&self, chunker: &Chunker, original: &[u8], cuts: &[usize], rng: &mut Rng) -> Option<Distance> {
        let at = (rng.fraction() * original.len() as f64 / 2.0) as usize;
        let chunk_start = cuts[cuts.partition_point(|&cut| cut <= at) - 1];
        let inserted = self.random_length(self.insert, rng);
        let mut edited = [&original[chunk_start..at], &rng.bytes(inserted)].concat();
        let edit_end = edited.len();
        let deleted = self.random_length(self.delete, rng);
        let rest_start = original.len().min(at + deleted);
        let avg = chunker.params().avg as usize;
        // Cuts mostly agree soon, so a short stretch is tried first.
        for chunks_ahead in [8, 64, RESYNC_LIMIT_CHUNKS] {
            let rest_end = original.len().min(rest_start + chunks_ahead * avg);
            edited.truncate(edit_end);
            edited.extend_from_slice(&original[rest_start..rest_end]);
            let mut chunks = 0;
            for chunk in chunker.slice(&edited) {
                if chunk.cut == Cut::End || end_of(chunk) < edit_end {
                    continue;
                }
                chunks += 1;
                let bytes = end_of(chunk) - edit_end;
                if cuts.binary_search(&(rest_start + bytes)).is_ok() {
                    return Some(Distance { bytes: bytes as u64, chunks });
                }
            }
        }
        None
    }
}

fn subjects_of(settings: &[Settings]) -> Result<Vec<Subject>> {
    let mut subjects = Vec::new();
    for settings in settings {
        let with_avg = Settings { avg: settings.avg.or(Some(USUAL_AVG_BYTES)), ..settings.clone() };
        subjects.push(Subject { chunker: Chunker::new(with_avg.solve()?)?, published_percent: None });
    }
    Ok(subjects)
}

fn end_of(chunk: Chunk) -> usize {
    chunk.offset as usize + chunk.len
}

fn id_of(chunk: Chunk, data: &[u8]) -> Id {
    Id::of(&data[chunk.offset as usize..end_of(chunk)])
}

fn summarize(subject: &Subject, runs: &[&Run]) -> Row {
    let params = subject.chunker.params();
    let average = |of: fn(&Run) -> f64| runs.iter().map(|run| of(run)).sum::<f64>() / runs.len() as f64;
    // A published chunker is named by the mean that it aims at, which its own may miss by a little.
    let named_avg = if subject.published_percent.is_some() { USUAL_AVG_BYTES } else { params.avg };
    Row {
        name: super::name_of(&Params { avg: named_avg, ..*params }),
        chunker: *params,
        target: params.target(),
        mean: average(|run| run.mean),
        found_percent: 100.0 * average(|run| run.found_share),
        published_percent: subject.published_percent,
        resync: summarize_resyncs(runs),
    }
}

/// `None` unless the cuts agreed again in most trials.
fn summarize_resyncs(runs: &[&Run]) -> Option<Resync> {
    let trials: usize = runs.iter().map(|run| run.resyncs.len()).sum();
    let distances: Vec<&Distance> = runs.iter().flat_map(|run| &run.resyncs).flatten().collect();
    if 2 * distances.len() <= trials {
        return None;
    }
    let (mean_bytes, p99_bytes) = mean_and_p99(distances.iter().map(|distance| distance.bytes).collect());
    let (mean_chunks, p99_chunks) = mean_and_p99(distances.iter().map(|distance| distance.chunks).collect());
    Some(Resync { mean_bytes, p99_bytes, mean_chunks, p99_chunks })
}

fn mean_and_p99(mut values: Vec<u64>) -> (f64, u64) {
    values.sort_unstable();
    (ratio(values.iter().sum(), values.len() as u64), values[values.len() * 99 / 100])
}
