//! Finding a snapshot's sources in its tree.
//!
//! restic records each source as an absolute path, but builds the tree from what was typed. After `cd /home/ann`, the
//! source `docs/taxes` is at `docs/taxes` in the tree, and the source `.` has its entries in the tree's root. So a source
//! is sought under the longest end of its path that the tree has. That **place** is believed only if, in the end, every
//! entry of the tree has been accounted for. Otherwise the tree is kept just as it is.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use anyhow::{Error, Result};

use super::encoding::Hash;
use super::node::{Body, Node};
use crate::error::is_loss;
use crate::foreign::path::from_root;
use crate::format::RawPath;
use crate::format::tree::Metadata;
use crate::fs::outermost;

pub struct Layout {
    /// In the order of a tree.
    pub sources: Vec<(RawPath, Top)>,
    /// The directories above them, as far as the tree has those.
    pub dirs_above: HashMap<RawPath, Metadata>,
    /// The sources could not be told, so the only one is `/`, with the tree as it is.
    pub is_as_in_tree: bool,
}

/// What a source is.
pub enum Top {
    Node(Node),
    /// A directory of which restic has kept only these entries.
    Entries(Vec<Node>),
    /// A listing on the way to it is damaged.
    Lost(Rc<Error>),
    /// `restic rewrite` has taken it out.
    Absent,
}

type NodesOrDamage = Result<Rc<Vec<Node>>, Rc<Error>>;

struct Trees<'a> {
    read: &'a dyn Fn(&Hash) -> Result<Vec<Node>>,
    root: Rc<Vec<Node>>,
    /// By their places.
    listings: HashMap<RawPath, NodesOrDamage>,
}

struct Located {
    path: RawPath,
    place: RawPath,
    top: Top,
    /// Those on the way to it, outermost first.
    dirs: Vec<Metadata>,
}

impl Layout {
    pub fn of(paths: &[String], root: &Hash, read: &dyn Fn(&Hash) -> Result<Vec<Node>>) -> Result<Layout> {
        let mut trees = Trees { read, root: Rc::new(read(root)?), listings: HashMap::new() };
        // JSON has mangled such a path, since it was not UTF-8.
        let is_any_mangled = paths.iter().any(|path| path.contains(char::REPLACEMENT_CHARACTER));
        let paths = outermost(paths.iter().map(|path| absolute(path)).collect());
        let by_paths = if is_any_mangled { None } else { trees.layout_by(paths)? };
        Ok(by_paths.unwrap_or_else(|| Layout {
            sources: vec![(RawPath::root(), Top::Entries(trees.root.to_vec()))],
            dirs_above: HashMap::new(),
            is_as_in_tree: true,
        }))
    }
}

/// Windows' `C:\Users` is `/C/Users` in the tree.
fn absolute(path: &str) -> RawPath {
    let is_of_windows = path.get(1..3) == Some(r":\");
    let path = if is_of_windows { path.replacen(':', "", 1).replace('\\', "/") } else { path.into() };
    let names: Vec<RawPath> = RawPath::of(path).names().filter(RawPath::is_valid_name).collect();
    from_root(&names)
}

impl Trees<'_> {
    fn layout_by(&mut self, paths: Vec<RawPath>) -> Result<Option<Layout>> {
        let mut located = Vec::new();
        let mut absent = Vec::new();
        for path in paths {
            match self.locate(&path)? {
                Some(found) => located.push(found),
                None => absent.push(path),
            }
        }
        let mut sources = Vec::new();
        if !self.entries_left_by(&located, &absent).is_some_and(|left| left.is_empty()) {
            let Some(dot) = take_dot(&mut located, &mut absent) else { return Ok(None) };
            let Some(entries) = self.entries_left_by(&located, &[]) else { return Ok(None) };
            sources.push((dot, Top::Entries(entries)));
        }
        sources.extend(absent.into_iter().map(|path| (path, Top::Absent)));

        let mut dirs_above = HashMap::new();
        for Located { path, top, dirs, .. } in located {
            dirs_above.extend(path.ancestors().skip(1).zip(dirs.into_iter().rev()));
            sources.push((path, top));
        }
        sources.sort_by(|(a, _), (b, _)| a.as_path().cmp(b.as_path()));
        Ok(Some(Layout { sources, dirs_above, is_as_in_tree: false }))
    }

    fn locate(&mut self, path: &RawPath) -> Result<Option<Located>> {
        let names: Vec<RawPath> = path.names().collect();
        for start in 0..names.len() {
            if let Some((top, dirs)) = self.follow(&names[start..])? {
                let place = from_root(&names[start..]);
                return Ok(Some(Located { path: path.clone(), place, top, dirs }));
            }
        }
        Ok(None)
    }

    /// What these names lead to from the root, and the directories on the way.
    fn follow(&mut self, names: &[RawPath]) -> Result<Option<(Top, Vec<Metadata>)>> {
        let mut listing = self.root.clone();
        let mut place = RawPath::root();
        let mut dirs = Vec::new();
        for name in names {
            let Some(node) = listing.get(listing.partition_point(|node| node.name < *name)) else { break };
            if node.name != *name {
                break;
            }
            if dirs.len() + 1 == names.len() {
                return Ok(Some((Top::Node(node.clone()), dirs)));
            }
            let Body::Dir { tree } = node.body else { break };
            dirs.push(node.metadata.clone());
            place = place.join(name);
            listing = match self.listing(&place, &tree)? {
                Ok(listing) => listing,
                Err(damage) => return Ok(Some((Top::Lost(damage), Vec::new()))),
            };
        }
        Ok(None)
    }

    fn listing(&mut self, place: &RawPath, tree: &Hash) -> Result<NodesOrDamage> {
        if !self.listings.contains_key(place) {
            let listing = match (self.read)(tree) {
                Err(error) if is_loss(&error) => Err(Rc::new(error)),
                nodes => Ok(Rc::new(nodes?)),
            };
            self.listings.insert(place.clone(), listing);
        }
        Ok(self.listings[place].clone())
    }

    /// The root's entries that neither are a source nor lead to one. `None` if the places cannot be right: two of them
    /// overlap, or a directory on the way holds more, or restic has numbered a name that two sources had.
    fn entries_left_by(&self, located: &[Located], absent: &[RawPath]) -> Option<Vec<Node>> {
        let places: HashSet<&RawPath> = located.iter().map(|source| &source.place).collect();
        // The directories that led to a source stay when that is taken out.
        let ways: HashSet<RawPath> =
            places.iter().copied().chain(absent).flat_map(|place| place.ancestors().skip(1)).collect();
        if places.len() < located.len() || places.iter().any(|place| ways.contains(place)) {
            return None;
        }
        let is_taken = |place: RawPath| places.contains(&place) || ways.contains(&place);
        for (dir, listing) in self.listings.iter().filter(|(dir, _)| ways.contains(dir)) {
            if listing.as_ref().is_ok_and(|nodes| !nodes.iter().all(|node| is_taken(dir.join(&node.name)))) {
                return None;
            }
        }
        let is_taken_in_root = |name: &[u8]| is_taken(RawPath::root().join(&RawPath(name.into())));
        let left: Vec<Node> =
            self.root.iter().filter(|node| !is_taken_in_root(node.name.as_bytes())).cloned().collect();
        let is_numbered = |node: &Node| node.name.as_bytes().strip_suffix(b"-1").is_some_and(is_taken_in_root);
        (!left.iter().any(is_numbered)).then_some(left)
    }
}

/// Takes out the source that was typed as `.`: the only one without a place, or else the only one whose place is not its
/// whole path. That is for a directory that holds another of its own name.
fn take_dot(located: &mut Vec<Located>, absent: &mut Vec<RawPath>) -> Option<RawPath> {
    if !absent.is_empty() {
        return if absent.len() == 1 { absent.pop() } else { None };
    }
    let mut relative: Vec<Located> = located.extract_if(.., |source| source.place != source.path).collect();
    if relative.len() == 1 { relative.pop().map(|source| source.path) } else { None }
}
