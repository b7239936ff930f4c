//! Making a stored tree known again, by storing anew the blobs that it has only in packs that are retired, leaving
//! or damaged. This needs no source file, so it serves a stream too.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::delta_policy::KeptDelta;
use super::{Sink, Writer};
use crate::error::unless_lost;
use crate::format::pack::PackKind;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::index::BlobCopy;
use crate::repo::read::{BlobSource, Role, Visitor, traverse};

/// Stores what is not known at and below `root`, as far as `blobs` can give it. Returns whether that was all,
/// but for the `excused` blobs.
pub fn copy_out(writer: &Writer, blobs: &dyn BlobSource, root: &Entry, excused: &HashSet<Id>) -> Result<bool> {
    let sink = Sink::new(writer)?;
    let mut copier =
        Copier { sink, blobs, excused, stored: HashSet::new(), stored_full: HashSet::new(), has_all: true };
    traverse(blobs, root, &mut copier)?;
    copier.sink.finish()?;
    Ok(copier.has_all)
}

struct Copier<'a> {
    sink: Sink<'a>,
    blobs: &'a dyn BlobSource,
    excused: &'a HashSet<Id>,
    /// What this run has made known, and what of that can serve as a base. The index hears of them only later.
    stored: HashSet<Id>,
    stored_full: HashSet<Id>,
    has_all: bool,
}

impl Copier<'_> {
    /// A delta stays one where its bases can be had. False if the blob is lost.
    fn make_known(&mut self, kind: PackKind, id: &Id) -> Result<bool> {
        if let Some(best) = self.sink.reader.index().best_copy(id)?
            && !best.is_full()
            && self.keep_as_delta(kind, &best)?
        {
            return Ok(true);
        }
        self.ensure_full_copy(kind, id)
    }

    fn keep_as_delta(&mut self, kind: PackKind, delta: &BlobCopy) -> Result<bool> {
        if !delta.usable && unless_lost(self.sink.reader.blobs.read_copy(delta))?.is_none() {
            return Ok(false);
        }
        for base in &delta.bases {
            if !self.ensure_full_copy(kind, base)? {
                return Ok(false);
            }
        }
        if !delta.usable {
            let Some(payload) = unless_lost(self.sink.reader.blobs.payload(delta))? else { return Ok(false) };
            let kept = KeptDelta { payload: payload.into(), bases: delta.bases.clone() };
            self.sink.put_delta(kind, delta.id, delta.len as usize, kept)?;
        }
        Ok(true)
    }

    fn ensure_full_copy(&mut self, kind: PackKind, id: &Id) -> Result<bool> {
        if self.stored_full.contains(id) || self.sink.reader.index().usable_full_copy(id)?.is_some() {
            return Ok(true);
        }
        let Some(bytes) = unless_lost(self.blobs.read(id))? else { return Ok(false) };
        self.sink.put_full(kind, *id, &bytes)?;
        self.stored_full.insert(*id);
        Ok(true)
    }
}

impl Visitor for Copier<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        if self.stored.contains(id) || self.sink.reader.index().is_known(id)? {
            return Ok(true);
        }
        self.blobs.check_interrupt()?;
        let kind = if matches!(role, Role::Chunk { .. }) { PackKind::Data } else { PackKind::Metadata };
        let is_there = self.make_known(kind, id)?;
        if is_there {
            self.stored.insert(*id);
        }
        self.has_all &= is_there || self.excused.contains(id);
        Ok(is_there)
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        self.has_all = false;
        Ok(())
    }
}
