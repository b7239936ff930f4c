//! The `chunker` module.

use std::io;

use cdcbak::chunker::{AtMax, Chunk, Chunker, Cut, Hash, Rule, Settings};
use serde_json::json;

use crate::fixture::noise;

fn small_chunks() -> Settings {
    let mut settings = Settings::default();
    settings.avg = Some(1024);
    settings
}

/// The chunks of some noise, which must follow each other and cover it.
fn chunks_of_noise(chunker: &Chunker) -> Vec<Chunk> {
    let data = noise(1, 100_000);
    let chunks: Vec<Chunk> = chunker.slice(&data).collect();
    let mut end = 0;
    for chunk in &chunks {
        assert_eq!(chunk.offset, end);
        assert!(chunk.len as u64 <= chunker.params().max);
        end += chunk.len as u64;
    }
    assert_eq!(end, 100_000);
    chunks
}

fn chunker_for(settings: &Settings) -> Chunker {
    Chunker::new(settings.solve().unwrap()).unwrap()
}

#[test]
fn the_defaults_stay() {
    let params = Settings::default().solve().unwrap();
    assert_eq!((params.rule, params.hash, params.at_max), (Rule::Exponential, Hash::Gear, AtMax::Regress));
    assert_eq!((Rule::default(), Hash::default(), AtMax::default()), (params.rule, params.hash, params.at_max));
    assert_eq!((params.min, params.avg, params.max, params.window), (64 << 10, 128 << 10, 512 << 10, 64));
    assert_eq!(params.to_string(), "--chunker exponential --avg 128K --min 64K --max 512K");
    assert_eq!(Settings::from(&params).solve().unwrap(), params);
    assert_eq!(json!(params)["avg"], 128 << 10);
}

#[test]
fn every_rule_cuts() {
    let rules = [
        (Rule::Exponential, "exponential"),
        (Rule::Nc1, "nc1"),
        (Rule::Nc2, "nc2"),
        (Rule::Nc3, "nc3"),
        (Rule::Weibull2, "weibull2"),
        (Rule::Weibull3, "weibull3"),
        (Rule::Chopped2, "chopped2"),
        (Rule::Chopped3, "chopped3"),
        (Rule::Fastcdc, "fastcdc"),
        (Rule::Fixed, "fixed"),
    ];
    for (rule, name) in rules {
        let mut settings = small_chunks();
        settings.rule = Some(rule);
        let chunker = chunker_for(&settings);
        assert_eq!(json!(chunker.params().rule), name);
        assert!((50..150).contains(&chunks_of_noise(&chunker).len()), "{name}");
    }
}

#[test]
fn every_hash_cuts() {
    let hashes = [
        (Hash::Gear, 64, "gear"),
        (Hash::Gear32, 32, "gear32"),
        (Hash::Rabinkarp, 16, "rabinkarp"),
        (Hash::Buzhash, 24, "buzhash"),
        (Hash::Rollsum, 40, "rollsum"),
    ];
    for (hash, window, name) in hashes {
        let mut settings = small_chunks();
        settings.hash = Some(hash);
        settings.window = Some(window);
        let chunker = chunker_for(&settings);
        assert_eq!(json!(chunker.params().hash), name);
        assert_eq!(chunker.params().window, window);
        assert!((50..150).contains(&chunks_of_noise(&chunker).len()), "{name}");
    }
}

#[test]
fn each_chunk_says_why_it_ends() {
    for (at_max, name) in [(AtMax::Truncate, "truncate"), (AtMax::Regress4, "regress4"), (AtMax::Regress, "regress")] {
        let mut settings = Settings::default();
        settings.min = Some(500);
        settings.target = Some(1000);
        settings.max = Some(1500);
        settings.at_max = Some(at_max);
        let chunker = chunker_for(&settings);
        assert_eq!(json!(chunker.params().at_max), name);
        assert_eq!(chunker.params().scale, 1000);
        let cuts: Vec<Cut> = chunks_of_noise(&chunker).iter().map(|chunk| chunk.cut).collect();
        assert!(cuts.contains(&Cut::Content) && cuts.contains(&Cut::Max), "{name}");
        assert_eq!(cuts.last(), Some(&Cut::End));
    }
}

#[test]
fn a_key_moves_the_cuts() {
    let params = small_chunks().solve().unwrap();
    let chunks_under = |key| chunks_of_noise(&Chunker::keyed(params, key).unwrap());
    assert_eq!(chunks_under(&[1; 32]), chunks_under(&[1; 32]));
    assert_ne!(chunks_under(&[1; 32]), chunks_under(&[2; 32]));
}

#[test]
fn a_stream_is_cut_as_a_slice_is() {
    let chunker = chunker_for(&small_chunks());
    let data = noise(1, 100_000);
    let (chunks, pieces): (Vec<Chunk>, Vec<Vec<u8>>) = chunker.read(&data[..]).map(Result::unwrap).unzip();
    assert_eq!(chunks, chunker.slice(&data).collect::<Vec<_>>());
    assert!(pieces.concat() == data);
}

#[test]
fn a_stream_ends_after_its_first_error() {
    struct Broken;

    impl io::Read for Broken {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::ConnectionReset.into())
        }
    }

    let chunker = chunker_for(&small_chunks());
    let mut chunks = chunker.read(Broken);
    assert_eq!(chunks.next().unwrap().unwrap_err().kind(), io::ErrorKind::ConnectionReset);
    assert!(chunks.next().is_none());
}

#[test]
fn theory_expects_the_mean_that_was_asked_for() {
    let sizes = small_chunks().solve().unwrap().expected_sizes().unwrap();
    assert!((1000.0..1050.0).contains(&sizes.mean), "{sizes:?}");
    assert!(sizes.median < sizes.mean && sizes.mean + sizes.stddev < sizes.p98, "{sizes:?}");
    assert!((0.0..0.01).contains(&sizes.share_at_max), "{sizes:?}");
}

#[test]
fn impossible_settings_are_refused_by_name() {
    let mut settings = Settings::default();
    settings.avg = Some(1);
    assert!(settings.solve().unwrap_err().to_string().contains("avg"));

    let mut params = small_chunks().solve().unwrap();
    params.max = 0;
    assert!(Chunker::new(params).is_err());
    assert!(Chunker::keyed(params, &[1; 32]).is_err());
    assert!(params.expected_sizes().is_err());
}
