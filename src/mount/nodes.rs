//! What the kernel's inode numbers stand for.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use lru::LruCache;
use parking_lot::Mutex;

use crate::format::tree::{Entry, Kind, Metadata, Totals};
use crate::format::{Id, RawPath, record};
use crate::fs::system;
use crate::repo::read::{TreeWalk, Visit, entries, look_up};
use crate::repo::{Repository, StoredSnapshot};
use crate::select::{Filter, Selection};

pub const ROOT: u64 = 1;
const SNAPSHOTS: u64 = 2;
const CACHED_ENTRIES: usize = 100_000;

/// One snapshot's directory.
pub struct Top {
    snapshot: StoredSnapshot,
    /// How many names each hard-linked inode has. That takes a walk, so it waits until one is met.
    link_counts: Mutex<Option<HashMap<u64, u32>>>,
}

pub struct Node {
    pub inode: u64,
    pub parent: u64,
    pub entry: Entry,
    /// `None` above the snapshots.
    top: Option<Arc<Top>>,
}

impl Node {
    /// Whether it is the same for as long as it exists.
    pub fn is_immutable(&self) -> bool {
        self.top.is_some()
    }
}

/// Numbers are hashes, so that they stay the same however often the kernel forgets them.
fn number(of: &impl serde::Serialize) -> u64 {
    let mut bytes = Vec::new();
    let _ = record::append(&mut bytes, of);
    u64::from_le_bytes(Id::of(&bytes).prefix()) >> 1 | 1 << 62
}

fn inode_of(snapshot: &Id, parent: u64, entry: &Entry) -> u64 {
    entry.link.map_or_else(|| number(&(parent, &entry.name)), |group| number(&(snapshot, group, &entry.kind)))
}

fn own_entry(name: &str, kind: Option<Kind>, snapshot: Option<&StoredSnapshot>) -> Entry {
    let ((uid, gid), mtime) =
        (system::uid_and_gid(), snapshot.map_or(jiff::Timestamp::now().into(), |snapshot| snapshot.time));
    let kind = kind.unwrap_or(Kind::Dir { tree: Id::default(), totals: Totals::default(), implied: true });
    Entry {
        name: RawPath::of(name),
        metadata: Metadata { mode: 0o555, uid, gid, mtime, ..Metadata::default() },
        link: None,
        kind,
    }
}

fn dir_name(snapshot: &StoredSnapshot) -> String {
    // No colons, which rsync and scp would take for a host's name.
    let time = crate::units::local_time(snapshot.time.timestamp()).replace(' ', "T").replace(':', "-");
    format!("{time}-{}", snapshot.id.short())
}

pub type Listing = Arc<Vec<Arc<Node>>>;

pub struct Nodes {
    pub repo: Arc<Repository>,
    filter: Filter,
    /// Those that the kernel knows, with how often it was told.
    known: Mutex<HashMap<u64, (Arc<Node>, u64)>>,
    /// Recent directories, and their entries' count.
    listings: Mutex<(LruCache<u64, Listing>, usize)>,
}

impl Nodes {
    pub fn new(repo: Arc<Repository>, filter: Filter) -> Nodes {
        let root = Node { inode: ROOT, parent: ROOT, entry: own_entry("", None, None), top: None };
        let known = Mutex::new(HashMap::from([(ROOT, (Arc::new(root), u64::MAX / 2))]));
        Nodes { repo, filter, known, listings: Mutex::new((LruCache::unbounded(), 0)) }
    }

    pub fn get(&self, inode: u64) -> Option<Arc<Node>> {
        self.known.lock().get(&inode).map(|(node, _)| node.clone())
    }

    pub fn remember(&self, node: &Arc<Node>) {
        self.known.lock().entry(node.inode).or_insert_with(|| (node.clone(), 0)).1 += 1;
    }

    pub fn forget(&self, inode: u64, times: u64) {
        let mut known = self.known.lock();
        let is_gone = known.get_mut(&inode).is_some_and(|(_, count)| {
            *count = count.saturating_sub(times);
            *count == 0
        });
        if is_gone {
            known.remove(&inode);
        }
    }

    /// A directory's entries, in name order.
    pub fn children(&self, dir: &Node) -> Result<Listing> {
        let Some(top) = &dir.top else { return self.own_children(dir.inode).map(Arc::new) };
        if let Some(listing) = self.listings.lock().0.get(&dir.inode) {
            return Ok(listing.clone());
        }
        let reader = self.repo.reader()?;
        let base = (dir.parent == SNAPSHOTS)
            .then(|| look_up(&reader, &top.snapshot.root, &top.snapshot.base()))
            .transpose()?
            .flatten();
        let node = |entry: Entry| {
            Arc::new(Node {
                inode: inode_of(&top.snapshot.id, dir.inode, &entry),
                parent: dir.inode,
                entry,
                top: dir.top.clone(),
            })
        };
        let listing: Listing =
            Arc::new(entries(&reader, base.as_ref().unwrap_or(&dir.entry))?.into_iter().map(node).collect());
        let (listings, cached_entries) = &mut *self.listings.lock();
        while *cached_entries > CACHED_ENTRIES
            && let Some((_, old)) = listings.pop_lru()
        {
            *cached_entries -= old.len() + 1;
        }
        if listings.put(dir.inode, listing.clone()).is_none() {
            *cached_entries += listing.len() + 1;
        }
        Ok(listing)
    }

    fn own_children(&self, inode: u64) -> Result<Vec<Arc<Node>>> {
        let snapshots = self.repo.catalog.sync()?;
        let node = |number, entry, top| Arc::new(Node { inode: number, parent: inode, entry, top });
        if inode == ROOT {
            let latest = Selection { id: "latest".into(), filter: self.filter.clone() }.choose(&snapshots);
            let link = latest.ok().map(|latest| {
                let target = RawPath::of(format!("snapshots/{}", dir_name(&latest)));
                node(number(&target), own_entry("latest", Some(Kind::Symlink { target }), Some(&latest)), None)
            });
            return Ok(link.into_iter().chain([node(SNAPSHOTS, own_entry("snapshots", None, None), None)]).collect());
        }
        let dir = |snapshot: StoredSnapshot| {
            let (inode, entry) = (number(&snapshot.id), own_entry(&dir_name(&snapshot), None, Some(&snapshot)));
            node(inode, entry, Some(Arc::new(Top { snapshot, link_counts: Mutex::default() })))
        };
        let mut dirs: Vec<_> = self.filter.choose(&snapshots).into_iter().map(dir).collect();
        dirs.sort_unstable_by(|a, b| a.entry.name.cmp(&b.entry.name));
        Ok(dirs)
    }

    pub fn link_count(&self, node: &Node) -> u32 {
        let Some(top) = node.top.as_ref().filter(|_| node.entry.link.is_some()) else { return 1 };
        let mut counts = top.link_counts.lock();
        if counts.is_none() {
            *counts = self.count_links(&top.snapshot).ok();
        }
        counts.as_ref().and_then(|counts| counts.get(&node.inode)).copied().unwrap_or(2)
    }

    fn count_links(&self, snapshot: &StoredSnapshot) -> Result<HashMap<u64, u32>> {
        let (reader, mut counts) = (self.repo.reader()?, HashMap::new());
        let mut walk = TreeWalk::new(&reader);
        walk.descend(&RawPath::root(), &snapshot.root);
        while let Some(visit) = walk.next() {
            if let Visit::Entry(path, entry) = visit {
                if entry.link.is_some() {
                    *counts.entry(inode_of(&snapshot.id, 0, &entry)).or_default() += 1;
                }
                walk.descend(&path, &entry);
            }
        }
        Ok(counts)
    }
}
