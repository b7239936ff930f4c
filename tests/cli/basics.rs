//! The main job, ids, and the manners of the command line.

use crate::support::*;

#[test]
fn the_main_job_needs_no_set_up() {
    let s = Sandbox::bare();
    s.make_varied_tree("docs");
    s.fails(10, "list", "there is no repository");
    s.ok("snapshot docs --dry-run");
    s.fails(1, "snapshot dosc", "dosc");
    assert!(!s.path(".local").exists());
    has(&s.exits(0, "snapshot docs").stderr, ".local/share/cdcbak/repo");
    let id = &s.ids()[0][..8];
    s.ok(&format!("restore {id}"));
    assert_eq!(s.describe(&format!("restore-{id}/docs")), s.describe("docs"));
    has(&s.ok("stats"), "dedup ratio");
    s.ok("check --read-data");
    assert_eq!(s.sh("find .cache .local/share/cdcbak/repo -type f -name '*.sqlite' -printf %m"), "600");
}

#[test]
fn a_named_repository_is_never_created_unasked() {
    let s = Sandbox::bare();
    s.write("docs/a", "a");
    s.fails(10, "-r typo snapshot docs", "cdcbak -r REPO init");
    assert!(!s.path("typo").exists());
    s.fails(1, "-r docs init", "not empty");
    s.ok("-r repo init");
    s.fails(1, "-r repo init", "already a repository");
    for location in ["s3:bucket", "me@nas:/srv/backup", "b2:bucket", "rest:http://nas/"] {
        s.fails(2, &format!("-r {location} init"), "not a repository location");
    }
    s.ok("-r ./a:b init");
}

#[test]
fn unchanged_files_are_skipped_until_something_says_otherwise() {
    let s = Sandbox::new();
    (0..20).for_each(|n| s.write(format!("d/{n}"), text(n, 10_000)));
    s.settle();
    s.snapshot("d");
    let again = s.json("snapshot d");
    assert_eq!((number(&again["files_unchanged"]), number(&again["read_bytes"])), (20, 0));
    assert!(number(&again["added_bytes"]) < 8000);
    assert_eq!(s.json("snapshot d --reread")["read_bytes"], 200_000);
    assert_eq!(s.json("snapshot d --avg 4K")["read_bytes"], 200_000);
    assert_eq!(s.json("list")[3]["chunker"]["avg"], 4096);
    s.write("d/0", "changed");
    s.write("d/new", "new");
    let last = s.json("snapshot d --avg 4K");
    assert_eq!([&last["files_new"], &last["files_changed"], &last["files_unchanged"]], [1, 1, 19]);
    assert_eq!(s.json("snapshot d --avg 4K --skip-if-unchanged")["id"], last["id"]);
    assert_eq!(s.ids().len(), 5);
}

#[test]
fn stats_add_up() {
    let s = Sandbox::with_init("--avg 8K");
    s.write("d/a", random(1, 2_000_000));
    s.write("d/twin", random(1, 2_000_000));
    let first = s.snapshot("d");
    s.json("stats");
    s.write("d/b", random(2, 1_000_000));
    s.snapshot("d");
    let stats = s.json("stats");
    assert_eq!([&stats["logical_bytes"], &stats["unique_bytes"]], [9_000_000, 3_000_000]);
    assert_eq!(stats["dedup_ratio"], 3.0);
    assert_eq!(stats["stored_bytes"], s.size_of("repo"));
    let megabytes = |row: usize, field: &str| (number(&stats["snapshots"][row][field]) + 200_000) / 1_000_000;
    assert_eq!(
        [
            megabytes(0, "added_bytes"),
            megabytes(1, "added_bytes"),
            megabytes(0, "exclusive_bytes"),
            megabytes(1, "exclusive_bytes")
        ],
        [2, 1, 0, 1]
    );
    assert_eq!(stats["unused_bytes"], 0);
    let sizes = &stats["chunk_sizes"][0];
    assert_eq!(sizes["end_chunks"], 2);
    assert_eq!(
        sizes["content_chunks"],
        stats["histogram"].as_array().unwrap().iter().map(|bucket| number(&bucket["chunks"])).sum::<u64>()
    );
    assert!((sizes["measured"]["mean"].as_f64().unwrap() / 8192.0 - 1.0).abs() < 0.1);
    assert_eq!(s.json(&format!("stats {first}"))["unique_bytes"], 2_000_000);
    assert!(column(&s.json("stats latest --top 1")["top"]["files"], "path")[0].ends_with("/d/b"));

    // Booked a snapshot at a time or all at once, the figures are the same.
    s.drop_index();
    assert_eq!(s.json("stats"), stats);
    s.ok("forget latest");
    assert!(number(&s.json("stats")["unused_bytes"]) > 1_000_000);
}

#[test]
fn ids_are_prefixes_or_count_back_from_the_latest() {
    let s = Sandbox::new();
    s.fails(1, "ls abc", "no snapshots yet");
    for n in 0..17 {
        s.write("d/n", n.to_string());
        s.snapshot(&format!("d --time 2020-01-{:02} --host h{} --tag t{}", n + 1, n % 2, n % 3));
    }
    s.snapshot("d --time 2143-01-01 --tag future");
    for (selection, content) in [
        ("latest~2", "14"),
        ("latest --host h1", "15"),
        ("latest~1 --tag t0", "12"),
        ("latest --path d --tag t2", "14"),
    ] {
        assert_eq!(s.ok(&format!("cat {selection} d/n")), content);
    }
    let ids = s.ids();
    assert_eq!(s.ok(&format!("cat {} d/n", &ids[3][..10])), "3");
    let shared = ids.iter().find(|id| ids.iter().filter(|other| other[..1] == id[..1]).count() > 1).unwrap();
    s.fails(1, &format!("ls {}", &shared[..1]), &shared[..12]);
    s.fails(1, "ls zzz", &ids[16][..12]);
    s.fails(1, "ls latest~17", "there is no latest~17");
    s.fails(2, "restore latest --in-place", "name it by its id");
    assert_eq!(s.json("list --host h0 --tag t0").as_array().unwrap().len(), 3);
}

#[test]
fn impossible_settings_name_the_possible_range() {
    let s = Sandbox::bare();
    s.fails(2, "init --avg 64K --min 64K", "possible range");
    s.fails(2, "init --avg 120K --min 64K --max 128K", "possible range");
    s.fails(2, "init --avg 1", "must be from 64 to");
    s.fails(2, "init --avg 12parsecs", "not a size");
    s.fails(2, "init --parity 80", "from 0 to 50");
    s.fails(2, "snapshot . --compression 40", "-7..=22");
}

#[test]
fn compression_levels_all_restore() {
    let sizes = ["0", "-5", "12"].map(|level| {
        let s = Sandbox::new();
        s.write("d/a", text(1, 1_000_000));
        s.assert_restores(&s.snapshot(&format!("d --compression {level}")), "d");
        s.size_of("repo")
    });
    assert!(sizes[0] > 1_000_000 && sizes[0] > sizes[1] && sizes[1] > sizes[2], "{sizes:?}");
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_one_does_not() {
    let s = Sandbox::new();
    s.write("big", random(1, 3_000_000));
    s.snapshot("big");
    for command in ["cat latest big", "export latest", "lab cuts big --avg 64"] {
        assert_eq!(s.sh(&format!("cdcbak {command} 2> said | head -c 1 > /dev/null; cat said")), "");
        assert_eq!(s.sh(&format!("cdcbak {command} > /dev/full 2> said || echo $?")), "1\n");
    }
}

#[test]
fn a_terminal_gets_a_progress_bar() {
    let s = Sandbox::new();
    s.write("big", random(1, 3_000_000));
    has(&s.sh("TERM=xterm script -qec 'stty cols 100; cdcbak snapshot big' /dev/null"), "/s");
    assert_eq!(s.exits(0, "snapshot big").stderr, "");
    assert_eq!(s.ok("-q snapshot big"), "");
}

#[test]
fn completions_load_in_bash() {
    has(&Sandbox::bare().sh("source <(cdcbak completions bash); complete -p cdcbak"), "_cdcbak");
}
