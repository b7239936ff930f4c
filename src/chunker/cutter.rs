//! The one scanning loop that serves every hash, rule and way of handling max.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::hashes::{Buzhash, Draws, Gear, RabinKarp, RollingHash, Rollsum};
use super::lanes::STRETCH_BYTES;
use super::params::{AtMax, Hash, InvalidSettings, Params, Rule};
use super::rule::{Threshold, WEAKER_TESTS, WEAKEST_FACTOR, fastcdc_masks};

// Repositories store it by position.
/// Why a chunk ends where it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cut {
    /// The hash passed the rule's test.
    Content,
    /// The chunk reached max, and was truncated or regressed.
    Max,
    /// The input ended.
    End,
}

/// A chunk's place in its input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Chunk {
    /// Where it starts, in bytes.
    pub offset: u64,
    /// Its length in bytes.
    pub len: usize,
    /// What ended it.
    pub cut: Cut,
}

pub(super) enum Scanner {
    Gear(Gear),
    RabinKarp(RabinKarp),
    Buzhash(Buzhash),
    Rollsum(Rollsum),
    Fastcdc { table: Cow<'static, [u64]>, shifted_table: Cow<'static, [u64]> },
    Fixed,
}

/// Cuts slices and streams into chunks.
pub struct Chunker {
    params: Params,
    pub(super) threshold: Threshold,
    pub(super) scanner: Scanner,
}

impl Chunker {
    /// The chunker of an unencrypted repository.
    pub fn new(params: Params) -> Result<Chunker, InvalidSettings> {
        Chunker::build(params, &[0; 32])
    }

    /// A chunker whose cuts depend on a secret.
    pub fn keyed(params: Params, key: &[u8; 32]) -> Result<Chunker, InvalidSettings> {
        if params.rule == Rule::Fastcdc {
            let reason =
                "fastcdc's table is public, so an encrypted repository cannot use it; choose another --chunker";
            return Err(InvalidSettings(reason.into()));
        }
        Chunker::build(params, key)
    }

    fn build(params: Params, key: &[u8; 32]) -> Result<Chunker, InvalidSettings> {
        params.validate()?;
        let draws = &mut Draws::new(key);
        let scanner = match (params.rule, params.hash) {
            (Rule::Fixed, _) => Scanner::Fixed,
            (Rule::Fastcdc, _) => {
                let (table, shifted_table) = fastcdc::v2020::get_gear_with_seed(0);
                Scanner::Fastcdc { table, shifted_table }
            }
            (_, Hash::Gear | Hash::Gear32) => Scanner::Gear(Gear::new(draws, params.window)),
            (_, Hash::Rabinkarp) => Scanner::RabinKarp(RabinKarp::new(draws, params.window as usize)),
            (_, Hash::Buzhash) => Scanner::Buzhash(Buzhash::new(draws, params.window as usize)),
            (_, Hash::Rollsum) => Scanner::Rollsum(Rollsum::new(draws, params.window)),
        };
        Ok(Chunker { params, threshold: Threshold::new(&params), scanner })
    }

    /// The settings that it was made with.
    pub fn params(&self) -> &Params {
        &self.params
    }

    /// The length of the chunk at `start`. `data` must hold a window of the bytes before it, where
    /// the stream has them. [`Cut::End`] means that `data` ran out before a cut was found.
    pub(super) fn cut(&self, data: &[u8], start: usize) -> (usize, Cut) {
        let available = data.len() - start;
        let max = self.params.max as usize;
        match &self.scanner {
            Scanner::Gear(hash) => self.scan(hash, data, start),
            Scanner::RabinKarp(hash) => self.scan(hash, data, start),
            Scanner::Buzhash(hash) => self.scan(hash, data, start),
            Scanner::Rollsum(hash) => self.scan(hash, data, start),
            Scanner::Fixed if available < max => (available, Cut::End),
            Scanner::Fixed => (max, Cut::Max),
            Scanner::Fastcdc { table, shifted_table } => self.cut_with_fastcdc(&data[start..], table, shifted_table),
        }
    }

    fn cut_with_fastcdc(&self, rest: &[u8], table: &[u64], shifted_table: &[u64]) -> (usize, Cut) {
        let [min, avg, max] = [self.params.min, self.params.avg, self.params.max].map(|bytes| bytes as usize);
        let (strict, loose) = fastcdc_masks(&self.params);
        let (_, len) =
            fastcdc::v2020::cut_gear(rest, min, avg, max, strict, loose, strict << 1, loose << 1, table, shifted_table);
        let cut = if len == max {
            Cut::Max
        } else if len == rest.len() {
            Cut::End
        } else {
            Cut::Content
        };
        (len, cut)
    }

    fn scan(&self, hash: &impl RollingHash, data: &[u8], start: usize) -> (usize, Cut) {
        let threshold_at = |end: usize| self.threshold.at((end - start) as u64);
        let first_end = start + (self.params.min as usize).max(1);
        let max_end = start + self.params.max as usize;
        let limit = max_end.min(data.len() + 1);
        for stretch_start in (first_end..limit).step_by(STRETCH_BYTES) {
            let stretch = stretch_start..limit.min(stretch_start + STRETCH_BYTES);
            // The threshold never falls, so its last value bounds the whole stretch.
            let bound = threshold_at(stretch.end - 1);
            let rest = stretch.start + hash.ruled_out(data, stretch.clone(), bound)..stretch.end;
            if !rest.is_empty()
                && let Some(end) = hash.find(data, rest, |end, value| value < bound && value < threshold_at(end))
            {
                return (end - start, Cut::Content);
            }
        }
        if data.len() < max_end {
            return (data.len() - start, Cut::End);
        }

        // Few chunks get here, so regression is a second scan of those alone.
        let end = match self.params.at_max {
            AtMax::Truncate => None,
            AtMax::Regress => end_of_smallest_hash(hash, data, first_end..max_end + 1),
            AtMax::Regress4 => end_passing_weaker_test(hash, data, first_end..max_end, threshold_at),
        };
        (end.unwrap_or(max_end) - start, Cut::Max)
    }
}

/// Of equal hashes, the last wins.
fn end_of_smallest_hash(hash: &impl RollingHash, data: &[u8], ends: Range<usize>) -> Option<usize> {
    let mut best_end = None;
    let mut smallest = u64::MAX;
    hash.visit(data, ends, |end, value| {
        if value <= smallest {
            best_end = Some(end);
            smallest = value;
        }
    });
    best_end
}

/// The last end that passes the strongest of the weaker tests that any end passes. Test 1 is the strongest.
fn end_passing_weaker_test(
    hash: &impl RollingHash,
    data: &[u8],
    ends: Range<usize>,
    threshold_at: impl Fn(usize) -> u64,
) -> Option<usize> {
    // One comparison with this turns most hashes away.
    let bound = threshold_at(ends.end).saturating_mul(WEAKEST_FACTOR);
    let mut best_end = None;
    let mut best_test = u64::MAX;
    hash.visit(data, ends, |end, value| {
        if value < bound
            && let Some(test) = (1..=WEAKER_TESTS).find(|test| value < threshold_at(end).saturating_mul(1 << test))
            && test <= best_test
        {
            best_end = Some(end);
            best_test = test;
        }
    });
    best_end
}
