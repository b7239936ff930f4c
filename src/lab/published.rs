//! The results that Donovan Baarda published for his experiment with random edits.

use crate::chunker::{AtMax, Rule, Settings};

// The mean lengths of his edits.
pub const COPY_BYTES: u64 = 16384;
pub const INSERT_BYTES: u64 = 8192;
pub const DELETE_BYTES: u64 = 4096;

/// His table: rule, what happens at max, min, max, t, and the percentage that he found.
const TABLE: [(Rule, AtMax, u64, u64, u64, f64); 16] = [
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

pub struct Published {
    pub settings: Settings,
    pub found_percent: f64,
}

pub fn results() -> [Published; TABLE.len()] {
    TABLE.map(|(rule, at_max, min, max, target, found_percent)| {
        let settings = Settings {
            rule: Some(rule),
            at_max: Some(at_max),
            min: Some(min),
            max: Some(max),
            target: Some(target),
            ..Settings::default()
        };
        Published { settings, found_percent }
    })
}
