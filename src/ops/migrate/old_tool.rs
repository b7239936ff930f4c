//! What a migration needs of the tool that it comes from.

use anyhow::Result;

use crate::foreign::{Labels, Listing};
use crate::format::RawPath;
use crate::repo::StoredSnapshot;
use crate::save::Feed;

/// What is known of a snapshot before any of its files is read.
pub struct Outline {
    /// Empty if it holds nothing.
    pub sources: Vec<RawPath>,
    pub logical_bytes: Option<u64>,
    /// Why the sources may not be where the files were, in words.
    pub doubt: Option<String>,
}

pub trait OldTool {
    type Snapshot;

    fn listing(&self) -> &Listing<Self::Snapshot>;

    /// Whether a user who typed `typed` means just the snapshot with this name.
    fn is_called(name: &str, typed: &str) -> bool;

    /// Whether `typed` is a pattern that this name matches.
    fn is_among(_name: &str, _typed: &str) -> bool {
        false
    }

    /// The name as the tool itself shows it.
    fn shown(name: &str) -> &str;

    fn outline(&self, snapshot: &Self::Snapshot) -> Result<Outline>;

    /// Names all its entries. What is damaged is a problem of the feed's, and no error.
    fn feed<'a>(
        &'a self,
        snapshot: &(Labels, Self::Snapshot),
        parent: Option<&StoredSnapshot>,
        feed: &mut Feed<'_, 'a>,
    ) -> Result<()>;

    /// The size of the whole repository, if it can be known.
    fn stored_bytes(&self) -> Option<u64>;
}
