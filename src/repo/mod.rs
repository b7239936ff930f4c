//! An open repository. It is made of rooms, each of which owns a type and uses only the rooms listed before it:
//!
//! | room | type | job |
//! |---|---|---|
//! | [`storage`] | `Storage` | the only handle on the store: sealed, healed files by name |
//! | [`read`] | `Blocks` | blocks and their caches, blobs, directories, file content |
//! | [`catalog`] | `Catalog` | keeping the index true to the store |
//! | `reader` | `Reader` | a read that finds its pack gone syncs and tries again |
//! | [`write`](mod@write) | `Writer` | dedup, deltas, packs, uploads |
//! | [`safety`] | `Safety` | locks, notices, publishing, and every removal and overwrite |
//! | `open` | `Opened` | creating and unlocking a repository |
//!
//! [`Repository`] puts them together, and no room knows of it.

pub mod catalog;
mod long_lived;
mod open;
pub mod read;
mod reader;
mod repository;
pub mod safety;
pub mod storage;
pub mod write;

pub use catalog::SnapshotList;
pub use long_lived::LongLived;
pub use open::{Blueprint, ForeignFiles, OpenOptions, exists_at_path};
pub use reader::Reader;
pub use repository::Repository;
pub use safety::{Lock, LockKind};
pub use storage::{Password, StoredSnapshot};
pub use write::{DeltaMode, WriteOptions, Written};

pub use crate::store::{Location, S3Settings, Traffic};
