//! One snapshot against another.

use anyhow::Result;

use super::Difference;
use super::differ::{Differ, Goal, Pass, Present};
use crate::format::RawPath;
use crate::format::snapshot::Snapshot;
use crate::format::tree::Entry;
use crate::ops::FileType;
use crate::repo::read::{TreeWalk, Visit, same_content};

pub fn compare(
    pass: Pass,
    old: &Snapshot,
    new: &Snapshot,
    each: &mut dyn FnMut(Difference) -> Result<()>,
) -> Result<()> {
    let mut differ = Differ::new(pass, None, each);
    let mut walk = TreeWalk::new(pass.reader);
    differ.enter(&RawPath::root(), Some(old.root.clone()))?;
    walk.descend(&RawPath::root(), &new.root);
    while let Some(visit) = walk.next() {
        match visit {
            Visit::Entry(path, new) => visit_entry(&mut differ, &mut walk, &path, &new)?,
            Visit::Leave => differ.leave()?,
            Visit::Failed(path, error) => return Err(error.context(format!("cannot list {path}"))),
        }
    }
    Ok(())
}

fn visit_entry(differ: &mut Differ, walk: &mut TreeWalk, path: &RawPath, new: &Entry) -> Result<()> {
    let Pass { reader, focus, goal, .. } = differ.pass;
    let old = differ.pass_to(path)?;
    if !focus.concerns(path) {
        return Ok(());
    }
    if !new.is_implied() {
        let same_content = match &old {
            Some(old) if goal == Goal::FindMoves => old.is_dir() == new.is_dir(),
            Some(old) => same_content(reader, old, new)?,
            None => false,
        };
        let present = Present {
            file_type: FileType::of(&new.kind),
            size: new.size(),
            mtime: new.metadata.mtime,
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
