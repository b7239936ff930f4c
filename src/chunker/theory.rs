//! The chunk sizes that ideal, uniformly random hashes would give.

use super::distribution::{Bin, Distribution};
use super::params::{AtMax, Params, Rule};
use super::rule::Threshold;
use super::simulate::simulate;

const STEPS: usize = 4096;
/// The solver asks for many means, so each gets a short simulation.
const SAMPLES_FOR_MEAN: usize = 40_000;
/// Below this share at max, a first-order allowance for regression is off by under 0.5%.
const RARELY_AT_MAX: f64 = 0.004;
/// A summed chance past which no chunk survives.
const CERTAIN_HAZARD: f64 = 30.0;

pub(super) fn mean(params: &Params) -> f64 {
    distribution(params, SAMPLES_FOR_MEAN).bins.iter().map(|bin| bin.length * bin.share).sum()
}

/// `samples` bounds the work for the settings that have no formula.
pub(super) fn distribution(params: &Params, samples: usize) -> Distribution {
    let (min, max) = (params.min as f64, params.max as f64);
    if params.rule == Rule::Fixed {
        return Distribution { bins: vec![Bin { length: max, share: 1.0 }], share_at_max: 1.0 };
    }
    let threshold = Threshold::new(params);
    let hazard = |length| threshold.hazard(length) - threshold.hazard(min);
    // This is the share of chunks that reach a length without a cut.
    let survival = |length: f64| (-hazard(length)).exp();
    let share_at_max = survival(max);
    if params.at_max != AtMax::Truncate && share_at_max > RARELY_AT_MAX {
        return simulate(params, samples);
    }

    // Spend the steps where chunks end, however far off max is.
    let mut span = max - min;
    while span > 1.0 && hazard(min + span / 2.0) > CERTAIN_HAZARD {
        span /= 2.0;
    }
    let step = span / STEPS as f64;
    // The smallest hash is as likely in one place as in another.
    let regressed = if params.at_max == AtMax::Regress { share_at_max } else { 0.0 };
    let mut bins = Vec::with_capacity(STEPS + 1);
    for index in 0..STEPS {
        let from = min + index as f64 * step;
        let share = survival(from) - survival(from + step) + regressed / STEPS as f64;
        bins.push(Bin { length: from + step / 2.0, share });
    }
    bins.push(Bin { length: max, share: survival(min + span) - regressed });
    Distribution { bins, share_at_max }
}
