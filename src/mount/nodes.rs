//! What the kernel's inode numbers stand for.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use lru::LruCache;
use parking_lot::Mutex;

use crate::format::tree::{Entry, Kind, Metadata, Time, Totals};
use crate::format::{Id, RawPath, record};
use crate::fs::system;
use crate::repo::read::{TreeWalk, Visit, entries, look_up};
use crate::repo::{LongLived, Reader, StoredSnapshot};
use crate::select::{Filter, Selection};

const ROOT: u64 = 1;
const SNAPSHOTS: u64 = 2;
const CACHED_ENTRIES: usize = 100_000;

/// One snapshot's directory.
struct SnapshotDir {
    snapshot: StoredSnapshot,
    /// How many names each hard-linked inode has. That takes a walk, so it waits until one is met.
    link_counts: Mutex<Option<HashMap<u64, u32>>>,
}

pub struct Node {
    pub inode: u64,
    pub parent: u64,
    pub entry: Entry,
    /// `None` above the snapshots.
    snapshot_dir: Option<Arc<SnapshotDir>>,
}

impl Node {
    /// Whether it is the same for as long as it exists.
    pub fn is_immutable(&self) -> bool {
        self.snapshot_dir.is_some()
    }
}

/// Numbers are hashes, so that they stay the same however often the kernel forgets them.
fn number(of: &impl serde::Serialize) -> u64 {
    let mut bytes = Vec::new();
    let _ = record::append(&mut bytes, of);
    let hash = u64::from_le_bytes(Id::of(&bytes).prefix());
    // The top bit is clear, for programs that take the number as signed. The next is set, to avoid the fixed numbers.
    (hash >> 1) | (1 << 62)
}

/// All the names of a hard-linked file get one number.
fn inode_of(snapshot: &Id, parent: u64, entry: &Entry) -> u64 {
    match entry.link {
        Some(group) => number(&(snapshot, group, &entry.kind)),
        None => number(&(parent, &entry.name)),
    }
}

/// An entry that the mount makes up, since no snapshot holds it.
fn own_entry(name: &str, kind: Kind, mtime: Time) -> Entry {
    let (uid, gid) = system::uid_and_gid();
    Entry {
        name: RawPath::of(name),
        metadata: Metadata { mode: 0o555, uid, gid, mtime, ..Metadata::default() },
        link: None,
        kind,
    }
}

fn own_dir(name: &str, mtime: Time) -> Entry {
    own_entry(name, Kind::Dir { tree: Id::default(), totals: Totals::default(), implied: true }, mtime)
}

fn now() -> Time {
    jiff::Timestamp::now().into()
}

fn dir_name(snapshot: &StoredSnapshot) -> String {
    // No colons, which rsync and scp would take for a host's name.
    let time = crate::units::local_time(snapshot.time.timestamp()).replace(' ', "T").replace(':', "-");
    format!("{time}-{}", snapshot.id.short())
}

pub type Listing = Arc<Vec<Arc<Node>>>;

fn latest_link(latest: &StoredSnapshot) -> Arc<Node> {
    let target = RawPath::of(format!("snapshots/{}", dir_name(latest)));
    let inode = number(&target);
    let entry = own_entry("latest", Kind::Symlink { target }, latest.time);
    Arc::new(Node { inode, parent: ROOT, entry, snapshot_dir: None })
}

fn snapshot_node(snapshot: StoredSnapshot) -> Arc<Node> {
    let inode = number(&snapshot.id);
    let entry = own_dir(&dir_name(&snapshot), snapshot.time);
    let snapshot_dir = Some(Arc::new(SnapshotDir { snapshot, link_counts: Mutex::default() }));
    Arc::new(Node { inode, parent: SNAPSHOTS, entry, snapshot_dir })
}

/// A node that the kernel knows.
struct Known {
    node: Arc<Node>,
    /// How often the kernel was told of it, less what it has forgotten.
    lookups: u64,
}

/// The listings of recent directories.
struct ListingCache {
    by_inode: LruCache<u64, Listing>,
    /// Each listing counts as one more, so that empty ones are limited too.
    entries: usize,
}

impl ListingCache {
    fn put(&mut self, inode: u64, listing: &Listing) {
        while self.entries > CACHED_ENTRIES
            && let Some((_, old)) = self.by_inode.pop_lru()
        {
            self.entries -= old.len() + 1;
        }
        if self.by_inode.put(inode, listing.clone()).is_none() {
            self.entries += listing.len() + 1;
        }
    }
}

pub struct Nodes {
    pub repo: Arc<LongLived>,
    filter: Filter,
    known: Mutex<HashMap<u64, Known>>,
    listings: Mutex<ListingCache>,
}

impl Nodes {
    pub fn new(repo: Arc<LongLived>, filter: Filter) -> Nodes {
        let root = Arc::new(Node { inode: ROOT, parent: ROOT, entry: own_dir("", now()), snapshot_dir: None });
        // The root must never be forgotten.
        let known = HashMap::from([(ROOT, Known { node: root, lookups: u64::MAX / 2 })]);
        let listings = ListingCache { by_inode: LruCache::unbounded(), entries: 0 };
        Nodes { repo, filter, known: Mutex::new(known), listings: Mutex::new(listings) }
    }

    pub fn get(&self, inode: u64) -> Option<Arc<Node>> {
        self.known.lock().get(&inode).map(|known| known.node.clone())
    }

    pub fn remember(&self, node: &Arc<Node>) {
        self.known.lock().entry(node.inode).or_insert_with(|| Known { node: node.clone(), lookups: 0 }).lookups += 1;
    }

    pub fn forget(&self, inode: u64, times: u64) {
        let mut all = self.known.lock();
        let Some(known) = all.get_mut(&inode) else { return };
        known.lookups = known.lookups.saturating_sub(times);
        if known.lookups == 0 {
            all.remove(&inode);
        }
    }

    /// A directory's entries, in name order.
    pub fn children(&self, dir: &Node) -> Result<Listing> {
        let Some(snapshot_dir) = &dir.snapshot_dir else { return self.own_children(dir.inode).map(Arc::new) };
        if let Some(listing) = self.listings.lock().by_inode.get(&dir.inode) {
            return Ok(listing.clone());
        }
        let listing = Arc::new(self.repo.read(|repo| stored_children(&repo.reader()?, dir, &snapshot_dir.snapshot))?);
        self.listings.lock().put(dir.inode, &listing);
        Ok(listing)
    }

    /// The entries of the root or of `snapshots/`. They are never cached, since snapshots come and go.
    fn own_children(&self, inode: u64) -> Result<Vec<Arc<Node>>> {
        let snapshots = self.repo.read(|repo| repo.catalog.sync())?;
        let mut children = Vec::new();
        if inode == ROOT {
            let selection = Selection { id: "latest".into(), filter: self.filter.clone() };
            if let Ok(latest) = selection.choose(&snapshots) {
                children.push(latest_link(&latest));
            }
            let entry = own_dir("snapshots", now());
            children.push(Arc::new(Node { inode: SNAPSHOTS, parent: ROOT, entry, snapshot_dir: None }));
        } else {
            children.extend(self.filter.choose(&snapshots).into_iter().map(snapshot_node));
            children.sort_unstable_by(|a, b| a.entry.name.cmp(&b.entry.name));
        }
        Ok(children)
    }

    pub fn link_count(&self, node: &Node) -> u32 {
        if node.entry.link.is_none() {
            return 1;
        }
        let Some(snapshot_dir) = &node.snapshot_dir else { return 1 };
        let mut counts = snapshot_dir.link_counts.lock();
        if counts.is_none() {
            *counts = self.count_links(&snapshot_dir.snapshot).ok();
        }
        // If they cannot be counted, 2 still says that the file has other names.
        counts.as_ref().and_then(|counts| counts.get(&node.inode)).copied().unwrap_or(2)
    }

    fn count_links(&self, snapshot: &StoredSnapshot) -> Result<HashMap<u64, u32>> {
        let repo = self.repo.current()?;
        let reader = repo.reader()?;
        let mut counts = HashMap::new();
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

fn stored_children(reader: &Reader, dir: &Node, snapshot: &StoredSnapshot) -> Result<Vec<Arc<Node>>> {
    // A snapshot's own directory shows what is in its base, without the way there from `/`.
    let base = if dir.parent == SNAPSHOTS { look_up(reader, &snapshot.root, &snapshot.base())? } else { None };
    let node = |entry: Entry| {
        let inode = inode_of(&snapshot.id, dir.inode, &entry);
        Arc::new(Node { inode, parent: dir.inode, entry, snapshot_dir: dir.snapshot_dir.clone() })
    };
    Ok(entries(reader, base.as_ref().unwrap_or(&dir.entry))?.into_iter().map(node).collect())
}
