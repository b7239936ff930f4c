//! A cut rule as a threshold: a chunk ends at length x when the hash there is below `at(x)`.

use super::params::{Params, Rule};

const TWO_TO_64: f64 = 18_446_744_073_709_551_616.0;
/// `regress4` has this many weaker tests, each with twice the threshold of the one before.
pub(super) const WEAKER_TESTS: u64 = 4;
/// The threshold of the weakest test, as a multiple of the rule's own.
pub(super) const WEAKEST_FACTOR: u64 = 1 << WEAKER_TESTS;

/// The chance of a cut in 64-bit fixed point. It never falls as the chunk grows.
#[derive(Clone, Copy)]
pub(super) enum Threshold {
    /// The chance is `strict` below the length `switch`, and `loose` from there on.
    Stepped { strict: u64, loose: u64, switch: u64 },
    /// The chance grows from the length `origin` on, as in a Weibull distribution of this shape and scale.
    Rising { shape: u32, origin: u64, scale: u64 },
}

/// The quotient in 64-bit fixed point, held just below one.
fn fraction(numerator: u128, denominator: u128) -> u64 {
    u64::try_from((numerator << 64) / denominator).unwrap_or(u64::MAX)
}

impl Threshold {
    pub fn new(params: &Params) -> Threshold {
        let Params { min, scale, .. } = *params;
        let normalized = |level: u32| Threshold::Stepped {
            strict: fraction(1, u128::from(scale) << level),
            loose: fraction(1 << level, scale.into()),
            switch: min + scale / 2,
        };
        match params.rule {
            Rule::Exponential | Rule::Fixed => normalized(0),
            Rule::Nc1 => normalized(1),
            Rule::Nc2 => normalized(2),
            Rule::Nc3 => normalized(3),
            Rule::Weibull2 => Threshold::Rising { shape: 2, origin: min, scale },
            Rule::Weibull3 => Threshold::Rising { shape: 3, origin: min, scale },
            Rule::Chopped2 => Threshold::Rising { shape: 2, origin: 0, scale },
            Rule::Chopped3 => Threshold::Rising { shape: 3, origin: 0, scale },
            // Only theory uses this one: a mask of n bits matches once in 2^n.
            Rule::Fastcdc => {
                let (strict, loose) = fastcdc_masks(params);
                let chance = |mask: u64| fraction(1, 1 << mask.count_ones());
                Threshold::Stepped { strict: chance(strict), loose: chance(loose), switch: params.avg }
            }
        }
    }

    pub fn at(&self, length: u64) -> u64 {
        match *self {
            Threshold::Stepped { strict, switch, .. } if length < switch => strict,
            Threshold::Stepped { loose, .. } => loose,
            Threshold::Rising { shape, origin, scale } => {
                let grown = u128::from(length.saturating_sub(origin));
                fraction(u128::from(shape) * grown.pow(shape - 1), u128::from(scale).pow(shape))
            }
        }
    }

    /// The chance at `length`, for theory.
    pub fn chance(&self, length: f64) -> f64 {
        match *self {
            Threshold::Stepped { .. } => self.at(length as u64) as f64 / TWO_TO_64,
            Threshold::Rising { shape, origin, scale } => {
                let grown = (length - origin as f64).max(0.0) / scale as f64;
                f64::from(shape) * grown.powi(shape as i32 - 1) / scale as f64
            }
        }
    }

    /// The chances summed from zero to `length`.
    pub fn hazard(&self, length: f64) -> f64 {
        match *self {
            Threshold::Stepped { strict, loose, switch } => {
                let early = length.min(switch as f64);
                (early * strict as f64 + (length - early) * loose as f64) / TWO_TO_64
            }
            Threshold::Rising { shape, origin, scale } => {
                ((length - origin as f64).max(0.0) / scale as f64).powi(shape as i32)
            }
        }
    }
}

/// The strict mask, which applies below avg, and the loose one.
pub(super) fn fastcdc_masks(params: &Params) -> (u64, u64) {
    fastcdc::v2020::select_masks(params.avg as usize, fastcdc::v2020::Normalization::Level1)
}
