//! What is in `rewritten/`: the traces that `rewrite` leaves for `copy` and `repair`.

use std::collections::HashSet;

use anyhow::Result;
use bytes::Bytes;

use super::Storage;
use super::names::REWRITTEN;
use crate::error::unless_lost;
use crate::format::Id;
use crate::format::config::Format;
use crate::format::extras::Field;
use crate::format::rewritten_out::RewrittenOut;
use crate::format::snapshot::Snapshot;

const PURPOSE: &str = "rewritten";

impl Storage {
    /// The origins that have had files rewritten out for good.
    pub fn list_rewritten(&self) -> Result<HashSet<Id>> {
        self.files.list_names_as_ids(REWRITTEN)
    }

    pub fn mark_rewritten(&self, origin: &Id) -> Result<()> {
        self.files.add(&format!("{REWRITTEN}/{origin}"), Bytes::new())
    }

    /// A snapshot's record has no room for its list in format 1, so there the list gets a file of its own.
    pub fn keep_rewritten_out(&self, snapshot: &Snapshot) -> Result<()> {
        let Some(list) = snapshot.extras.get(Field::REWRITTEN_OUT) else { return Ok(()) };
        if self.format() != Format::One {
            return Ok(());
        }
        self.add_sealed(&list_name(snapshot), PURPOSE, list)
    }

    /// Empty if the snapshot is no rewrite, or its list is lost.
    pub fn rewritten_out_of(&self, snapshot: &Snapshot) -> Result<RewrittenOut> {
        let in_record = RewrittenOut::of(snapshot);
        if !in_record.is_empty() {
            return Ok(in_record);
        }
        let list = unless_lost(self.read_sealed(&list_name(snapshot), PURPOSE))?;
        Ok(RewrittenOut::decode(snapshot.origin, &list.unwrap_or_default()))
    }
}

/// New tags change a snapshot's id, and not its root.
fn list_name(snapshot: &Snapshot) -> String {
    format!("{REWRITTEN}/{}-{}", snapshot.origin, snapshot.root.tree().unwrap_or_default())
}
