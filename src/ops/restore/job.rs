//! What goes where in one restore.

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::includes;
use super::source_links::SourceLinks;
use super::{RestoreOptions, RestoreTarget};
use crate::error::Failure;
use crate::format::RawPath;
use crate::format::scope::Scope;
use crate::format::tree::Entry;
use crate::ops::common::focus::Focus;
use crate::ops::common::typed_path::resolve;
use crate::repo::read::look_up;
use crate::repo::storage::names::snapshot_name;
use crate::repo::{Reader, StoredSnapshot};

pub struct Job<'a> {
    pub snapshot: &'a StoredSnapshot,
    pub scope: Option<Scope>,
    /// The directory of the snapshot that the target stands for.
    pub base: RawPath,
    pub base_entry: Entry,
    pub target: RawPath,
    pub is_target_new: bool,
    /// The paths in the snapshot that the user gave.
    pub named: Focus,
    /// What the include patterns match of those.
    pub wanted: Focus,
    pub wanted_bytes: u64,
    pub source_links: SourceLinks,
}

impl<'a> Job<'a> {
    pub fn new(reader: &Reader, snapshot: &'a StoredSnapshot, options: &RestoreOptions) -> Result<Job<'a>> {
        let mut named = Vec::new();
        for path in &options.paths {
            named.push(resolve(reader, snapshot, path)?);
        }
        let (base, target) = base_and_target(snapshot, &options.target);
        let base_entry = look_up(reader, &snapshot.root, &base).with_context(|| format!("cannot restore {base}"))?;
        let Some(base_entry) = base_entry else {
            let message = format!("the snapshot does not hold its own source directory {base}");
            return Err(Failure::damaged(snapshot_name(&snapshot.id), message));
        };

        let mut sizes: Vec<(RawPath, u64)> = named.into_iter().map(|(path, entry)| (path, entry.size())).collect();
        let named = Focus::new(sizes.iter().map(|(path, _)| path.clone()));
        if !options.include.is_empty() {
            sizes = includes::matches(reader, snapshot, &named, &options.include)?;
        }
        let wanted_bytes = if sizes.is_empty() { base_entry.size() } else { sizes.iter().map(|(_, size)| size).sum() };
        let wanted = Focus::new(sizes.into_iter().map(|(path, _)| path));

        let scope = Scope::of(snapshot);
        let source_links = match (&options.target, &scope) {
            (RestoreTarget::InPlace, Some(scope)) => SourceLinks::that_still_hold(scope),
            _ => SourceLinks::default(),
        };
        Ok(Job {
            snapshot,
            scope,
            base,
            base_entry,
            is_target_new: !target.exists(),
            target: RawPath::of(target),
            named,
            wanted,
            wanted_bytes,
            source_links,
        })
    }

    /// Where a path of the snapshot goes, unless a source's symlink leads it elsewhere.
    pub fn place_of(&self, path: &RawPath) -> RawPath {
        self.target.join(&path.relative_to(&self.base))
    }
}

/// A directory of the snapshot, and the one on disk that stands for it.
fn base_and_target(snapshot: &StoredSnapshot, target: &RestoreTarget) -> (RawPath, PathBuf) {
    match target {
        RestoreTarget::NewDir => (snapshot.base(), format!("restore-{}", snapshot.id.short()).into()),
        RestoreTarget::Dir(dir) => (snapshot.base(), dir.clone()),
        RestoreTarget::InPlace => (RawPath::root(), "/".into()),
    }
}
