//! `ls` and `cat`, and what else a page needs to browse a snapshot.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::EntryInfo;
use super::common::content::write_content;
use super::common::covering::selection_for_paths;
use super::common::typed_path::resolve;
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind};
use crate::repo::read::{Finder, ListingCache, TreeWalk, Visit};
use crate::repo::{Reader, Repository, StoredSnapshot};
use crate::save::Restorable;
use crate::select::Selection;

impl Repository {
    /// What is at `path` in a snapshot.
    pub fn entry(&self, selection: &Selection, path: &Path) -> Result<EntryInfo> {
        self.sync_then_stream(|repo, snapshots| {
            let reader = repo.reader()?;
            let snapshot = selection_for_paths(selection, &reader, &snapshots, &[path])?.choose(&snapshots)?;
            let (path, entry) = resolve(&reader, &snapshot, path)?;
            Ok(EntryInfo::new(&snapshot.base(), &path, &entry))
        })
    }

    /// Hands `each` the entries of a directory in name order, or a file itself. Without a path, that
    /// is the only source, or else the sources themselves.
    pub fn ls(
        &self,
        selection: &Selection,
        path: Option<&Path>,
        recursive: bool,
        mut each: impl FnMut(EntryInfo) -> Result<()>,
    ) -> Result<()> {
        self.sync_then_stream(|repo, snapshots| {
            let reader = repo.reader()?;
            let snapshot = selection_for_paths(selection, &reader, &snapshots, path.as_slice())?.choose(&snapshots)?;
            let base = snapshot.base();
            let tops = match path {
                Some(path) => vec![resolve(&reader, &snapshot, path)?],
                None => sources_of(&reader, &snapshot)?,
            };
            for (path, top) in &tops {
                let shows_itself = !top.is_dir() || tops.len() > 1;
                if shows_itself {
                    each(EntryInfo::new(&base, path, top))?;
                }
                let mut walk = TreeWalk::new(&reader);
                if recursive || !shows_itself {
                    walk.descend(path, top);
                }
                while let Some((path, entry)) = walk.next_entry()? {
                    each(EntryInfo::new(&base, &path, &entry))?;
                    if recursive {
                        walk.descend(&path, &entry);
                    }
                }
            }
            Ok(())
        })
    }

    /// Writes a stored file's bytes.
    pub fn cat(&self, selection: &Selection, path: &Path, out: &mut dyn Write) -> Result<()> {
        self.sync_then_stream(|repo, snapshots| {
            let reader = repo.reader()?;
            let selection = selection_for_paths(selection, &reader, &snapshots, &[path])?;
            let snapshot = selection.choose_for_contents(&snapshots, repo.monitor())?;
            let (path, entry) = resolve(&reader, &snapshot, path)?;
            let content = match &entry.kind {
                Kind::File { content, .. } => content,
                Kind::Dir { .. } => bail!("{path} is a directory; `ls` lists it, and `export` writes it as a tar"),
                Kind::Symlink { target } => bail!("{path} is a symlink to {target}"),
                _ => bail!("{path} is not a regular file"),
            };
            write_content(repo, &reader, content, 0..entry.size(), out)
                .with_context(|| format!("cannot copy out {path}"))
        })
    }

    /// What is known to be lost at or below a path, without reading the data that no notice doubts.
    pub(crate) fn lost_within(&self, selection: &Selection, path: &RawPath) -> Result<Vec<RawPath>> {
        self.with_index_fallback(|repo, snapshots| {
            let snapshot = selection.choose(&snapshots)?;
            let (path, entry) = resolve(&repo.reader()?, &snapshot, path.as_path())?;
            let lost = Restorable::new(repo)?.lost_below(&snapshot, &entry)?;
            Ok(lost.iter().map(|below| path.join(&below.relative_to(&RawPath::root()))).collect())
        })
    }

    /// From now on listings are kept in memory. A local repository's newest are read at once, as many as fit.
    pub(crate) fn keep_listings_in_memory(&self) -> Result<()> {
        let cache = self.blocks.listings.get_or_init(ListingCache::new);
        if self.is_remote() {
            return Ok(());
        }
        let reader = self.reader()?;
        let mut seen = HashSet::new();
        for snapshot in self.catalog.sync()?.readable.iter().rev() {
            let mut walk = TreeWalk::new(&reader);
            if !cache.has_overflowed() {
                walk.descend(&RawPath::root(), &snapshot.root);
            }
            while !cache.has_overflowed()
                && let Some(visit) = walk.next()
            {
                if let Visit::Entry(path, entry) = visit
                    && entry.tree().is_some_and(|tree| seen.insert(tree))
                {
                    walk.descend(&path, &entry);
                }
            }
        }
        Ok(())
    }
}

fn sources_of(reader: &Reader, snapshot: &StoredSnapshot) -> Result<Vec<(RawPath, Entry)>> {
    let mut sources = Vec::new();
    let mut finder = Finder::new(&snapshot.root);
    for source in &snapshot.sources {
        if let Some(entry) = finder.find_or_fail(reader, source)? {
            sources.push((source.clone(), entry));
        }
    }
    Ok(sources)
}
