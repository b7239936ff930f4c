//! Choosing several snapshots.

use anyhow::Result;

use super::{Filter, Selection};
use crate::error::Failure;
use crate::repo::{SnapshotList, StoredSnapshot};

/// Several snapshots: those named, or with no ids, all that the filter lets through.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Selected {
    /// Snapshots: each a unique prefix of an id, `latest` or `latest~N`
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
        let chosen = self.filter.choose(list);
        if chosen.is_empty() && self.filter != Filter::default() {
            return Err(Failure::usage(format!(
                "no snapshot fits {}; `cdcbak list` shows all",
                self.filter.describe()
            )));
        }
        Ok(chosen)
    }

    fn named(&self, list: &SnapshotList) -> Result<Vec<StoredSnapshot>> {
        let mut named = Vec::new();
        for id in &self.ids {
            named.push(Selection { id: id.clone(), filter: self.filter.clone() }.choose(list)?);
        }
        if self.filter.keep_fitting(&named).len() < named.len() {
            return Err(Failure::usage("a snapshot that is named does not fit --host, --tag and --path"));
        }
        named.sort_unstable_by_key(|snapshot| (snapshot.time, snapshot.id));
        named.dedup_by_key(|snapshot| snapshot.id);
        Ok(named)
    }
}
