//! Every operation that changes a repository, failing, dying or sleeping at each of its steps in turn.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;

use super::memory_store::{Disk, Fault, MemoryStore};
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
        open(PASSWORDS[0]).or_else(|error| if error.is::<Failure>() { open(PASSWORDS[2]) } else { Err(error) })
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
    fn assert_whole(&self, context: &str) -> Vec<u64> {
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

/// After each fault the repository is whole, holds the versions `kept`, and the operation can simply be run again.
fn prove(prepare: impl Fn(&World), kept: &[u64], operation: impl Fn(&World, &mut Repository) -> Result<()>) {
    let dir = tempfile::tempdir_in(crate::fs::system::temp_dirs().iter().rfind(|dir| dir.exists()).unwrap()).unwrap();
    let world = World::new(dir.path());
    prepare(&world);
    let starts_whole =
        world.open(world.sound_store(), "cache").unwrap().check(&CheckOptions { read_data_percent: 100.0 }).unwrap().ok;
    for (lands, fatal) in [(false, true), (true, true), (false, false), (true, false)] {
        world.at_every_step(
            Fault::Fail { lands, fatal },
            |repo| operation(&world, repo),
            |step, _| {
                let context = format!("{step}, lands {lands}, fatal {fatal}");
                let mut repo = world.open(world.sound_store(), "cache").unwrap();
                let versions =
                    if starts_whole { world.assert_whole(&context) } else { world.assert_readable(&repo, &context) };
                assert!(kept.iter().all(|version| versions.contains(version)), "{context}: {versions:?}");
                operation(&world, &mut repo).unwrap_or_else(|error| panic!("{context}: {error:#}"));
                world.assert_whole(&context);
            },
        );
    }
}

fn prune(repo: &Repository) -> Result<()> {
    repo.prune(&PruneOptions { max_unused_percent: 0.0, ..Default::default() }).map(drop)
}

#[test]
fn snapshot() {
    prove(|_| {}, &[1, 2], |world, repo| world.save(repo, 3));
}

#[test]
fn forget() {
    let options = ForgetOptions { policy: Policy { last: Some(1), ..Policy::default() }, ..Default::default() };
    prove(|_| {}, &[2], |_, repo| repo.forget(&options).map(drop));
}

#[test]
fn pruning() {
    prove(|_| {}, &[1, 2], |_, repo| prune(repo));
}

#[test]
fn rewrite_and_tag() {
    let mut options = RewriteOptions { forget: true, ..Default::default() };
    options.excludes.add_pattern("own").unwrap();
    prove(
        |_| {},
        &[1, 2],
        |_, repo| {
            repo.rewrite(&options).and_then(|_| repo.tag(&all_selected(&["latest"]), &["new".into()], &[])).map(drop)
        },
    );
}

#[test]
fn repair() {
    // Every file gets damage that can be mended, but for a pack that loses its trailer and its parity.
    let harm = |world: &World| {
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
    };
    prove(harm, &[1, 2], |_, repo| repo.repair(&Default::default()).map(|report| assert!(report.lost.is_empty())));
}

#[test]
fn key_changes() {
    prove(
        |_| {},
        &[1, 2],
        |_, repo| {
            repo.change_password(&Password::new(PASSWORDS[2]), None)?;
            repo.keys()?
                .iter()
                .filter(|key| !key.current)
                .try_for_each(|key| repo.remove_key(&key.id.to_string()).map(drop))?;
            repo.add_key(&Password::new(PASSWORDS[0]), None).map(drop)
        },
    );
}

/// One process sleeps at each step in turn, past its lock's life and without noticing, while another does its work.
fn prove_with_pause(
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
            assert!(
                result
                    .as_ref()
                    .err()
                    .is_none_or(|error| error.is::<Failure>() || format!("{error:#}").contains("run it again")),
                "{step}: {result:?}"
            );
            let found = world.assert_whole(step);
            assert!(
                found == versions || (result.is_err() && versions.starts_with(&found) && found.len() >= 2),
                "{step}: {found:?}"
            );
        },
    );
}

#[test]
fn a_snapshot_that_sleeps_through_a_prune_of_its_data() {
    prove_with_pause(|world, repo| world.save(repo, 0), |_, repo| prune(repo), &[1, 2, 0]);
}

#[test]
fn a_prune_that_sleeps_through_a_snapshot_of_its_dead_data() {
    prove_with_pause(|_, repo| prune(repo), |world, repo| world.save(repo, 0), &[1, 2, 0]);
}

#[test]
fn a_prune_that_sleeps_through_another() {
    prove_with_pause(|_, repo| prune(repo), |_, repo| prune(repo), &[1, 2]);
}
