//! Keeping the index true to the store. The store is the truth, and a [`Catalog`] syncs the index with it.

mod census;
mod damage;
mod local_index;
mod pending;
mod salvage;
mod snapshot_list;
mod state;
mod sync_packs;
mod sync_snapshots;
mod verified;

pub use local_index::LocalIndex;
pub use pending::{MAX_PENDING_BLOBS, PendingPacks};
pub use salvage::UNIDENTIFIED;
pub use snapshot_list::{Fault, SnapshotList, UnreadableSnapshot};
pub use state::Catalog;
