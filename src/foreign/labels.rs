//! What every tool records of a snapshot.

use anyhow::Error;
use jiff::Timestamp;

use crate::format::Id;

#[derive(Clone)]
pub struct Labels {
    /// restic's id, or borg's name of the archive.
    pub name: String,
    /// The same whenever this snapshot is migrated, and for no other.
    pub origin: Id,
    pub time: Timestamp,
    pub host: String,
    pub user: String,
    pub tags: Vec<String>,
    /// It is a checkpoint: what a backup had saved when it was cut short.
    pub is_unfinished: bool,
}

/// A repository's snapshots, in any order.
pub struct Listing<S> {
    pub readable: Vec<(Labels, S)>,
    /// Each with its name.
    pub damaged: Vec<(String, Error)>,
}

impl<S> Default for Listing<S> {
    fn default() -> Listing<S> {
        Listing { readable: Vec::new(), damaged: Vec::new() }
    }
}
