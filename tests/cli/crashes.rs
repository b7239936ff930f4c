//! The real binary under SIGKILL, Ctrl-C and full disks, and the order of its system calls.

use std::os::unix::process::ExitStatusExt;
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::*;

/// Kills a command while it is at work, at most `delay` after it has taken its lock. If the command is too quick for
/// that, its work is undone and the next try comes sooner.
fn kill_midway(s: &Sandbox, command: &str, mut delay: Duration) {
    s.sh("rm -rf before; mkdir before; cp -a repo .cache before");
    for _ in 0..50 {
        let mut child = s.spawn(command);
        if s.wait_for_lock_of(&mut child) {
            std::thread::sleep(delay);
            child.kill().unwrap();
        }
        let status = child.wait().unwrap();
        let was_killed = status.signal() == Some(Signal::KILL.as_raw());
        // A command that has done its work has given up its lock.
        if was_killed && s.has_lock_of(&child) {
            return;
        }
        assert!(was_killed || status.success(), "cdcbak {command}: {}", finish(child).stderr);
        s.sh("rm -rf repo .cache out; cp -a before/repo before/.cache .");
        delay /= 2;
    }
    panic!("`cdcbak {command}` was never killed midway");
}

#[test]
fn sigkill_at_any_moment_loses_nothing() {
    let (s, rng) = (Sandbox::with_init("--encrypt --avg 16K"), &mut Rng::new(1));
    s.write("d/changing", text(0, 3_000_000));
    let started = Instant::now();
    let mut versions = vec![(s.snapshot("d"), s.describe("d"))];
    let usual = started.elapsed();
    for round in 0..24 {
        s.edit("d/changing", |bytes| sprinkle(bytes, round, 30_000));
        s.write("d/replaced", random(round, 1_000_000));
        let command = ["snapshot d", "prune --max-unused 0", "restore latest --to out", "repair"][round as usize % 4];
        s.remove("out");
        kill_midway(&s, command, usual * rng.below(100) as u32 / 100);

        s.ok("check --read-data");
        s.ok(command);
        if command.starts_with("restore") {
            assert_eq!(s.describe("out/d"), versions.last().unwrap().1);
        }
        versions.push((s.snapshot("d"), s.describe("d")));
        versions.drain(..versions.len() - 2);
        versions.iter().for_each(|(id, files)| assert_eq!(&s.restored(id, "d"), files));
        let others = s.ids().into_iter().filter(|id| versions.iter().all(|(kept, _)| kept != id));
        others.for_each(|id| drop(s.ok(&format!("forget {id}"))));
    }
}

#[test]
fn an_interrupted_snapshot_leaves_its_packs_for_the_next() {
    for (how, code) in [(Signal::INT, 130), (Signal::KILL, -1)] {
        let s = Sandbox::new();
        s.write("d/big", random(1, 150_000_000));
        let child = s.spawn("snapshot d --limit-upload 30M");
        wait_until("a pack is stored", || !s.files("repo/packs").is_empty());
        signal(&child, how);
        assert_eq!(finish(child).code, code);
        assert!(s.ids().is_empty());
        assert!(number(&s.json("snapshot d")["new_bytes"]) < 120_000_000);
        s.ok("prune");
        s.assert_restores("latest", "d");
    }
}

#[test]
fn a_full_repository_can_still_be_read_and_pruned() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::bare();
    s.mount("disk", "-t tmpfs -o size=20M");
    s.set("CDCBAK_REPO", "disk/repo");
    s.ok("init");
    s.write("old/a", random(1, 5_000_000));
    s.write("d/kept", random(2, 8_000_000));
    s.write("d/dropped", random(3, 4_000_000));
    let (old, mixed) = (s.snapshot("old"), s.snapshot("d"));
    s.remove("d/dropped");
    s.snapshot("d");
    s.write("more/a", random(4, 9_000_000));
    s.fails(1, "snapshot more", "the disk is full");
    s.sh("cat /dev/zero > disk/filler || true");
    s.assert_restores("latest", "d");
    s.ok(&format!("forget {old} {mixed}"));
    s.fails(1, "prune", "of room");
    assert!(s.size_of("disk/repo") < 13_000_000);
    s.ok("check --read-data");
    s.sh("mount -o remount,size=30M disk; cdcbak prune");
    assert!(s.size_of("disk/repo") < 9_000_000);
    s.assert_restores("latest", "d");
}

#[test]
fn a_full_disk_under_the_index_or_the_target_loses_nothing() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::with_init("--avg 1K");
    s.write("d/a", random(1, 6_000_000));
    s.write("d/b", random(2, 1_000_000));
    s.mount(".cache", "-t tmpfs -o size=300K");
    s.assert_restores(&s.snapshot("d"), "d");
    ["list", "stats", "check", "prune", "ls latest", "history d/a"].iter().for_each(|command| drop(s.ok(command)));

    s.mount("out", "-t tmpfs -o size=3M");
    s.fails(1, "restore latest --to out", "disk is full");
    assert!(s.files("out").iter().all(|file| s.read(file) == s.read("d/b")));
    s.sh("mount -o remount,size=30M out; cdcbak restore latest --to out");
    assert_eq!(s.describe("out/d"), s.describe("d"));
}

#[test]
fn every_file_is_written_synced_renamed_and_its_directory_synced_before_the_snapshot() {
    let s = Sandbox::new();
    s.write("d/a", random(1, 100_000));
    let trace =
        s.sh("strace -fy -o trace -e trace=write,fsync,rename,renameat,renameat2 cdcbak -q snapshot d; cat trace");
    let lines: Vec<_> = trace.lines().collect();
    let last = |call: &str, path: &str| {
        lines
            .iter()
            .rposition(|line| line.contains(&format!(" {call}(")) && line.contains(&format!("<{path}>")))
            .unwrap()
    };
    let mut steps = Vec::new();
    for (renamed, line) in lines.iter().enumerate().filter(|(_, line)| line.contains(" rename")) {
        let parts: Vec<_> = line.split('"').collect();
        let [_, temp, _, target, ..] = parts[..] else { panic!("{line}") };
        let dir = target.rsplit_once('/').unwrap().0;
        assert!(
            last("write", temp) < last("fsync", temp) && last("fsync", temp) < renamed && renamed < last("fsync", dir),
            "{trace}"
        );
        steps.push((dir.ends_with("snapshots"), renamed, last("fsync", dir)));
    }
    let [(false, _, first_pack), (false, _, second_pack), (true, snapshot, _)] = steps[..] else { panic!("{trace}") };
    assert!(first_pack.max(second_pack) < snapshot && last("fsync", s.path("repo/packs").to_str().unwrap()) < snapshot);
}
