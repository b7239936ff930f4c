//! A borg archive's items, as our tree. A file is fetched only if the parent snapshot does not have its content.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, Error, Result, anyhow};

use super::old_tool::{OldTool, Outline};
use crate::error::unless_lost;
use crate::foreign::borg::{Archive, Body, Borg, Doubt, Item, Roots, WorkingDirs};
use crate::foreign::{Labels, Listing};
use crate::format::tree::{Entry, Kind, Metadata, Piece};
use crate::format::{Id, RawPath};
use crate::ops::common::unordered::{Unordered, dir_entry};
use crate::repo::read::Finder;
use crate::repo::{Reader, StoredSnapshot};
use crate::save::{self, Earlier, Feed, Unreadable, Whole, Worker};

pub struct FromBorg {
    pub borg: Borg,
    pub listing: Listing<Archive>,
    /// The directory in which borg was run, for the paths that it was given as relative ones.
    pub working_dir: Option<PathBuf>,
}

/// Each of borg's contents that is dealt with: as it is stored here, or why it cannot be.
type Contents = HashMap<Id, Result<Vec<Piece>, String>>;

impl OldTool for FromBorg {
    type Snapshot = Archive;

    fn listing(&self) -> &Listing<Archive> {
        &self.listing
    }

    fn is_called(name: &str, typed: &str) -> bool {
        name == typed
    }

    fn is_among(name: &str, typed: &str) -> bool {
        globset::Glob::new(typed).is_ok_and(|glob| glob.compile_matcher().is_match(name))
    }

    fn shown(name: &str) -> &str {
        name
    }

    fn outline(&self, archive: &Archive) -> Result<Outline> {
        let items = self.borg.items(&archive.name)?;
        let roots = self.roots_of(archive, &items.readable)?;
        let sources = roots.sources();
        if let Some(damage) = items.damage.filter(|_| sources.is_empty()) {
            return Err(damage);
        }
        let size_of = |item: &Item| if let Body::File { size, .. } = item.body { size } else { 0 };
        let logical_bytes = Some(items.readable.iter().map(size_of).fold(0, u64::saturating_add));
        Ok(Outline { sources, logical_bytes, doubt: roots.doubt.map(in_words) })
    }

    fn feed(
        &self,
        (labels, archive): &(Labels, Archive),
        parent: Option<&StoredSnapshot>,
        feed: &mut Feed,
    ) -> Result<()> {
        let mut contents = match parent {
            Some(parent) => self.contents_of(parent, &feed.worker.sink.reader)?,
            None => Contents::new(),
        };
        let items = self.borg.items(&archive.name)?;
        if let Some(error) = items.damage {
            let last = items.readable.last().map(|item| item.path.clone()).unwrap_or_default();
            feed.worker.cannot_read(&last, &error.context(format!("all that borg saved after {last} is left out")));
        }
        let items = items.readable;
        let roots = self.roots_of(archive, &items)?;
        let fetch = Fetch { borg: &self.borg, archive, items: &items, roots: &roots, parent };
        fetch.add_lacking(&mut contents, &mut feed.worker)?;

        // A directory that a pattern has left out may have been private.
        let mut tree = Unordered::new(Metadata { mode: 0o700, mtime: labels.time.into(), ..Metadata::default() });
        for item in items {
            let path = item.path.clone();
            if let Err(why) = add_item(&mut tree, item, &roots, &contents, &feed.worker) {
                let path = roots.place(&path).map_or(path, |(on_disk, _)| on_disk);
                feed.worker.cannot_read(&path, &why.context(format!("{path} is left out")));
            }
        }
        let implied = Metadata { mode: 0o755, ..Metadata::default() };
        if tree.entries.is_empty() {
            return feed.enter(&RawPath::root(), implied, save::DirRole::Implied);
        }
        tree.feed(feed, &implied).map(drop)
    }

    fn stored_bytes(&self) -> Option<u64> {
        self.borg.stored_bytes()
    }
}

impl FromBorg {
    fn roots_of(&self, archive: &Archive, items: &[Item]) -> Result<Roots> {
        let mut dirs = WorkingDirs { recorded: None, given: self.working_dir.as_deref() };
        // Asking for the recorded one takes another run of borg.
        let unplaced = Roots::of(items, &archive.command_line, WorkingDirs { recorded: None, given: None });
        if matches!(unplaced.doubt, Some(Doubt::Relative(_))) {
            dirs.recorded = self.borg.working_dir_of(archive)?;
        }
        Ok(Roots::of(items, &archive.command_line, dirs))
    }

    /// What a snapshot holds, if it was migrated from this repository. Its archive says which content each path has.
    fn contents_of(&self, snapshot: &StoredSnapshot, reader: &Reader) -> Result<Contents> {
        let mut contents = Contents::new();
        let Some((_, archive)) = self.listing.readable.iter().find(|(labels, _)| labels.origin == snapshot.origin)
        else {
            return Ok(contents);
        };
        let items = self.borg.items(&archive.name)?.readable;
        let roots = self.roots_of(archive, &items)?;
        // With another working directory, the paths would lead to other files.
        if roots.sources() != snapshot.sources {
            return Ok(contents);
        }
        // Of two items with one path, the later one counts.
        let last_by_path: BTreeMap<PathBuf, &Item> =
            items.iter().filter_map(|item| Some((roots.place(&item.path)?.0.as_path().into(), item))).collect();
        let is_all_known = reader.index().is_snapshot_all_known(&snapshot.id)?;
        let mut finder = Finder::new(&snapshot.root);
        for (path, item) in last_by_path {
            if let Body::File { content, size } = item.body
                && let Some(entry) = finder.find(reader, &RawPath::of(path))?
                && entry.size() == size
                && entry.metadata == item.metadata
                && let Some(pieces) = entry.content()
                && (is_all_known || unless_lost(reader.is_all_known(&entry))? == Some(true))
            {
                contents.insert(content, Ok(pieces.into()));
            }
        }
        Ok(contents)
    }
}

fn in_words(doubt: Doubt) -> String {
    let remedy = "migrate with --relative-to and the directory that borg was run in. Those that are here by then must \
                  be forgotten, and named";
    match doubt {
        Doubt::Relative(word) => {
            format!("borg was given the relative path {word}, which is put below /. Better {remedy}")
        }
        Doubt::NotTyped(path) => format!("{path} is taken to have been an absolute path. If it was not, {remedy}"),
        Doubt::InDot(path) => format!("{path} cannot be told from an entry of the source `.`, and is kept as one"),
    }
}

/// Getting the contents of one archive from borg.
struct Fetch<'a> {
    borg: &'a Borg,
    archive: &'a Archive,
    items: &'a [Item],
    roots: &'a Roots,
    parent: Option<&'a StoredSnapshot>,
}

impl Fetch<'_> {
    fn add_lacking(&self, contents: &mut Contents, worker: &mut Worker) -> Result<()> {
        let mut wanted = BTreeSet::new();
        let mut met = HashSet::new();
        for (position, item) in self.items.iter().enumerate() {
            let Body::File { content, size } = item.body else { continue };
            if contents.contains_key(&content) || !met.insert(content) {
                worker.monitor().advance(size);
                continue;
            }
            if size == 0 {
                contents.insert(content, Ok(Vec::new()));
            } else {
                wanted.insert(position);
            }
        }

        let mut finder = self.parent.map(|parent| Finder::new(&parent.root));
        let mut store = |position: usize, bytes: &mut dyn Read| {
            let Item { path, metadata, body: Body::File { content, size }, .. } = &self.items[position] else {
                return Ok(true);
            };
            let path = &self.roots.place(path).map_or_else(|| path.clone(), |(on_disk, _)| on_disk);
            let entry = finder.as_mut().map(|finder| finder.find(&worker.sink.reader, path)).transpose()?.flatten();
            let earlier = &Earlier { entry, dir: None };
            let whole = Whole { path, len: *size, max_len: *size, mtime: metadata.mtime, earlier };
            match save::store_member(worker, bytes, &whole) {
                Ok(pieces) if Piece::total_len(&pieces) == *size => contents.insert(*content, Ok(pieces)),
                Err(error) if !error.is::<Unreadable>() => return Err(error),
                Ok(_) | Err(_) => return Ok(false),
            };
            Ok(true)
        };
        for (position, error) in self.borg.contents(&self.archive.name, self.items, wanted, &mut store)? {
            if let Body::File { content, .. } = self.items[position].body {
                contents.insert(content, Err(format!("{error:#}")));
            }
        }
        Ok(())
    }
}

/// The error is why it is left out.
fn add_item(tree: &mut Unordered, item: Item, roots: &Roots, contents: &Contents, worker: &Worker) -> Result<()> {
    let Item { metadata, body, lacks_acl, .. } = item;
    let (path, root) = roots.place(&item.path).ok_or_else(|| anyhow!("no file can have that path"))?;
    let name = path.name();
    let entry = match body {
        Body::Dir => dir_entry(name, metadata),
        Body::Special(kind) => Entry { name, metadata, link: None, kind },
        Body::File { content, .. } => {
            let content = contents.get(&content).context("borg did not give it")?.clone().map_err(Error::msg)?;
            Entry { name, metadata, link: None, kind: Kind::File { content, unstable: false } }
        }
        Body::HardLink(first) => {
            let first = roots.place(&first).and_then(|(first, _)| tree.link_to(&first));
            Entry { name, ..first.ok_or_else(|| anyhow!("it is a hard link to a file that is left out"))? }
        }
        Body::Unusable(why) => return Err(anyhow!(why)),
    };
    if lacks_acl {
        worker.cannot_read(&path, &anyhow!("{path} is kept without its ACL, which cannot be read"));
    }
    if tree.entries.get(path.as_path()).is_some_and(|earlier| earlier.kind != entry.kind) {
        worker.cannot_read(&path, &anyhow!("the archive has two entries called {path}, and the first is left out"));
    }
    tree.insert(root, &path, entry);
    Ok(())
}
