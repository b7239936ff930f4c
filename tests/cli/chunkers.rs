//! Every chunker against theory, through the library.

use std::fmt::Write;

use cdcbak::chunker::{AtMax, Chunker, Cut, Hash, Rule, Settings};
use clap::ValueEnum;

use crate::support::*;

fn settings(rule: Rule, change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    settings.rule = Some(rule);
    change(&mut settings);
    settings
}

fn rules() -> impl Iterator<Item = Rule> {
    Rule::value_variants().iter().copied().filter(|rule| !matches!(rule, Rule::Fastcdc | Rule::Fixed))
}

fn every_combination(avg: u64, max: u64) -> Vec<Chunker> {
    let mut chunkers = Vec::new();
    for (rule, &at_max) in rules().flat_map(|rule| AtMax::value_variants().iter().map(move |at_max| (rule, at_max))) {
        // Solving is slow under regression, and the same for every hash.
        let mut params =
            settings(rule, |s| (s.avg, s.max, s.at_max) = (Some(avg), Some(max), Some(at_max))).solve().unwrap();
        for &hash in Hash::value_variants() {
            (params.hash, params.window) = (hash, settings(rule, |s| s.hash = Some(hash)).solve().unwrap().window);
            chunkers.push(Chunker::new(params).unwrap());
        }
    }
    chunkers
}

fn lengths(chunker: &Chunker, data: &[u8]) -> Vec<usize> {
    chunker.slice(data).filter(|chunk| chunk.cut != Cut::End).map(|chunk| chunk.len).collect()
}

fn mean(lengths: &[usize]) -> f64 {
    lengths.iter().sum::<usize>() as f64 / lengths.len() as f64
}

#[track_caller]
fn near(found: f64, expected: f64, tolerance: f64, what: impl std::fmt::Display) {
    assert!((found / expected - 1.0).abs() <= tolerance, "{what}: {found} is not near {expected}");
}

#[test]
fn the_real_mean_is_avg_for_every_combination() {
    let data = random(1, 12 << 20);
    // With max this near, most chunks regress, which is the same for every hash.
    let tight = every_combination(1024, 1536).into_iter().filter(|chunker| chunker.params().hash == Hash::Gear);
    for chunker in every_combination(1024, 4096).into_iter().chain(tight) {
        near(mean(&lengths(&chunker, &data)), 1024.0, 0.02, chunker.params());
    }
}

/// A real run at 8 MiB would take hundreds of gigabytes. Sizes scale, so the solution must too.
#[test]
fn the_solver_scales_to_the_largest_means() {
    for (rule, &at_max) in rules().flat_map(|rule| AtMax::value_variants().iter().map(move |at_max| (rule, at_max))) {
        let solve = |avg: u64| {
            settings(rule, |s| (s.avg, s.max, s.at_max) = (Some(avg), Some(2 * avg), Some(at_max))).solve().unwrap()
        };
        let (small, large) = (solve(8 << 10), solve(8 << 20));
        near(large.scale as f64, small.scale as f64 * 1024.0, 0.005, large);
    }
    let data = random(2, 256 << 20);
    for rule in [Rule::Weibull3, Rule::Chopped3] {
        let chunker = Chunker::new(settings(rule, |s| s.avg = Some(8 << 20)).solve().unwrap()).unwrap();
        near(mean(&lengths(&chunker, &data)), (8 << 20) as f64, 0.15, chunker.params());
    }
}

#[test]
fn sizes_match_the_table_of_expected_ones() {
    let data = random(3, 96 << 20);
    for line in include_str!("../data/expected-sizes.csv").lines().skip(1) {
        let (name, numbers) = line.split_once(',').unwrap();
        // Normalized chunking that switches at avg is not one of our rules.
        if name.ends_with("-avg") {
            continue;
        }
        let name = name.replace("-mid", "").replace("-shifted-k", "").replace("weibull-chopped-k", "chopped");
        let rule = Rule::from_str(&name, false).unwrap();
        let numbers: Vec<f64> = numbers.split(',').map(|number| number.parse().unwrap()).collect();
        let [avg, min, max, scale, stddev, median, p98, at_max] = numbers[..] else { panic!("{line}") };
        let solve = |shrink: f64| {
            let size = |bytes: f64| Some((bytes / shrink) as u64);
            settings(rule, |s| {
                (s.avg, s.min, s.max, s.at_max) = (size(avg), size(min), size(max), Some(AtMax::Truncate))
            })
            .solve()
            .unwrap()
        };
        let theory = solve(1.0).expected_sizes().unwrap();
        for (found, expected) in
            [(solve(1.0).scale as f64, scale), (theory.stddev, stddev), (theory.median, median), (theory.p98, p98)]
        {
            near(found, expected, 0.004, line);
        }
        assert!((theory.share_at_max - at_max).abs() < 0.001, "{line}");

        // A sixteenth of the size gives enough chunks to measure.
        let mut found = lengths(&Chunker::new(solve(16.0)).unwrap(), &data);
        found.sort_unstable();
        let deviation =
            (found.iter().map(|&len| (len as f64 - avg / 16.0).powi(2)).sum::<f64>() / found.len() as f64).sqrt();
        let quantile = |share: f64| found[(found.len() as f64 * share) as usize] as f64;
        for (found, expected) in
            [(mean(&found), avg), (deviation, stddev), (quantile(0.5), median), (quantile(0.98), p98)]
        {
            near(found * 16.0, expected, 0.04, line);
        }
        let share = found.iter().filter(|&&len| len as f64 == max / 16.0).count() as f64 / found.len() as f64;
        assert!((share - at_max).abs() < 0.01, "{line}: {share}");
    }
}

#[test]
fn theory_matches_the_closed_forms() {
    let sizes = |rule, min: u64, target: u64, max: u64| {
        let change = |s: &mut Settings| {
            (s.min, s.target, s.max, s.at_max) =
                (Some(min << 10), Some(target << 10), Some(max << 10), Some(AtMax::Truncate))
        };
        settings(rule, change).solve().unwrap().expected_sizes().unwrap()
    };
    for (min, t, max, at_max) in [(32, 64, 128, 0.223), (32, 32, 128, 0.0498), (32, 32, 192, 0.0067)] {
        let theory = sizes(Rule::Exponential, min, t, max);
        near(theory.mean / 1024.0, min as f64 + t as f64 * (1.0 - (-((max - min) as f64) / t as f64).exp()), 0.0005, t);
        near(theory.share_at_max, at_max, 0.01, t);
    }
    let lower_gamma = |s: f64, x: f64| {
        let terms =
            (0..200).scan(1.0 / x, |term, n| Some(*term * x / (s + f64::from(n))).inspect(|next| *term = *next));
        x.powf(s) * (-x).exp() * terms.sum::<f64>()
    };
    for (rule, k, gamma) in [(Rule::Chopped2, 2.0, 0.886_226_9), (Rule::Chopped3, 3.0, 0.892_979_5)] {
        let scale: f64 = 48.0 / gamma;
        let (low, high, s) = ((32.0 / scale).powf(k), (80.0 / scale).powf(k), 1.0 + 1.0 / k);
        let expected = scale * low.exp() * (lower_gamma(s, high) - lower_gamma(s, low)) + 80.0 * (low - high).exp();
        near(sizes(rule, 32, 48, 80).mean / 1024.0, expected, 0.0005, k);
    }
}

/// A changed cut silently ruins users' dedup, so this file is never to be regenerated after a release.
#[test]
fn cuts_are_the_golden_ones() {
    let data = [random(4, 30_000), text(4, 30_000), vec![0; 9000], random(5, 20_000)].concat();
    let others = [Rule::Fastcdc, Rule::Fixed]
        .map(|rule| settings(rule, |s| s.avg = Some(4096)))
        .into_iter()
        .chain([Settings::default()]);
    let mut listing = String::new();
    for chunker in every_combination(4096, 6144)
        .into_iter()
        .chain(others.map(|other| Chunker::new(other.solve().unwrap()).unwrap()))
    {
        let input = if chunker.params().avg > 4096 { random(6, 2 << 20) } else { data.clone() };
        writeln!(listing, "{} (scale {}): {:?}", chunker.params(), chunker.params().scale, lengths(&chunker, &input))
            .unwrap();
    }
    let keyed = Chunker::keyed(Settings::default().solve().unwrap(), &[7; 32]).unwrap();
    writeln!(listing, "keyed: {:?}", lengths(&keyed, &random(6, 2 << 20))).unwrap();
    crate::promises::assert_pinned("golden-cuts.txt", &listing);
}

#[test]
fn fastcdc_cuts_as_its_crate_does() {
    let data = [random(7, 5 << 20), vec![0; 300_000], text(7, 1 << 20)].concat();
    for (min, avg, max) in [(2048, 8192, 32_768), (16_384, 50_000, 262_144), (64, 256, 1024)] {
        let params =
            settings(Rule::Fastcdc, |s| (s.min, s.avg, s.max) = (Some(min), Some(avg), Some(max))).solve().unwrap();
        let ours: Vec<_> = Chunker::new(params).unwrap().read(&data[..]).map(|chunk| chunk.unwrap().0.len).collect();
        let theirs = fastcdc::v2020::FastCDC::new(&data, min as usize, avg as usize, max as usize);
        assert_eq!(ours, theirs.map(|chunk| chunk.length).collect::<Vec<_>>());
    }
}

#[test]
fn degenerate_data_stays_within_bounds() {
    let cycle = |period: usize| random(8, period).repeat(60_000 / period);
    for chunker in every_combination(1024, 4096) {
        for data in [cycle(2), cycle(7), cycle(64), text(9, 60_000)] {
            let lengths = lengths(&chunker, &data);
            assert!(!lengths.is_empty(), "{} never cuts", chunker.params());
            assert!(lengths.iter().all(|len| (512..=4096).contains(len)), "{}", chunker.params());
            assert_eq!(chunker.slice(&data).map(|chunk| chunk.len).sum::<usize>(), data.len());
        }
        if chunker.params().rule == Rule::Exponential {
            for byte in 0..=255 {
                assert_eq!(lengths(&chunker, &[byte; 9000]), [4096, 4096], "{} on {byte}", chunker.params());
            }
        }
    }
}
