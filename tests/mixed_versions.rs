//! The released program and the working tree's take turns on one repository of format 1, with one cache directory.
//!
//! `scripts/released` builds the released program and runs this. A plain `cargo test` does not.

// These tests need only part of it.
#[allow(dead_code, unused_imports)]
#[path = "cli/support/mod.rs"]
mod support;

use std::collections::BTreeMap;
use std::path::PathBuf;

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
        shared.run(creator, &format!("init --kdf-memory 64K {init_flags}"));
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
            assert_eq!(self.run(first, line), self.run(second, line), "{line}, by {first:?} and by {second:?}");
        }
        // The index remembers the figures, so the second program has only repeated them. With empty caches, each must
        // work them out.
        let [of_first, of_second] = [first, second].map(|build| {
            self.sandbox.remove("own-cache");
            self.run_with_cache(build, "own-cache", "stats")
        });
        assert_eq!(of_first, of_second, "stats from an empty cache, by {first:?} and by {second:?}");
    }

    fn assert_there_is_one_index(&self) {
        let mut indexes = self.sandbox.files(".cache");
        indexes.retain(|file| file.extension() == Some("sqlite".as_ref()));
        assert_eq!(indexes.len(), 1, "{indexes:?}");
    }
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
