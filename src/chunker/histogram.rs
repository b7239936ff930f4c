//! Measured chunk sizes, beside what theory expects.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::cutter::Cut;
use super::distribution::{Bin, Distribution};
use super::params::{InvalidSettings, Params};
use super::theory;
use crate::units::ratio;

const BUCKETS: u64 = 16;
/// How many chunks are simulated where theory has no formula.
const SAMPLES_FOR_REPORT: usize = 200_000;
/// Lengths are kept to this many leading bits, so quantiles are right to 0.2%.
const PRECISION_BITS: u32 = 10;

/// Counts chunk lengths in bounded memory.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Histogram {
    /// By rounded length.
    counts: BTreeMap<u64, Count>,
    at_max: u64,
    end_chunks: u64,
    end_bytes: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Count {
    chunks: u64,
    bytes: u64,
}

/// A size distribution in a few numbers. Lengths are bytes.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SizeSummary {
    /// The average length.
    pub mean: f64,
    /// The standard deviation of the lengths.
    pub stddev: f64,
    /// Half of the chunks are shorter than this.
    pub median: f64,
    /// 98% of the chunks are shorter than this.
    pub p98: f64,
    /// The share that reached max without a cut, whether or not they then regressed.
    pub share_at_max: f64,
}

/// The chunks of at least `from` and under `to` bytes.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Bucket {
    /// The least length in it.
    pub from: u64,
    /// The first length that is too long for it.
    pub to: u64,
    /// How many were measured.
    pub chunks: u64,
    /// The share of all chunks that theory puts here, from 0 to 1.
    pub expected_share: f64,
}

/// Measured sizes and theory's, for one chunker.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SizeReport {
    /// The chunker.
    pub chunker: Params,
    /// Chunks that their content ended. Only these are in `measured` and `buckets`.
    pub content_chunks: u64,
    /// Chunks that the end of a file, or a hole, cut short.
    pub end_chunks: u64,
    /// The size of those.
    pub end_bytes: u64,
    /// What the chunks were like.
    pub measured: SizeSummary,
    /// What they would be like on random data.
    pub expected: SizeSummary,
    /// Shortest first.
    pub buckets: Vec<Bucket>,
}

impl Histogram {
    pub fn add(&mut self, len: u64, cut: Cut) {
        if cut == Cut::End {
            self.end_chunks += 1;
            self.end_bytes += len;
            return;
        }
        self.at_max += u64::from(cut == Cut::Max);
        let dropped_bits = (len.max(1).ilog2() + 1).saturating_sub(PRECISION_BITS);
        let count = self.counts.entry(len >> dropped_bits << dropped_bits).or_default();
        count.chunks += 1;
        count.bytes += len;
    }

    pub fn report(&self, params: &Params) -> SizeReport {
        let expected = theory::distribution(params, SAMPLES_FOR_REPORT);
        SizeReport {
            chunker: *params,
            content_chunks: self.content_chunks(),
            end_chunks: self.end_chunks,
            end_bytes: self.end_bytes,
            measured: summarize(&self.distribution()),
            expected: summarize(&expected),
            buckets: self.buckets(params, &expected),
        }
    }

    fn content_chunks(&self) -> u64 {
        self.counts.values().map(|count| count.chunks).sum()
    }

    fn distribution(&self) -> Distribution {
        let total = self.content_chunks();
        let bin = |count: &Count| Bin { length: ratio(count.bytes, count.chunks), share: ratio(count.chunks, total) };
        Distribution { bins: self.counts.values().map(bin).collect(), share_at_max: ratio(self.at_max, total) }
    }

    fn buckets(&self, params: &Params, expected: &Distribution) -> Vec<Bucket> {
        // The last bucket takes the thin tail, so that a far max does not squash the picture.
        let top = (expected.quantile(0.999) as u64).clamp(params.min, params.max);
        let width = ((top - params.min) / BUCKETS).max(1).next_power_of_two();
        let mut buckets: Vec<_> = (params.min..top.max(params.min + 1))
            .step_by(width as usize)
            .map(|from| Bucket { from, to: from + width, chunks: 0, expected_share: 0.0 })
            .collect();
        let last = buckets.len() - 1;
        buckets[last].to = params.max + 1;
        let bucket_of = |length: u64| ((length.saturating_sub(params.min) / width) as usize).min(last);
        for count in self.counts.values() {
            buckets[bucket_of(count.bytes / count.chunks.max(1))].chunks += count.chunks;
        }
        for bin in &expected.bins {
            buckets[bucket_of(bin.length as u64)].expected_share += bin.share;
        }
        buckets
    }
}

impl Params {
    /// The sizes that theory expects on random data.
    pub fn expected_sizes(&self) -> Result<SizeSummary, InvalidSettings> {
        self.validate()?;
        Ok(Histogram::default().report(self).expected)
    }
}

fn summarize(distribution: &Distribution) -> SizeSummary {
    // `sum` would give -0.0 when there are no chunks.
    let mean = distribution.bins.iter().fold(0.0, |sum, bin| sum + bin.length * bin.share);
    let variance =
        distribution.bins.iter().fold(0.0, |sum, bin| sum + (bin.length - mean).powi(2) * bin.share.max(0.0));
    SizeSummary {
        mean,
        stddev: variance.sqrt(),
        median: distribution.quantile(0.5),
        p98: distribution.quantile(0.98),
        share_at_max: distribution.share_at_max,
    }
}
