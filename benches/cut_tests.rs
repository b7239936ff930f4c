//! Does it matter how a Gear hash is tested? cdcbak has only `h < p`, so the masks are tried here.
//! It prints the share of the second version that is found in the first.
//!
//!     cargo bench --bench cut_tests -- OLD NEW

use std::collections::HashSet;
use std::time::Instant;

/// Each test passes once in 2^12 positions, which with this min gives a mean of 8 KiB on random data.
const BITS: u32 = 12;
const MIN: usize = 4096;
const MAX: usize = 32_768;

fn read_all(path: &str) -> Vec<Vec<u8>> {
    let files = walkdir::WalkDir::new(path).into_iter().flatten().filter(|entry| entry.file_type().is_file());
    files.map(|file| std::fs::read(file.path()).unwrap()).collect()
}

fn chunks(files: &[Vec<u8>], min: usize, passes: impl Fn(u64) -> bool) -> Vec<&[u8]> {
    let mut chunks = Vec::new();
    for mut rest in files.iter().map(Vec::as_slice) {
        while rest.len() > min {
            let roll = |hash: u64, byte: &u8| (hash << 1).wrapping_add(gearhash::DEFAULT_TABLE[usize::from(*byte)]);
            let (mut hash, scanned) = (rest[min - 64..min].iter().fold(0, roll), &rest[min..rest.len().min(MAX)]);
            let is_cut = |byte| {
                hash = roll(hash, byte);
                passes(hash)
            };
            chunks.extend(rest.split_off(..min + scanned.iter().position(is_cut).map_or(scanned.len(), |at| at + 1)));
        }
        chunks.extend(Some(rest).filter(|rest| !rest.is_empty()));
    }
    chunks
}

/// Moves min until the test cuts about `wanted` chunks, and returns how many it cut.
fn report(
    name: &str,
    [old, new]: &[Vec<Vec<u8>>; 2],
    wanted: Option<usize>,
    passes: impl Fn(u64) -> bool + Copy,
) -> usize {
    let (bytes, mut min) = (new.iter().map(Vec::len).sum::<usize>() as f64, MIN);
    for wanted in std::iter::repeat_n(wanted, 4).flatten() {
        let shortfall = bytes / wanted as f64 - bytes / chunks(new, min, passes).len() as f64;
        min = (min as f64 + shortfall).clamp(64.0, MAX as f64 - 1.0) as usize;
    }
    let started = Instant::now();
    let later = chunks(new, min, passes);
    let speed = bytes / started.elapsed().as_secs_f64() / 1e9;
    let mut seen: HashSet<_> = chunks(old, min, passes).into_iter().map(blake3::hash).collect();
    let found: usize = later.iter().filter(|chunk| !seen.insert(blake3::hash(chunk))).map(|chunk| chunk.len()).sum();
    let (mean, share) = (bytes / later.len() as f64, 100.0 * found as f64 / bytes);
    println!("{name:<14} min {min:5}  mean {mean:5.0}  found {share:4.1}%  {speed:.1} GB/s");
    later.len()
}

fn main() {
    let paths: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();
    let [old, new] = &paths[..] else { return println!("give two versions of some data") };
    let (versions, spread) = ([read_all(old), read_all(new)], fastcdc::v2020::MASKS[BITS as usize]);
    let wanted = Some(report("h < p", &versions, None, |hash| hash < 1 << (64 - BITS)));
    report("low-bit mask", &versions, wanted, |hash| hash.trailing_zeros() >= BITS);
    report("spread mask", &versions, wanted, |hash| hash & spread == 0);
}
