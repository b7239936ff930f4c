//! Finding the snapshots of one origin, which differ only by tags and rewrites.

use std::collections::HashMap;

use crate::format::Id;
use crate::repo::StoredSnapshot;

pub struct Kin<'a>(HashMap<Id, Vec<&'a StoredSnapshot>>);

impl<'a> Kin<'a> {
    pub fn among(snapshots: &'a [StoredSnapshot]) -> Kin<'a> {
        let mut by_origin: HashMap<Id, Vec<&StoredSnapshot>> = HashMap::new();
        for snapshot in snapshots {
            by_origin.entry(snapshot.origin).or_default().push(snapshot);
        }
        Kin(by_origin)
    }

    /// In the order in which they were given.
    pub fn of(&self, origin: &Id) -> Vec<&'a StoredSnapshot> {
        self.0.get(origin).cloned().unwrap_or_default()
    }
}
