//! From the paths that a user typed to the things to save.

use std::io;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::Stat;
use crate::format::{RawPath, escaped};

#[derive(Clone)]
pub struct Source {
    /// The path in the snapshot.
    pub recorded: RawPath,
    /// Where it is, with no symlinks on the way.
    pub on_disk: RawPath,
    /// The path that the user gave, made absolute. It may lead through symlinks.
    pub as_typed: RawPath,
    /// Whether the user named a symlink, which leads to `on_disk`.
    pub is_symlink: bool,
    /// Every other source below this one, however deep, in the order of a tree. They have none of their own.
    pub nested: Vec<Source>,
}

/// Makes a path absolute and resolves `.` and `..` by their spelling alone.
pub fn absolute(path: &Path) -> io::Result<RawPath> {
    let mut plain = PathBuf::from("/");
    for component in std::path::absolute(path)?.components() {
        match component {
            Component::Normal(name) => plain.push(name),
            Component::ParentDir => drop(plain.pop()),
            _ => {}
        }
    }
    Ok(RawPath::of(plain))
}

/// The absolute paths that a typed one may have been recorded as.
pub fn spellings(typed: &Path) -> Vec<RawPath> {
    let mut spellings = Vec::from_iter(absolute(typed).ok());
    match Source::resolve(typed, None) {
        Ok(source) => spellings.extend([source.recorded, source.on_disk]),
        Err(_) => spellings.extend(recorded_while_present(typed)),
    }
    spellings
}

/// The paths in the order of a tree, but for those that lie in another.
pub fn outermost(mut paths: Vec<RawPath>) -> Vec<RawPath> {
    paths.sort_by(|a, b| a.as_path().cmp(b.as_path()));
    paths.dedup_by(|inner, outer| inner.is_within(outer));
    paths
}

/// How a path that is gone was recorded: with the symlinks resolved in those of its parents that are left.
fn recorded_while_present(typed: &Path) -> Option<RawPath> {
    let full = std::path::absolute(typed).ok()?;
    for parent in full.ancestors().skip(1) {
        if let Ok(resolved) = parent.canonicalize() {
            return absolute(&resolved.join(full.strip_prefix(parent).ok()?)).ok();
        }
    }
    absolute(&full).ok()
}

impl Source {
    pub fn new(recorded: RawPath, on_disk: RawPath) -> Source {
        Source { as_typed: recorded.clone(), recorded, on_disk, is_symlink: false, nested: Vec::new() }
    }

    /// A source keeps the name that the user gave it, even when that is a symlink.
    fn resolve(typed: &Path, recorded_as: Option<&Path>) -> io::Result<Source> {
        let full: PathBuf = std::path::absolute(typed)?.components().collect();
        let named = match (full.parent(), full.file_name()) {
            (Some(parent), Some(name)) => parent.canonicalize()?.join(name),
            _ => full.canonicalize()?,
        };
        let on_disk = named.canonicalize()?;
        let is_symlink = named != on_disk;
        let recorded = match recorded_as {
            Some(path) => absolute(path)?,
            None => RawPath::of(named),
        };
        Ok(Source { as_typed: absolute(typed)?, is_symlink, ..Source::new(recorded, RawPath::of(on_disk)) })
    }

    /// The sources that a snapshot of these paths records, or did while they existed.
    pub fn recorded_paths(paths: &[PathBuf]) -> Vec<RawPath> {
        let (present, gone): (Vec<_>, Vec<_>) =
            paths.iter().map(|path| (path.clone(), None)).partition(|(path, _)| path.exists());
        let resolved = Source::resolve_all(&present).unwrap_or_default().into_iter().map(|source| source.recorded);
        outermost(resolved.chain(gone.iter().filter_map(|(path, _)| recorded_while_present(path))).collect())
    }

    /// The sources in the order of a tree, each once, with those inside another folded into it.
    pub fn resolve_all(paths: &[(PathBuf, Option<PathBuf>)]) -> Result<Vec<Source>> {
        let resolve = |(typed, recorded_as): &(PathBuf, Option<PathBuf>)| {
            Source::resolve(typed, recorded_as.as_deref()).with_context(|| format!("cannot save {}", escaped(typed)))
        };
        let mut all = paths.iter().map(resolve).collect::<Result<Vec<_>>>()?;
        // Of two names for one thing, the real one stays.
        all.sort_by_cached_key(|source| (source.on_disk.clone(), source.recorded != source.on_disk));
        all.dedup_by(|next, kept| next.on_disk == kept.on_disk);
        all.sort_by(|a, b| a.recorded.as_path().cmp(b.recorded.as_path()));

        let mut sources: Vec<Source> = Vec::new();
        for source in all {
            let is_dir = || Stat::of_path(&source.on_disk).is_ok_and(|stat| stat.is_dir());
            ensure!(source.recorded != RawPath::root() || is_dir(), "only a directory can be recorded as /");
            match sources.last_mut() {
                Some(outer) if source.recorded.is_within(&outer.recorded) => outer.nest(source)?,
                _ => sources.push(source),
            }
        }
        Ok(sources)
    }

    /// Takes in a source that is recorded below this one. The walk of this one must really lead to it.
    fn nest(&mut self, inner: Source) -> Result<()> {
        let reached = self.on_disk.join(&inner.recorded.relative_to(&self.recorded));
        let leads_to =
            |path: &RawPath, end: &RawPath| path.as_path().canonicalize().is_ok_and(|real| real == end.as_path());
        // A walk follows a symlink only if that is the source itself.
        let is_reached = reached == inner.on_disk
            || (leads_to(&reached, &inner.on_disk) && leads_to(&reached.parent(), &reached.parent()));
        ensure!(
            is_reached,
            "{} would be recorded inside {}, where it is not; give it another --as",
            inner.on_disk,
            self.recorded
        );
        self.nested.push(inner);
        Ok(())
    }
}
