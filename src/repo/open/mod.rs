//! From a location and a password to a repository's unlocked storage, for a new repository or one that exists.

mod create;
mod encrypted_mark;
mod existing;
mod foreign;
mod opened;
mod options;

pub use create::{Blueprint, create};
pub use existing::{existing, exists_at_path};
pub use foreign::ForeignFiles;
pub use opened::Opened;
pub use options::OpenOptions;
