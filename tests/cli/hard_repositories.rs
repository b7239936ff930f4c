//! Repositories and indexes in states that have broken other backup tools.

use crate::support::*;

#[test]
fn a_missing_empty_or_garbled_index_is_rebuilt() {
    let s = Sandbox::with_init("--avg 4K");
    s.make_varied_tree("d");
    s.snapshot("d");
    let spoilers: [fn(&mut Vec<u8>); 5] = [
        |bytes| bytes.clear(),
        |bytes| *bytes = random(1, 50_000),
        |bytes| bytes.truncate(bytes.len() / 2),
        |bytes| bytes[8192..].fill(0xFF),
        |bytes| sprinkle(&mut bytes[4096..], 1, 900),
    ];
    for spoil in spoilers {
        for command in [
            "list",
            "snapshot --stdin s",
            "stats",
            "snapshot d",
            "restore latest --to out",
            "check",
            "prune",
            "history d/notes.txt",
        ] {
            s.drop_index();
            s.ok("stats");
            s.edit(&s.files(".cache")[0], spoil);
            s.ok(command);
        }
        s.remove("out");
        s.ok("check");
        s.assert_restores("latest", "d");
    }
}

#[test]
fn an_old_index_misleads_neither_prune_nor_snapshot() {
    let s = Sandbox::new();
    s.write("d/a", random(1, 300_000));
    s.settle();
    let first = s.snapshot("d");
    s.sh("cp -a .cache old; mv d/a a");
    s.write("d/b", random(2, 300_000));
    let (second, second_files) = (s.snapshot("d"), s.describe("d"));
    s.ok(&format!("forget {first}"));
    s.sh("rm -r .cache; cp -a old .cache; cdcbak prune --max-unused 0; rm -r .cache; cp -a old .cache; mv a d/a");
    s.assert_restores(&s.snapshot("d"), "d");
    assert_eq!(s.restored(&second, "d"), second_files);
}

#[test]
fn a_lost_pack_is_named_and_the_next_snapshot_heals_it() {
    for loss in ["rm", "truncate -s 0"] {
        let s = Sandbox::new();
        s.write("d/big", random(1, 500_000));
        s.settle();
        let first = s.snapshot("d");
        s.sh(&format!("{loss} {}", s.files("repo/packs")[0].display()));
        let report = s.json_exiting(1, "check");
        assert_eq!(
            (&report["lost"][0]["snapshot"], &report["lost"][0]["paths"]),
            (&json!(first), &json!([s.path("d/big")]))
        );
        s.fails(1, "prune", "nothing was pruned");
        s.assert_restores(&s.snapshot("d"), "d");
        s.assert_restores(&first, "d");
        s.ok("repair");
        s.ok("check --read-data");
    }
}

#[test]
fn a_read_only_repository_can_be_read() {
    let mut s = Sandbox::new();
    s.write("d/a", text(1, 100_000));
    s.snapshot("d");
    s.sh("chmod -R a-w repo; rm -r .cache; mkdir .cache; chmod a-w .cache");
    s.drop_root();
    ["list", "stats", "check --read-data", "prune -n"].iter().for_each(|command| drop(s.ok(command)));
    s.ok("restore latest --to out");
    assert_eq!(s.read("out/d/a"), s.read("d/a"));
    s.fails(1, "snapshot d", "Permission denied");
}

#[test]
fn a_plain_copy_of_a_repository_is_a_repository() {
    let s = Sandbox::new();
    s.make_varied_tree("d");
    s.snapshot("d");
    // Some ways of copying drop empty directories, and some add files of their own.
    s.sh("cp -r repo copy; rmdir copy/locks copy/notices copy/tmp copy/keys; touch copy/packs/.DS_Store copy/snapshots/Thumbs.db; cp -r repo/packs copy/packs.old");
    s.assert_restores("latest -r copy", "d");
    s.sh("cdcbak -r copy snapshot d; cdcbak -r copy prune; cdcbak -r copy check --read-data");
    assert_eq!(s.ids().len(), 1);
}
