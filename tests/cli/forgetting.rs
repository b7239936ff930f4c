//! Undoing `forget`, and snapshots that go missing.

use crate::support::*;

/// Each of the snapshots has a file of its own. Returns their ids and files.
fn with_snapshots(s: &Sandbox, count: u64) -> Vec<(String, Vec<String>)> {
    let save = |n| {
        s.write("d/f", random(n, 200_000));
        (s.snapshot("d"), s.describe("d"))
    };
    (0..count).map(save).collect()
}

#[test]
fn a_forgotten_snapshot_comes_back_until_a_plain_prune() {
    let s = Sandbox::with_init("--encrypt");
    let saved = with_snapshots(&s, 3);
    let ids = s.ids();
    has(&s.ok("forget --keep-last 1"), "`cdcbak unforget ID` can undo this until the next prune");
    assert_eq!((s.ids(), column(&s.json("list --forgotten"), "id")), (ids[2..].into(), ids[..2].into()));
    assert_eq!(s.json("list --forgotten --host other"), json!([]));
    s.fails(1, &format!("restore {}", ids[0]), "no snapshot's id starts with");

    // Doing it twice is no error.
    for host in [&s.other_host(), &s] {
        has(&host.ok(&format!("unforget {}", &ids[0][..8])), "is back");
    }
    assert_eq!(s.restored(&ids[0], "d"), saved[0].1);
    assert_eq!(column(&s.json("list --forgotten"), "id"), ids[1..2]);

    assert_eq!(s.json("prune")["forgotten_emptied"], 1);
    assert_eq!((s.files("repo/forgotten").len(), s.files("repo/receipts").len()), (0, 2));
    s.fails(1, &format!("unforget {}", ids[1]), "a prune may have emptied it out");
    has(&s.ok(&format!("forget {} --prune", ids[0])), "there is no way back");
    s.ok("check --read-data");
}

#[test]
fn tag_and_rewrite_can_be_undone_too() {
    let s = Sandbox::new();
    s.write("d/mistaken", "needed after all");
    let (id, files) = with_snapshots(&s, 1).remove(0);
    s.sh("cdcbak tag latest --add x; cdcbak rewrite --exclude mistaken --forget");
    assert_eq!(s.json("list --forgotten").as_array().unwrap().len(), 2);
    s.ok(&format!("unforget {id}"));
    assert_eq!(s.restored(&id, "d"), files);
}

#[test]
fn a_snapshot_whose_data_is_gone_stays_forgotten() {
    let s = Sandbox::new();
    let (id, _) = with_snapshots(&s, 1).remove(0);
    s.ok("forget latest");
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    s.fails(1, &format!("unforget {id}"), "some of its data has been pruned or lost");
    assert_eq!((s.ids().len(), column(&s.json("list --forgotten"), "id")), (0, vec![id]));
    s.ok("prune --grace 1d");
}

#[test]
fn a_snapshot_comes_back_with_the_loss_that_a_repair_has_reported() {
    let s = Sandbox::new();
    s.write("d/lost", random(9, 50_000));
    let pack = s.packs_added_by(|| s.snapshot("d")).remove(0);
    let (id, _) = with_snapshots(&s, 1).remove(0);
    std::fs::remove_file(pack).unwrap();
    s.exits(1, "repair");
    s.sh(&format!("cdcbak forget latest~1 latest --prune --grace 1d; cdcbak unforget {id}; cdcbak prune"));
    assert!(s.exits(0, "cat latest d/f").bytes == s.read("d/f"));
}

#[test]
fn a_forgotten_snapshot_whose_listings_are_damaged_stops_no_prune() {
    let s = Sandbox::new();
    s.write("d/f", random(1, 200_000));
    s.sh("cd d; touch {1..2000}");
    let listings = s.packs_added_by(|| s.snapshot("d")).remove(1);
    s.edit(listings, |bytes| sprinkle(bytes, 1, 100));
    s.fails(1, "prune --grace 1d", "lacks a directory");
    s.ok("forget latest --prune --grace 1d");
}

#[test]
fn a_full_disk_still_leaves_the_way_back() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::bare();
    s.mount("disk", "-t tmpfs -o size=2M");
    s.set("CDCBAK_REPO", "disk/repo");
    s.ok("init");
    let (id, files) = with_snapshots(&s, 1).remove(0);
    s.sh("cat /dev/zero > disk/filler || true");
    assert_eq!(s.exits(0, "forget latest").stderr, "");
    s.sh(&format!("rm disk/filler; cdcbak unforget {id}"));
    assert_eq!(s.restored(&id, "d"), files);
}

#[test]
fn a_missing_snapshot_is_named_and_stops_prune_until_it_is_back_or_forgotten() {
    let s = Sandbox::new();
    let saved = with_snapshots(&s, 2);
    let (id, files) = &saved[1];
    let (other, packs) = (s.other_host(), s.files("repo/packs"));
    s.sh(&format!("mv repo/snapshots/{id} away"));
    assert_eq!(other.json_exiting(1, "check")["missing_snapshots"], json!([id]));
    other.fails(1, "check", &format!("snapshots/{id}"));
    other.fails(1, &format!("restore {id}"), "is missing");
    for line in ["list", "restore latest --to out"] {
        has(&other.exits(0, line).stderr, &format!("snapshot {} is missing", &id[..8]));
    }
    for line in ["prune", "prune --grace 1d", "prune --dry-run", "forget --keep-last 1 --prune"] {
        other.fails(1, line, "nothing was pruned");
    }
    assert_eq!(other.json_exiting(1, "repair")["lost_snapshots"], json!([id]));
    assert_eq!(s.files("repo/packs"), packs);

    s.sh(&format!("cp away repo/snapshots/{id}; cdcbak check; cdcbak prune"));
    assert_eq!(&s.restored(id, "d"), files);

    s.sh(&format!("rm repo/snapshots/{id}"));
    assert_eq!(other.json(&format!("forget {}", &id[..8]))["lost_snapshots"], json!([id]));
    s.sh("cdcbak check; cdcbak prune");
    assert_eq!(s.ids(), [saved[0].0.clone()]);
}

#[test]
fn repair_brings_a_missing_snapshot_back_from_the_index_or_from_a_copy() {
    for has_index in [true, false] {
        let s = Sandbox::new();
        let (id, files) = with_snapshots(&s, 2).remove(0);
        s.sh(&format!("cdcbak -r other init --avg 8K; cdcbak copy --to other; rm repo/snapshots/{id}; cdcbak list"));
        if !has_index {
            s.drop_index();
        }
        let report = s.json(if has_index { "repair" } else { "repair --from other" });
        assert_eq!(report["recovered"], json!([s.ids()[0]]));
        s.sh("cdcbak check; cdcbak prune");
        assert_eq!(s.restored("latest~1", "d"), files);
    }
}

#[test]
fn a_snapshot_whose_file_is_there_is_live_whatever_else_is() {
    let s = Sandbox::new();
    let saved = with_snapshots(&s, 2);
    // As after a backup that was killed before its receipt, and a forget that was killed before its removal.
    s.sh(&format!("cd repo; rm receipts/{0}; cp snapshots/{1} forgotten/{1}-00", saved[0].0, saved[1].0));
    assert_eq!(s.json("list --forgotten"), json!([]));
    s.sh("cdcbak forget --keep-last 1 --prune --max-unused 0; cdcbak check");
    saved.iter().for_each(|(id, files)| assert_eq!(&s.restored(id, "d"), files));
    assert_eq!(s.files("repo/receipts").len(), 2);

    // Once the forget must have died, its file goes, or it would hide a loss for good.
    s.age("forgotten", "16 minutes");
    s.sh(&format!("cdcbak prune; rm repo/snapshots/{}", saved[1].0));
    s.fails(1, "check", "missing, although nobody forgot it");
}

#[test]
fn a_policy_keeps_the_newest_that_can_be_restored() {
    for format in [1, 2] {
        let s = Sandbox::with_init(&format!("--format {format}"));
        let saved = with_snapshots(&s, 2);
        s.write("d/f", random(9, 200_000));
        std::fs::remove_file(&s.packs_added_by(|| s.snapshot("d"))[0]).unwrap();
        let decisions = s.json("forget --keep-last 1")["snapshots"].clone();
        let reasons: Vec<_> = decisions.as_array().unwrap().iter().map(|one| one["reasons"].clone()).collect();
        assert_eq!(reasons, [json!([]), json!(["newest that can be restored"]), json!(["last"])]);
        assert_eq!(s.restored(&saved[1].0, "d"), saved[1].1);
    }
}
