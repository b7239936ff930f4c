//! Operations that change a repository, failing, dying or sleeping at each of their requests to the store in turn.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;

use super::memory_store::{Disk, Fault, MemoryStore, OnCue};
use crate::chunker::Rng;
use crate::*;

const PASSWORDS: [&str; 3] = ["first", "second", "third"];

#[derive(Clone)]
struct World {
    dir: PathBuf,
    disk: Arc<Mutex<Disk>>,
}

/// Successive versions are deltas of each other, beside a file of their own.
fn files_of(version: u64) -> [(&'static str, Vec<u8>); 2] {
    let mut changing = Rng::new(0).bytes(30_000);
    changing.iter_mut().step_by(1000).for_each(|byte| *byte = version as u8);
    [("changing", changing), ("own", Rng::new(1 + version).bytes(9000))]
}

fn all_selected(ids: &[&str]) -> Selected {
    Selected { ids: ids.iter().map(ToString::to_string).collect(), ..Selected::default() }
}

impl World {
    /// Versions 1 and 2 are there. Version 0 is forgotten, and lives on as their bases.
    fn new(dir: &Path) -> World {
        let world = World { dir: dir.into(), disk: Arc::default() };
        for version in 0..4 {
            std::fs::create_dir(dir.join(version.to_string())).unwrap();
            files_of(version)
                .iter()
                .for_each(|(name, bytes)| std::fs::write(dir.join(format!("{version}/{name}")), bytes).unwrap());
        }
        let chunker = chunker::Settings { avg: Some(4096), ..Default::default() };
        let choices = InitOptions { encrypt: true, kdf_memory_bytes: 64 << 10, chunker, ..InitOptions::default() };
        let repo =
            Repository::init(dir.join("repo"), &choices, &world.options(world.sound_store(), PASSWORDS[0], "cache"))
                .unwrap();
        (0..3).for_each(|version| world.save(&repo, version).unwrap());
        repo.forget(&ForgetOptions { selected: all_selected(&["latest~2"]), ..Default::default() }).unwrap();
        repo.add_key(&Password::new(PASSWORDS[1]), None).unwrap();
        world
    }

    fn sound_store(&self) -> Arc<MemoryStore> {
        MemoryStore::new(&self.disk, Fault::None, 0)
    }

    fn options(&self, store: Arc<MemoryStore>, password: &str, cache: &str) -> OpenOptions {
        OpenOptions {
            store: Some(store),
            password: Some(Password::new(password)),
            cache_dir: Some(self.dir.join(cache)),
            ..Default::default()
        }
    }

    fn open(&self, store: Arc<MemoryStore>, cache: &str) -> Result<Repository> {
        let open = |password| Repository::open(self.dir.join("repo"), &self.options(store.clone(), password, cache));
        match open(PASSWORDS[0]) {
            Err(error) if matches!(error.downcast_ref(), Some(Failure::WrongPassword(_))) => open(PASSWORDS[2]),
            opened => opened,
        }
    }

    fn save(&self, repo: &Repository, version: u64) -> Result<()> {
        let mut sources = Sources::default();
        sources.add_as(self.dir.join(version.to_string()), "/d");
        repo.snapshot(&sources, &SnapshotOptions { tags: vec![version.to_string()], ..Default::default() }).map(drop)
    }

    /// Every lock expires, as those of dead and sleeping processes do.
    fn let_time_pass(&self) {
        self.disk.lock().now += 100_000;
    }

    /// Returns the versions that are there.
    fn assert_intact(&self, context: &str) -> Vec<u64> {
        let repo = self.open(self.sound_store(), "cache").unwrap();
        let report = repo.check(&CheckOptions { read_data_percent: 100.0 }).unwrap();
        assert!(report.ok, "{context}: {report:?}");
        self.assert_readable(&repo, context)
    }

    fn assert_readable(&self, repo: &Repository, context: &str) -> Vec<u64> {
        let verify = |snapshot: SnapshotInfo| {
            let version = snapshot.tags[0].parse().unwrap();
            for (name, bytes) in &files_of(version)[..snapshot.files as usize] {
                let mut found = Vec::new();
                repo.cat(&Selection::new(snapshot.id), name.as_ref(), &mut found)
                    .unwrap_or_else(|error| panic!("{context}: {error:#}"));
                assert!(found == *bytes, "{context}");
            }
            version
        };
        repo.list(&Filter::default()).unwrap().into_iter().map(verify).collect()
    }

    /// Runs `operation` from the present state with `fault` at each step, and then `verify`.
    fn at_every_step(
        &self,
        fault: Fault,
        operation: impl Fn(&mut Repository) -> Result<()>,
        verify: impl Fn(&str, Result<()>),
    ) {
        let start = self.disk.lock().clone();
        for at in 0.. {
            *self.disk.lock() = start.clone();
            let store = MemoryStore::new(&self.disk, fault.clone(), at);
            let result = self.open(store.clone(), "cache").and_then(|mut repo| operation(&mut repo));
            self.let_time_pass();
            if !store.has_struck() {
                *self.disk.lock() = start;
                return assert!(result.is_ok() && at > 5, "{result:?}");
            }
            verify(&format!("step {at}"), result);
        }
    }
}

/// An operation, and what it must bring about.
struct Trial<'a> {
    prepare: fn(&World),
    /// The versions that must be there whatever happens.
    kept: &'a [u64],
    operation: &'a dyn Fn(&World, &mut Repository) -> Result<()>,
    is_done: fn(&World, &Repository) -> bool,
}

impl Trial<'_> {
    /// After each fault nothing is lost. The operation either reports the fault or has done its work, and it can
    /// simply be run again.
    fn run_with_every_fault(&self) {
        let fastest_dir = crate::fs::system::temp_dirs().into_iter().rfind(|dir| dir.exists()).unwrap();
        let dir = tempfile::tempdir_in(fastest_dir).unwrap();
        let world = World::new(dir.path());
        (self.prepare)(&world);
        let repo = world.open(world.sound_store(), "cache").unwrap();
        assert!(!(self.is_done)(&world, &repo), "there is nothing to do");
        let starts_intact = is_intact(&repo);
        drop(repo);
        for (lands, fatal) in [(false, true), (true, true), (false, false), (true, false)] {
            world.at_every_step(
                Fault::Fail { lands, fatal },
                |repo| (self.operation)(&world, repo),
                |step, result| {
                    self.verify(&world, starts_intact, &format!("{step}, lands {lands}, fatal {fatal}"), result)
                },
            );
        }
    }

    fn verify(&self, world: &World, starts_intact: bool, context: &str, result: Result<()>) {
        let mut repo = world.open(world.sound_store(), "cache").unwrap();
        let versions = if starts_intact { world.assert_intact(context) } else { world.assert_readable(&repo, context) };
        assert!(self.kept.iter().all(|version| versions.contains(version)), "{context}: {versions:?}");
        match result {
            Ok(()) => assert!((self.is_done)(world, &repo), "{context}: it reported success"),
            // A lock that could not be removed is in the way of the next step, until it expires.
            Err(error) => assert!(error.is::<OnCue>() || is_locked(&error), "{context}: {error:#}"),
        }
        (self.operation)(world, &mut repo).unwrap_or_else(|error| panic!("{context}: {error:#}"));
        world.assert_intact(context);
        assert!((self.is_done)(world, &repo), "{context}: the second run");
    }
}

fn is_locked(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::Locked(_)))
}

fn is_intact(repo: &Repository) -> bool {
    repo.check(&CheckOptions { read_data_percent: 100.0 }).unwrap().ok
}

fn prune(repo: &Repository) -> Result<()> {
    repo.prune(&PruneOptions { max_unused_percent: 0.0, ..Default::default() }).map(drop)
}

#[test]
fn snapshot() {
    let trial = Trial {
        prepare: |_| {},
        kept: &[1, 2],
        operation: &|world, repo| world.save(repo, 3),
        is_done: |world, repo| world.assert_readable(repo, "version 3").contains(&3),
    };
    trial.run_with_every_fault();
}

#[test]
fn forget() {
    let options = ForgetOptions { policy: Policy { last: Some(1), ..Policy::default() }, ..Default::default() };
    let trial = Trial {
        prepare: |_| {},
        kept: &[2],
        operation: &|_, repo| repo.forget(&options).map(drop),
        is_done: |_, repo| repo.list(&Filter::default()).unwrap().len() == 1,
    };
    trial.run_with_every_fault();
}

#[test]
fn pruning() {
    let trial = Trial {
        prepare: |_| {},
        kept: &[1, 2],
        operation: &|_, repo| prune(repo),
        is_done: |_, repo| repo.stats(None).unwrap().unused_bytes == 0,
    };
    trial.run_with_every_fault();
}

#[test]
fn rewrite_and_tag() {
    let mut options = RewriteOptions { forget: true, ..Default::default() };
    options.excludes.add_pattern("own").unwrap();
    let trial = Trial {
        prepare: |_| {},
        kept: &[1, 2],
        operation: &|_, repo| {
            repo.rewrite(&options)?;
            let of_version_2 = Filter { tags: vec!["2".into()], ..Filter::default() };
            repo.tag(&Selected { ids: Vec::new(), filter: of_version_2 }, &["new".into()], &[]).map(drop)
        },
        is_done: |_, repo| {
            let is_right = |snapshot: &SnapshotInfo| {
                snapshot.files == 1 && (snapshot.tags == ["1"] || snapshot.tags == ["2", "new"])
            };
            repo.list(&Filter::default()).unwrap().iter().all(is_right)
        },
    };
    trial.run_with_every_fault();
}

/// Every file gets damage that can be mended, but for a pack that loses its trailer and its parity.
fn harm_every_file(world: &World) {
    let mut disk = world.disk.lock();
    let largest = disk.files.values().map(|(bytes, _)| bytes.len()).max().unwrap();
    for (bytes, _) in disk.files.values_mut() {
        let mut harmed = bytes.to_vec();
        if harmed.len() == largest {
            harmed.truncate(39_500)
        } else {
            harmed[99] ^= 1
        }
        *bytes = harmed.into();
    }
}

#[test]
fn repair() {
    let trial = Trial {
        prepare: harm_every_file,
        kept: &[1, 2],
        operation: &|_, repo| repo.repair(&Default::default()).map(|report| assert!(report.lost.is_empty())),
        is_done: |_, repo| is_intact(repo),
    };
    trial.run_with_every_fault();
}

#[test]
fn key_changes() {
    let trial = Trial {
        prepare: |_| {},
        kept: &[1, 2],
        operation: &|_, repo| {
            repo.change_password(&Password::new(PASSWORDS[2]), None)?;
            for key in repo.keys()?.iter().filter(|key| !key.current) {
                repo.remove_key(&key.id.to_string())?;
            }
            repo.add_key(&Password::new(PASSWORDS[0]), None).map(drop)
        },
        is_done: |world, _| {
            let opens = |password| {
                Repository::open(world.dir.join("repo"), &world.options(world.sound_store(), password, "cache"))
            };
            PASSWORDS.map(|password| opens(password).is_ok()) == [true, false, true]
        },
    };
    trial.run_with_every_fault();
}

/// One process sleeps at each step in turn, past its lock's life and without noticing, while another does its work.
fn sleep_at_every_step(
    sleeper: fn(&World, &Repository) -> Result<()>,
    other: fn(&World, &Repository) -> Result<()>,
    versions: &[u64],
) {
    let dir = tempfile::tempdir().unwrap();
    let world = World::new(dir.path());
    let shared = world.clone();
    let meanwhile = move || {
        shared.let_time_pass();
        other(&shared, &shared.open(shared.sound_store(), "other cache").unwrap()).unwrap();
    };
    world.at_every_step(
        Fault::Pause(Arc::new(meanwhile)),
        |repo| sleeper(&world, repo),
        |step, result| {
            if let Err(error) = &result {
                assert!(is_locked(error) || format!("{error:#}").contains("run it again"), "{step}: {error:#}");
            }
            let found = world.assert_intact(step);
            assert!(
                found == versions || (result.is_err() && versions.starts_with(&found) && found.len() >= 2),
                "{step}: {found:?}"
            );
        },
    );
}

#[test]
fn a_snapshot_that_sleeps_through_a_prune_of_its_data() {
    sleep_at_every_step(|world, repo| world.save(repo, 0), |_, repo| prune(repo), &[1, 2, 0]);
}

#[test]
fn a_prune_that_sleeps_through_a_snapshot_of_its_dead_data() {
    sleep_at_every_step(|_, repo| prune(repo), |world, repo| world.save(repo, 0), &[1, 2, 0]);
}

#[test]
fn a_prune_that_sleeps_through_another() {
    sleep_at_every_step(|_, repo| prune(repo), |_, repo| prune(repo), &[1, 2]);
}
