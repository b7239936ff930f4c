//! The user's files: reading, writing, walking and excluding them. All Linux-specific calls are here.

pub mod acl;
mod dir;
pub mod exclude;
pub mod metadata;
pub mod mounts;
mod owners;
pub mod patterns;
pub mod read;
mod source;
mod source_patterns;
mod stat;
pub mod system;
pub mod text;
pub mod walk;
pub mod write;

pub use dir::{Dir, DirCache};
pub use source::{Source, absolute, spellings};
pub use stat::{Stat, identities};
