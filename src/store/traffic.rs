//! How much has moved to and from a store.

use serde::Serialize;

/// What has moved to and from a repository since it was opened.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The bytes of the files that were written.
    pub sent_bytes: u64,
    /// The bytes of files, or of their parts, that were read.
    pub fetched_bytes: u64,
}
