//! The plain byte-by-byte chunker that defines the cuts, and the tests that hold the tuned one to it.

use std::io::Read;

use clap::ValueEnum;
use proptest::prelude::*;

use super::cutter::Scanner;
use super::hashes::RollingHash;
use super::{AtMax, Chunker, Hash, Params, Rng, Rule};

/// The hash after each byte, rolled once through the whole input.
fn all_hashes(hash: &impl RollingHash, data: &[u8]) -> Vec<u64> {
    let leaving = std::iter::repeat_n(&0, hash.window()).chain(data);
    let mut state = hash.initial();
    let mut hashes = Vec::with_capacity(data.len());
    for (&entering, &leaving) in data.iter().zip(leaving) {
        state = hash.roll(state, leaving, entering);
        hashes.push(hash.digest(state));
    }
    hashes
}

fn reference_lengths(chunker: &Chunker, data: &[u8]) -> Vec<usize> {
    let hashes = match &chunker.scanner {
        Scanner::Gear(hash) => all_hashes(hash, data),
        Scanner::RabinKarp(hash) => all_hashes(hash, data),
        Scanner::Buzhash(hash) => all_hashes(hash, data),
        Scanner::Rollsum(hash) => all_hashes(hash, data),
        _ => unreachable!("only rules with a probability have a reference"),
    };
    let mut lengths = Vec::new();
    let mut rest = &hashes[..];
    while !rest.is_empty() {
        let len = first_length(chunker, rest);
        lengths.push(len);
        rest = &rest[len..];
    }
    lengths
}

/// The length of the chunk whose first byte gave `hashes[0]`.
fn first_length(chunker: &Chunker, hashes: &[u64]) -> usize {
    let params = chunker.params();
    let (min, max) = (params.min.max(1) as usize, params.max as usize);
    let passes = |len: usize, factor| hashes[len - 1] < chunker.threshold.at(len as u64).saturating_mul(factor);
    if let Some(len) = (min..max.min(hashes.len() + 1)).find(|&len| passes(len, 1)) {
        return len;
    }
    if hashes.len() < max {
        return hashes.len();
    }
    match params.at_max {
        AtMax::Truncate => max,
        AtMax::Regress => (min..=max).rev().min_by_key(|&len| hashes[len - 1]).unwrap(),
        AtMax::Regress4 => {
            [2, 4, 8, 16].iter().find_map(|&factor| (min..max).rfind(|&len| passes(len, factor))).unwrap_or(max)
        }
    }
}

/// Gives its bytes in reads of random lengths.
struct RaggedReader<'a> {
    data: &'a [u8],
    rng: Rng,
}

impl Read for RaggedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let random = self.rng.word() as usize >> 8;
        let longest = 1 << (self.rng.word() % 18);
        let len = buffer.len().min(1 + random % longest);
        self.data.read(&mut buffer[..len])
    }
}

/// Random bytes, runs and short cycles, in turn.
fn mixed_data(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut data = Vec::new();
    while data.len() < len {
        let run = rng.exponential(40_000.0) as usize + 1;
        let period = [run, run, 1, 7, 300][rng.word() as usize % 5];
        data.extend(rng.bytes(period).iter().cycle().take(run));
    }
    data.truncate(len);
    data
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn tuned_cuts_equal_the_reference(
        hash in prop_oneof![Just(Hash::Gear), prop::sample::select(Hash::value_variants())],
        rule in prop::sample::select(&Rule::value_variants()[..8]),
        at_max in prop::sample::select(AtMax::value_variants()),
        min in prop_oneof![0..100u64, 0..20_000u64],
        span in 64..60_000u64,
        scale in 16..60_000u64,
        window in 8..300u32,
        len in prop_oneof![0..300usize, 0..300_000usize, 2_090_000..4_300_000usize],
        seed: u64,
    ) {
        let window = hash.fixed_window().unwrap_or(window);
        let chunker = Chunker::new(Params { hash, window, rule, at_max, min, avg: 0, max: min + span, scale }).unwrap();
        let data = mixed_data(&mut Rng::new(seed), len);
        let chunks: Vec<_> = chunker.slice(&data).collect();
        prop_assert_eq!(chunks.iter().map(|chunk| chunk.len).collect::<Vec<_>>(), reference_lengths(&chunker, &data));

        let reader = RaggedReader { data: &data, rng: Rng::new(seed) };
        let (streamed, bytes): (Vec<_>, Vec<_>) = chunker.read(reader).map(Result::unwrap).unzip();
        prop_assert_eq!(streamed, chunks);
        prop_assert!(bytes.concat() == data);
    }
}
