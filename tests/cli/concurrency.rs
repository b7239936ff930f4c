//! Several processes at once, and their locks.

use std::collections::HashSet;
use std::io::Write;
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::support::*;

/// Each try for a lock that is taken changes `locks/` twice: it adds a file and removes it. So a third change shows a
/// second try.
fn wait_until_it_tries_again(s: &Sandbox, child: &mut Child) {
    let mut times_of_change = HashSet::new();
    wait_until("it tries for the lock again", || {
        assert!(child.try_wait().unwrap().is_none(), "it did not wait for the lock");
        times_of_change.insert(s.path("repo/locks").metadata().unwrap().modified().unwrap());
        // The first time may be from before it started.
        times_of_change.len() > 3
    });
}

#[test]
fn only_removing_waits_for_others() {
    let s = Sandbox::with_init("--encrypt");
    s.write("d/a", "a");
    let mut writer = s.command("cdcbak").args(["snapshot", "--stdin", "slow"]).stdin(Stdio::piped()).spawn().unwrap();
    wait_until("it holds its lock", || !s.files("repo/locks").is_empty());
    s.assert_restores(&s.snapshot("d"), "d");
    s.ok("check");
    s.fails(11, "prune", "--wait");
    let mut waiting = s.spawn("prune --wait 2m");
    wait_until_it_tries_again(&s, &mut waiting);
    writer.stdin.take().unwrap().write_all(b"done").unwrap();
    assert_eq!([finish(writer).code, finish(waiting).code], [0, 0]);
    assert!(s.files("repo/locks").is_empty());
}

#[test]
fn another_hosts_lock_holds_until_the_stores_clock_says_it_is_old() {
    let s = Sandbox::new();
    s.write("d/a", "a");
    s.sh("touch -d '-10 minutes' repo/locks/exclusive-0123456789abcdef-1.0-00");
    s.fails(11, "snapshot d", "another host");
    s.sh("touch -d '-20 minutes' repo/locks/*");
    s.snapshot("d");
}

#[test]
fn a_lock_that_is_dated_in_the_future_is_named_and_expires() {
    let s = Sandbox::with_init("--lock-life 2s");
    let lock = "locks/exclusive-0123456789abcdef-1.0-00";
    s.sh(&format!("touch -d '+1 year' repo/{lock}"));
    s.fails(11, "prune", &format!("with the file {lock}"));
    s.ok("prune --wait 1m");
}

#[test]
fn four_processes_with_pauses_past_the_locks_life_lose_nothing() {
    let first = Sandbox::with_init("--lock-life 2s --avg 8K");
    let (saved, started) = (Mutex::new(Vec::new()), Instant::now());
    let has_paused_with_lock = AtomicBool::new(false);
    let has_freed_packs = AtomicBool::new(false);
    let run_with_pauses = |s: &Sandbox, rng: &mut Rng, line: &str| {
        let mut child = s.spawn(&format!("--json --wait 1m {line}"));
        if rng.below(6) == 0 && first.wait_for_lock_of(&mut child) {
            std::thread::sleep(Duration::from_millis(rng.below(20) as u64));
            signal(&child, Signal::STOP);
            // The signal takes a moment to arrive.
            std::thread::sleep(Duration::from_millis(300));
            has_paused_with_lock.fetch_or(first.has_lock_of(&child), Ordering::Relaxed);
            std::thread::sleep(Duration::from_secs(3));
            signal(&child, Signal::CONT);
        }
        finish(child)
    };
    // The test shows nothing until both have happened, so on a slow machine it goes on for longer.
    let is_running = || {
        let has_seen_both = has_paused_with_lock.load(Ordering::Relaxed) && has_freed_packs.load(Ordering::Relaxed);
        started.elapsed() < Duration::from_secs(if has_seen_both { 15 } else { 180 })
    };
    let writer = |seed| {
        let (s, rng) = (first.other_host(), &mut Rng::new(seed));
        while is_running() {
            // Few seeds, so that a snapshot often relies on data that a prune is about to remove.
            let mut bytes = random(rng.below(4) as u64, 400_000);
            sprinkle(&mut bytes, rng.below(2) as u64, 5000);
            s.write("d/f", bytes);
            let run = run_with_pauses(&s, rng, "snapshot d --as /d");
            assert_eq!(run.code, 0, "{}", run.stderr);
            let id = serde_json::from_str::<Value>(&run.stdout).unwrap()["id"].as_str().unwrap().to_owned();
            // Nobody may forget it before it is among the saved ones.
            s.remove("out");
            let run = run_with_pauses(&s, rng, &format!("restore {id} --to out"));
            assert_eq!((run.code, s.describe("out/d")), (0, s.describe("d")), "{}", run.stderr);
            saved.lock().unwrap().push((id, s.describe("d")));
        }
    };
    let pruner = |seed| {
        let (s, rng) = (first.other_host(), &mut Rng::new(seed));
        while is_running() {
            let mut saved = saved.lock().unwrap();
            let surplus = saved.len().saturating_sub(2);
            let old: Vec<_> = saved.drain(..surplus).map(|(id, _)| id).collect();
            drop(saved);
            let line = if old.is_empty() { "prune".into() } else { format!("forget {} --prune", old.join(" ")) };
            let run = run_with_pauses(&s, rng, &format!("{line} --max-unused 0"));
            assert!([0, 11].contains(&run.code) || run.stderr.contains("run it again"), "{}", run.stderr);
            if run.code == 0 && !old.is_empty() {
                let report = &serde_json::from_str::<Value>(&run.stdout).unwrap()["prune"];
                let packs = number(&report["packs_removed"]) + number(&report["packs_repacked"]);
                has_freed_packs.fetch_or(packs > 0, Ordering::Relaxed);
            }
        }
    };
    std::thread::scope(|scope| {
        for seed in 0..2 {
            scope.spawn(move || writer(seed));
            scope.spawn(move || pruner(10 + seed));
        }
    });
    assert!(has_paused_with_lock.into_inner(), "no process was paused while it had a lock");
    assert!(has_freed_packs.into_inner(), "no prune removed or repacked a pack");
    first.ok("check --read-data");
    let saved = saved.into_inner().unwrap();
    assert!(saved.len() >= 2);
    saved.iter().for_each(|(id, files)| assert_eq!(&first.restored(id, "d"), files));
}
