//! The parts of a tree that a command was pointed at.

use std::collections::HashSet;

use crate::format::RawPath;

/// Some absolute paths, each with all that lies below it.
pub struct Focus {
    paths: HashSet<RawPath>,
    /// Those paths, and the directories above them.
    ways: HashSet<RawPath>,
}

impl Focus {
    /// With no paths, it has the whole tree.
    pub fn new(paths: impl IntoIterator<Item = RawPath>) -> Focus {
        let mut paths: HashSet<RawPath> = paths.into_iter().collect();
        if paths.is_empty() {
            paths.insert(RawPath::root());
        }
        let ways = paths.iter().flat_map(RawPath::ancestors).collect();
        Focus { paths, ways }
    }

    /// Whether `path` is one of its own.
    pub fn names(&self, path: &RawPath) -> bool {
        self.paths.contains(path)
    }

    /// Whether `path` is one of its own, or lies in one.
    pub fn holds(&self, path: &RawPath) -> bool {
        self.is_whole_tree() || path.ancestors().any(|dir| self.paths.contains(&dir))
    }

    /// Whether `path` is one of its own, or lies above one.
    pub fn is_on_way(&self, path: &RawPath) -> bool {
        self.ways.contains(path)
    }

    /// Whether a walk must go to `path`.
    pub fn concerns(&self, path: &RawPath) -> bool {
        self.holds(path) || self.is_on_way(path)
    }

    fn is_whole_tree(&self) -> bool {
        self.ways.len() == 1
    }
}
