//! Deltas that rest on deltas.

use std::path::PathBuf;

use crate::support::*;

const SIZE: usize = 600_000;
/// What `revise` changes of a file of that size.
const CHANGE: u64 = 9000;

struct Version {
    id: String,
    bytes: Vec<u8>,
    /// The pack of its file data.
    pack: PathBuf,
    added: u64,
}

fn save(s: &Sandbox, name: &str, bytes: &[u8]) -> Version {
    s.remove("d");
    s.write(format!("d/{name}"), bytes);
    let mut report = Value::Null;
    let packs = s.packs_added_by(|| report = s.json("snapshot d"));
    let added = number(&report["data_bytes"]);
    let pack = packs.into_iter().find(|pack| pack.metadata().unwrap().len() == added).unwrap();
    Version { id: report["id"].as_str().unwrap().into(), bytes: bytes.into(), pack, added }
}

/// Each has the changes of all before it.
fn versions(s: &Sandbox, count: u64) -> Vec<Version> {
    let mut bytes = random(1, SIZE);
    let version = |seed| {
        revise(&mut bytes, 100 + seed, 20_000);
        save(s, "f", &bytes)
    };
    (0..count).map(version).collect()
}

#[track_caller]
fn assert_all_come_back<'a>(s: &Sandbox, versions: impl IntoIterator<Item = &'a Version>) {
    for Version { id, bytes, .. } in versions {
        assert!(s.exits(0, &format!("cat {id} d/f")).bytes == *bytes, "{id}");
    }
}

fn forget(s: &Sandbox, versions: &[Version], numbers: &[usize], flags: &str) -> Value {
    let ids: Vec<&str> = numbers.iter().map(|&number| &versions[number].id[..]).collect();
    s.json(&format!("forget {} {flags}", ids.join(" ")))
}

#[test]
fn a_version_costs_its_own_changes_in_format_2_and_all_since_its_base_in_format_1() {
    // The smaller chunks make it a file with lists.
    for (flags, depth, changes) in [("", 7, 1), ("--avg 16K --chunker fixed --encrypt", 7, 1), ("--format 1", 1, 7)] {
        let s = Sandbox::with_init(flags);
        let versions = versions(&s, 10);
        assert_eq!(s.max_depth(), depth, "{flags}");
        let extra = versions[7].added.saturating_sub(versions[1].added);
        assert_eq!(1 + (extra + CHANGE * 2 / 3) / CHANGE, changes, "{flags}: {extra}");
        s.drop_index();
        assert_all_come_back(&s, &versions);
        s.ok("check --read-data");
    }
}

#[test]
fn data_that_changes_in_the_same_places_forms_no_chain() {
    let s = Sandbox::new();
    let mut bytes = random(1, SIZE);
    for seed in 2..7 {
        bytes
            .chunks_mut(20_000)
            .zip(0..)
            .for_each(|(part, n)| part[..400].copy_from_slice(&random(seed * 99 + n, 400)));
        save(&s, "f", &bytes);
    }
    assert_eq!(s.max_depth(), 1);
}

#[test]
fn a_dump_with_a_new_name_each_night_finds_the_last_one_after_prunes_too() {
    let s = Sandbox::new();
    let mut bytes = random(1, SIZE);
    for night in 0..8 {
        revise(&mut bytes, night, 20_000);
        let added = save(&s, &format!("dump-{night}"), &bytes).added;
        assert!(night == 0 || added < 2 * CHANGE + 6000, "night {night}: {added}");
        s.ok("prune");
    }
    assert_eq!(s.max_depth(), 7);
}

#[test]
fn a_lost_link_costs_the_versions_above_it_and_the_next_snapshot_starts_afresh() {
    for lost in 0..4 {
        let s = Sandbox::new();
        let versions = versions(&s, 4);
        s.edit(&versions[lost].pack, |bytes| sprinkle(&mut bytes[100..], 1, 100));
        let mut next = versions[3].bytes.clone();
        revise(&mut next, 9, 20_000);
        // Nothing has told it of the damage.
        let next = save(&s, "f", &next);
        assert_all_come_back(&s, versions[..lost].iter().chain([&next]));
        let named = column(&s.json_exiting(1, "check")["lost"], "snapshot");
        assert_eq!(named, versions[lost..].iter().map(|version| version.id.clone()).collect::<Vec<_>>());
        s.exits(1, "repair");
        s.ok("prune");
        assert_all_come_back(&s, versions[..lost].iter().chain([&next]));
    }
}

#[test]
fn a_lost_link_that_is_saved_again_brings_back_the_versions_above_it() {
    let s = Sandbox::new();
    let versions = versions(&s, 4);
    std::fs::remove_file(&versions[1].pack).unwrap();
    s.fails(1, "prune", "nothing was pruned");
    save(&s, "f", &versions[1].bytes);
    assert_all_come_back(&s, &versions);
}

#[test]
fn an_erasure_leaves_no_byte_of_a_link_and_keeps_the_rest_small() {
    let s = Sandbox::new();
    s.write(".config/cdcbak/config.toml", "compression = 0");
    let mut bytes = random(1, SIZE);
    let secret = random(99, 100);
    let version = |number: u64| {
        revise(&mut bytes, number, 20_000);
        let has_secret = [2, 3, 8].contains(&number);
        save(&s, "f", &[&bytes[..], if has_secret { &secret } else { &[] }].concat())
    };
    let versions: Vec<_> = (0..12).map(version).collect();
    let holds_secret =
        || s.files("repo/packs").iter().any(|pack| s.read(pack).windows(50).any(|part| part == &secret[25..75]));
    assert!(holds_secret());
    let before = s.size_of("repo/packs");
    forget(&s, &versions, &[0, 2, 3, 8], "--prune --max-unused 0");
    assert!(!holds_secret());
    assert!(s.size_of("repo/packs") < before);
    assert_all_come_back(&s, [1, 4, 5, 6, 7, 9, 10, 11].map(|number| &versions[number]));
    s.ok("check --read-data");
    assert_eq!(s.json("prune --max-unused 0")["packs_repacked"], 0);
}

#[test]
fn a_prune_makes_no_new_delta_if_deltas_are_off() {
    for (config, full_copies) in [("", 1), ("delta = 'off'", 2)] {
        // There, each version rests on the first.
        let s = Sandbox::with_init("--format 1");
        let versions = versions(&s, 4);
        s.write(".config/cdcbak/config.toml", config);
        forget(&s, &versions, &[0, 2], "--prune --max-unused 0");
        let size = s.size_of("repo/packs");
        assert_eq!((size as f64 / SIZE as f64).round() as u64, full_copies, "{config}: {size}");
        assert_all_come_back(&s, [&versions[1], &versions[3]]);
    }
}

#[test]
fn a_chain_that_only_its_end_needs_becomes_a_full_copy() {
    let s = Sandbox::new();
    let mut bytes = random(1, SIZE);
    let version = |seed| {
        revise(&mut bytes, seed, 4000);
        save(&s, "f", &bytes)
    };
    let versions: Vec<_> = (0..7).map(version).collect();
    // Where two chunks became one, the first prune frees only the second's chain.
    s.sh("cdcbak forget --keep-last 1 --prune; cdcbak prune");
    assert!(s.size_of("repo/packs") < SIZE as u64 * 110 / 100, "{}", s.size_of("repo/packs"));
    assert_all_come_back(&s, &versions[6..]);
}

#[test]
fn two_hosts_may_chain_the_same_versions_in_opposite_orders() {
    for kept in [[0, 3], [1, 2], [3, 2]] {
        let s = Sandbox::new();
        let [a, b, c, d] = series(20_000);
        let [versions, others] = crossed(&s, &[&a, &b, &c, &d], &[&d, &c, &b, &a]);
        assert_eq!(s.max_depth(), 3);
        forget(&s, &others, &[0, 1, 2, 3], "--prune");
        assert_all_come_back(&s, &versions);
        let dropped: Vec<usize> = (0..4).filter(|number| !kept.contains(number)).collect();
        forget(&s, &versions, &dropped, "--prune --max-unused 0");
        s.ok("check --read-data");
        assert_all_come_back(&s, kept.map(|number| &versions[number]));
    }
}

#[test]
fn a_prune_keeps_the_deeper_copy_of_a_link_whose_shallow_one_is_damaged() {
    // The second host has version 2 in full, and a newer snapshot that rests on that alone. Version 3 can do with either.
    let s = Sandbox::new();
    let [a, b, c, d] = series(20_000);
    let [versions, theirs] = crossed(&s, &[&a, &b, &c, &d], &[&c, &revised(&c, 9, 20_000)]);
    let shallow = &theirs[0];
    s.edit(&shallow.pack, |bytes| bytes[100..50_000].fill(0));
    s.ok(&format!("forget {} {}", shallow.id, versions[2].id));
    s.run("prune");
    assert_all_come_back(&s, &versions[3..]);
}

/// Saves `first` on one host and `second` on another that knows nothing of it, and then joins their repositories.
fn crossed(s: &Sandbox, first: &[&[u8]], second: &[&[u8]]) -> [Vec<Version>; 2] {
    s.sh("cp -r repo empty");
    let first = first.iter().map(|bytes| save(s, "f", bytes)).collect();
    s.sh("mv repo first; mv empty repo; rm -r .cache");
    let second = second.iter().map(|bytes| save(s, "f", bytes)).collect();
    s.sh("cp -r first/packs first/snapshots first/receipts repo/");
    [first, second]
}

fn revised(bytes: &[u8], seed: u64, every: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    revise(&mut bytes, seed, every);
    bytes
}

/// Versions of one chunk, each with the changes of all before it.
fn series<const N: usize>(every: usize) -> [Vec<u8>; N] {
    let mut bytes = random(1, 60_000);
    std::array::from_fn(|number| {
        bytes = revised(&bytes, 100 + number as u64, every);
        bytes.clone()
    })
}

#[test]
fn an_heir_never_comes_to_rest_on_an_unreadable_copy_of_a_readable_base() {
    let s = Sandbox::with_init("--parity 0");
    let all: [_; 7] = series(4000);
    let [ours, theirs] = crossed(&s, &all.each_ref().map(Vec::as_slice), &[&all[5], &revised(&all[5], 9, 20_000)]);
    forget(&s, &ours, &[0, 1, 2, 3, 4, 5], "");
    forget(&s, &theirs, &[0], "");
    s.edit(&theirs[0].pack, |bytes| bytes[1000..20_000].fill(0));
    s.run("prune");
    assert!(!ours[0].pack.exists());
    assert_all_come_back(&s, &ours[6..]);
}

#[test]
fn repair_stores_in_full_a_base_of_which_only_too_deep_a_copy_is_left() {
    let s = Sandbox::new();
    let [a, b, c] = series(20_000);
    let [_, theirs] = crossed(&s, &[&a, &b, &c], &[&c, &revised(&c, 9, 20_000)]);
    std::fs::remove_file(&theirs[0].pack).unwrap();
    s.exits(1, "check");
    s.ok("repair");
    assert_all_come_back(&s, &theirs);
}

#[test]
fn an_erasure_gets_past_a_chain_that_is_known_to_be_broken_and_says_what_it_left() {
    let s = Sandbox::new();
    let versions = versions(&s, 3);
    let secret = save(&s, "secret", &random(99, 5000));
    (0..3).for_each(|seed| drop(save(&s, "other", &random(seed, 9000))));
    std::fs::rename(&versions[0].pack, s.path("away")).unwrap();
    s.exits(1, "repair");
    s.ok("prune");
    assert!(!secret.pack.exists());
    s.ok(&format!("forget {} {} {}", versions[0].id, versions[1].id, secret.id));
    has(&s.exits(0, "prune --max-unused 0").stderr, "of forgotten versions are not erased");
    assert!(s.files("repo/packs").iter().all(|pack| s.read(pack).windows(50).all(|part| part != &secret.bytes[..50])));
    std::fs::rename(s.path("away"), &versions[0].pack).unwrap();
    assert_all_come_back(&s, &versions[2..]);
}

/// Cuts off all that follows the last block of each of these packs.
fn lose_trailers(s: &Sandbox, is_hit: impl Fn(&str) -> bool) -> usize {
    let query = "SELECT lower(hex(id)), max(offset + frame_len) FROM packs JOIN blocks ON pack = packs.key
                 WHERE NOT is_metadata GROUP BY pack";
    let packs = s.sh(&format!("cdcbak list >/dev/null; sqlite3 .cache/cdcbak/*/index.sqlite '{query}'"));
    let hit: Vec<_> = packs.lines().map(|line| line.split_once('|').unwrap()).filter(|(id, _)| is_hit(id)).collect();
    for (id, end) in &hit {
        s.edit(format!("repo/packs/{}/{id}", &id[..2]), |bytes| bytes.truncate(end.parse().unwrap()));
    }
    s.drop_index();
    hit.len()
}

#[test]
fn a_salvaged_link_is_no_deeper_than_it_was_although_its_base_has_a_deeper_copy() {
    let s = Sandbox::with_init("--parity 0");
    let [a, b, c, d, e] = series(20_000);
    let [ours, _] = crossed(&s, &[&c, &d, &e], &[&a, &b, &c]);
    assert_eq!(lose_trailers(&s, |id| ours[..2].iter().any(|version| version.pack.ends_with(id))), 2);
    // Older packs are salvaged first.
    s.sh(&format!("touch -d yesterday {}", ours[1].pack.display()));
    assert_all_come_back(&s, &ours);
}

#[test]
fn a_chain_is_salvaged_from_packs_without_trailers() {
    for are_joined in [false, true] {
        let s = Sandbox::with_init("--parity 0");
        let versions = versions(&s, 7);
        if are_joined {
            s.ok("prune");
        }
        assert_eq!(lose_trailers(&s, |_| true) < 7, are_joined);
        assert_all_come_back(&s, &versions);
        s.sh("cdcbak repair; cdcbak check --read-data");
        assert_all_come_back(&s, &versions);
    }
}

#[test]
fn a_backup_copies_a_whole_chain_out_of_retired_packs() {
    let s = Sandbox::new();
    let versions = versions(&s, 4);
    forget(&s, &versions, &[0, 1, 2, 3], "");
    s.sh("mkdir -p repo/notices");
    for version in &versions[..3] {
        s.write(format!("repo/notices/retired-{}-0123456789abcdef", version.pack.file_name().unwrap().display()), "");
    }
    s.ok(&format!("unforget {}", versions[3].id));
    versions[..3].iter().for_each(|version| std::fs::remove_file(&version.pack).unwrap());
    assert_all_come_back(&s, &versions[3..]);
    assert_eq!(s.max_depth(), 3);
}
