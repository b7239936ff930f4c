//! What many nights of small changes make a repository read and write.

use crate::support::*;

fn fetched(s: &Sandbox, line: &str) -> u64 {
    s.remove("out");
    s.drop_index();
    number(&s.json(line)["fetched_bytes"])
}

/// The kernel counts them, so the index's are among them.
fn bytes_read_by(s: &Sandbox, line: &str) -> u64 {
    s.sh(&format!("cdcbak -q {line} >/dev/null; sed -n 's/rchar: //p' /proc/$$/io")).trim().parse().unwrap()
}

#[test]
fn files_that_lie_among_more_blocks_than_the_cache_holds_are_read_without_thrashing() {
    // More than a window of small files, in more than the block cache holds on this machine.
    let nights = 30 + 2 * std::thread::available_parallelism().unwrap().get() as u64;
    let s = Sandbox::with_init("--parity 0");
    (0..2500).for_each(|n| s.write(format!("d/docs/{n}"), n.to_string()));
    for night in 0..nights {
        s.write("d/a", random(night, 900_000));
        s.write("d/z", random(1000 + night, 1_800_000));
        (night..2500).step_by(200).for_each(|n| s.write(format!("d/docs/{n}"), random(n + 2000, 300)));
        s.snapshot("d");
    }
    let stored = s.size_of("repo");
    let restore = fetched(&s, "restore latest d/docs --to out");
    assert!(restore < stored * 11 / 10, "{restore} of {stored}");
    assert_eq!(s.describe("out/d/docs"), s.describe("d/docs"));
    let export = bytes_read_by(&s, "export latest d/docs");
    assert!(export < stored * 32 / 10, "{export} of {stored}");
    s.sh("mkdir untarred; cdcbak export latest d/docs | tar -xC untarred; diff -r d/docs untarred/d/docs");
}

#[test]
fn check_reads_deltas_and_their_bases_once() {
    let s = Sandbox::with_init("--parity 0");
    let mut bytes = text(1, 100_000_000);
    for seed in 0..3 {
        revise(&mut bytes, seed, 50_000);
        s.write("d/f", &bytes);
        s.snapshot("d");
    }
    let (read, stored) = (bytes_read_by(&s, "check --read-data"), s.size_of("repo"));
    assert!(read < stored * 13 / 10, "{read} of {stored}");
}

#[test]
fn nightly_prunes_write_each_byte_a_few_times_and_set_history_apart() {
    let s = Sandbox::new();
    let mut written = 0;
    for night in 0..40 {
        s.write(format!("d/kept/{night}"), random(night, 100_000));
        s.write("d/replaced", random(100 + night, 100_000));
        s.snapshot("d");
        written += number(&s.json("prune")["written_bytes"]);
    }
    let stored = s.size_of("repo/packs");
    assert!(written < 5 * stored && s.files("repo/packs").len() <= 20, "{written} for {stored}");
    let restore = fetched(&s, "restore latest --to out");
    assert!(restore < stored * 3 / 4, "{restore} of {stored}");
}
