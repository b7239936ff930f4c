//! What a restore may and may not do to what is already there.

use std::process::Child;

use rustix::process::Signal;

use crate::support::*;

fn saved() -> Sandbox {
    let s = Sandbox::new();
    s.sh("mkdir -p d/sub; echo short > d/a; echo b > d/sub/b; echo c > d/c");
    s.snapshot("d");
    s
}

#[test]
fn a_different_file_stays_unless_overwritten_whole() {
    let s = saved();
    s.write("out/d/a", "something much longer");
    s.write("out/d/mine", "mine");
    s.fails(3, "restore latest --to out", "out/d/a is already there");
    assert_eq!(s.read("out/d/a"), b"something much longer");
    assert_eq!(s.json("restore latest --to out --overwrite --dry-run")["files_restored"], 1);
    assert_eq!(s.read("out/d/a"), b"something much longer");
    s.ok("restore latest --to out --overwrite");
    assert_eq!((s.read("out/d/a"), s.read("out/d/mine")), (b"short\n".into(), b"mine".into()));
    assert_eq!(s.json("restore latest --to out")["files_unchanged"], 3);
}

#[test]
fn nothing_outside_the_target_is_reached_through_a_link() {
    let s = saved();
    s.sh("mkdir -p outside out/d; echo keep > outside/file; echo keep > outside/hard
          ln -s ../../outside/file out/d/a; ln -s ../../outside out/d/sub; ln outside/hard out/d/c");
    let outside = s.describe("outside");
    assert_eq!(s.json_exiting(3, "restore latest --to out")["conflicts"], 3);
    s.ok("restore latest --to out --overwrite");
    assert_eq!(s.describe("outside"), outside);
    assert_eq!(s.describe("out/d"), s.describe("d"));
}

#[test]
fn paths_may_be_typed_either_way_and_go_back_in_place() {
    let s = saved();
    for typed in ["d/sub", "sub", "./d/sub/", s.path("d/sub").to_str().unwrap()] {
        s.ok(&format!("restore latest {typed} --to out"));
        assert_eq!(s.sh("find out -type f; rm -r out"), "out/d/sub/b\n");
    }
    s.fails(1, "restore latest d/nothing --to out", "holds no d/nothing");
    s.ok("restore latest --to out --dry-run");
    assert!(!s.path("out").exists());
    let before = s.describe("d");
    s.sh("rm -r d/sub; echo spoiled > d/a");
    s.ok("restore latest --in-place --overwrite");
    assert_eq!(s.describe("d"), before);
}

#[test]
fn a_file_system_without_xattrs_gives_one_warning() {
    if !has_root() {
        return;
    }
    let mut s = saved();
    s.sh("setfattr -n user.a -v 1 d/a d/c");
    s.snapshot("d");
    s.mount("out", "-t ramfs");
    let warnings = s.exits(0, "restore latest --to out").stderr;
    assert_eq!(warnings.lines().count(), 1);
    has(&warnings, "extended attributes of 2 files");
    s.sh("diff -r d out/d");
}

#[test]
fn a_directory_in_use_keeps_its_mode_unless_overwritten() {
    let s = saved();
    s.chmod("d/sub", 0o700);
    has(&s.exits(0, "restore latest --in-place").stderr, "keep their own mode");
    assert_eq!(s.sh("stat -c %a d/sub"), "700\n");
    s.ok("restore latest --in-place --overwrite");
    assert_ne!(s.sh("stat -c %a d/sub"), "700\n");
}

/// Starts three restores of `d/f`, and stops each while it is writing.
fn three_stopped_restores(s: &Sandbox) -> [Child; 3] {
    let is_restored = || s.path("out/d/f").exists();
    for _ in 0..10 {
        let children = [1, 2, 3].map(|writers| {
            let child = s.spawn("restore latest --to out --limit-download 8M");
            wait_until("it is writing", || s.files("out").len() >= writers || is_restored());
            signal(&child, Signal::STOP);
            child
        });
        if !is_restored() {
            return children;
        }
        // On a busy machine, one may finish before it is stopped.
        for mut child in children {
            child.kill().unwrap();
            child.wait().unwrap();
        }
        s.remove("out");
    }
    panic!("the three restores were never writing at once");
}

#[test]
fn two_restores_into_one_target_never_share_a_file() {
    let s = Sandbox::new();
    s.write("d/f", random(1, 12_000_000));
    s.snapshot("d");
    let [mut killed, first, second] = three_stopped_restores(&s);
    killed.kill().unwrap();
    killed.wait().unwrap();
    signal(&first, Signal::CONT);
    signal(&second, Signal::CONT);
    let first = finish(first);
    assert!(s.read("out/d/f") == s.read("d/f"));
    let second = finish(second);
    // The slower one finds the name taken.
    assert!(matches!((first.code, second.code), (0, 3) | (3, 0)), "{}{}", first.stderr, second.stderr);
    s.ok("restore latest --to out");
    assert_eq!(s.describe("out/d"), s.describe("d"));
}
