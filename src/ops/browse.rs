//! `ls` and `cat`.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};

use super::EntryInfo;
use super::common::content::write_content;
use super::common::covering::selection_for_paths;
use super::common::typed_path::resolve;
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind};
use crate::repo::read::{TreeWalk, look_up};
use crate::repo::{Reader, Repository, StoredSnapshot};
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
}

fn sources_of(reader: &Reader, snapshot: &StoredSnapshot) -> Result<Vec<(RawPath, Entry)>> {
    let mut sources = Vec::new();
    for source in &snapshot.sources {
        if let Some(entry) = look_up(reader, &snapshot.root, source)? {
            sources.push((source.clone(), entry));
        }
    }
    Ok(sources)
}
