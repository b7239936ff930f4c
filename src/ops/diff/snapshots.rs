//! One snapshot against another.

use anyhow::Result;

use super::differ::{Differ, Difference, Present};
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::ops::FileType;
use crate::repo::Repository;
use crate::repo::read::{TreeWalk, Visit, same_content};
use crate::select::Selection;

impl Repository {
    /// Hands `each` the differences from one snapshot to another, in path order.
    pub fn diff(&self, old: &Selection, new: &Selection, mut each: impl FnMut(Difference) -> Result<()>) -> Result<()> {
        self.sync_then_stream(|repo, snapshots| {
            let reader = repo.reader()?;
            let old = old.choose(&snapshots)?;
            let new = new.choose(&snapshots)?;
            let base = if old.base() == new.base() { new.base() } else { RawPath::default() };
            let mut differ = Differ::new(&reader, base, None, &mut each);
            let mut walk = TreeWalk::new(&reader);
            differ.enter(&RawPath::root(), Some(old.record.root))?;
            walk.descend(&RawPath::root(), &new.root);
            while let Some(visit) = walk.next() {
                match visit {
                    Visit::Entry(path, new) => visit_entry(&mut differ, &mut walk, &path, &new)?,
                    Visit::Leave => differ.leave()?,
                    Visit::Failed(path, error) => return Err(error.context(format!("cannot list {path}"))),
                }
            }
            Ok(())
        })
    }
}

fn visit_entry(differ: &mut Differ, walk: &mut TreeWalk, path: &RawPath, new: &Entry) -> Result<()> {
    let old = differ.pass_to(path)?;
    if !new.is_implied() {
        let same_content = match &old {
            Some(old) => same_content(differ.reader, old, new)?,
            None => false,
        };
        let present = Present {
            file_type: FileType::of(&new.kind),
            size: new.size(),
            metadata: Some(&new.metadata),
            same_content,
        };
        differ.compare(path, old.as_ref(), present)?;
    }
    // Two directories with one listing have no difference below them.
    if new.is_dir() && new.tree() != old.as_ref().and_then(Entry::tree) {
        differ.enter(path, old)?;
        walk.descend(path, new);
    }
    Ok(())
}
