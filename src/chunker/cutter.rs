//! The one scanning loop that serves every hash, rule and way of handling max.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::hashes::{Buzhash, Draws, Gear, RabinKarp, RollingHash, Rollsum};
use super::lanes::STRETCH_BYTES;
use super::params::{AtMax, Hash, InvalidSettings, Params, Rule};
use super::rule::{Threshold, fastcdc_masks};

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
        let (available, max) = (data.len() - start, self.params.max as usize);
        match &self.scanner {
            Scanner::Gear(hash) => self.scan(hash, data, start),
            Scanner::RabinKarp(hash) => self.scan(hash, data, start),
            Scanner::Buzhash(hash) => self.scan(hash, data, start),
            Scanner::Rollsum(hash) => self.scan(hash, data, start),
            Scanner::Fixed if available < max => (available, Cut::End),
            Scanner::Fixed => (max, Cut::Max),
            Scanner::Fastcdc { table, shifted_table } => {
                let (min, avg) = (self.params.min as usize, self.params.avg as usize);
                let (strict, loose) = fastcdc_masks(&self.params);
                let rest = &data[start..];
                let (_, len) = fastcdc::v2020::cut_gear(
                    rest,
                    min,
                    avg,
                    max,
                    strict,
                    loose,
                    strict << 1,
                    loose << 1,
                    table,
                    shifted_table,
                );
                (
                    len,
                    if len == max {
                        Cut::Max
                    } else if len == available {
                        Cut::End
                    } else {
                        Cut::Content
                    },
                )
            }
        }
    }

    fn scan(&self, hash: &impl RollingHash, data: &[u8], start: usize) -> (usize, Cut) {
        let threshold_at = |end: usize| self.threshold.at((end - start) as u64);
        let first = start + (self.params.min as usize).max(1);
        let max_end = start + self.params.max as usize;
        let limit = max_end.min(data.len() + 1);
        for stretch_start in (first..limit).step_by(STRETCH_BYTES) {
            let stretch = stretch_start..limit.min(stretch_start + STRETCH_BYTES);
            // The threshold never falls, so its last value bounds the whole stretch.
            let bound = threshold_at(stretch.end - 1);
            if hash.may_fall_below(data, stretch.clone(), bound)
                && let Some(end) = hash.find(data, stretch, |end, value| value < bound && value < threshold_at(end))
            {
                return (end - start, Cut::Content);
            }
        }
        if data.len() < max_end {
            return (data.len() - start, Cut::End);
        }

        // Few chunks get here, so regression is a second scan of those alone.
        let (mut best_end, mut best_rank) = (max_end, u64::MAX);
        let mut consider = |end, rank| {
            if rank <= best_rank {
                (best_end, best_rank) = (end, rank);
            }
            false
        };
        let bound = threshold_at(max_end).saturating_mul(16);
        match self.params.at_max {
            AtMax::Truncate => None,
            AtMax::Regress => hash.find(data, first..max_end + 1, consider),
            AtMax::Regress4 => hash.find(data, first..max_end, |end, value| {
                let class = || (1..=4).find(|class| value < threshold_at(end).saturating_mul(1 << class));
                value < bound && class().is_some_and(|class| consider(end, class))
            }),
        };
        (best_end - start, Cut::Max)
    }
}
