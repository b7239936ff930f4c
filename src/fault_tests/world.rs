//! A small repository in memory, on which every writing command has work to do.
//!
//! Each snapshot's first tag is its **version**, and the last digit of that says which files it holds. Versions 1 and
//! 2 are there. Version 0 is forgotten: one of its files lives on as their base, and the other is dead. A second
//! repository has copies of 1 and 2, and version 3.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;

use super::memory_store::{Disk, Fault, MemoryStore};
use crate::chunker::Rng;
use crate::*;

/// Who runs a command. Each has a password and an index of its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Host {
    First,
    Second,
}

impl Host {
    pub fn password(self) -> Password {
        Password::new(format!("{self:?}"))
    }

    /// What its password is changed to.
    pub fn new_password(self) -> Password {
        Password::new(format!("{self:?}, changed"))
    }
}

pub struct World {
    dir: tempfile::TempDir,
    pub disk: Arc<Mutex<Disk>>,
    /// The disk as it was before version 2 was saved.
    pub earlier: Arc<Disk>,
    pub copy: Repository,
    /// The ids of versions 0, 1 and 2.
    pub ids: Vec<Id>,
    /// The ids of the two hosts' keys.
    pub keys: Vec<Id>,
    /// For a prune.
    pub max_batch_bytes: u64,
}

/// Successive versions form a chain of deltas, beside a file of their own.
pub fn files_of(version: u64) -> [(&'static str, Vec<u8>); 2] {
    let mut changing = Rng::new(0).bytes(12_000);
    for edit in 1..=version % 10 {
        let mut rng = Rng::new(100 + edit);
        for part in changing.chunks_mut(2000) {
            part[edit as usize * 400..][..280].copy_from_slice(&rng.bytes(280));
        }
    }
    [("changing", changing), ("own", Rng::new(1 + version % 10).bytes(3000))]
}

pub fn selected(id: &Id) -> Selected {
    Selected { ids: vec![id.to_string()], ..Selected::default() }
}

pub fn init_options(format: Format) -> InitOptions<'static> {
    let chunker = chunker::Settings { avg: Some(4096), ..Default::default() };
    InitOptions { encrypt: true, kdf_memory_bytes: 64 << 10, chunker, format, ..InitOptions::default() }
}

impl World {
    /// With no repository yet, but for the second.
    pub fn empty() -> World {
        let fastest_dir = crate::fs::system::temp_dirs().into_iter().rfind(|dir| dir.exists()).unwrap();
        let dir = tempfile::tempdir_in(fastest_dir).unwrap();
        for version in 0..4 {
            std::fs::create_dir(dir.path().join(version.to_string())).unwrap();
            for (name, bytes) in files_of(version) {
                std::fs::write(dir.path().join(format!("{version}/{name}")), bytes).unwrap();
            }
        }
        let options = OpenOptions {
            store: Some(MemoryStore::new(&Arc::default(), Fault::None, 0)),
            password: Some(Password::new("copy")),
            cache_dir: Some(dir.path().join("cache of the copy")),
            ..Default::default()
        };
        let copy = Repository::init(dir.path().join("copy"), &init_options(Format::Two), &options).unwrap();
        World {
            dir,
            disk: Arc::default(),
            earlier: Arc::default(),
            copy,
            ids: Vec::new(),
            keys: Vec::new(),
            max_batch_bytes: u64::MAX,
        }
    }

    /// Its prune makes a batch of each pack.
    pub fn with_small_batches(format: Format) -> World {
        World { max_batch_bytes: 1, ..World::new(format) }
    }

    pub fn new(format: Format) -> World {
        let mut world = World::empty();
        let repo =
            Repository::init(world.location(), &init_options(format), &world.options(world.sound_store(), Host::First));
        let repo = repo.unwrap();
        world.keys = vec![repo.key_id.unwrap(), repo.add_key(&Host::Second.password(), None).unwrap()];
        for version in 0..3 {
            world.earlier = Arc::new(world.disk.lock().clone());
            world.ids.push(world.save(&repo, version).unwrap());
        }
        repo.forget(&ForgetOptions { selected: selected(&world.ids[0]), ..Default::default() }).unwrap();
        repo.copy_to(&world.copy, &CopyOptions::default()).unwrap();
        world.save(&world.copy, 3).unwrap();
        world
    }

    pub fn location(&self) -> PathBuf {
        self.dir.path().join("repo")
    }

    pub fn sound_store(&self) -> Arc<MemoryStore> {
        MemoryStore::new(&self.disk, Fault::None, 0)
    }

    pub fn options(&self, store: Arc<MemoryStore>, host: Host) -> OpenOptions {
        OpenOptions {
            store: Some(store),
            password: Some(host.password()),
            cache_dir: Some(self.dir.path().join(format!("cache of {host:?}"))),
            ..Default::default()
        }
    }

    pub fn drop_index(&self, host: Host) {
        let _ = std::fs::remove_dir_all(self.options(self.sound_store(), host).cache_dir.unwrap());
    }

    pub fn open_with(&self, store: Arc<MemoryStore>, host: Host, password: Password) -> Result<Repository> {
        Repository::open(self.location(), &OpenOptions { password: Some(password), ..self.options(store, host) })
    }

    /// With whichever of its two passwords works.
    pub fn open(&self, store: Arc<MemoryStore>, host: Host) -> Result<Repository> {
        match self.open_with(store.clone(), host, host.password()) {
            Err(error) if matches!(error.downcast_ref(), Some(Failure::WrongPassword(_))) => {
                self.open_with(store, host, host.new_password())
            }
            opened => opened,
        }
    }

    /// Some known password must open the repository.
    #[track_caller]
    pub fn open_as_anyone(&self, context: &str) -> Repository {
        let opened =
            self.open(self.sound_store(), Host::Second).or_else(|_| self.open(self.sound_store(), Host::First));
        opened.unwrap_or_else(|error| panic!("{context}: {error:#}"))
    }

    pub fn save(&self, repo: &Repository, version: u64) -> Result<Id> {
        let mut sources = Sources::default();
        sources.add_as(self.dir.path().join((version % 10).to_string()), "/d");
        Ok(repo.snapshot(&sources, &labelled(version))?.id)
    }

    /// Every lock expires, as those of dead and sleeping processes do. It is a little over a day.
    pub fn let_time_pass(&self) {
        self.disk.lock().now += 100_000;
    }

    /// Changes the bytes of a stored file.
    pub fn harm(&self, name: &str, harm: impl FnOnce(&mut Vec<u8>)) {
        let mut disk = self.disk.lock();
        let (bytes, _) = disk.files.get_mut(name).unwrap();
        let mut harmed = bytes.to_vec();
        harm(&mut harmed);
        *bytes = harmed.into();
    }

    /// The pack that holds the first version's files.
    pub fn largest_pack(&self) -> String {
        let disk = self.disk.lock();
        disk.names_in("packs").into_iter().max_by_key(|name| disk.files[name].0.len()).unwrap()
    }

    /// Runs `operation` from the present state with `fault` at each step in turn, and each time calls `verify` with
    /// the step and the result. Returns how many steps there were.
    pub fn at_every_step(
        &self,
        fault: &Fault,
        operation: impl Fn(Arc<MemoryStore>) -> Result<()>,
        verify: impl Fn(usize, Result<()>),
    ) -> usize {
        let start = self.disk.lock().clone();
        let mut at = 0;
        loop {
            let store = MemoryStore::new(&self.disk, fault.clone(), at);
            let result = operation(store.clone());
            self.let_time_pass();
            if store.has_struck() {
                verify(at, result);
            }
            *self.disk.lock() = start.clone();
            if !store.has_struck() {
                return at;
            }
            at += 1 + store.steps_alike();
        }
    }
}

pub fn labelled(version: u64) -> SnapshotOptions {
    SnapshotOptions { tags: vec![version.to_string()], ..Default::default() }
}

pub fn version_of(snapshot: &SnapshotInfo) -> u64 {
    snapshot.tags[0].parse().unwrap()
}

/// The versions that are there, oldest first.
pub fn versions(repo: &Repository) -> Vec<u64> {
    repo.list(&Filter::default()).unwrap().iter().map(version_of).collect()
}

/// No snapshot may be missing, and each must give its bytes back. Returns their versions, oldest first.
#[track_caller]
pub fn assert_all_restore(repo: &Repository, context: &str) -> Vec<u64> {
    let snapshots = repo.catalog.sync().unwrap();
    assert!(snapshots.missing.is_empty() && snapshots.unreadable.is_empty(), "{context}: a snapshot is lost");
    let reader = repo.reader().unwrap();
    let mut versions = Vec::new();
    for snapshot in &snapshots.readable {
        let version = version_of(&SnapshotInfo::of(snapshot));
        // A rewrite takes out the second file.
        for (name, bytes) in &files_of(version)[..snapshot.totals().files as usize] {
            let mut found = Vec::new();
            let read =
                repo::read::look_up(&reader, &snapshot.root, &RawPath::of(format!("/d/{name}"))).and_then(|entry| {
                    repo::read::ContentReader::new(&reader, entry.unwrap().content().unwrap(), 0)
                        .copy_to(&mut found, u64::MAX)
                });
            assert!(read.is_ok() && found == *bytes, "{context}: {name} of version {version}: {read:?}");
        }
        versions.push(version);
    }
    versions
}

pub fn is_intact(repo: &Repository) -> bool {
    repo.check(&CheckOptions { read_data_percent: 100.0 }).unwrap().ok
}

#[test]
fn the_world_has_a_chain_where_its_format_allows() {
    for (format, expected) in [(Format::One, 1), (Format::Two, 2)] {
        let world = World::new(format);
        let repo = world.open_as_anyone("");
        repo.catalog.sync().unwrap();
        let index = repo.index().view().unwrap();
        let deltas = index.packs().unwrap().into_iter().flat_map(|pack| index.deltas_in_pack(pack.key).unwrap());
        assert_eq!(deltas.map(|delta| delta.rung.depth).max(), Some(expected));
    }
}
