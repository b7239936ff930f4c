//! Tunes a chunker until it cuts the user's data as often as another does.

use anyhow::Result;

use crate::chunker::{Params, Rule, Settings};

const TOLERANCE: f64 = 0.005;
const ATTEMPTS: usize = 7;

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
    let even = |bytes: f64| Some(bytes as u64 / 2 * 2);
    let grid = (12..=36).flat_map(|avg| (1..32).map(move |min| (mean * f64::from(avg) / 32.0, f64::from(min) / 32.0)));
    let miss = |(avg, min_share): (f64, f64)| {
        let settings = Settings {
            rule: Some(Rule::Fastcdc),
            avg: even(avg),
            min: even(avg * min_share),
            max: Some(max),
            ..Settings::default()
        };
        let params = settings.solve().ok()?;
        // Among those that come near, the one whose min is nearest the published quarter.
        Some(((params.expected_sizes().ok()?.mean / mean - 1.0).abs() + (min_share - 0.25).abs() / 100.0, params))
    };
    grid.filter_map(miss).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, params)| params)
}

/// The settings nearest `params` in shape for which `count_cuts` gives about `wanted`.
pub fn tune(params: Params, wanted: u64, count_cuts: impl Fn(&Params) -> Result<u64>) -> Result<Params> {
    let excess =
        |params: &Params| Ok::<_, anyhow::Error>(((count_cuts(params)? + 1) as f64 / (wanted + 1) as f64).ln());
    // The secant method, on logarithms of the size and of the excess of cuts.
    let (mut size, mut miss, mut slope) = (0.0, excess(&params)?, -1.0);
    let mut best = (miss.abs(), params);
    for _ in 0..ATTEMPTS {
        let next_size: f64 = size - (miss / slope).clamp(-0.7, 0.7);
        let Some(next) = scaled(&params, next_size.exp()).filter(|_| best.0 > TOLERANCE) else { break };
        let next_miss = excess(&next)?;
        slope = ((next_miss - miss) / (next_size - size)).clamp(-4.0, -0.5);
        (size, miss) = (next_size, next_miss);
        if miss.abs() < best.0 {
            best = (miss.abs(), next);
        }
    }
    Ok(best.1)
}
