//! Chunking on one core, beside the `fastcdc` and `gearhash` crates, on random bytes and at an equal min.
//!
//! The three take turns, so that a machine which slows down slows them all. Each figure is the median of the rounds.

use std::hint::black_box;
use std::time::Instant;

use cdcbak::chunker::{Chunker, Rule, Settings};

const AVG: usize = 128 << 10;
const ROUNDS: usize = 21;
const GEAR_RULES: [Rule; 8] = [
    Rule::Exponential,
    Rule::Nc1,
    Rule::Nc2,
    Rule::Nc3,
    Rule::Weibull2,
    Rule::Weibull3,
    Rule::Chopped2,
    Rule::Chopped3,
];

/// The same work as our default: skip min, then test every position, up to max.
fn gearhash_chunks(mut data: &[u8]) -> usize {
    let mut chunks = 0;
    while data.len() > AVG / 2 {
        let scanned = &data[AVG / 2..data.len().min(4 * AVG)];
        let found = gearhash::Hasher::default().next_match(scanned, 0xFFFF << 48);
        data = &data[AVG / 2 + found.unwrap_or(scanned.len())..];
        chunks += 1;
    }
    chunks
}

fn fastcdc_chunks(data: &[u8]) -> usize {
    fastcdc::v2020::FastCDC::new(data, AVG / 2, AVG, 4 * AVG).count()
}

fn gigabytes_per_second(data: &[u8], count_chunks: impl Fn(&[u8]) -> usize) -> f64 {
    let started = Instant::now();
    black_box(count_chunks(black_box(data)));
    data.len() as f64 / started.elapsed().as_secs_f64() / 1e9
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn main() {
    let mut data = vec![0; 64 << 20];
    blake3::Hasher::new().finalize_xof().fill(&mut data);
    for rule in GEAR_RULES {
        let mut settings = Settings::default();
        settings.rule = Some(rule);
        settings.min = Some(AVG as u64 / 2);
        let chunker = Chunker::new(settings.solve().unwrap()).unwrap();
        let mut rounds = [Vec::new(), Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            rounds[0].push(gigabytes_per_second(&data, |data| chunker.slice(data).count()));
            rounds[1].push(gigabytes_per_second(&data, gearhash_chunks));
            rounds[2].push(gigabytes_per_second(&data, fastcdc_chunks));
        }
        let [ours, gearhash, fastcdc] = rounds.map(median);
        println!(
            "{:12} {ours:.2} GB/s: {:.2} x gearhash ({gearhash:.2}), {:.2} x fastcdc ({fastcdc:.2})",
            format!("{rule:?}"),
            ours / gearhash,
            ours / fastcdc
        );
    }
}
