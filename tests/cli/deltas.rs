use crate::support::*;

const SIZE: usize = 4_000_000;

fn added(s: &Sandbox, arguments: &str) -> usize {
    number(&s.json(&format!("snapshot {arguments}"))["added_bytes"]) as usize
}

/// Two snapshots, the second of deltas alone. Returns the pack of their bases too.
fn based(flags: &str) -> (Sandbox, std::path::PathBuf) {
    let s = Sandbox::with_init(flags);
    s.write("d/f", random(1, SIZE));
    s.snapshot("d");
    s.edit("d/f", |bytes| sprinkle(bytes, 2, 20_000));
    s.settle();
    assert!(added(&s, "d") < SIZE / 100);
    let bases = s.files("repo/packs").remove(0);
    (s, bases)
}

#[test]
fn a_changed_file_costs_what_changed() {
    for flags in ["", "--encrypt"] {
        let (s, _) = based(flags);
        s.edit("d/f", |bytes| (1..100).for_each(|n| drop(bytes.splice(n * 40_000..n * 40_000 + 3, *b"longer"))));
        assert!(added(&s, "d") < SIZE / 50);
        s.assert_restores("latest", "d");
        let stats = s.json("stats");
        assert!(stats["delta_ratio"].as_f64().unwrap() > 2.9);
        // The first snapshot's chunks are the others' bases, so forgetting it frees next to nothing.
        assert!(number(&stats["snapshots"][0]["exclusive_bytes"]) < SIZE as u64 / 100);
        s.edit("d/f", |bytes| sprinkle(bytes, 3, 20_000));
        assert!(added(&s, "d --delta off") > SIZE);
    }
}

#[test]
fn bases_are_found_after_a_move_and_from_another_host() {
    let (s, _) = based("--encrypt");
    let other = s.other_host();
    let mut moved = [b"a new head", &s.read("d/f")[70_000..]].concat();
    sprinkle(&mut moved, 3, 20_000);
    other.write("elsewhere/renamed", moved);
    assert!(added(&other, "elsewhere --host other") < SIZE / 8);
    other.assert_restores("latest", "elsewhere");
}

#[test]
fn new_times_cost_a_few_bytes_a_file() {
    let s = Sandbox::new();
    (0..6000).for_each(|n| s.write(format!("d/{}/{n}", n % 12), n.to_string()));
    s.snapshot("d");
    s.sh("find d -exec touch -d '2020-02-02 02:02:02' {} +");
    assert!(added(&s, "d") < 12_000 + 6000 * 8);
    s.assert_restores("latest", "d");
}

#[test]
fn a_long_series_takes_fresh_bases_when_they_pay() {
    let s = Sandbox::with_init("--avg 16K");
    s.write("d/f", random(1, 500_000));
    let version = |seed| {
        s.edit("d/f", |bytes| sprinkle(bytes, seed, 300));
        added(&s, "d")
    };
    let costs: Vec<_> = (0..40).map(version).collect();
    // Against the first base alone, deltas would only ever grow.
    assert!(costs[12..].iter().any(|&cost| cost < costs[8]), "{costs:?}");
    assert!(costs.iter().sum::<usize>() < 40 * 500_000 / 3, "{costs:?}");
    s.assert_restores("latest", "d");
}

#[test]
fn a_lost_base_hits_its_deltas_by_name_and_they_are_stored_again() {
    let (s, bases) = based("");
    std::fs::remove_file(bases).unwrap();
    assert_eq!(column(&s.json_exiting(1, "check")["lost"], "snapshot"), s.ids());
    s.fails(3, "restore latest --to out", "out/d/f");
    assert!(added(&s, "d") > SIZE);
    s.assert_restores("latest~1", "d");
}

#[test]
fn an_unreadable_base_is_passed_over_with_a_warning() {
    let (s, bases) = based("");
    s.edit(bases, |bytes| sprinkle(&mut bytes[1000..SIZE], 5, 10_000));
    s.edit("d/f", |bytes| sprinkle(bytes, 3, 20_000));
    has(&s.exits(0, "snapshot d").stderr, "passing over a delta base");
    s.assert_restores("latest", "d");
}

#[test]
fn two_hosts_may_store_each_blob_against_the_other() {
    let s = Sandbox::new();
    let (x, mut y) = (random(1, SIZE), random(1, SIZE));
    sprinkle(&mut y, 2, 20_000);
    s.sh("cp -r repo twin");
    let mut versions = Vec::new();
    for (repo, bytes) in [("repo", &x), ("repo", &y), ("twin", &y), ("twin", &x)] {
        s.write("d/f", bytes);
        versions.push((s.snapshot(&format!("d -r {repo}")), s.describe("d")));
    }
    s.sh("cp -r twin/packs twin/snapshots repo/");
    s.ok(&format!("forget {} {} --prune --max-unused 0", versions[0].0, versions[2].0));
    s.ok("check --read-data");
    [1, 3].iter().for_each(|&n| assert_eq!(s.restored(&versions[n].0, "d"), versions[n].1));
}
