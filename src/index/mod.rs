//! The SQLite index. It is derived data: a missing, stale or damaged one costs time, never data.
//!
//! An [`Index`] has the methods that change it, and a [`View`] those that ask. Each file from `accounting` to
//! `stamps` holds both kinds for its own tables. No SQL and no transaction leaves this folder.

mod accounting;
mod bases_column;
mod batch;
mod chains;
mod connections;
mod copies;
mod database;
mod errors;
#[cfg(test)]
pub mod examples;
mod key_map;
mod keys;
mod new_packs;
mod packs;
mod scratch_file;
mod snapshots;
mod sorter;
mod sql;
mod stamps;
mod sweep;
#[cfg(test)]
mod tests;
mod twins;
mod view;

pub use accounting::{CostOf, CostRow, SUMS_MEMO};
pub use batch::PackBatch;
pub use chains::{Break, Chain};
pub use copies::{BaseUse, BlobCopy, BlockAddress, BlockPlace};
pub use database::{Index, Sketches};
pub use errors::{is_at_fault, is_corrupt};
pub use key_map::KeyMap;
pub use keys::{BlockKey, CopyKey, Generation, PackKey};
pub use packs::PackRow;
pub use stamps::{DirKey, HistoryName, Stamp, Visited};
pub use view::View;
