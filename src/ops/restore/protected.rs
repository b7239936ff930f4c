//! What a restore that deletes must neither delete nor overwrite: all that it takes to restore again.

use std::collections::HashSet;
use std::fs::File;
use std::path::PathBuf;

use anyhow::Result;

use crate::error::Failure;
use crate::format::RawPath;
use crate::format::tree::Time;
use crate::fs::Stat;
use crate::fs::links::Way;
use crate::fs::mounts::has_lasting_inodes;

/// The default protects nothing.
#[derive(Default)]
pub struct Protected {
    /// Devices and inodes, so that any path to a file or directory counts.
    identities: HashSet<(u64, u64)>,
    /// For files whose inodes are made up, and so may differ from one look or one spelling to the next.
    likenesses: Vec<Likeness>,
}

#[derive(PartialEq)]
struct Likeness {
    device: u64,
    size: u64,
    mtime: Time,
}

impl Likeness {
    fn of(stat: &Stat) -> Option<Likeness> {
        stat.is_file().then_some(Likeness { device: stat.device, size: stat.size, mtime: stat.mtime })
    }
}

impl Protected {
    /// The symlinks that lead to these paths are protected too.
    pub fn new<'a>(paths: impl IntoIterator<Item = &'a PathBuf>) -> Protected {
        let mut protected = Protected::default();
        for way in paths.into_iter().filter_map(|path| Way::of(path)) {
            protected.identities.extend(way.identities());
            let end = RawPath::of(way.end);
            if File::open(end.parent().as_path()).is_ok_and(|dir| !has_lasting_inodes(&dir))
                && let Ok(stat) = Stat::of_path(&end)
            {
                protected.likenesses.extend(Likeness::of(&stat));
            }
        }
        protected
    }

    pub fn has(&self, stat: &Stat) -> bool {
        self.identities.contains(&stat.identity())
            || Likeness::of(stat).is_some_and(|likeness| self.likenesses.contains(&likeness))
    }

    /// The protected directory that `path` is, or lies in.
    pub fn around(&self, path: &RawPath) -> Option<RawPath> {
        let end = RawPath::of(Way::of(path.as_path())?.end);
        end.ancestors().find(|dir| Stat::of_path(dir).is_ok_and(|stat| self.has(&stat)))
    }

    pub fn refuse_as_target(&self, target: &RawPath) -> Result<()> {
        match self.around(target) {
            Some(dir) => Err(Failure::usage(format!(
                "{target} lies in {dir}, which holds a repository or an index, so --delete will not work there"
            ))),
            None => Ok(()),
        }
    }
}
