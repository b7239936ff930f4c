//! A repository in a temporary directory, and data to put in it.

use std::fs;
use std::path::{Path, PathBuf};

use cdcbak::{
    Filter, Id, InitOptions, OpenOptions, Password, Repository, Selection, SnapshotOptions, SnapshotReport, Sources,
};

/// Little enough that deriving a key takes no time.
pub const CHEAP_KDF_BYTES: u64 = 64 << 10;

/// Holds an unencrypted repository in `repo/`, its index in `cache/`, and the files to save in `docs/`.
pub struct Fixture {
    pub repo: Repository,
    dir: TempDir,
}

impl Fixture {
    pub fn new() -> Fixture {
        let dir = TempDir::new();
        let repo = Repository::init(dir.path("repo"), &InitOptions::default(), &dir.open_options()).unwrap();
        Fixture { repo, dir }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path(name)
    }

    pub fn open_options(&self) -> OpenOptions {
        self.dir.open_options()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn docs(&self) -> Sources {
        Sources::new([self.path("docs")])
    }

    pub fn save(&self) -> SnapshotReport {
        self.save_with(&SnapshotOptions::default())
    }

    pub fn save_with(&self, options: &SnapshotOptions) -> SnapshotReport {
        self.repo.snapshot(&self.docs(), options).unwrap()
    }

    pub fn ids(&self) -> Vec<Id> {
        self.repo.list(&Filter::default()).unwrap().iter().map(|snapshot| snapshot.id).collect()
    }

    /// After one snapshot of a large file, this is the pack that holds the file's bytes.
    pub fn largest_pack(&self) -> PathBuf {
        let mut packs = Vec::new();
        for dir in fs::read_dir(self.path("repo/packs")).unwrap() {
            for pack in fs::read_dir(dir.unwrap().path()).unwrap() {
                packs.push(pack.unwrap().path());
            }
        }
        packs.into_iter().max_by_key(|pack| pack.metadata().unwrap().len()).unwrap()
    }
}

/// Known by its real path, since that is what a snapshot records.
pub struct TempDir {
    real_path: PathBuf,
    _remover: tempfile::TempDir,
}

impl TempDir {
    pub fn new() -> TempDir {
        let dir = tempfile::Builder::new().prefix("cdcbak-test-").tempdir().unwrap();
        TempDir { real_path: dir.path().canonicalize().unwrap(), _remover: dir }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.real_path.join(name)
    }

    /// The default options would put the index in the real home directory.
    pub fn open_options(&self) -> OpenOptions {
        let mut options = OpenOptions::default();
        options.cache_dir = Some(self.path("cache"));
        options
    }

    pub fn open_options_with(&self, password: &str) -> OpenOptions {
        let mut options = self.open_options();
        options.password = Some(Password::new(password));
        options
    }

    /// Creates an encrypted repository in `repo/`.
    pub fn init_encrypted(&self, password: &str) -> Repository {
        let mut choices = InitOptions::default();
        choices.encrypt = true;
        choices.kdf_memory_bytes = CHEAP_KDF_BYTES;
        Repository::init(self.path("repo"), &choices, &self.open_options_with(password)).unwrap()
    }
}

pub fn latest() -> Selection {
    Selection::new("latest")
}

pub fn cat(repo: &Repository, selection: &Selection, path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    repo.cat(selection, path, &mut bytes).unwrap();
    bytes
}

/// The names of all that lies below the source of the latest snapshot.
pub fn saved_names(repo: &Repository) -> Vec<String> {
    let mut names = Vec::new();
    repo.ls(&latest(), None, true, |entry| {
        names.push(entry.name.to_string());
        Ok(())
    })
    .unwrap();
    names
}

/// Bytes that do not compress, and are the same for the same seed.
pub fn noise(seed: u8, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&[seed]).finalize_xof().fill(&mut bytes);
    bytes
}

pub fn edit(path: &Path, change: impl FnOnce(&mut [u8])) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    // A stored file may be read-only.
    fs::remove_file(path).unwrap();
    fs::write(path, bytes).unwrap();
}
