//! `import`: a tar file as a snapshot.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::archive::{Body, Member, TarReader};
use super::save::{Content, Feed, Unreadable, Worker};
use super::snapshot::{Draft, plain_metadata};
use super::{SnapshotOptions, SnapshotReport};
use crate::format::tree::{Entry, Kind, MAX_DEPTH, Metadata, Totals, link_group};
use crate::format::{Id, RawPath};
use crate::repo::{Lock, LockKind, Repository};

/// The members read so far. They come in any order, and a tree is written in name order.
struct Members {
    root: RawPath,
    /// A directory's kind is filled in when it is written.
    entries: BTreeMap<PathBuf, Entry>,
    /// For directories that the archive does not list.
    unlisted: Metadata,
}

/// A member that is left out.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refused(&'static str);

fn dir_entry(name: RawPath, metadata: Metadata) -> Entry {
    Entry {
        name,
        metadata,
        link: None,
        kind: Kind::Dir { tree: Id::default(), totals: Totals::default(), implied: false },
    }
}

impl Members {
    /// As tar does, this takes an absolute name to start at the root.
    fn path_of(&self, name: &RawPath) -> Result<RawPath> {
        let mut path = self.root.clone();
        ensure!(self.root.names().chain(name.names()).count() < MAX_DEPTH, Refused("it is nested too deeply"));
        for name in name.names().filter(|name| name.as_bytes() != b".") {
            ensure!(name.is_valid_name(), Refused("it could lead out of the archive's root"));
            path = path.join(&name);
        }
        Ok(path)
    }

    fn add(&mut self, worker: &mut Worker, tar: &mut TarReader, Member { name, metadata, body }: Member) -> Result<()> {
        let path = self.path_of(&name)?;
        let mut entry = dir_entry(path.name(), metadata);
        ensure!(path != self.root || matches!(body, Body::Dir), Refused("it has no name"));
        if tar.lost_acl {
            worker.problem(&anyhow!(
                "the member {name} is saved without its ACL, which is malformed or names someone unknown here"
            ));
        }
        match body {
            Body::Dir => {}
            Body::Special(kind) => entry.kind = kind,
            Body::File { size, data } => {
                let mut content = Content::new(&[]);
                for range in data {
                    worker.skip_to(&mut content, range.start)?;
                    let len = range.end - range.start;
                    worker.append(&mut content, tar.take(len), Some(len))?;
                }
                worker.skip_to(&mut content, size)?;
                entry.kind = Kind::File { content: worker.finish(content)?, unstable: false };
            }
            Body::HardLink(first) => {
                let first = self.path_of(&first)?;
                let linked = self.entries.get_mut(first.as_path()).filter(|linked| linked.tree().is_none());
                let linked = linked.ok_or(Refused("it is a hard link to a file that the archive does not hold"))?;
                linked.link.get_or_insert(link_group(&first));
                entry = Entry { name: entry.name, ..linked.clone() };
            }
            Body::Unknown => bail!(Refused("its type is not one that a snapshot can hold")),
        }
        for dir in path.as_path().ancestors().skip(1).take_while(|dir| dir.starts_with(self.root.as_path())) {
            if self.entries.contains_key(dir) {
                break;
            }
            let name = RawPath::of(dir.file_name().unwrap_or_default());
            // The directory that was archived may have been private.
            let mode = if dir == self.root.as_path() { 0o700 } else { self.unlisted.mode };
            self.entries.insert(dir.into(), dir_entry(name, Metadata { mode, ..self.unlisted.clone() }));
        }
        self.entries.insert(path.as_path().into(), entry);
        Ok(())
    }

    /// Returns the sources: the root if one was chosen, or else what lies at the top.
    fn feed(mut self, feed: &mut Feed) -> Result<Vec<RawPath>> {
        if self.root == RawPath::root() {
            self.entries.remove(self.root.as_path());
        }
        ensure!(!self.entries.is_empty(), "the archive holds nothing to save");
        let (mut sources, mut last_file) = (Vec::<RawPath>::new(), None::<RawPath>);
        for (path, entry) in self.entries {
            let path = RawPath::of(path);
            if let Some(file) = last_file.as_ref().filter(|file| path.is_within(file)) {
                feed.worker
                    .problem(&anyhow!("the member {path} is left out: it lies below {file}, which is not a directory"));
                continue;
            }
            if sources.last().is_none_or(|source| !path.is_within(source)) {
                sources.push(path.clone());
            }
            feed.lead_to(&path, |_| plain_metadata(0o755))?;
            if entry.tree().is_some() {
                feed.enter(&path, entry.metadata, false)?;
            } else {
                feed.entry(&path, entry)?;
                last_file = Some(path);
            }
        }
        Ok(sources)
    }
}

impl Repository {
    /// Saves a tar archive, plain or compressed with gzip or zstd, with its members below `root`, by
    /// default `/`. A member that cannot be saved safely is a warning, and makes the snapshot partial.
    pub fn import(&self, archive: impl Read, root: Option<&Path>, options: &SnapshotOptions) -> Result<SnapshotReport> {
        let root = root.map_or(Ok(RawPath::root()), crate::fs::absolute)?;
        let mut tar = TarReader::new(archive).context("cannot read the archive")?;
        let lock = self.lock(LockKind::Shared)?;
        self.once_synced(|repo| repo.import_locked(&lock, &mut tar, root, options))
    }

    fn import_locked(
        &self,
        lock: &Lock,
        tar: &mut TarReader,
        root: RawPath,
        options: &SnapshotOptions,
    ) -> Result<SnapshotReport> {
        let (draft, roots) = (Draft::new(self, options)?, [root.clone()]);
        let unlisted = Metadata { mtime: draft.time.into(), ..plain_metadata(0o755) };
        let make = || {
            let mut sources = Vec::new();
            let built = self.build(&draft.plan(&roots), |feed| {
                let mut members = Members { root: root.clone(), entries: BTreeMap::new(), unlisted: unlisted.clone() };
                while let Some(member) =
                    tar.next_member().context("cannot read the archive, so no snapshot was saved")?
                {
                    let name = member.name.clone();
                    match members.add(&mut feed.worker, tar, member) {
                        Err(error) if error.is::<Refused>() => {
                            feed.worker.problem(&error.context(format!("the member {name} is left out")))
                        }
                        Err(error) if error.is::<Unreadable>() => {
                            return Err(
                                error.context(format!("cannot read the member {name}, so no snapshot was saved"))
                            );
                        }
                        added => added?,
                    }
                }
                sources = members.feed(feed)?;
                Ok(())
            })?;
            Ok((draft.record(&sources, &built)?, built))
        };
        self.publish(lock, false, draft.unless_same_as(&roots), make).map(SnapshotReport::from)
    }
}
