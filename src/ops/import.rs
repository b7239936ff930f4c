//! `import`: a tar file as a snapshot.

use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::common::unordered::{Unordered, dir_entry};
use super::snapshot::{Draft, plain_metadata};
use super::{SnapshotOptions, SnapshotReport};
use crate::archive::{Body, Member, TarReader};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, MAX_DEPTH, Metadata, Piece};
use crate::repo::{LockKind, Repository};
use crate::save::{self, Content, Earlier, Feed, Input, Unreadable, Whole, Worker};
use crate::warning::Warning;

/// Whoever walks a tree holds the path of each open directory, which comes to the length of a path times its depth.
const MAX_PATH_BYTES: usize = 64 << 10;

/// The members read so far.
struct Members {
    root: RawPath,
    tree: Unordered,
}

/// A member that is left out.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refused(&'static str);

impl Members {
    /// As tar does, this takes an absolute name to start at the root.
    fn path_of(&self, name: &RawPath) -> Result<RawPath> {
        let mut path = self.root.as_path().to_owned();
        ensure!(self.root.names().chain(name.names()).count() < MAX_DEPTH, Refused("it is nested too deeply"));
        ensure!(name.as_bytes().len() <= MAX_PATH_BYTES, Refused("its path is over the limit of 64 KiB"));
        for name in name.names().filter(|name| name.as_bytes() != b".") {
            ensure!(name.is_valid_name(), Refused("it could lead out of the archive's root"));
            path.push(name.as_path());
        }
        Ok(RawPath::of(path))
    }

    fn read_all(&mut self, worker: &mut Worker, tar: &mut TarReader) -> Result<()> {
        while let Some(member) = tar.next_member().context("cannot read the archive, so no snapshot was saved")? {
            let name = member.name.clone();
            match self.add(worker, tar, member) {
                Err(error) if error.is::<Refused>() => {
                    worker.cannot_read(&name, &error.context(format!("the member {name} is left out")));
                }
                Err(error) if error.is::<Unreadable>() => {
                    return Err(error.context(format!("cannot read the member {name}, so no snapshot was saved")));
                }
                added => added?,
            }
        }
        if let Some(offset) = tar.second_archive_at() {
            worker.monitor().on_warning(&Warning::ArchivesJoined { offset });
        }
        if let Some(offset) = tar.lone_zero_block_at() {
            let error = anyhow!("the archive has zeros for a header at byte {offset}, so a member is probably lost");
            worker.cannot_read(&self.root, &error);
        }
        if let Some(offset) = tar.stray_bytes_at() {
            let error = anyhow!("what follows the archive's end, from byte {offset}, is left out: it is no tar file");
            worker.cannot_read(&self.root, &error);
        }
        Ok(())
    }

    fn add(&mut self, worker: &mut Worker, tar: &mut TarReader, Member { name, metadata, body }: Member) -> Result<()> {
        let path = self.path_of(&name)?;
        ensure!(path != self.root || matches!(body, Body::Dir), Refused("it has no name"));
        for lost in &tar.lost {
            worker.cannot_read(&name, &anyhow!("the member {name} is saved without {lost}"));
        }
        let entry = match body {
            Body::Dir => dir_entry(path.name(), metadata),
            Body::Special(kind) => Entry { name: path.name(), metadata, link: None, kind },
            Body::File { size, data } => {
                let content = if data.iter().eq([&(0..size)]) {
                    let earlier = &Earlier::default();
                    let whole = Whole { path: &path, len: size, max_len: size, mtime: metadata.mtime, earlier };
                    save::store_member(worker, tar.take(size), &whole)?
                } else {
                    store_with_holes(worker, tar, size, data)?
                };
                Entry { name: path.name(), metadata, link: None, kind: Kind::File { content, unstable: false } }
            }
            Body::HardLink(first) => {
                let first = self.link_to(&first)?;
                let failed = || format!("cannot import the member {name}, so no snapshot was saved");
                tar.repeats.count_hard_link_to(&first).with_context(failed)?;
                Entry { name: path.name(), ..first }
            }
            Body::Unusable(why) => bail!(Refused(why)),
        };
        self.tree.insert(&self.root, &path, entry);
        Ok(())
    }

    fn link_to(&mut self, name: &RawPath) -> Result<Entry> {
        let first = self.tree.link_to(&self.path_of(name)?);
        Ok(first.ok_or(Refused("it is a hard link to a file that the archive does not hold"))?)
    }

    /// Returns the sources: the root if one was chosen, or else what lies at the top.
    fn feed(mut self, feed: &mut Feed) -> Result<Vec<RawPath>> {
        if self.root == RawPath::root() {
            self.tree.entries.remove(self.root.as_path());
        }
        ensure!(!self.tree.entries.is_empty(), "the archive holds nothing to save");
        self.tree.feed(feed, &plain_metadata(0o755))
    }
}

/// The archive holds the bytes of each range of `data` in turn. The rest of the file is holes.
fn store_with_holes(worker: &mut Worker, tar: &mut TarReader, size: u64, data: Vec<Range<u64>>) -> Result<Vec<Piece>> {
    let mut content = Content::new(&[]);
    for range in data {
        worker.skip_to(&mut content, range.start)?;
        let len = range.end - range.start;
        worker.append(&mut content, tar.take(len), Some(len))?;
    }
    worker.skip_to(&mut content, size)?;
    worker.finish(content)
}

impl Repository {
    /// Saves a tar archive, plain or compressed, with its members below `root`, by
    /// default `/`. A member that cannot be saved safely is a warning, and makes the snapshot partial.
    pub fn import(&self, archive: impl Read, root: Option<&Path>, options: &SnapshotOptions) -> Result<SnapshotReport> {
        let root = root.map_or(Ok(RawPath::root()), crate::fs::absolute)?;
        let roots = std::slice::from_ref(&root);
        let mut tar = TarReader::new(archive).context("cannot read the archive")?;
        let lock = self.safety.lock(LockKind::Shared)?;
        self.sync_then_stream(|repo, snapshots| {
            let draft = Draft::new(repo, snapshots, options)?;
            let outcome =
                save::publish(repo, &lock, Input::Stream, draft.unless_same_as(roots), options.write, || {
                    let unlisted = Metadata { mtime: draft.time.into(), ..plain_metadata(0o755) };
                    let mut members = Members { root: root.clone(), tree: Unordered::new(unlisted) };
                    let mut sources = Vec::new();
                    let built = save::build(repo, &draft.plan(roots), |feed| {
                        members.read_all(&mut feed.worker, &mut tar)?;
                        sources = members.feed(feed)?;
                        Ok(())
                    })?;
                    Ok((draft.record(&sources, &built)?, built))
                })?;
            Ok(SnapshotReport::of(outcome))
        })
    }
}
