//! The user's files: reading, writing, walking and excluding them. All Linux-specific calls are here.

pub mod acl;
mod attributes;
pub mod child;
pub mod container;
mod dir;
pub mod disks;
pub mod durable;
pub mod exclude;
pub mod git;
pub mod heap;
pub mod links;
pub mod metadata;
mod mismatch;
pub mod mounts;
mod nested;
mod owners;
pub mod patterns;
pub mod read;
mod remark;
mod rules;
pub mod scratch;
pub mod small_file;
mod source;
mod stat;
mod step;
pub mod system;
pub mod text;
pub mod walk;
pub mod write;

pub use attributes::Attributes;
pub use dir::{Dir, DirCache};
pub use mismatch::Mismatch;
pub use remark::Remark;
pub use source::{Source, absolute, outermost, spellings};
pub use stat::{Stat, device_kind, identities, is_mount_point};
