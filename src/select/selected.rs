//! Choosing several snapshots.

use anyhow::Result;

use super::prefixes::{SortedIds, SpelledOut};
use super::{Filter, Selection};
use crate::error::Failure;
use crate::format::Id;
use crate::repo::{SnapshotList, StoredSnapshot};

/// Several snapshots: those named, or with no ids, all that the filter lets through.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Selected {
    /// Snapshots: each a unique prefix of an id, `latest`, `latest~N`, `@TIME` or `ID^`
    #[arg(value_name = "ID")]
    pub ids: Vec<String>,
    /// Without ids, it chooses. With ids, each of them must fit it.
    #[command(flatten)]
    pub filter: Filter,
}

impl Selected {
    /// Oldest first, and each once. A filter that lets nothing through is taken for a mistake.
    pub(crate) fn choose(&self, list: &SnapshotList) -> Result<Vec<StoredSnapshot>> {
        if !self.ids.is_empty() {
            return self.named(list);
        }
        // What is done to these cannot always be undone, and a script's variable may be empty by mistake.
        if self.filter.tags.iter().any(|tags| tags.trim_matches([',', ' ']).is_empty()) {
            return Err(Failure::usage("--tag is empty; `cdcbak list --tag ''` shows the ids of untagged snapshots"));
        }
        let chosen = self.filter.choose(list);
        if chosen.is_empty() && self.filter.is_given() {
            return Err(Failure::usage(format!(
                "no snapshot fits {}; `cdcbak list` shows all",
                self.filter.describe()
            )));
        }
        Ok(chosen)
    }

    /// Like [`choose`](Self::choose), where an id may also name a snapshot that is missing or cannot be read.
    /// Those come second.
    pub(crate) fn choose_even_if_lost(&self, list: &SnapshotList) -> Result<(Vec<StoredSnapshot>, Vec<Id>)> {
        let mut all = list.present();
        all.extend(&list.missing);
        let mut others = self.clone();
        let mut lost = Vec::new();
        let sorted = SortedIds::of(list);
        for prefix in self.ids.iter().filter(|prefix| sorted.only_match(prefix).is_none()) {
            let matching: Vec<&Id> = all.iter().filter(|id| id.starts_with(prefix)).collect();
            if let [&id] = matching[..]
                && list.readable.iter().all(|snapshot| snapshot.id != id)
            {
                others.ids.retain(|other| other != prefix);
                lost.push(id);
            }
        }
        lost.sort_unstable();
        lost.dedup();
        // With no ids left, it would choose all.
        let readable = if others.ids.is_empty() && !lost.is_empty() { Vec::new() } else { others.choose(list)? };
        Ok((readable, lost))
    }

    pub(crate) fn spelled_out(&self) -> SpelledOut {
        SpelledOut::new(&self.ids)
    }

    fn named(&self, list: &SnapshotList) -> Result<Vec<StoredSnapshot>> {
        let sorted = SortedIds::of(list);
        let mut named = Vec::new();
        for id in &self.ids {
            let selection = Selection { id: id.clone(), filter: self.filter.clone() };
            let snapshot = match sorted.only_match(id) {
                Some(snapshot) => snapshot.clone(),
                None => selection.choose(list)?,
            };
            selection.refuse_stand_in(&snapshot)?;
            selection.refuse_if_in_doubt(&snapshot, list)?;
            named.push(snapshot);
        }
        if self.filter.keep_fitting(&named).len() < named.len() {
            return Err(Failure::usage("a snapshot that is named does not fit --host, --tag and --path"));
        }
        named.sort_unstable_by_key(|snapshot| (snapshot.time, snapshot.id));
        named.dedup_by_key(|snapshot| snapshot.id);
        Ok(named)
    }
}
