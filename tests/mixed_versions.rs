//! The released program and the working tree's take turns on one repository of format 1, with one cache directory.
//! And the released one is paused across an upgrade.
//!
//! `scripts/released` builds the released program and runs this. A plain `cargo test` does not.

// These tests need only part of it.
#[allow(dead_code, unused_imports)]
#[path = "cli/support/mod.rs"]
mod support;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Child, Stdio};

use rustix::process::Signal;
use support::*;

const FILE_BYTES: usize = 600_000;

#[derive(Clone, Copy, Debug)]
enum Build {
    Old,
    New,
}

impl Build {
    fn other(self) -> Build {
        match self {
            Build::Old => Build::New,
            Build::New => Build::Old,
        }
    }

    fn program(self) -> PathBuf {
        match self {
            Build::Old => {
                let path =
                    std::env::var_os("RELEASED_CDCBAK").expect("RELEASED_CDCBAK is not set; run scripts/released");
                std::fs::canonicalize(path).expect("RELEASED_CDCBAK names no file")
            }
            Build::New => env!("CARGO_BIN_EXE_cdcbak").into(),
        }
    }
}

/// The repository, and what it should hold.
struct Shared {
    sandbox: Sandbox,
    /// The description of each snapshot's files, by the snapshot's id.
    saved: BTreeMap<String, Vec<String>>,
}

impl Shared {
    fn create(creator: Build, init_flags: &str) -> Shared {
        let mut sandbox = Sandbox::bare();
        sandbox.set("CDCBAK_REPO", "repo");
        if init_flags.contains("--encrypt") {
            sandbox.set("CDCBAK_PASSWORD", "correct horse");
        }
        sandbox.make_varied_tree("d");
        let shared = Shared { sandbox, saved: BTreeMap::new() };
        let format = if matches!(creator, Build::New) { "--format 1" } else { "" };
        shared.run(creator, &format!("init --kdf-memory 64K {format} {init_flags}"));
        shared
    }

    #[track_caller]
    fn run(&self, build: Build, line: &str) -> Value {
        self.run_with_cache(build, ".cache", line)
    }

    /// The command must succeed without a warning. A program that cannot use the other's index, for one, would still
    /// succeed, and only warn that it uses a temporary one.
    #[track_caller]
    fn run_with_cache(&self, build: Build, cache_dir: &str, line: &str) -> Value {
        let mut command = self.sandbox.command(build.program().to_str().unwrap());
        command.env("XDG_CACHE_HOME", self.sandbox.path(cache_dir));
        command.arg("--json").args(shell_words::split(line).unwrap());
        let run = finish(command.spawn().unwrap());
        assert_eq!((run.code, run.stderr.as_str()), (0, ""), "{build:?} cdcbak {line}");
        serde_json::from_str(&run.stdout).unwrap()
    }

    /// Adds one file that will stay, and one that the next turn replaces. They share a pack, which a prune must
    /// therefore repack.
    fn add_files(&self, turn: u64) {
        self.sandbox.write(format!("d/added-{turn}"), random(100 + turn, FILE_BYTES));
        self.sandbox.write("d/replaced", random(200 + turn, FILE_BYTES));
    }

    fn snapshot(&mut self, build: Build) -> Value {
        let report = self.run(build, "snapshot d");
        self.saved.insert(report["id"].as_str().unwrap().into(), self.sandbox.describe("d"));
        report
    }

    /// The other program saved the file of the turn before, so the bases for its changes are that program's.
    fn snapshot_with_deltas(&mut self, build: Build, turn: u64) {
        self.sandbox.edit(format!("d/added-{}", turn - 1), |bytes| sprinkle(bytes, turn, 10_000));
        self.add_files(turn);
        let report = self.snapshot(build);
        let saved_by_deltas = number(&report["new_bytes"]) - number(&report["after_delta_bytes"]);
        assert!(saved_by_deltas > FILE_BYTES as u64 / 2, "{build:?} made too few deltas: {report}");
    }

    fn forget_all_but_two(&mut self, build: Build) {
        let ids = column(&self.run(build, "list"), "id");
        assert_eq!(ids.len(), 3);
        self.run(build, "forget --keep-last 2");
        self.saved.remove(&ids[0]);
    }

    fn prune(&self, build: Build, flags: &str) {
        let bytes_before = self.sandbox.size_of("repo/packs");
        let report = self.run(build, &format!("prune {flags}"));
        assert!(number(&report["packs_repacked"]) > 0, "{build:?} repacked nothing: {report}");
        assert!(self.sandbox.size_of("repo/packs") < bytes_before, "{build:?} freed nothing: {report}");
    }

    fn assert_all_is_there(&self, build: Build) {
        let mut ids = column(&self.run(build, "list"), "id");
        ids.sort();
        assert!(ids.iter().eq(self.saved.keys()), "{build:?} lists {ids:?}");
        for (id, files) in &self.saved {
            self.run(build, &format!("restore {id} --to out"));
            assert_eq!(&self.sandbox.describe("out/d"), files, "{build:?} restored {id}");
            self.sandbox.remove("out");
        }
        assert_eq!(self.run(build, "check --read-data")["ok"], true);
    }

    fn assert_both_agree(&self, first: Build) {
        let second = first.other();
        for line in ["list", "stats"] {
            let [of_first, of_second] =
                [first, second].map(|build| without_twins(without_later_fields(self.run(build, line))));
            assert_eq!(of_first, of_second, "{line}, by {first:?} and by {second:?}");
        }
        // The index remembers the figures, so the second program has only repeated them. With empty caches, each must
        // work them out.
        let [of_first, of_second] = [first, second].map(|build| {
            self.sandbox.remove("own-cache");
            without_twins(without_later_fields(self.run_with_cache(build, "own-cache", "stats")))
        });
        assert_eq!(of_first, of_second, "stats from an empty cache, by {first:?} and by {second:?}");
    }

    fn assert_there_is_one_index(&self) {
        let mut indexes = self.sandbox.files(".cache");
        indexes.retain(|file| file.ends_with("index.sqlite"));
        assert_eq!(indexes.len(), 1, "{indexes:?}");
    }
}

/// The released program counts the twin of a pack of metadata as unused.
fn without_twins(mut figures: Value) -> Value {
    if let Some(fields) = figures.as_object_mut() {
        let unused_bytes = number(&fields.remove("unused_bytes").unwrap());
        fields["metadata_bytes"] = json!(number(&fields["metadata_bytes"]) + unused_bytes);
        fields.remove("metadata_share");
    }
    figures
}

fn take_turns(creator: Build, init_flags: &str) {
    let mut shared = Shared::create(creator, init_flags);
    shared.add_files(0);
    shared.snapshot(creator.other());
    shared.snapshot_with_deltas(creator, 1);

    let mut saver = creator.other();
    // The roles change with each turn, so each program prunes in both ways, and after either way.
    let prune_flags = ["", "", "--max-unused 0", "--max-unused 0", "", ""];
    for (turn, flags) in (2..).zip(prune_flags) {
        let pruner = saver.other();
        shared.snapshot_with_deltas(saver, turn);
        shared.assert_both_agree(saver);
        shared.assert_all_is_there(pruner);

        shared.forget_all_but_two(saver);
        shared.prune(pruner, flags);
        shared.assert_all_is_there(saver);
        shared.assert_both_agree(pruner);
        saver = pruner;
    }
    shared.assert_there_is_one_index();
}

#[test]
fn a_plain_repository_of_the_old_program() {
    take_turns(Build::Old, "");
}

#[test]
fn a_plain_repository_of_the_new_program() {
    take_turns(Build::New, "");
}

#[test]
fn an_encrypted_repository_of_the_old_program() {
    take_turns(Build::Old, "--encrypt");
}

#[test]
fn an_encrypted_repository_of_the_new_program() {
    take_turns(Build::New, "--encrypt");
}

impl Shared {
    /// Version 0 is forgotten and not yet pruned, and version 1 is there.
    fn with_dead_data(init_flags: &str) -> Shared {
        let mut shared = Shared::create(Build::Old, &format!("--lock-life 2s {init_flags}"));
        shared.add_files(0);
        let forgotten = shared.snapshot(Build::Old)["id"].as_str().unwrap().to_owned();
        shared.sandbox.sh("cp -a d version-0; rm d/added-0");
        shared.add_files(1);
        shared.snapshot(Build::Old);
        shared.run(Build::Old, &format!("forget {forgotten}"));
        shared.saved.remove(&forgotten);
        shared
    }

    fn spawn_old(&self, line: &str) -> Child {
        let mut command = self.sandbox.command(Build::Old.program().to_str().unwrap());
        command.args(shell_words::split(line).unwrap()).stdin(Stdio::piped()).spawn().unwrap()
    }

    /// Starts the released program, and lets it run until it is about to make a system call for the Nth time. `None`
    /// if it ends before that.
    fn spawn_old_paused(&self, line: &str, call: &str, nth: usize) -> Option<(Child, String)> {
        let inject = format!("inject={call}:signal=STOP:when={nth}");
        let mut strace = self.sandbox.command("strace");
        strace.args(["-f", "-o", "trace", "-e", &format!("trace={call}"), "-e", &inject]).arg(Build::Old.program());
        // It may be paused in the middle of updating its index, for which others on its host would wait.
        strace.env("XDG_CACHE_HOME", self.sandbox.path("cache of the paused"));
        self.sandbox.write("trace", "");
        let mut child = strace.args(shell_words::split(line).unwrap()).spawn().unwrap();
        let mut stopped = None;
        wait_until("it is paused or has ended", || {
            let trace = String::from_utf8_lossy(&self.sandbox.read("trace")).into_owned();
            let line = trace.lines().find(|line| line.contains("stopped by SIGSTOP"));
            stopped = line.and_then(|line| line.split(' ').next()).map(str::to_owned);
            stopped.is_some() || child.try_wait().unwrap().is_some()
        });
        // The thread that was stopped may end before its process does.
        let status = std::fs::read_to_string(format!("/proc/{}/status", stopped?)).unwrap();
        let pid = status.lines().find_map(|line| line.strip_prefix("Tgid:")).unwrap().trim().to_owned();
        Some((child, pid))
    }

    /// Another of its threads may reach the same count, and stop it again.
    fn resume(&self, mut strace: Child, pid: &str) -> Run {
        wait_until("it has ended", || {
            self.sandbox.sh(&format!("kill -CONT {pid} || true"));
            strace.try_wait().unwrap().is_some()
        });
        finish(strace)
    }

    /// The lock of a paused process expires, and the upgrade takes its turn.
    fn upgrade(&self) {
        self.sandbox.age("locks", "1 minute");
        self.run(Build::New, "upgrade");
    }
}

#[test]
fn the_released_program_refuses_an_upgraded_repository_and_a_new_one() {
    let shared = Shared::with_dead_data("--encrypt");
    shared.upgrade();
    shared.run(Build::New, "-r new init --kdf-memory 64K");
    for line in ["list", "prune", "snapshot d", "-r new list"] {
        let run = finish(shared.spawn_old(line));
        assert!(run.code == 1 && run.stderr.contains("upgrade cdcbak"), "{line}: {}", run.stderr);
    }
}

#[test]
fn a_released_command_that_has_only_read_the_config_is_stopped_by_the_barrier() {
    for line in ["prune --max-unused 0", "repair", "forget latest", "snapshot d"] {
        let shared = Shared::with_dead_data("--encrypt");
        // It opens its keys after it has read the config, and before it takes a lock.
        let (child, pid) = shared.spawn_old_paused(line, "getdents64", 1).unwrap();
        shared.upgrade();
        let files = shared.sandbox.stored_files();
        let run = shared.resume(child, &pid);
        assert!(run.code == 1 && run.stderr.contains("upgrade cdcbak"), "{line}: {}", run.stderr);
        has(&run.stderr, "version 2 of a snapshot");
        assert_eq!(shared.sandbox.stored_files(), files);
    }
}

#[test]
fn a_released_prune_that_is_paused_across_an_upgrade_removes_nothing_that_is_needed() {
    let start = Shared::with_dead_data("");
    start.sandbox.sh("cp -a repo pristine; mv d version-1; mv version-0 d");
    let mut shared = start;
    let saved = shared.saved.clone();
    let mut pauses = 0;
    // Each change to the repository ends in one of these. They are counted for each thread apart.
    while let Some((child, pid)) = shared.spawn_old_paused("prune --max-unused 0", "fsync", pauses + 1) {
        shared.upgrade();
        // This relies on the dead data, and is then only in `forgotten/`, of which the released program knows nothing.
        let id = shared.snapshot(Build::New)["id"].as_str().unwrap().to_owned();
        shared.run(Build::New, &format!("forget {id}"));
        shared.resume(child, &pid);
        shared.run(Build::New, &format!("unforget {id}"));
        shared.assert_all_is_there(Build::New);
        shared.sandbox.sh("rm -r repo; cp -a pristine repo");
        shared.saved = saved.clone();
        pauses += 1;
    }
    assert!(pauses > 4, "{pauses}");
}

#[test]
fn a_released_backup_that_is_paused_across_an_upgrade_leaves_a_live_snapshot() {
    let shared = Shared::with_dead_data("");
    let bytes = random(7, 3_000_000);
    let mut child = shared.spawn_old("snapshot --stdin stream");
    // More than a pipe holds, so it has synced by now.
    child.stdin.as_mut().unwrap().write_all(&bytes).unwrap();
    signal(&child, Signal::STOP);
    shared.upgrade();
    signal(&child, Signal::CONT);
    drop(child.stdin.take());
    assert_eq!(finish(child).code, 0);
    shared.run(Build::New, "prune --max-unused 0");
    assert!(shared.sandbox.exits(0, "cat latest stream").bytes == bytes);
    assert_eq!(shared.sandbox.files("repo/receipts").len(), 2);
}

/// JSON may gain fields, which the released program cannot have.
fn without_later_fields(value: Value) -> Value {
    const LATER: [&str; 4] = ["incomplete", "unpacked_bytes", "unpacked_stored_bytes", "unusual"];
    match value {
        Value::Array(items) => items.into_iter().map(without_later_fields).collect(),
        Value::Object(fields) => {
            let released = fields.into_iter().filter(|(name, _)| !LATER.contains(&name.as_str()));
            released.map(|(name, value)| (name, without_later_fields(value))).collect()
        }
        other => other,
    }
}
