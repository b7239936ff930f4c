//! A reader of restic's repositories, of versions 1 and 2, written from its design document.
//!
//! A **blob** is a piece of a file, or a **tree**: the JSON listing of one directory, with a **node** for each entry.
//! Blobs are named by SHA-256, and lie in pack files. Index files say where.

mod address;
mod content;
mod crypto;
mod encoding;
mod index;
mod keys;
mod layout;
mod listed;
mod node;
mod packs;
mod quoting;
mod repository;
mod snapshot;

#[cfg(any(test, fuzzing))]
pub mod fuzz;

pub use address::Address;
pub use content::Content;
pub use encoding::Hash;
pub use layout::{Layout, Top};
pub use node::{Body, Node};
pub use repository::Restic;
pub use snapshot::Snapshot;
