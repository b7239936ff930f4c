//! Files that have broken other backup tools.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

#[test]
fn names_are_bytes_and_are_shown_escaped() {
    let s = Sandbox::new();
    let names: [&[u8]; 9] = [
        b"\xFE",
        b"\xFF",
        b"a\nb",
        b"\x1b[31mred",
        b"-rf",
        &[b'x'; 255],
        "é".as_bytes(),
        "e\u{301}".as_bytes(),
        b"\\xff",
    ];
    names.iter().for_each(|name| s.write(s.path("d").join(OsStr::from_bytes(name)), name));
    s.sh("ln -s $'to\\xff' d/link");
    s.assert_restores(&s.snapshot("d"), "d");
    for command in ["ls -l latest", "find '*'", "restore latest -nv", "snapshot d -nv"] {
        let shown = s.ok(command);
        assert!(!shown.contains('\x1b') && !shown.contains('\u{fffd}'));
        ["\\xfe", "d/\\xff", "d/\\\\xff", "a\\nb"].iter().for_each(|name| has(&shown, name));
    }
    for (shown, name) in [("\\xfe", &b"\xFE"[..]), ("a\\nb", b"a\nb"), ("\\u{1b}[31mred", b"\x1b[31mred")] {
        assert_eq!(s.exits(0, &format!("cat latest 'd/{shown}'")).bytes, name);
    }
    assert_eq!(s.sh("cdcbak cat latest d/$'\\xfe' | od -An -tx1"), " fe\n");
}

#[test]
fn times_empties_and_special_files_come_back() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/empty d/old nothing; cd d; touch -d @-1 a; touch -d @0 b; touch -d '2263-06-01 01:02:03.999999999' c
          touch old/young; touch -d 1990-01-01 old; mkfifo fifo; ln -s gone dangling; ln -s x y; ln -s y x; touch -hd @5.5 x");
    s.assert_restores(&s.snapshot("d"), "d");
    s.assert_restores(&s.snapshot("nothing"), "nothing");
    let _socket = std::os::unix::net::UnixListener::bind(s.path("d/socket")).unwrap();
    s.snapshot("d");
    assert!(!s.ok("ls latest").contains("socket"));
}

#[test]
fn an_edit_that_hides_itself_is_still_saved() {
    let s = Sandbox::new();
    s.write("d/a", "first");
    s.settle();
    s.snapshot("d");
    s.sh("touch -r d/a time; printf other > d/a; touch -r time d/a");
    s.snapshot("d");
    assert_eq!(s.ok("cat latest d/a"), "other");
}

#[test]
fn an_edit_within_the_tick_of_the_read_is_still_saved() {
    let s = Sandbox::new();
    let mut options = cdcbak::OpenOptions::default();
    options.cache_dir = Some(s.path("cache"));
    let repo = cdcbak::Repository::open(s.path("repo"), &options).unwrap();
    for round in 100..160 {
        s.write("d/a", round.to_string());
        let id = repo.snapshot(&cdcbak::Sources::new([s.path("d")]), &Default::default()).unwrap().id;
        let mut saved = Vec::new();
        repo.cat(&cdcbak::Selection::new(id), "d/a".as_ref(), &mut saved).unwrap();
        assert_eq!(saved, round.to_string().as_bytes());
    }
}

/// Changes a file whenever the snapshot has read some of it.
struct Meddler<F>(F, std::sync::Mutex<Vec<String>>);

impl<F: Fn() + Send + Sync> cdcbak::Monitor for Meddler<F> {
    fn advance(&self, _: u64) {
        self.0();
    }

    fn warn(&self, message: &str) {
        self.1.lock().unwrap().push(message.into());
    }
}

#[test]
fn a_file_that_changes_while_read_is_read_again_and_then_marked() {
    let cases = [
        ("echo x >> d/a", true),
        ("truncate -s -1 d/a", true),
        ("rm -f d/a", true),
        ("[ -e once ] || { touch once; echo x >> d/a; }", false),
    ];
    for (script, stays_unstable) in cases {
        let s = Sandbox::new();
        s.write("d/a", random(1, 100_000));
        s.settle();
        let home = s.path("");
        let meddle = move || {
            assert!(
                std::process::Command::new("sh").args(["-c", script]).current_dir(&home).status().unwrap().success()
            )
        };
        let (monitor, mut options) =
            (std::sync::Arc::new(Meddler(meddle, Default::default())), cdcbak::OpenOptions::default());
        (options.cache_dir, options.monitor) = (None, monitor.clone());
        let report = cdcbak::Repository::open(s.path("repo"), &options)
            .unwrap()
            .snapshot(&cdcbak::Sources::new([s.path("d")]), &Default::default())
            .unwrap();
        assert_eq!(
            (report.partial, monitor.1.lock().unwrap().len()),
            (stays_unstable, usize::from(stays_unstable)),
            "{script}"
        );
        assert!(report.read_bytes < 301_000);
        assert_eq!(s.json("ls latest")[0]["unstable"], stays_unstable);
        assert!(s.exits(0, "cat latest d/a").bytes.starts_with(&random(1, 99_990)));
    }
}

#[test]
fn a_file_that_never_rests_gives_exit_3() {
    let s = Sandbox::new();
    s.write("d/busy", random(1, 40_000_000));
    let (file, stop) = (std::fs::File::options().write(true).open(s.path("d/busy")).unwrap(), AtomicBool::new(false));
    let run = std::thread::scope(|scope| {
        scope.spawn(|| {
            (0u64..)
                .take_while(|_| !stop.load(Ordering::Relaxed))
                .for_each(|n| file.write_all_at(&n.to_le_bytes(), 0).unwrap())
        });
        // A busy machine may starve the writer for the length of one read.
        let run = (0..5).map(|_| s.run("snapshot d")).find(|run| run.code != 0);
        stop.store(true, Ordering::Relaxed);
        run.unwrap()
    });
    assert_eq!(run.code, 3);
    has(&run.stderr, "busy kept changing");
}

#[test]
fn closed_modes_are_restored_without_root() {
    let mut s = Sandbox::new();
    s.sh("mkdir -p d/locked; echo a > d/locked/a; chmod 444 d/locked/a; chmod 555 d/locked; echo s > d/sealed
          tar -cf t.tar d/locked; tar -rf t.tar --mode 0 d/sealed; cdcbak import t.tar");
    s.drop_root();
    s.ok("restore latest --to out");
    assert_eq!(s.sh("stat -c %a out/d/locked out/d/locked/a out/d/sealed"), "555\n444\n0\n");
    let again = s.json("restore latest --to out");
    // If root made the archive, their owner differs.
    assert_eq!(number(&again["files_unchanged"]) + number(&again["files_metadata_differs"]), 2);
    assert_eq!(s.sh("chmod 400 out/d/sealed; cat out/d/sealed out/d/locked/a"), "s\na\n");
}

#[test]
fn hard_links_are_linked_again_and_each_stands_alone() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/a d/b; echo same > d/a/one; ln d/a/one d/b/two; ln d/a/one d/b/three");
    s.assert_restores(&s.snapshot("d"), "d");
    s.ok("restore latest d/b/two --to out");
    assert_eq!(s.sh("find out -type f -print -exec cat {} +"), "out/d/b/two\nsame\n");
}

#[test]
fn a_huge_sparse_file_stays_sparse() {
    let s = Sandbox::new();
    s.sh("mkdir d; echo head > d/f; truncate -s 50G d/f; echo middle >> d/f; truncate -s 100G d/f");
    assert!(number(&s.json("snapshot d")["read_bytes"]) < 1 << 20);
    s.ok("restore latest --to out");
    s.sh("mkdir untarred; cdcbak export latest | tar -xC untarred");
    for copy in ["out/d/f", "untarred/d/f"] {
        let (file, mut bytes) = (std::fs::File::open(s.path(copy)).unwrap(), [0; 7]);
        file.read_exact_at(&mut bytes, 50 << 30).unwrap();
        let stat = file.metadata().unwrap();
        assert_eq!((&bytes, stat.len(), stat.blocks() < 1000), (b"middle\n", 100 << 30, true));
    }
    assert_eq!(s.json("restore latest --to out")["files_unchanged"], 1);
}

#[test]
fn very_deep_directories_need_few_descriptors() {
    let s = Sandbox::new();
    s.sh("mkdir d; cd d; step=$(printf 'abc/%.0s' {1..700}); for _ in 1 2 3; do mkdir -p $step; cd -P $step; done; echo bottom > f");
    s.sh("ulimit -n 1024; cdcbak snapshot d; cdcbak restore latest --to out; cdcbak check; cdcbak stats; cdcbak prune
          cdcbak export latest | cdcbak import -");
    assert_eq!(s.sh("ulimit -n 1024; cdcbak diff latest~1"), "");
    assert_eq!(s.sh("find out -name f -printf '%d ' -execdir cat {} +"), "2102 bottom\n");
}

#[test]
fn a_change_in_a_huge_directory_stores_little() {
    let s = Sandbox::new();
    let mut archive = tar::Builder::new(Vec::new());
    for n in 0..500_000 {
        let mut header = tar::Header::new_gnu();
        header.set_size(0);
        header.set_mode(0o644);
        header.set_mtime(n);
        archive.append_data(&mut header, format!("d/{n:x}"), &[][..]).unwrap();
    }
    s.write("t.tar", archive.into_inner().unwrap());
    s.ok("import t.tar");
    s.sh("mkdir d; echo new > d/3abcd; tar -rf t.tar d/3abcd");
    let second = s.json("import t.tar");
    assert_eq!([&second["files_changed"], &second["files_unchanged"]], [1, 499_999]);
    assert!(number(&second["added_bytes"]) < 30_000, "{second}");
    assert_eq!(s.ok("cat latest d/3abcd"), "new\n");

    s.sh("mkdir many; cd many; seq 5000 | xargs touch");
    s.assert_restores(&s.snapshot("many"), "many");
}

#[test]
fn owners_setuid_acls_capabilities_and_devices_all_survive() {
    if !has_root() {
        return;
    }
    let s = Sandbox::new();
    s.sh("mkdir d; cd d; echo x > f; chown 1234:5678 f; setfattr -n user.a -v b f; setfattr -n trusted.t -v u f; setfacl -m u:77:rw f
          chmod 6755 f; setcap cap_net_raw+ep f; mknod char c 1 3; mknod block b 7 300; ln -s f link; chown -h daemon:daemon link");
    s.assert_restores(&s.snapshot("d"), "d");
    s.sh("mkdir out; cdcbak export latest | tar -xpC out --xattrs --xattrs-include='*' --acls");
    assert_eq!(s.describe("out/d"), s.describe("d"));
}

#[test]
fn what_cannot_be_read_is_named_and_the_rest_is_saved() {
    let mut s = Sandbox::new();
    s.sh("mkdir -p d/closed; echo a > d/fine; echo b > d/secret; echo c > d/closed/inner; chmod 0 d/secret d/closed");
    s.drop_root();
    let run = s.exits(3, "snapshot d");
    ["d/secret", "d/closed"].iter().for_each(|name| has(&run.stderr, name));
    assert_eq!(s.ok("cat latest d/fine"), "a\n");
    assert_eq!(s.json("list")[0]["partial"], true);
}

#[test]
fn the_repository_and_its_index_are_left_out() {
    let s = Sandbox::new();
    s.write("a", "a");
    s.snapshot(".");
    assert_eq!(column(&s.json("ls -R latest"), "name"), [".cache", "a"]);
}

#[test]
fn a_source_is_saved_once_however_it_is_spelled() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/sub; echo a > d/a; echo b > d/sub/b; ln -s d link");
    for spelling in ["d/", "./d/.", "d d", "d d/sub d/a", "d/sub/..", "d link"] {
        s.assert_restores(&s.snapshot(spelling), "d");
        assert_eq!(s.json("list").as_array().unwrap().last().unwrap()["sources"], json!([s.path("d")]), "{spelling}");
    }
    assert_eq!(s.restored(&s.snapshot("link"), "link"), s.describe("d"));
    assert_eq!(s.restored(&s.snapshot("d/a"), "a"), s.describe("d/a"));
    let before = s.ids();
    s.fails(1, "snapshot d missing", "missing");
    assert_eq!(s.ids(), before);
}

#[test]
fn a_source_that_has_emptied_is_partial_until_that_is_confirmed() {
    let s = Sandbox::new();
    s.write("disk/a", "a");
    s.snapshot("disk");
    s.remove("disk/a");
    s.fails(3, "snapshot disk", "Is its disk mounted?");
    s.fails(3, "snapshot disk", "partial");
    s.ok("snapshot disk --allow-empty");
    s.ok("snapshot disk");
}

#[test]
fn a_directory_that_moves_during_the_snapshot_makes_it_partial() {
    let s = Sandbox::new();
    ["d/a", "d/m/b"].iter().for_each(|name| s.write(name, "content"));
    let (from, to) = (s.path("d/m"), s.path("d/n"));
    let mut options = cdcbak::OpenOptions::default();
    options.cache_dir = None;
    options.monitor = std::sync::Arc::new(Meddler(move || drop(std::fs::rename(&from, &to)), Default::default()));
    let repo = cdcbak::Repository::open(s.path("repo"), &options).unwrap();
    assert!(repo.snapshot(&cdcbak::Sources::new([s.path("d")]), &Default::default()).unwrap().partial);
}
