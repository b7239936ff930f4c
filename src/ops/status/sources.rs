//! Bringing together what the histories say of each source, which may be in several.

use std::collections::BTreeMap;

use super::SourceStatus;
use crate::format::RawPath;
use crate::format::tree::Time;

/// What one history says.
struct Account {
    source: SourceStatus,
    /// The time of that history's newest snapshot.
    last_tried: Option<Time>,
}

/// By host and path.
#[derive(Default)]
pub struct SourceAccounts(BTreeMap<(String, RawPath), Vec<Account>>);

impl SourceAccounts {
    pub fn add(&mut self, source: SourceStatus, last_tried: Option<Time>) {
        self.0.entry((source.host.clone(), source.path.clone())).or_default().push(Account { source, last_tried });
    }

    /// A source is in the state that its last snapshot shows, and any history may have its last good one.
    pub fn stalest_first(self) -> Vec<SourceStatus> {
        let mut merged = Vec::new();
        for accounts in self.0.into_values() {
            let newest = accounts.iter().max_by_key(|account| account.last_tried);
            let best = accounts.iter().max_by_key(|account| account.source.last_good_time);
            if let Some((newest, best)) = newest.zip(best) {
                let SourceStatus { problem, empty, .. } = newest.source;
                merged.push(SourceStatus { problem, empty, ..best.source.clone() });
            }
        }
        merged.sort_by_key(|source| source.last_good_time);
        merged
    }
}
