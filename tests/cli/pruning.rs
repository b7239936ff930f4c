//! `prune` and `rewrite`.

use crate::support::*;

fn holds(s: &Sandbox, bytes: &[u8]) -> bool {
    s.files("repo").iter().any(|file| s.read(file).windows(bytes.len()).any(|window| window == bytes))
}

#[test]
fn pruning_to_one_snapshot_leaves_about_a_fresh_repository() {
    let s = Sandbox::new();
    for version in 0..6 {
        let mut shifted = text(1, 3_000_000).split_off(version * 300_000);
        sprinkle(&mut shifted, version as u64, 9000);
        s.write("d/changing", shifted);
        s.write("d/replaced", random(version as u64, 400_000));
        s.snapshot("d");
    }
    let (before, promised) = (s.size_of("repo"), number(&s.json("forget --keep-last 1 --dry-run")["freeable_bytes"]));
    assert!(promised > 2_000_000);
    let report = s.json("forget --keep-last 1 --prune --max-unused 0");
    assert!(number(&report["prune"]["freed_bytes"]) >= promised && before - s.size_of("repo") >= promised);
    s.sh("cdcbak -r fresh init; cdcbak -r fresh snapshot d; cdcbak check --read-data");
    assert!(s.size_of("repo") < s.size_of("fresh") * 11 / 10);
    s.assert_restores("latest", "d");
    assert_eq!(s.json("prune --max-unused 0")["packs_repacked"], 0);
}

#[test]
fn small_packs_are_merged_and_a_little_waste_is_left() {
    let s = Sandbox::new();
    s.write("d/big", random(0, 6_000_000));
    s.write("d/waste", random(99, 100_000));
    s.snapshot("d");
    s.remove("d/waste");
    let big_pack = s.files("repo/packs").remove(0);
    for n in 1..6 {
        s.write(format!("d/{n}"), random(n, 1000));
        s.snapshot("d");
    }
    s.write("repo/tmp/left.cdcbak-tmp", "half a pack");
    s.ok("forget --keep-last 5 --prune");
    assert_eq!((s.files("repo/packs").len(), big_pack.exists(), s.files("repo/tmp").len()), (4, true, 0));
    s.ok("prune --max-unused 1");
    assert!(!big_pack.exists());
    s.assert_restores("latest", "d");
}

#[test]
fn rewritten_files_are_really_gone_even_as_bases() {
    let s = Sandbox::new();
    s.write(".config/cdcbak/config.toml", "compression = 0");
    let common = random(1, 300_000);
    s.write("d/secret", [&common[..1000], b"the launch codes", &common[1000..]].concat());
    s.snapshot("d");
    s.write("d/public", &common);
    assert!(number(&s.json("snapshot d")["after_delta_bytes"]) < 1000);

    let ids = s.ids();
    assert_eq!(s.json("rewrite --exclude secret --dry-run")[1]["files_removed"], 1);
    assert_eq!(s.ids(), ids);
    (0..2).for_each(|_| drop(s.ok("rewrite --exclude secret")));
    assert_eq!(s.ids().len(), 4);
    s.ok("rewrite --exclude secret --forget");
    assert_eq!((s.ids().len(), s.json("find secret")), (2, json!([])));
    assert!(holds(&s, b"the launch codes"));
    s.ok("prune --max-unused 0");
    assert!(!holds(&s, b"the launch codes") && !holds(&s, b"secret"));
    assert!(s.exits(0, "cat latest d/public").bytes == common);
    s.ok("check --read-data");
}

#[test]
fn prune_stops_at_what_it_cannot_read() {
    for (dir, position) in [("repo/snapshots", 0), ("repo/packs", 1)] {
        let s = Sandbox::new();
        s.write("d/a", random(1, 100_000));
        s.snapshot("d");
        s.edit(&s.files(dir)[position], |bytes| bytes.fill(1));
        let packs = s.files("repo/packs");
        s.fails(1, "prune --max-unused 0", "nothing was pruned");
        assert_eq!(s.files("repo/packs"), packs);
    }
}

#[test]
fn of_two_duplicates_the_readable_one_survives() {
    for spoiled in 0..2 {
        let s = Sandbox::new();
        s.write("d/a", random(1, 5_000_000));
        s.sh("cp -r repo twin; cdcbak snapshot d; cdcbak -r twin snapshot d; cp -r twin/packs repo/");
        s.edit(&s.files("repo/packs")[spoiled], |bytes| bytes[100..4_900_000].fill(0));
        s.ok("prune --max-unused 0");
        s.ok("check --read-data");
        s.assert_restores("latest", "d");
    }
}

#[test]
fn old_deltas_and_orphaned_bases_that_stay_behind_are_counted_as_unused() {
    let s = Sandbox::new();
    let mut bytes = random(1, 6_000_000);
    s.write("d/f", &bytes);
    s.write("d/g", random(1000, 1_000_000));
    s.snapshot("d");
    bytes.chunks_exact_mut(10_000).zip(2..).for_each(|(part, seed)| part[..4000].copy_from_slice(&random(seed, 4000)));
    s.write("d/f", bytes);
    s.write("d/g", random(0, 9_000_000));
    s.snapshot("d");
    let left = number(&s.json("forget --keep-last 1 --prune --max-unused 19")["prune"]["unused_bytes"]);
    assert_eq!(s.exits(0, "stats").stderr, "");
    assert!(left > 1_000_000, "{left}");
    assert_eq!(number(&s.json("stats")["unused_bytes"]), left);
}

#[test]
fn rewrite_reaches_sources_that_lie_in_what_is_excluded() {
    let s = Sandbox::new();
    s.write("docs/taxes/old/2024.txt", "secret");
    s.write("docs/kept", "kept");
    s.sh("cdcbak snapshot docs; cdcbak snapshot docs/taxes; cdcbak snapshot docs/taxes/old");
    for (pattern, hit) in [("taxes", 2), ("~/docs/taxes", 3), ("**/taxes/old/2024.txt", 3), ("tmp", 0)] {
        assert_eq!(s.json(&format!("rewrite -n --exclude '{pattern}'")).as_array().unwrap().len(), hit, "{pattern}");
    }
    s.ok("rewrite --exclude '~/docs/taxes' --forget");
    assert_eq!((s.json("find 2024.txt"), s.ok("cat latest~2 docs/kept")), (json!([]), "kept".into()));
    s.sh("cdcbak restore latest; cdcbak check");
}

#[test]
fn a_closed_pipe_does_not_hide_a_failed_prune() {
    let s = Sandbox::new();
    s.write("d/a", random(1, 100_000));
    s.snapshot("d");
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let run = finish(s.command("cdcbak").args(["forget", "--keep-last=1", "--prune"]).stdout(writer).spawn().unwrap());
    assert_eq!(run.code, 1);
    has(&run.stderr, "nothing was pruned");
}

#[test]
fn flags_that_would_do_nothing_are_refused() {
    let s = Sandbox::new();
    s.write("d/a", "a");
    let id = s.snapshot("d");
    s.fails(2, &format!("forget {id} --host other"), "does not fit");
    s.fails(2, &format!("forget {id} --max-unused 0"), "--prune");
    assert_eq!(s.ids(), [id]);
}

#[test]
fn rewrite_takes_a_whole_source_only_when_it_is_named() {
    let s = Sandbox::new();
    s.sh("mkdir .mail docs; touch .mail/inbox docs/a disk.iso; cdcbak snapshot .mail docs disk.iso");
    let cases = [(".*", 0), ("d*s", 0), ("/docs", 0), ("./docs", 0), ("docs/", 1), ("~/.mail", 1), ("*.iso", 1)];
    for (pattern, hit) in cases {
        assert_eq!(s.json(&format!("rewrite -n --exclude '{pattern}'")).as_array().unwrap().len(), hit, "{pattern}");
    }
    has(&s.exits(0, "rewrite -n --exclude docs").stderr, "takes the whole source");
}

#[test]
fn a_missing_snapshots_directory_is_not_taken_for_an_empty_one() {
    let s = Sandbox::new();
    s.write("d/a", "a");
    let id = s.snapshot("d");
    let packs = s.files("repo/packs");
    for mishap in ["mv repo/snapshots away", "ln -s /not-mounted repo/snapshots"] {
        s.sh(mishap);
        s.fails(1, "prune", "nothing was pruned");
        assert_eq!(s.files("repo/packs"), packs);
    }
    s.sh("rm repo/snapshots; mv away repo/snapshots");
    s.ok(&format!("forget {id} --prune"));
    assert!(s.files("repo/packs").is_empty());
}

#[test]
fn a_snapshot_that_has_healed_guards_its_packs_again() {
    let s = Sandbox::new();
    s.write("d/a", random(1, 300_000));
    let lose_data = || std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    s.snapshot("d");
    lose_data();
    s.exits(1, "repair");
    let again = s.snapshot("d");
    s.ok(&format!("forget {again}"));
    s.ok("repair");
    lose_data();
    s.fails(1, "prune", "nothing was pruned");
}

#[test]
fn after_a_prune_every_snapshot_can_be_listed_without_any_one_pack() {
    let s = Sandbox::with_init("--encrypt");
    for n in 0..6 {
        s.write(format!("d/sub/{n}"), text(n, 20_000));
        s.sh(&format!("cd d; touch many-{n}-{{1..40}}"));
        s.snapshot("d");
    }
    let listings = || s.ids().iter().map(|id| s.ok(&format!("ls -R {id}"))).collect::<Vec<_>>();
    let expected = listings();
    s.ok("prune");
    assert_eq!(number(&s.json("stats")["unused_bytes"]), 0);
    s.sh("cp -a repo pristine");
    for pack in s.files("repo/packs") {
        s.sh("rm -r repo .cache; cp -a pristine repo");
        std::fs::remove_file(pack).unwrap();
        assert_eq!(listings(), expected);
    }
    // The last to go was a twin, which the next prune replaces, and the one after that leaves alone.
    assert_eq!([s.json("prune")["packs_repacked"].clone(), s.json("prune")["packs_repacked"].clone()], [1, 0]);
    assert_eq!(s.files("repo/packs").len(), 3);
}

#[test]
fn a_tag_that_was_added_between_two_rewrites_stays() {
    let s = Sandbox::new();
    s.sh("mkdir d; touch d/a d/secret");
    let id = s.snapshot("d");
    s.sh(&format!(
        "cdcbak rewrite --exclude secret; cdcbak tag {id} --add precious; cdcbak rewrite --exclude secret --forget"
    ));
    assert_eq!(s.json("list --tag precious")[0]["files"], 1);
}
