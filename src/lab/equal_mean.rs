//! Tunes a chunker until it cuts the user's data as often as another does.

use anyhow::Result;

use crate::chunker::{Params, Rule, Settings};

const TOLERANCE: f64 = 0.005;
const ATTEMPTS: usize = 7;
/// On the logarithmic scale, so one attempt at most about doubles or halves the size.
const MAX_STEP: f64 = 0.7;
/// FastCDC as published has its min at this share of its avg.
const PUBLISHED_MIN_SHARE: f64 = 0.25;

struct Candidate {
    params: Params,
    /// How far it is from what is wanted.
    miss: f64,
}

/// The same shape, at `factor` times the size.
fn scaled(params: &Params, factor: f64) -> Option<Params> {
    let scale = |bytes: u64| Some((bytes as f64 * factor).round() as u64);
    let shape =
        Settings { avg: scale(params.avg), min: scale(params.min), max: scale(params.max), ..Settings::default() };
    match params.rule {
        Rule::Fastcdc => fastcdc_with_mean(params.avg as f64 * factor, params.max),
        rule => shape.for_rule(rule).solve_over(params).ok(),
    }
}

/// FastCDC's masks come in powers of two, so its mean is set through where it switches and its min.
fn fastcdc_with_mean(mean: f64, max: u64) -> Option<Params> {
    let mut candidates = Vec::new();
    // Both go in thirty-seconds: avg of the mean, and min of avg.
    for avg_parts in 12..=36 {
        for min_parts in 1..32 {
            let avg = mean * f64::from(avg_parts) / 32.0;
            let min_share = f64::from(min_parts) / 32.0;
            let Some(params) = fastcdc(avg * min_share, avg, max) else { continue };
            let Ok(expected) = params.expected_sizes() else { continue };
            // Among those that come near, the one whose min is nearest the published share wins.
            let miss = (expected.mean / mean - 1.0).abs() + (min_share - PUBLISHED_MIN_SHARE).abs() / 100.0;
            candidates.push(Candidate { params, miss });
        }
    }
    candidates.into_iter().min_by(|a, b| a.miss.total_cmp(&b.miss)).map(|best| best.params)
}

fn fastcdc(min: f64, avg: f64, max: u64) -> Option<Params> {
    let even = |bytes: f64| bytes as u64 / 2 * 2;
    let settings = Settings {
        rule: Some(Rule::Fastcdc),
        avg: Some(even(avg)),
        min: Some(even(min)),
        max: Some(max),
        ..Settings::default()
    };
    settings.solve().ok()
}

/// The settings nearest `params` in shape for which `count_cuts` gives about `wanted`.
pub fn tune(params: Params, wanted: u64, count_cuts: impl Fn(&Params) -> Result<u64>) -> Result<Params> {
    let log_excess_of = |params: &Params| -> Result<f64> {
        let cuts = count_cuts(params)?;
        Ok(((cuts + 1) as f64 / (wanted + 1) as f64).ln())
    };
    // The secant method, on logarithms of the size and of the excess of cuts.
    let mut log_size: f64 = 0.0;
    let mut log_excess = log_excess_of(&params)?;
    // The first guess is that twice the size gives half the cuts.
    let mut slope = -1.0;
    let mut best = Candidate { params, miss: log_excess.abs() };
    for _ in 0..ATTEMPTS {
        if best.miss <= TOLERANCE {
            break;
        }
        let next_log_size = log_size - (log_excess / slope).clamp(-MAX_STEP, MAX_STEP);
        let Some(next) = scaled(&params, next_log_size.exp()) else { break };
        let next_log_excess = log_excess_of(&next)?;
        // Counts are noisy, so the slope is held to what is plausible.
        slope = ((next_log_excess - log_excess) / (next_log_size - log_size)).clamp(-4.0, -0.5);
        log_size = next_log_size;
        log_excess = next_log_excess;
        if log_excess.abs() < best.miss {
            best = Candidate { params: next, miss: log_excess.abs() };
        }
    }
    Ok(best.params)
}
