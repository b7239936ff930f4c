//! Making a stored tree known again, by storing anew the blobs that it has only in packs that are retired, leaving
//! or damaged. This needs no source file, so it serves a stream too.

use std::collections::{HashMap, HashSet};

use anyhow::{Error, Result};

use super::delta_policy::KeptDelta;
use super::{Sink, Writer};
use crate::error::unless_lost;
use crate::format::limits::MAX_CHAIN_DEPTH;
use crate::format::pack::PackKind;
use crate::format::sketch::Sketch;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, CopyKey};
use crate::repo::read::{BlobSource, Role, Visitor, traverse};

/// Stores what is not known at and below `root`, as far as `blobs` can give it. Returns whether that was all,
/// but for the `excused` blobs.
pub fn copy_out(writer: &Writer, blobs: &dyn BlobSource, root: &Entry, excused: &HashSet<Id>) -> Result<bool> {
    let sink = Sink::new(writer)?;
    let mut copier = Copier { sink, blobs, excused, stored: HashMap::new(), hopeless: HashSet::new(), has_all: true };
    traverse(blobs, root, &mut copier)?;
    copier.sink.finish()?;
    Ok(copier.has_all)
}

struct Copier<'a> {
    sink: Sink<'a>,
    blobs: &'a dyn BlobSource,
    excused: &'a HashSet<Id>,
    /// What this run has made known, with the least depth of each. The index hears of them only later.
    stored: HashMap<Id, u8>,
    /// Deltas whose bases could not be had.
    hopeless: HashSet<CopyKey>,
    has_all: bool,
}

impl Copier<'_> {
    /// Sees to a reliable copy of a depth under `below`. A delta stays one where its bases can be had. False if the
    /// blob is lost.
    fn make_known(&mut self, kind: PackKind, id: &Id, below: u8) -> Result<bool> {
        let index = self.sink.reader.index();
        let copies = index.copies_below(id, below)?;
        if self.stored.get(id).is_some_and(|&depth| depth < below) || index.first_reliable(&copies)?.is_some() {
            return Ok(true);
        }
        if let Some(best) = copies.first()
            && !best.is_full()
            && !self.hopeless.contains(&best.key)
        {
            if self.keep_as_delta(kind, best)? {
                self.stored.insert(*id, best.rung.depth);
                return Ok(true);
            }
            self.hopeless.insert(best.key);
        }
        let Some(bytes) = unless_lost(self.blobs.read(id))? else { return Ok(false) };
        self.sink.put_full(kind.into(), *id, &bytes)?;
        self.stored.insert(*id, 0);
        Ok(true)
    }

    fn keep_as_delta(&mut self, kind: PackKind, delta: &BlobCopy) -> Result<bool> {
        if delta.rung.depth > MAX_CHAIN_DEPTH {
            return Ok(false);
        }
        if !delta.usable && unless_lost(self.sink.reader.blobs.read_copy(delta))?.is_none() {
            return Ok(false);
        }
        for base in &delta.bases {
            if !self.make_known(kind, base, delta.rung.depth)? {
                return Ok(false);
            }
        }
        if !delta.usable {
            let Some(payload) = unless_lost(self.sink.reader.blobs.payload(delta))? else { return Ok(false) };
            let kept = KeptDelta { payload: payload.into(), bases: delta.bases.clone(), rung: delta.rung };
            self.sink.put_delta(kind.into(), delta.id, delta.len as usize, kept, Sketch::new())?;
        }
        Ok(true)
    }
}

impl Visitor for Copier<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        if self.stored.contains_key(id) || self.sink.reader.index().is_known(id)? {
            return Ok(true);
        }
        self.blobs.check_interrupt()?;
        let kind = if matches!(role, Role::Chunk { .. }) { PackKind::Data } else { PackKind::Metadata };
        let is_there = self.make_known(kind, id, u8::MAX)?;
        self.has_all &= is_there || self.excused.contains(id);
        Ok(is_there)
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        self.has_all = false;
        Ok(())
    }
}
