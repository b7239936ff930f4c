//! Entries that come in any order, as those of an archive do. A tree is written in name order, so they wait in memory.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Result, anyhow};

use crate::format::tree::{Entry, Kind, Metadata, Totals, link_group};
use crate::format::{Id, RawPath};
use crate::save::{DirRole, Feed};

pub struct Unordered {
    /// A directory's kind is filled in when it is written. Most unlisted ones are made up only then, since a path for
    /// each would take the square of the depth.
    pub entries: BTreeMap<PathBuf, Entry>,
    /// For directories that the archive does not list.
    unlisted: Metadata,
}

pub fn dir_entry(name: RawPath, metadata: Metadata) -> Entry {
    let kind = Kind::Dir { tree: Id::default(), totals: Totals::default(), implied: false };
    Entry { name, metadata, link: None, kind }
}

impl Unordered {
    pub fn new(unlisted: Metadata) -> Unordered {
        Unordered { entries: BTreeMap::new(), unlisted }
    }

    /// The directories that are lacking on the way from `top` are saved too.
    pub fn insert(&mut self, top: &RawPath, path: &RawPath, entry: Entry) {
        if path != top && path.is_within(top) {
            // The directory that was archived may have been private.
            self.add_unless_there(top, 0o700);
            // This one becomes a source if `top` is taken out.
            let first_below = top.join(&path.relative_to(top).names().next().unwrap_or_default());
            if first_below != *path {
                self.add_unless_there(&first_below, self.unlisted.mode);
            }
        }
        self.entries.insert(path.as_path().into(), entry);
    }

    fn add_unless_there(&mut self, dir: &RawPath, mode: u32) {
        let made_up = || dir_entry(dir.name(), Metadata { mode, ..self.unlisted.clone() });
        self.entries.entry(dir.as_path().into()).or_insert_with(made_up);
    }

    /// Marks an earlier entry as having other names, and returns it. `None` if there is no such file.
    pub fn link_to(&mut self, path: &RawPath) -> Option<Entry> {
        let first = self.entries.get_mut(path.as_path()).filter(|first| !first.is_dir())?;
        first.link.get_or_insert(link_group(path));
        Some(first.clone())
    }

    /// Returns the sources, which are the entries that lie in no other. The directories above them get `implied`.
    pub fn feed(self, feed: &mut Feed, implied: &Metadata) -> Result<Vec<RawPath>> {
        let mut sources: Vec<RawPath> = Vec::new();
        let mut last_file: Option<RawPath> = None;
        for (path, entry) in self.entries {
            let path = RawPath::of(path);
            if let Some(file) = &last_file
                && path.is_within(file)
            {
                let error = anyhow!("the member {path} is left out: it lies below {file}, which is not a directory");
                feed.worker.cannot_read(&path, &error);
                continue;
            }
            if sources.last().is_some_and(|source| path.is_within(source)) {
                feed.lead_through(DirRole::Saved, &path, |_| self.unlisted.clone())?;
            } else {
                feed.lead_to(&path, |_| implied.clone())?;
                sources.push(path.clone());
            }
            if entry.is_dir() {
                feed.enter(&path, entry.metadata, DirRole::Saved)?;
            } else {
                feed.entry(&path, entry)?;
                last_file = Some(path);
            }
        }
        Ok(sources)
    }
}
