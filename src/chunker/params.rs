//! The integers that fix every cut. They are stored, so no cut depends on floating point.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::units::exact_size;

pub(crate) const MAX_CHUNK_BYTES: u64 = 64 << 20;
pub(super) const MIN_AVG_BYTES: u64 = 64;
const MIN_WINDOW_BYTES: u64 = 8;
pub(super) const MAX_WINDOW_BYTES: usize = 4096;
/// Keeps the cube of the scale within 128 bits.
pub(super) const MAX_SCALE: u64 = 1 << 40;

// Repositories store the types below by position: variants may only be appended, and fields not changed.

/// The rolling hash over the last few bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Hash {
    /// 64-bit Gear, over 64 bytes
    #[default]
    Gear,
    /// 32-bit Gear, over 32 bytes
    Gear32,
    /// Polynomial hash modulo 2^64
    Rabinkarp,
    /// Rotate and xor
    Buzhash,
    /// The two sums of rsync and bup, with a table and mixing
    Rollsum,
}

/// How the chance of a cut depends on the chunk's length so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Rule {
    /// The same chance at every length
    #[default]
    Exponential,
    /// Normalized chunking, level 1
    Nc1,
    /// Normalized chunking, level 2
    Nc2,
    /// Normalized chunking, level 3
    Nc3,
    /// A chance that rises in a line from min
    Weibull2,
    /// A chance that rises with the square from min
    Weibull3,
    /// A chance that rises in a line from zero, cut off below min
    Chopped2,
    /// A chance that rises with the square from zero, cut off below min
    Chopped3,
    /// FastCDC 2020 as published, with its own hash
    Fastcdc,
    /// Equal pieces, whatever the content
    Fixed,
}

/// Where a chunk ends when it reaches the largest size without a cut.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AtMax {
    /// Right there
    Truncate,
    /// At the last position that passed the strongest of four weaker tests
    Regress4,
    /// At the position with the smallest hash
    #[default]
    Regress,
}

/// Chunker settings that cannot work; the text names what would.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidSettings(pub(super) String);

/// Solved chunker settings, from [`Settings::solve`](super::Settings::solve). Sizes are bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Params {
    /// The rolling hash.
    pub hash: Hash,
    /// How many bytes the hash covers.
    pub window: u32,
    /// Which hashes end a chunk.
    pub rule: Rule,
    /// What happens to a chunk that reaches `max` without a cut.
    pub at_max: AtMax,
    /// No chunk is shorter, but for the last.
    pub min: u64,
    /// The mean on random data; for `fastcdc`, the value of its own `avg` parameter.
    pub avg: u64,
    /// No chunk is longer.
    pub max: u64,
    /// The rule's free parameter: t, or L for the Weibull rules.
    pub scale: u64,
}

impl Hash {
    /// The window of a hash that has no choice in it.
    pub(super) fn fixed_window(self) -> Option<u32> {
        match self {
            Hash::Gear => Some(64),
            Hash::Gear32 => Some(32),
            _ => None,
        }
    }
}

impl Rule {
    /// Whether the rule is a chance of a cut, and so combines with any hash and any [`AtMax`].
    pub(super) fn has_probability(self) -> bool {
        !matches!(self, Rule::Fastcdc | Rule::Fixed)
    }

    /// Γ(1 + 1/k), the ratio of t to the scale.
    pub(super) fn target_per_scale(self) -> f64 {
        match self {
            Rule::Weibull2 | Rule::Chopped2 => 0.886_226_925_452_758,
            Rule::Weibull3 | Rule::Chopped3 => 0.892_979_511_569_249,
            _ => 1.0,
        }
    }
}

pub(super) fn within(flag: &str, value: u64, low: u64, high: u64) -> Result<(), InvalidSettings> {
    if (low..=high).contains(&value) {
        return Ok(());
    }
    let [value, low, high] = [value, low, high].map(exact_size);
    Err(InvalidSettings(format!("{flag} is {value}, but with these settings it must be from {low} to {high}")))
}

impl Params {
    /// The target length t.
    pub(crate) fn target(&self) -> u64 {
        (self.scale as f64 * self.rule.target_per_scale()).round() as u64
    }

    /// Stored values are input like any other, so every chunker starts here.
    pub(crate) fn validate(&self) -> Result<(), InvalidSettings> {
        within("--max", self.max, MIN_AVG_BYTES, MAX_CHUNK_BYTES)?;
        let largest_min = if self.rule == Rule::Fixed { self.max } else { self.max - 1 };
        within("--min", self.min, 0, largest_min)?;
        within("--target", self.scale, 1, MAX_SCALE)?;
        if self.hash.fixed_window().is_some_and(|only| only != self.window) {
            return Err(InvalidSettings("only --hash rabinkarp, buzhash and rollsum take a --window".into()));
        }
        within("--window", self.window.into(), MIN_WINDOW_BYTES, MAX_WINDOW_BYTES as u64)?;
        if self.rule == Rule::Fastcdc {
            self.validate_for_fastcdc()?;
        }
        Ok(())
    }

    fn validate_for_fastcdc(&self) -> Result<(), InvalidSettings> {
        use fastcdc::v2020::{AVERAGE_MAX, AVERAGE_MIN, MAXIMUM_MAX, MAXIMUM_MIN, MINIMUM_MAX, MINIMUM_MIN};
        within("--avg", self.avg, AVERAGE_MIN as u64, AVERAGE_MAX as u64)?;
        within("--min", self.min, MINIMUM_MIN as u64, self.avg.min(MINIMUM_MAX as u64))?;
        within("--max", self.max, self.avg.max(MAXIMUM_MIN as u64), MAXIMUM_MAX as u64)?;
        if [self.min, self.avg, self.max].iter().any(|bytes| bytes % 2 == 1) {
            return Err(InvalidSettings("fastcdc needs even numbers for --min, --avg and --max".into()));
        }
        Ok(())
    }
}

fn name(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

/// The command-line flags that choose these settings.
impl fmt::Display for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "--chunker {} --avg {}", name(self.rule), exact_size(self.avg))?;
        if self.rule != Rule::Fixed {
            write!(f, " --min {} --max {}", exact_size(self.min), exact_size(self.max))?;
        }
        if self.rule.has_probability() && self.at_max != AtMax::default() {
            write!(f, " --at-max {}", name(self.at_max))?;
        }
        if self.hash != Hash::default() {
            write!(f, " --hash {}", name(self.hash))?;
        }
        if self.hash.fixed_window().is_none() {
            write!(f, " --window {}", self.window)?;
        }
        Ok(())
    }
}
