//! The parts of a tree that a command was pointed at.

use std::collections::HashSet;

use crate::format::RawPath;

/// Some absolute paths, each with all that lies below it.
pub struct Focus {
    paths: HashSet<RawPath>,
    /// Those paths, and the directories above them.
    ways: HashSet<RawPath>,
    share: Option<Share>,
}

/// One of several threads' parts of a tree. Each path at `depth` is one thread's, with all that is below it.
#[derive(Clone, Copy)]
pub struct Share {
    pub depth: usize,
    pub thread: usize,
    pub threads: usize,
}

impl Share {
    fn has(self, path: &RawPath) -> bool {
        let bytes = path.as_bytes();
        let end = (0..bytes.len()).filter(|&at| bytes[at] == b'/').nth(self.depth).unwrap_or(bytes.len());
        crc32fast::hash(&bytes[..end]) as usize % self.threads == self.thread
    }

    fn may_have_any_below(self, path: &RawPath) -> bool {
        path.as_bytes().iter().filter(|&&byte| byte == b'/').count() < self.depth || self.has(path)
    }
}

impl Focus {
    /// With no paths, it has the whole tree.
    pub fn new(paths: impl IntoIterator<Item = RawPath>) -> Focus {
        let mut paths: HashSet<RawPath> = paths.into_iter().collect();
        if paths.is_empty() {
            paths.insert(RawPath::root());
        }
        let ways = paths.iter().flat_map(RawPath::ancestors).collect();
        Focus { paths, ways, share: None }
    }

    pub fn narrowed_to(self, share: Share) -> Focus {
        Focus { share: Some(share), ..self }
    }

    /// Whether `path` is one of its own.
    pub fn names(&self, path: &RawPath) -> bool {
        self.paths.contains(path)
    }

    /// Whether `path` is one of its own, or lies in one.
    pub fn holds(&self, path: &RawPath) -> bool {
        self.lies_in_paths(path) && self.share.is_none_or(|share| share.has(path))
    }

    /// Whether `path` is one of its own, or lies above one.
    pub fn is_on_way(&self, path: &RawPath) -> bool {
        self.ways.contains(path)
    }

    /// Whether a walk must go to `path`.
    pub fn concerns(&self, path: &RawPath) -> bool {
        let is_in_share = self.share.is_none_or(|share| share.may_have_any_below(path));
        is_in_share && (self.lies_in_paths(path) || self.is_on_way(path))
    }

    fn lies_in_paths(&self, path: &RawPath) -> bool {
        self.is_whole_tree() || path.ancestors().any(|dir| self.paths.contains(&dir))
    }

    fn is_whole_tree(&self) -> bool {
        self.ways.len() == 1
    }
}
