//! The repositories whose work trees a walk is in.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow};
use parking_lot::Mutex;

use super::repository::Repository;
use crate::format::RawPath;
use crate::fs::patterns::Dialect;

/// A repository is read only once a `.gitignore` in it needs that.
struct Lazy {
    /// The directory on disk that holds its `.git`.
    top: RawPath,
    read: OnceLock<Result<Repository>>,
}

impl Lazy {
    fn new(top: RawPath) -> Arc<Lazy> {
        Arc::new(Lazy { top, read: OnceLock::new() })
    }

    fn get(&self) -> Result<&Repository> {
        let read = self.read.get_or_init(|| Repository::read(self.top.as_path()));
        read.as_ref().map_err(|error| anyhow!("{error:#}"))
    }
}

/// The repositories above some sources, by their tops. Many sources in one repository then read its index once.
#[derive(Clone, Default)]
pub struct Repositories(Arc<Mutex<HashMap<RawPath, Arc<Lazy>>>>);

#[derive(Clone)]
struct WorkTree {
    repository: Arc<Lazy>,
    /// A directory of the walk, as it is recorded.
    dir: RawPath,
    /// That directory as the index would name it.
    dir_in_index: RawPath,
}

impl WorkTree {
    fn in_index(&self, path: &RawPath) -> RawPath {
        self.dir_in_index.join(&path.relative_to(&self.dir))
    }
}

/// From the outermost inwards. An outer repository may track files that lie in an inner one.
#[derive(Clone)]
pub struct WorkTrees(Vec<WorkTree>);

impl WorkTrees {
    /// Those that a source lies in. `None` if it lies in a `.git`, where git ignores nothing.
    pub fn around(source: &RawPath, on_disk: &RawPath, known: &Repositories) -> Option<WorkTrees> {
        if on_disk.names().any(|name| name.as_bytes() == b".git") {
            return None;
        }
        let mut trees = Vec::new();
        for top in on_disk.ancestors().skip(1) {
            if top.as_path().join(".git").symlink_metadata().is_ok() {
                let dir_in_index = on_disk.relative_to(&top);
                let repository = known.0.lock().entry(top.clone()).or_insert_with(|| Lazy::new(top)).clone();
                trees.push(WorkTree { repository, dir: source.clone(), dir_in_index });
            }
        }
        trees.reverse();
        Some(WorkTrees(trees))
    }

    /// Goes into a directory that holds a `.git`.
    pub fn enter(&mut self, dir: &RawPath, on_disk: RawPath) {
        self.0.push(WorkTree { repository: Lazy::new(on_disk), dir: dir.clone(), dir_in_index: RawPath::default() });
    }

    /// How git reads a `.gitignore` here. It fails unless what is tracked can be told.
    pub fn dialect(&self) -> Result<Dialect> {
        let mut dialect = Dialect::Git;
        for tree in &self.0 {
            dialect = if tree.repository.get()?.ignores_case { Dialect::GitIgnoringCase } else { Dialect::Git };
        }
        Ok(dialect)
    }

    /// Whether `path` is tracked, holds what is, or may be for all that can be told.
    pub fn track(&self, path: &RawPath) -> bool {
        let is_tracked_in = |tree: &WorkTree| tree.repository.get().is_ok_and(|git| git.tracks(&tree.in_index(path)));
        // Only the innermost is asked this, since to an outer one a whole submodule is one entry.
        self.0.iter().any(is_tracked_in) || self.ask_innermost(path, Repository::tracks_dir_above)
    }

    /// Whether git takes this `.gitignore` from its own store, because a sparse checkout leaves it off the disk.
    pub fn skip_ignore_file(&self, path: &RawPath) -> bool {
        self.ask_innermost(path, Repository::skips_ignore_file)
    }

    fn ask_innermost(&self, path: &RawPath, question: fn(&Repository, &RawPath) -> bool) -> bool {
        self.0.last().is_some_and(|tree| tree.repository.get().is_ok_and(|git| question(git, &tree.in_index(path))))
    }
}
