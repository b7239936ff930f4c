//! Where a path leads, one symlink at a time.

use std::path::{Component, Path, PathBuf};

use super::Stat;
use crate::format::RawPath;

/// As many as Linux follows.
const MAX_HOPS: usize = 40;

/// The way that the kernel would take. Unlike the kernel, it goes on past a name that does not exist.
pub struct Way {
    /// Each symlink that is followed, with no symlinks in its own path.
    pub links: Vec<PathBuf>,
    pub end: PathBuf,
}

impl Way {
    /// `None` if the links go in a circle, or there is no working directory.
    pub fn of(path: &Path) -> Option<Way> {
        let mut way = Way { links: Vec::new(), end: PathBuf::from("/") };
        way.follow(&std::path::absolute(path).ok()?)?;
        Some(way)
    }

    fn follow(&mut self, path: &Path) -> Option<()> {
        for component in path.components() {
            match component {
                Component::RootDir => self.end = PathBuf::from("/"),
                Component::ParentDir => drop(self.end.pop()),
                Component::Normal(name) => self.step_to(self.end.join(name))?,
                Component::CurDir | Component::Prefix(_) => {}
            }
        }
        Some(())
    }

    fn step_to(&mut self, next: PathBuf) -> Option<()> {
        let Ok(target) = next.read_link() else {
            self.end = next;
            return Some(());
        };
        self.links.push(next);
        if self.links.len() > MAX_HOPS { None } else { self.follow(&target) }
    }

    /// The device and inode of each link, and of what is at the end.
    pub fn identities(&self) -> impl Iterator<Item = (u64, u64)> {
        let paths = self.links.iter().chain([&self.end]);
        paths.flat_map(|path| Stat::of_link(&RawPath::of(path))).map(|stat| stat.identity())
    }
}
