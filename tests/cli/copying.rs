//! `copy`, `init --like` and `repair --from`.

use crate::support::*;

const TO: &str = "--to other --to-password-command 'echo other'";
const OTHER: &str = "-r other --password-command 'echo other'";

fn with_two_versions(init_flags: &str) -> (Sandbox, [Vec<String>; 2]) {
    let s = Sandbox::with_init("--encrypt");
    s.make_varied_tree("d");
    let version = |seed| {
        s.edit("d/sub/deep/random.bin", |bytes| sprinkle(bytes, seed, 20_000));
        s.snapshot("d --tag t");
        s.describe("d")
    };
    let versions = [version(1), version(2)];
    s.ok(&format!("{OTHER} init --kdf-memory 64K {init_flags}"));
    (s, versions)
}

#[test]
fn copies_are_exact_small_and_made_once() {
    for flags in ["", "--like repo --like-password-command 'echo correct horse'"] {
        let (s, versions) = with_two_versions(flags);
        assert_eq!(s.json(&format!("copy latest~1 {TO}"))["copied"].as_array().unwrap().len(), 1);
        assert_eq!(s.json(&format!("copy {TO}"))["snapshots_skipped"], 1);
        s.ok("tag latest --add more");
        assert_eq!(s.json(&format!("copy {TO}"))["copied"], json!([]));
        assert!(s.size_of("other") < s.size_of("repo") * 11 / 10);
        assert_eq!(
            [s.restored(&format!("latest~1 {OTHER}"), "d"), s.restored(&format!("latest {OTHER}"), "d")],
            versions
        );
        assert_eq!(column(&s.json(&format!("{OTHER} list")), "origin"), column(&s.json("list"), "origin"));
        // A snapshot made there directly finds the copied chunks.
        assert_eq!(s.json(&format!("{OTHER} snapshot d"))["new_bytes"], 0);
        let cuts = |repo: &str| s.json(&format!("{repo} stats latest"))["chunk_sizes"].clone();
        assert_eq!(cuts(OTHER) == cuts(""), !flags.is_empty());
    }
}

#[test]
fn repair_takes_lost_data_from_a_copy_in_either_direction() {
    let (s, versions) = with_two_versions("");
    s.ok(&format!("copy {TO}"));
    let directions = [
        ("", "repo", "--from other --from-password-command 'echo other'"),
        (OTHER, "other", "--from repo --from-password-command 'echo correct horse'"),
    ];
    for (repo, dir, from) in directions {
        s.remove(&format!("{dir}/packs"));
        assert_eq!(s.json(&format!("{repo} repair {from}"))["recovered"].as_array().unwrap().len(), 2);
        s.ok(&format!("{repo} check --read-data"));
        assert_eq!(s.restored(&format!("latest~1 {repo}"), "d"), versions[0]);
    }
}

#[test]
fn a_damaged_snapshot_is_not_copied_and_the_others_are() {
    let (s, _) = with_two_versions("");
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    s.write("e/fine", "fine");
    s.snapshot("e");
    let report = s.json_exiting(3, &format!("copy {TO}"));
    assert_eq!((number(&report["snapshots_failed"]), report["copied"].as_array().unwrap().len()), (2, 1));
    s.ok(&format!("{OTHER} check"));
    s.fails(2, "copy --to repo", "the same repository");
    s.fails(10, "copy --to typo", "no repository");
}

#[test]
fn copying_again_heals_what_a_repair_there_reported_lost() {
    let (s, versions) = with_two_versions("");
    s.ok(&format!("copy {TO}"));
    std::fs::remove_file(&s.files("other/packs")[0]).unwrap();
    s.exits(1, &format!("{OTHER} repair"));
    s.ok(&format!("copy {TO}"));
    assert_eq!(s.restored(&format!("latest {OTHER}"), "d"), versions[1]);
}

#[test]
fn a_file_that_was_rewritten_out_does_not_come_back_with_what_is_recovered() {
    let s = Sandbox::new();
    for (seed, name) in ["a/kept", "a/secret", "hidden/secret", "kept"].into_iter().enumerate() {
        s.write(format!("d/{name}"), random(seed as u64, 300_000));
    }
    s.snapshot("d");
    s.sh("cdcbak -r other init; cdcbak copy --to other");
    s.sh("cdcbak rewrite --exclude a/secret --exclude hidden --forget; cdcbak prune --max-unused 0");
    let (expected, size) = (s.restored("latest", "d"), s.size_of("repo/packs"));
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    s.ok("repair --from other");
    assert_eq!(s.restored("latest", "d"), expected);
    assert!(s.size_of("repo/packs") < size + 10_000);
}

#[test]
fn a_rewrite_waits_for_an_original_that_could_not_be_copied() {
    let s = Sandbox::new();
    s.write("d/big", random(1, 300_000));
    s.snapshot("d");
    let packs_of_big = s.files("repo/packs");
    s.sh("cdcbak forget latest");
    s.write("d/kept", random(2, 1000));
    s.snapshot("d");
    s.sh("cdcbak rewrite latest --exclude big; cdcbak -r other init");

    let pack = packs_of_big.iter().max_by_key(|pack| pack.metadata().unwrap().len()).unwrap();
    let bytes = std::fs::read(pack).unwrap();
    std::fs::remove_file(pack).unwrap();
    s.sh("if cdcbak copy --to other; then exit 1; fi");
    assert_eq!(s.files("other/snapshots").len(), 0);

    std::fs::write(pack, bytes).unwrap();
    s.sh("cdcbak copy --to other; cdcbak copy --to other");
    assert_eq!(s.files("other/snapshots").len(), 2);
    s.sh("cdcbak -r other find big | grep -q d/big");
}

#[test]
fn an_original_is_said_to_be_held_back_where_only_its_rewrite_was_copied() {
    let s = Sandbox::new();
    s.write("d/secret", random(1, 1000));
    s.write("d/kept", random(2, 1000));
    s.snapshot("d");
    s.sh("cdcbak rewrite latest --exclude secret; cdcbak -r other init; cdcbak copy --tag rewritten --to other");
    let report = s.json("copy --to other");
    assert_eq!([&report["snapshots_held_back"], &report["snapshots_skipped"]], [1, 1]);
    assert_eq!(s.files("other/snapshots").len(), 1);
}

#[test]
fn a_rewrite_waits_while_the_file_of_its_original_is_missing() {
    let s = Sandbox::new();
    s.write("d/secret", random(1, 1000));
    s.write("d/kept", random(2, 1000));
    s.snapshot("d");
    let original = s.files("repo/snapshots")[0].display().to_string();
    s.sh(&format!("cdcbak rewrite latest --exclude secret; cdcbak -r other init; mv {original} away"));
    s.fails(3, "copy --to other", "it may be a rewrite of");
    assert_eq!(s.files("other/snapshots").len(), 0);
    s.sh(&format!("mv away {original}; cdcbak copy --to other"));
    assert_eq!(s.files("other/snapshots").len(), 2);
}

#[test]
fn a_rewrite_is_said_to_be_held_back_where_the_target_has_one_that_lacks_other_files() {
    for len_of_second in [1000, 9000] {
        let s = Sandbox::new();
        s.write("d/first", random(1, 1000));
        s.write("d/second", random(2, len_of_second));
        let original = s.snapshot("d");
        s.sh("cdcbak rewrite latest --exclude first; cdcbak -r other init; cdcbak copy --tag rewritten --to other");
        s.ok(&format!("rewrite {original} --exclude second --forget"));
        let report = s.json("copy --to other");
        assert_eq!([&report["snapshots_held_back"], &report["snapshots_skipped"]], [1, 1]);
    }
}

#[test]
fn no_rewrite_is_said_to_be_held_back_that_the_target_has() {
    let s = Sandbox::new();
    s.write("d/first", random(1, 1000));
    s.write("d/second", random(2, 1000));
    let original = s.snapshot("d");
    s.sh(&format!("for name in first second; do cdcbak rewrite {original} --exclude $name; done"));
    s.sh("cdcbak -r other init; cdcbak copy --to other; cdcbak tag --tag rewritten --add later");
    let report = s.json("copy --to other");
    assert_eq!([&report["snapshots_held_back"], &report["snapshots_skipped"]], [0, 3]);
}
