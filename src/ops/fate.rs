//! What has become of a snapshot whose id leads nowhere.

use anyhow::Result;

use crate::error::unless_lost;
use crate::format::Id;
use crate::repo::{Repository, StoredSnapshot};

/// Enough of a snapshot to know its successor by. Format 1 keeps no forgotten snapshot, and a prune removes those of
/// format 2, so a caller that runs for long may hold on to these.
#[derive(Clone, Copy, PartialEq)]
pub struct Trace {
    origin: Id,
    top_listing: Option<Id>,
}

impl Trace {
    fn of(snapshot: &StoredSnapshot) -> Trace {
        Trace { origin: snapshot.origin, top_listing: snapshot.root.tree() }
    }
}

pub enum Fate {
    /// This snapshot is the same but for its tags.
    Retagged(Id),
    Forgotten(Forgotten),
    /// It is live, or nothing is known of it.
    Unknown,
}

pub struct Forgotten {
    pub id: Id,
    pub can_come_back: bool,
    /// A live one that `rewrite` made of it, or that it was made of.
    pub rewritten: Option<Id>,
}

impl Repository {
    pub(crate) fn traces(&self) -> Result<Vec<(Id, Trace)>> {
        self.with_index_fallback(|_, list| Ok(list.readable.iter().map(|one| (one.id, Trace::of(one))).collect()))
    }

    /// `remembered` are the snapshots with this prefix that the caller has once seen.
    pub(crate) fn fate_of(&self, prefix: &str, remembered: &[(Id, Trace)]) -> Result<Fate> {
        self.with_index_fallback(|repo, list| {
            if prefix.is_empty() || list.present().iter().chain(&list.missing).any(|id| id.starts_with(prefix)) {
                return Ok(Fate::Unknown);
            }
            let mut kept = Vec::new();
            for (id, files) in repo.storage.list_forgotten()?.iter().filter(|(id, _)| id.starts_with(prefix)) {
                let file = unless_lost(repo.storage.read_forgotten(id, files))?.flatten();
                kept.extend(file.map(|file| (*id, Trace::of(&file.snapshot))));
            }
            let candidates = if kept.is_empty() { remembered } else { &kept[..] };
            let &[(id, trace)] = candidates else { return Ok(Fate::Unknown) };
            if let Some(retagged) = list.readable.iter().find(|live| Trace::of(live) == trace) {
                return Ok(Fate::Retagged(retagged.id));
            }
            let rewritten = list.readable.iter().find(|live| live.origin == trace.origin).map(|live| live.id);
            Ok(Fate::Forgotten(Forgotten { id, can_come_back: !kept.is_empty(), rewritten }))
        })
    }
}
