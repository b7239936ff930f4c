//! A snapshot's file.

use serde::Deserialize;

use super::encoding::{Hash, Rfc3339};
use crate::foreign::Labels;
use crate::format::Id;

#[derive(Deserialize)]
pub struct Snapshot {
    time: Rfc3339,
    pub tree: Hash,
    /// Absolute, even where the tree has them as they were typed.
    pub paths: Option<Vec<String>>,
    #[serde(default)]
    hostname: String,
    #[serde(default)]
    username: String,
    #[serde(default)]
    pub uid: u32,
    #[serde(default)]
    pub gid: u32,
    tags: Option<Vec<String>>,
    summary: Option<Summary>,
}

#[derive(Deserialize)]
struct Summary {
    #[serde(default)]
    total_bytes_processed: u64,
}

impl Snapshot {
    pub fn labels(&self, id: &Hash) -> Labels {
        let time = self.time.0;
        // Its id would change with its tags, and in a copy.
        let identity =
            serde_json::json!(["restic", time.seconds, time.nanos, self.hostname, self.paths, self.tree.to_string()]);
        Labels {
            name: id.to_string(),
            origin: Id::of(identity.to_string().as_bytes()),
            time: time.timestamp(),
            host: self.hostname.clone(),
            user: self.username.clone(),
            tags: self.tags.clone().unwrap_or_default(),
            is_unfinished: false,
        }
    }

    /// The size of its files. restic has recorded that since 0.17.
    pub fn logical_bytes(&self) -> Option<u64> {
        self.summary.as_ref().map(|summary| summary.total_bytes_processed)
    }
}
