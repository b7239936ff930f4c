//! Donovan Baarda's experiment (github.com/dbaarda/rollsum-chunking): random bytes, and then a replay
//! of them that cycles through copying, inserting and deleting.

use std::collections::HashSet;

use anyhow::Result;
use serde::Serialize;

use crate::chunker::{AtMax, Chunker, Params, Rng, Rule, Settings};
use crate::error::Failure;
use crate::format::Id;
use crate::fs::system::cores;
use crate::monitor::Monitor;
use crate::parallel;
use crate::units::{parse_size, ratio};

const USUAL_AVG_BYTES: u64 = 8192;
const MAX_SIZE_BYTES: u64 = 1 << 30;
/// Each holds the data twice.
const MAX_THREADS: usize = 4;
const RESYNC_TRIALS: usize = 500;
/// Cuts that still differ after this many chunks are taken never to agree.
const RESYNC_LIMIT_CHUNKS: usize = 512;

/// His table: rule, what happens at max, min, max, t, and the percentage that he found.
const PUBLISHED: [(Rule, AtMax, u64, u64, u64, f64); 16] = [
    (Rule::Exponential, AtMax::Truncate, 0, 65536, 8195, 44.94),
    (Rule::Exponential, AtMax::Truncate, 3276, 65536, 4916, 51.91),
    (Rule::Exponential, AtMax::Truncate, 4096, 65536, 4096, 51.79),
    (Rule::Exponential, AtMax::Truncate, 5734, 65536, 2458, 44.26),
    (Rule::Exponential, AtMax::Truncate, 4096, 16384, 4355, 49.06),
    (Rule::Exponential, AtMax::Truncate, 4096, 10240, 7028, 34.40),
    (Rule::Exponential, AtMax::Regress4, 4096, 16384, 4614, 50.92),
    (Rule::Exponential, AtMax::Regress4, 4096, 10240, 76637, 39.92),
    (Rule::Nc1, AtMax::Truncate, 0, 65536, 9849, 49.91),
    (Rule::Nc1, AtMax::Truncate, 4096, 65536, 4924, 46.57),
    (Rule::Nc2, AtMax::Truncate, 4096, 65536, 5931, 36.40),
    (Rule::Nc3, AtMax::Truncate, 4096, 65536, 6803, 22.98),
    (Rule::Weibull2, AtMax::Truncate, 4096, 65536, 4096, 41.86),
    (Rule::Weibull3, AtMax::Truncate, 4096, 65536, 4096, 31.53),
    (Rule::Chopped2, AtMax::Truncate, 4096, 65536, 6828, 48.01),
    (Rule::Chopped3, AtMax::Truncate, 4096, 65536, 7662, 43.34),
];

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Experiment {
    /// The length of the data, and of its replay
    #[arg(long, value_parser = parse_size, default_value_t = 81_920_000)]
    size: u64,
    /// The mean length that is copied between edits
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value_t = 16384)]
    copy: u64,
    /// The mean length that an edit inserts
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value_t = 8192)]
    insert: u64,
    /// The mean length that an edit deletes
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value_t = 4096)]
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

/// One chunker on one seed.
struct Run {
    found_share: f64,
    mean: f64,
    /// Bytes and chunks, for each trial that ended.
    resyncs: Vec<Option<(u64, u64)>>,
}

impl Experiment {
    /// With no settings, runs the published table.
    pub fn run(&self, settings: &[Settings], monitor: &dyn Monitor) -> Result<Vec<Row>> {
        if !(1..=MAX_SIZE_BYTES).contains(&self.size) || self.copy == 0 {
            return Err(Failure::usage("--size must be from 1 byte to 1G, and --copy at least 1"));
        }
        let is_his = (self.copy, self.insert, self.delete) == (16384, 8192, 4096);
        let published =
            PUBLISHED.iter().filter(|_| settings.is_empty()).map(|&(rule, at_max, min, max, target, found)| {
                let (rule, at_max, min, max, target) = (Some(rule), Some(at_max), Some(min), Some(max), Some(target));
                (Settings { rule, at_max, min, max, target, ..Settings::default() }, is_his.then_some(found))
            });
        let with_avg =
            |settings: &Settings| Settings { avg: settings.avg.or(Some(USUAL_AVG_BYTES)), ..settings.clone() };
        let mut chunkers = Vec::new();
        for (settings, found) in settings.iter().map(|settings| (with_avg(settings), None)).chain(published) {
            chunkers.push((Chunker::new(settings.solve()?)?, found));
        }
        monitor.add_total(self.seeds * chunkers.len() as u64 * self.size);
        let by_seed = parallel::map(cores().min(MAX_THREADS), 0..self.seeds, |seed| {
            let rng = &mut Rng::new(self.seed.wrapping_add(seed));
            let original = rng.bytes(self.size as usize);
            let (replay, copied) = self.replay(&original, rng);
            let run = |(chunker, _): &(Chunker, _)| {
                monitor.advance(self.size);
                monitor
                    .check_interrupt()
                    .map(|()| self.measure(chunker, &original, (&replay, copied), &mut Rng::new(seed)))
            };
            chunkers.iter().map(run).collect::<Result<Vec<_>>>()
        })?;
        let row = |(number, (chunker, published)): (usize, &(Chunker, _))| {
            summarize(chunker.params(), by_seed.iter().map(|runs| &runs[number]).collect(), *published)
        };
        Ok(chunkers.iter().enumerate().map(row).collect())
    }

    fn length(&self, mean: u64, rng: &mut Rng) -> usize {
        rng.exponential(mean as f64).round().min(self.size as f64) as usize
    }

    /// The replay, and how many of its bytes are copied.
    fn replay(&self, original: &[u8], rng: &mut Rng) -> (Vec<u8>, u64) {
        let (mut replay, mut rest, mut copied) = (Vec::with_capacity(original.len()), original, 0);
        while replay.len() < original.len() && !rest.is_empty() {
            let len = self.length(self.copy, rng).min(rest.len()).min(original.len() - replay.len());
            replay.extend_from_slice(&rest[..len]);
            copied += len as u64;
            let inserted = self.length(self.insert, rng).min(original.len() - replay.len());
            replay.extend(rng.bytes(inserted));
            rest = rest.get(len + self.length(self.delete, rng)..).unwrap_or_default();
        }
        (replay, copied)
    }

    fn measure(&self, chunker: &Chunker, original: &[u8], (replay, copied): (&[u8], u64), rng: &mut Rng) -> Run {
        let (mut seen, mut found, mut ends) = (HashSet::new(), 0, vec![0]);
        for chunk in chunker.slice(original) {
            ends.push(chunk.offset as usize + chunk.len);
            seen.insert(Id::of(&original[chunk.offset as usize..][..chunk.len]));
        }
        for chunk in chunker.slice(replay) {
            found +=
                if seen.insert(Id::of(&replay[chunk.offset as usize..][..chunk.len])) { 0 } else { chunk.len as u64 };
        }
        let mut failures = 0;
        let trials = (0..RESYNC_TRIALS).map(|_| self.resync(chunker, original, &ends, rng));
        let resyncs = trials.take_while(|trial| {
            failures += usize::from(trial.is_none());
            failures <= RESYNC_TRIALS / 25
        });
        Run {
            found_share: ratio(found, copied),
            mean: ratio(original.len() as u64, ends.len() as u64 - 1),
            resyncs: resyncs.collect(),
        }
    }

    /// Makes one edit in the first half of the data. `ends` are the original's cuts.
    fn resync(&self, chunker: &Chunker, original: &[u8], ends: &[usize], rng: &mut Rng) -> Option<(u64, u64)> {
        let at = (rng.fraction() * original.len() as f64 / 2.0) as usize;
        let inserted = self.length(self.insert, rng);
        let mut edited =
            [&original[ends[ends.partition_point(|&end| end <= at) - 1]..at], &rng.bytes(inserted)].concat();
        let (edit_end, rest_start) = (edited.len(), original.len().min(at + self.length(self.delete, rng)));
        let avg = chunker.params().avg as usize;
        for chunks_ahead in [8, 64, RESYNC_LIMIT_CHUNKS] {
            edited.truncate(edit_end);
            edited.extend_from_slice(&original[rest_start..original.len().min(rest_start + chunks_ahead * avg)]);
            let cuts = chunker.slice(&edited).filter(|chunk| chunk.cut != crate::chunker::Cut::End);
            let mut past_edit =
                cuts.filter_map(|chunk| (chunk.offset as usize + chunk.len).checked_sub(edit_end)).zip(1..);
            if let Some((bytes, chunks)) =
                past_edit.find(|(bytes, _)| ends.binary_search(&(rest_start + bytes)).is_ok())
            {
                return Some((bytes as u64, chunks));
            }
        }
        None
    }
}

fn summarize(params: &Params, runs: Vec<&Run>, published_percent: Option<f64>) -> Row {
    let average = |of: fn(&Run) -> f64| runs.iter().map(|run| of(run)).sum::<f64>() / runs.len() as f64;
    let trials: Vec<_> = runs.iter().flat_map(|run| &run.resyncs).collect();
    let (bytes, chunks): (Vec<u64>, Vec<u64>) = trials.iter().copied().flatten().copied().unzip();
    let mean_and_p99 = |mut values: Vec<u64>| {
        values.sort_unstable();
        (ratio(values.iter().sum(), values.len() as u64), values[values.len() * 99 / 100])
    };
    let resync = (2 * bytes.len() > trials.len()).then(|| {
        let ((mean_bytes, p99_bytes), (mean_chunks, p99_chunks)) = (mean_and_p99(bytes), mean_and_p99(chunks));
        Resync { mean_bytes, p99_bytes, mean_chunks, p99_chunks }
    });
    let name = super::name_of(&Params {
        avg: if published_percent.is_some() { USUAL_AVG_BYTES } else { params.avg },
        ..*params
    });
    let (mean, found_percent) = (average(|run| run.mean), 100.0 * average(|run| run.found_share));
    Row { name, chunker: *params, target: params.target(), mean, found_percent, published_percent, resync }
}
