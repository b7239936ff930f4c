//! Every kind of damage to every kind of file.

use std::path::{Path, PathBuf};

use crate::support::*;

type Harm = fn(&Sandbox, &Path);
/// An id, and the description of its files.
type Saved = (String, Vec<String>);

/// Three snapshots that form a chain, and a pristine copy of the repository.
fn prepared(flags: &str) -> (Sandbox, Vec<Saved>, Vec<PathBuf>) {
    let s = Sandbox::with_init(flags);
    s.write("d/big", random(1, 1_200_000));
    s.write("d/sub/text", text(2, 50_000));
    let first = (s.snapshot("d"), s.describe("d"));
    s.edit("d/big", |bytes| revise(bytes, 3, 50_000));
    let middle = (s.snapshot("d"), s.describe("d"));
    s.edit("d/big", |bytes| revise(bytes, 4, 50_000));
    let last = (s.snapshot("d"), s.describe("d"));
    assert_eq!(s.max_depth(), 2);
    s.sh("cp -a repo pristine");
    let files = s.stored_files();
    (s, vec![first, middle, last], files)
}

fn promised_run(len: usize) -> usize {
    4096.max(len / 100)
}

/// Unlike noise, this brings a geometry, shards and checksums that agree with each other.
fn misdirect_first_sector(s: &Sandbox, from: &Path, to: &Path) {
    s.edit(to, |bytes| bytes[..4096].copy_from_slice(&s.read(from)[..4096]));
}

const WITHIN_THE_PROMISE: [Harm; 7] = [
    |s, file| s.edit(file, |bytes| bytes[60] ^= 1),
    |s, file| s.edit(file, |bytes| drop(bytes.splice(..promised_run(bytes.len()), vec![0; promised_run(bytes.len())]))),
    |s, file| {
        s.edit(file, |bytes| {
            drop(bytes.splice(bytes.len() - promised_run(bytes.len()).., random(1, promised_run(bytes.len()))))
        })
    },
    |s, file| {
        s.edit(file, |bytes| drop(bytes.splice((bytes.len() - 4096) / 2..(bytes.len() + 4096) / 2, [0xFF; 4096])))
    },
    |s, file| s.edit(file, |bytes| bytes.truncate(bytes.len() - promised_run(bytes.len()))),
    |s, file| s.edit(file, |bytes| bytes.extend(b"appended")),
    |s, file| {
        let other = s.files("repo/snapshots").into_iter().find(|other| other != file).unwrap();
        misdirect_first_sector(s, &other, file);
    },
];

const BEYOND_IT: [Harm; 5] = [
    |s, file| s.edit(file, |bytes| bytes.truncate(bytes.len() / 20)),
    |s, file| s.edit(file, |bytes| sprinkle(bytes, 1, 100)),
    |s, file| s.edit(file, Vec::clear),
    |_, file| std::fs::remove_file(file).unwrap(),
    |s, file| {
        let is_kin = |other: &PathBuf| other.iter().count() == file.iter().count() && s.read(other) != s.read(file);
        let other = s.stored_files().into_iter().find(is_kin).unwrap_or_else(|| s.files("repo").remove(0));
        let (ours, theirs) = (s.read(file), s.read(&other));
        s.write(file, theirs);
        s.write(other, ours);
    },
];

fn within_the_promise(flags: &str) {
    let (s, snapshots, files) = prepared(flags);
    for (file, (kind, harm)) in
        files.iter().flat_map(|file| WITHIN_THE_PROMISE.iter().enumerate().map(move |harm| (file, harm)))
    {
        harm(&s, file);
        if kind % 2 == 0 {
            s.drop_index();
        }
        snapshots.iter().for_each(|(id, files)| assert_eq!(&s.restored(id, "d"), files, "{file:?} {kind}"));
        let report = s.json_exiting(1, "check --read-data");
        let name = file.strip_prefix(s.path("repo")).unwrap();
        assert_eq!((&report["damaged"], &report["lost"]), (&json!([{ "name": name, "mendable": true }]), &json!([])));
        s.sh("cdcbak repair; diff -r pristine repo");
    }
}

fn beyond_the_promise(flags: &str) {
    let (s, snapshots, files) = prepared(flags);
    for (file, (kind, harm)) in files.iter().flat_map(|file| BEYOND_IT.iter().enumerate().map(move |harm| (file, harm)))
    {
        s.sh("rm -rf repo; cp -a pristine repo");
        harm(&s, file);
        s.drop_index();
        let mut is_all_there = true;
        for (id, files) in &snapshots {
            s.remove("out");
            let run = s.run(&format!("restore {id} --to out"));
            assert!(
                [0, 1, 3].contains(&run.code) && (run.code == 0 || !run.stderr.is_empty()),
                "{file:?} {kind}: {}",
                run.stderr
            );
            let found = if s.path("out/d").exists() { s.describe("out/d") } else { Vec::new() };
            assert!(
                found.iter().all(|line| files.contains(line)) && (run.code != 0 || found == *files),
                "{file:?} {kind}"
            );
            is_all_there &= run.code == 0;
        }
        // A lone key looks like an interrupted change.
        let cannot_be_seen = kind == 3 && ["/keys/", ".spare"].iter().all(|part| file.to_str().unwrap().contains(part));
        assert!(s.run("check --read-data").code == 1 || cannot_be_seen, "{file:?} {kind}");
        // These may fail, but must not crash.
        for command in ["stats", "prune", "find '*'"] {
            let run = s.run(command);
            assert!([0, 1, 3].contains(&run.code), "{file:?} {kind} {command}: {}", run.stderr);
        }
        if s.run("repair").code == 0 {
            s.ok("check --read-data");
        } else {
            assert!(!is_all_there, "{file:?} {kind}");
        }
    }
}

#[test]
fn promised_damage_loses_nothing_when_plain() {
    within_the_promise("");
}

#[test]
fn promised_damage_loses_nothing_when_encrypted() {
    within_the_promise("--encrypt");
}

#[test]
fn worse_damage_never_gives_wrong_bytes_when_plain() {
    beyond_the_promise("");
}

#[test]
fn worse_damage_never_gives_wrong_bytes_when_encrypted() {
    beyond_the_promise("--encrypt");
}

#[test]
fn a_sector_of_another_repositorys_config_does_not_take_over() {
    for flags in ["", "--encrypt"] {
        let ((s, snapshots, _), other) = (prepared(flags), Sandbox::with_init(flags));
        misdirect_first_sector(&s, &other.path("repo/config"), &s.path("repo/config"));
        s.edit("repo/config.spare", |bytes| bytes[..4096].fill(0));
        snapshots.iter().for_each(|(id, files)| assert_eq!(&s.restored(id, "d"), files));
        s.sh("cdcbak repair; diff -r pristine repo");
    }
}

#[test]
fn a_run_from_a_pack_of_the_same_shape_loses_nothing() {
    for (flags, len) in [("--encrypt", 200_000), ("--encrypt", 300), ("", 200_000), ("", 300)] {
        let s = Sandbox::with_init(flags);
        let [(first, ours), (second, theirs)] = [1, 2].map(|seed| {
            let before = s.files("repo/packs");
            s.write("d/f", random(seed, len));
            let saved = (s.snapshot("d"), s.describe("d"));
            let holds_file = |pack: &PathBuf| !before.contains(pack) && s.read(pack).len() > len;
            (saved, s.files("repo/packs").into_iter().filter(holds_file).collect::<Vec<_>>())
        });
        assert!(!ours.is_empty() && !theirs.is_empty(), "{flags} {len}");
        s.sh("cp -a repo pristine");
        for (pack, other) in ours.iter().flat_map(|pack| theirs.iter().map(move |other| (pack, other))) {
            // Either the first block, or the trailer and all that leads to it.
            let run = len.saturating_sub(1000)..len.saturating_sub(1000) + 4096;
            for has_index in [true, false] {
                s.edit(pack, |bytes| bytes[run.clone()].copy_from_slice(&s.read(other)[run.clone()]));
                if !has_index {
                    s.drop_index();
                }
                [&first, &second]
                    .iter()
                    .for_each(|(id, files)| assert_eq!(&s.restored(id, "d"), files, "{flags} {len}"));
                s.sh("cdcbak repair; diff -r pristine repo");
            }
        }
    }
}

#[test]
fn a_pack_with_missing_or_foreign_ends_still_gives_its_middle() {
    type Mix = fn(&mut [u8], &[u8]);
    // The last leaves one whole block and one torn, and no salt.
    let harms: [Mix; 3] = [
        |ours, theirs| ours.iter_mut().zip(theirs).skip(10_000_000).for_each(|(byte, other)| *byte = *other),
        |ours, theirs| ours[..3_000_000].copy_from_slice(&theirs[..3_000_000]),
        |ours, _| [0..4096, 5_000_000..ours.len()].into_iter().for_each(|range| ours[range].fill(0)),
    ];
    for (flags, harms) in [("", &harms[..]), ("--encrypt", &harms[..2])] {
        let s = Sandbox::with_init(&format!("--parity 0 --chunker fixed {flags}"));
        let snapshot = |seed: u64| {
            (0..10).for_each(|n| s.write(format!("d/{n}"), random(seed + n, 1 << 20)));
            (s.snapshot("d"), s.describe("d"))
        };
        let ((id, files), pack) = (snapshot(0), s.files("repo/packs").remove(0));
        snapshot(100);
        let (ours, theirs) = (s.read(&pack), s.read(s.files("repo/packs").iter().find(|file| **file != pack).unwrap()));
        for (kind, harm) in harms.iter().enumerate() {
            s.write(&pack, &ours);
            s.edit(&pack, |bytes| harm(bytes, &theirs));
            s.drop_index();
            s.remove("out");
            let report = s.json_exiting(3, &format!("restore {id} --to out"));
            assert!(report["files_restored"].as_u64().unwrap() > 0, "{flags} {kind}");
            assert!(s.describe("out/d").iter().all(|line| files.contains(line)), "{flags} {kind}");
        }
    }
}

#[test]
fn a_lost_block_fails_its_own_files_and_any_host_heals_them() {
    // The second stretch takes the trailer and the parity too.
    for (flags, lost_part) in [("", 0.3..0.4), ("--encrypt", 0.85..1.0), ("--parity 0", 0.5..0.500_001)] {
        let s = Sandbox::with_init(flags);
        (0..12).for_each(|n| s.write(format!("d/{n}"), random(n, 1_100_000)));
        s.settle();
        let (first, other) = (s.snapshot("d"), s.other_host());
        let source = s.path("d").display().to_string();
        other.snapshot(&source);
        s.edit(&s.files("repo/packs")[0], |bytes| {
            let at = |share: f64| (bytes.len() as f64 * share) as usize;
            let range = at(lost_part.start)..at(lost_part.end);
            bytes[range].fill(0);
        });
        let restore = s.json_exiting(3, "restore latest --to out");
        let repair = s.json_exiting(1, "repair");
        let lost = repair["lost"][0]["paths"].as_array().unwrap();
        assert!((1..=6).contains(&lost.len()) && restore["files_failed"] == lost.len(), "{repair}");
        for name in (0..12).map(|n| format!("d/{n}")) {
            let restored = std::fs::read(s.path("out").join(&name)).ok();
            assert!(restored == (!lost.contains(&json!(s.path(&name)))).then(|| s.read(&name)), "{name}");
        }
        assert_eq!(s.files("repo/damaged").len(), 1);
        s.ok("prune");
        assert_eq!(other.json(&format!("snapshot {source}"))["read_bytes"], lost.len() * 1_100_000);
        s.assert_restores(&first, "d");
        s.ok("check --read-data");
        // Once healed, a later loss must be reported afresh.
        assert!(!s.files("repo/notices").is_empty());
        s.ok("prune");
        assert!(s.files("repo/notices").is_empty());
    }
}

#[test]
fn reads_heal_with_a_warning_and_partial_checks_come_round() {
    let s = Sandbox::new();
    for n in 0..5 {
        s.write("d/f", random(n, 300_000));
        s.snapshot("d");
    }
    let pack = s.files("repo/packs").remove(0);
    s.edit(&pack, |bytes| bytes[5000] ^= 1);
    s.ok("check");
    let codes: Vec<_> = (0..5).map(|_| s.run("check --read-data=30%").code).collect();
    assert!(codes.contains(&0) && codes.contains(&1), "{codes:?}");
    let warnings: String = s.ids().iter().map(|id| s.exits(0, &format!("cat {id} d/f")).stderr).collect();
    has(&warnings, "`cdcbak repair` mends it");
}

#[test]
fn a_snapshot_that_only_the_index_remembers_stands_in_for_no_other() {
    let s = Sandbox::new();
    s.write("d/a", "a");
    let (older, newer) = (s.snapshot("d"), s.snapshot("d"));
    s.write(format!("repo/snapshots/{newer}"), "");
    s.fails(1, "forget --keep-last 1", "nothing was removed");
    assert_eq!(s.json("snapshot d --skip-if-unchanged")["skipped"], false);
    assert_eq!(s.json("repair")["recovered"], json!([s.ids()[1]]));
    assert_eq!(s.ids()[0], older);
    s.assert_restores("latest~1", "d");
}

#[test]
fn deltas_are_salvaged_from_the_pack_that_holds_their_bases() {
    let s = Sandbox::with_init("--parity 0");
    s.write("d/f", random(1, 2_000_000));
    s.snapshot("d");
    s.edit("d/f", |bytes| sprinkle(bytes, 1, 20_000));
    s.sh("cdcbak snapshot d; cdcbak prune");
    // Past the checksums, into the trailer.
    s.edit(&s.files("repo/packs")[0], |bytes| bytes.truncate(bytes.len() - 3500));
    s.assert_restores("latest", "d");
    assert_eq!(s.json("repair")["set_aside"].as_array().unwrap().len(), 1);
    s.assert_restores("latest", "d");
}

#[test]
fn what_a_check_found_lost_no_host_relies_on() {
    let s = Sandbox::new();
    s.write("d/f", random(1, 500_000));
    s.snapshot("d");
    s.edit(&s.files("repo/packs")[0], |bytes| bytes[1000..200_000].fill(0));
    s.exits(1, "check --read-data");
    s.drop_index();
    s.assert_restores(&s.snapshot("d"), "d");
}

#[test]
fn what_repair_sets_aside_is_the_very_file() {
    let s = Sandbox::new();
    s.write("d/a", random(1, 1_000_000));
    s.snapshot("d");
    let pack = s.files("repo/packs").remove(0);
    s.edit(&pack, |bytes| bytes[1000..500_000].fill(0));
    s.sh(&format!("ln {} held", pack.display()));
    s.exits(1, "repair");
    s.sh("test repo/damaged/* -ef held");
    assert!(!pack.exists());
}
