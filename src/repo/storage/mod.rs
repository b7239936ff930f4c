//! The repository's files by name: sealed, checked against their hashes, and healed in memory when damaged.
//!
//! This room holds the only handle on the store. [`Files`] is what can be done before a password is known, and
//! [`Storage`] adds the keys. Both only read files and add new ones. Removing or replacing one takes an
//! [`Eraser`], which only `safety/` may hold.

mod alarms;
mod eraser;
mod files;
mod forgotten;
mod keyring;
pub mod names;
mod open_pack;
mod probes;
mod reports;
mod rewritten;
mod sealed;

pub use alarms::Alarms;
pub(super) use eraser::Eraser;
pub use files::{FileFacts, Files, original_of};
pub use forgotten::ForgottenFiles;
pub use keyring::{MAX_KEYS, Password};
pub use open_pack::OpenPack;
pub use reports::parse_report_name;
pub use sealed::{SnapshotFile, Storage, StoredSnapshot};
