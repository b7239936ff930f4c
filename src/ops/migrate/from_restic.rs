//! A restic snapshot's tree, as ours. A directory or a file is read only if the file cache does not know it.

use std::collections::HashMap;
use std::io;

use anyhow::{Error, Result, anyhow};
use parking_lot::Mutex;

use super::old_tool::{OldTool, Outline};
use crate::error::is_loss;
use crate::foreign::restic::{Body, Content, Hash, Layout, Node, Restic, Snapshot, Top};
use crate::foreign::{Labels, Listing};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, MAX_DEPTH, Metadata, Piece, Time};
use crate::ops::snapshot::plain_metadata;
use crate::repo::StoredSnapshot;
use crate::save::{self, DirRole, Earlier, Feed, FileJob, Fingerprint, SavedFile, Unreadable, Whole, Worker};

/// The file cache goes by path. So many files of at least this size are also known wherever they have moved.
const MAX_REMEMBERED: usize = 100_000;
const MIN_REMEMBERED_BYTES: u64 = 32 << 10;

pub struct FromRestic {
    restic: Restic,
    listing: Listing<Snapshot>,
    remembered: Mutex<HashMap<Fingerprint, Vec<Piece>>>,
}

impl OldTool for FromRestic {
    type Snapshot = Snapshot;

    fn listing(&self) -> &Listing<Snapshot> {
        &self.listing
    }

    fn is_called(name: &str, typed: &str) -> bool {
        !typed.is_empty() && name.starts_with(typed)
    }

    fn shown(name: &str) -> &str {
        name.get(..8).unwrap_or(name)
    }

    fn outline(&self, snapshot: &Snapshot) -> Result<Outline> {
        let layout = self.layout_of(snapshot)?;
        let doubt = "restic's tree does not show where each of the paths was, so it is kept just as it is, below /";
        Ok(Outline {
            sources: layout.sources.into_iter().map(|(path, _)| path).collect(),
            logical_bytes: snapshot.logical_bytes(),
            doubt: layout.is_as_in_tree.then(|| doubt.into()),
        })
    }

    fn feed<'a>(
        &'a self,
        (labels, snapshot): &(Labels, Snapshot),
        _: Option<&StoredSnapshot>,
        feed: &mut Feed<'_, 'a>,
    ) -> Result<()> {
        let Layout { sources, dirs_above, .. } = self.layout_of(snapshot)?;
        let implied = |dir: &RawPath| match dirs_above.get(dir) {
            Some(metadata) => Metadata { mtime: Time::default(), xattrs: Vec::new(), ..metadata.clone() },
            None => Metadata { mode: 0o755, ..Metadata::default() },
        };
        for (path, top) in sources {
            feed.lead_to(&path, implied)?;
            match top {
                Top::Node(node) => self.feed_nodes(feed, &path.parent(), vec![node])?,
                Top::Entries(nodes) => {
                    // The directory may have been private, unless it was the root of a system.
                    let mode = if path == RawPath::root() { 0o755 } else { 0o700 };
                    let invented = Metadata {
                        uid: snapshot.uid,
                        gid: snapshot.gid,
                        mtime: labels.time.into(),
                        ..plain_metadata(mode)
                    };
                    feed.enter(&path, invented, DirRole::Saved)?;
                    self.feed_nodes(feed, &path, nodes)?;
                }
                Top::Lost(error) => leave_out(feed, &path, anyhow!("{error:#}"))?,
                Top::Absent => {}
            }
        }
        Ok(())
    }

    fn stored_bytes(&self) -> Option<u64> {
        Some(self.restic.stored_bytes)
    }
}

impl FromRestic {
    pub fn new(restic: Restic, listing: Listing<Snapshot>) -> FromRestic {
        FromRestic { restic, listing, remembered: Mutex::default() }
    }

    fn layout_of(&self, snapshot: &Snapshot) -> Result<Layout> {
        Layout::of(snapshot.paths.as_deref().unwrap_or_default(), &snapshot.tree, &|id| self.restic.tree(id))
    }

    /// Adds entries of the open directory, with all that is below them.
    fn feed_nodes<'a>(&'a self, feed: &mut Feed<'_, 'a>, dir: &RawPath, nodes: Vec<Node>) -> Result<()> {
        let max_open = MAX_DEPTH.saturating_sub(dir.names().count() + 1);
        let mut open = vec![(dir.clone(), nodes.into_iter())];
        while let Some((dir, rest)) = open.last_mut() {
            let Some(Node { name, metadata, body }) = rest.next() else {
                open.pop();
                if !open.is_empty() {
                    feed.leave()?;
                }
                continue;
            };
            let path = dir.join(&name);
            match body {
                Body::Dir { .. } if open.len() >= max_open => {
                    leave_out(feed, &path, anyhow!("it is nested too deeply"))?
                }
                Body::Dir { tree } => {
                    if feed.enter_if_changed(&path, metadata, save::fingerprint_of(&[b"tree", &tree.0[..]].concat()))? {
                        let nodes = self.nodes_in(feed, &path, &tree)?;
                        open.push((path, nodes.into_iter()));
                    }
                }
                Body::File { blobs, size, link } => {
                    let fingerprint = save::fingerprint_of(&blobs.iter().flat_map(|blob| blob.0).collect::<Vec<u8>>());
                    let file = File { path: path.clone(), metadata: metadata.clone(), blobs, fingerprint };
                    let read = Box::new(move |worker: &mut Worker, earlier: &Earlier| {
                        self.read(worker, file, earlier).map(Some)
                    });
                    feed.file_with(path, Some(metadata), FileJob { size, fingerprint, link, read })?;
                }
                Body::Special(kind) => feed.entry(&path, Entry { name, metadata, link: None, kind })?,
                Body::Socket => {}
                Body::Unusable(why) => leave_out(feed, &path, anyhow!(why))?,
            }
        }
        Ok(())
    }

    /// For the directory that has just been entered. It stays empty if its listing is damaged.
    fn nodes_in(&self, feed: &mut Feed, dir: &RawPath, tree: &Hash) -> Result<Vec<Node>> {
        match self.restic.tree(tree) {
            Err(error) if is_loss(&error) => {
                feed.worker.cannot_read(dir, &error.context(format!("all in {dir} is left out")));
                feed.omit(dir)?;
                Ok(Vec::new())
            }
            nodes => nodes,
        }
    }

    fn read(&self, worker: &mut Worker, file: File, earlier: &Earlier) -> Result<SavedFile> {
        let remembered = self.remembered.lock().get(&file.fingerprint).cloned();
        let content = match remembered {
            Some(content) if worker.sink.reader.is_content_known(content.clone())? => {
                worker.monitor().advance(Piece::total_len(&content));
                content
            }
            Some(_) | None => self.store(worker, &file, earlier)?,
        };
        let mut remembered = self.remembered.lock();
        if Piece::total_len(&content) >= MIN_REMEMBERED_BYTES && remembered.len() < MAX_REMEMBERED {
            remembered.insert(file.fingerprint, content.clone());
        }
        let kind = Kind::File { content, unstable: false };
        Ok(SavedFile { metadata: file.metadata, kind, fingerprint: Some(file.fingerprint) })
    }

    fn store(&self, worker: &mut Worker, file: &File, earlier: &Earlier) -> Result<Vec<Piece>> {
        // As `Unreadable`, an error only leaves the file out. Any but damage must end the run.
        let sort_out = |error: Error| {
            if !is_loss(&error) {
                return error;
            }
            Error::from(Unreadable(io::Error::other(format!("{} is left out: {error:#}", file.path))))
        };
        let mut bytes = Content::new(&self.restic, &file.blobs).map_err(sort_out)?;
        let whole =
            Whole { path: &file.path, len: bytes.len(), max_len: bytes.len(), mtime: file.metadata.mtime, earlier };
        let stored = save::store_file(worker, &mut bytes, &whole);
        bytes.failure.map_or(stored, |failure| Err(sort_out(failure)))
    }
}

struct File {
    path: RawPath,
    metadata: Metadata,
    blobs: Vec<Hash>,
    fingerprint: Fingerprint,
}

fn leave_out(feed: &mut Feed, path: &RawPath, why: Error) -> Result<()> {
    feed.worker.cannot_read(path, &why.context(format!("{path} is left out")));
    feed.omit(path)
}
