//! What one repository tracks, read from the files behind its `.git`.

use std::collections::HashSet;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rustix::fs::{Mode, OFlags};

use super::config::Config;
use super::index::{self, Hash};
use crate::format::{RawPath, escaped};

const MAX_FILE_BYTES: u64 = 1 << 30;

/// Its paths count from the top of the work tree, and have no leading slash.
pub struct Repository {
    pub ignores_case: bool,
    /// Sorted, and in lower case if case is ignored.
    tracked: Vec<Vec<u8>>,
    /// Those of them that stand for a whole directory.
    dirs: HashSet<Vec<u8>>,
    /// Those that are `.gitignore` files, which a sparse checkout leaves off the disk.
    skipped_ignore_files: HashSet<Vec<u8>>,
}

impl Repository {
    /// `top` is the directory that holds the `.git`.
    pub fn read(top: &Path) -> Result<Repository> {
        let git_dir = git_dir(top)?;
        let config = read_config(&git_dir)?;
        let hash = if config.uses_sha256 { Hash::Sha256 } else { Hash::Sha1 };
        let index_path = git_dir.join("index");
        let read_shared = |name: &str| read_file(&git_dir.join(name))?.with_context(|| format!("{name} is missing"));
        let entries = match read_file(&index_path)? {
            Some(file) => index::entries(&file, hash, read_shared)
                .with_context(|| format!("cannot use {}, which says what git tracks", escaped(&index_path)))?,
            // Nothing has been added yet.
            None => Vec::new(),
        };

        let mut tracked = Vec::new();
        let mut dirs = HashSet::new();
        let mut skipped_ignore_files = HashSet::new();
        for index::Entry { mut path, is_dir, is_skipped } in entries {
            if config.ignores_case {
                path.make_ascii_lowercase();
            }
            if is_dir {
                path.pop_if(|last| *last == b'/');
                dirs.insert(path.clone());
            }
            if is_skipped && path.ends_with(b".gitignore") {
                skipped_ignore_files.insert(path.clone());
            }
            tracked.push(path);
        }
        tracked.sort_unstable();
        Ok(Repository { ignores_case: config.ignores_case, tracked, dirs, skipped_ignore_files })
    }

    /// Whether `path` is tracked, or is a directory that holds something tracked.
    pub fn tracks(&self, path: &RawPath) -> bool {
        let mut key = self.key(path);
        if self.tracked.binary_search(&key).is_ok() {
            return true;
        }
        key.push(b'/');
        let next = self.tracked.partition_point(|tracked| *tracked < key);
        self.tracked.get(next).is_some_and(|tracked| tracked.starts_with(&key))
    }

    /// Whether one entry stands for a whole directory above `path`: a submodule, or a directory of a sparse index.
    pub fn tracks_dir_above(&self, path: &RawPath) -> bool {
        path.ancestors().skip(1).any(|dir| self.dirs.contains(&self.key(&dir)))
    }

    pub fn skips_ignore_file(&self, path: &RawPath) -> bool {
        self.skipped_ignore_files.contains(&self.key(path))
    }

    fn key(&self, path: &RawPath) -> Vec<u8> {
        if self.ignores_case { path.as_bytes().to_ascii_lowercase() } else { path.as_bytes().to_vec() }
    }
}

/// In a submodule or a linked work tree, `.git` is a file that names the directory.
fn git_dir(top: &Path) -> Result<PathBuf> {
    let dot_git = top.join(".git");
    if dot_git.is_dir() {
        return Ok(dot_git);
    }
    let file = read_file(&dot_git)?.unwrap_or_default();
    let named = file.strip_prefix(b"gitdir: ").with_context(|| format!("{} names no directory", escaped(&dot_git)))?;
    let dir = top.join(path_on_line(named));
    ensure!(dir.is_dir(), "{} names {}, which is not there", escaped(&dot_git), escaped(&dir));
    Ok(dir)
}

/// A linked work tree shares the config of the main one, and may add its own.
fn read_config(git_dir: &Path) -> Result<Config> {
    let common_dir = git_dir.join(path_on_line(&read_file(&git_dir.join("commondir"))?.unwrap_or_default()));
    let mut config = Config::default();
    for path in [common_dir.join("config"), git_dir.join("config.worktree")] {
        config.update(&read_file(&path)?.unwrap_or_default());
    }
    Ok(config)
}

fn path_on_line(mut line: &[u8]) -> PathBuf {
    while let [rest @ .., b'\n' | b'\r'] = line {
        line = rest;
    }
    RawPath(line.to_vec()).as_path().into()
}

/// `None` if there is no such file. It may be anybody's, so nothing is opened that could block or has no end.
fn read_file(path: &Path) -> Result<Option<Vec<u8>>> {
    let read = || {
        let metadata = match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            metadata => metadata?,
        };
        ensure!(metadata.is_file(), "it is not a regular file");
        ensure!(metadata.len() <= MAX_FILE_BYTES, "it is over the limit of 1 GiB");
        let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let mut bytes = Vec::new();
        File::from(rustix::fs::open(path, flags, Mode::empty())?).take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        Ok(Some(bytes))
    };
    read().with_context(|| format!("cannot read {}", escaped(path)))
}
