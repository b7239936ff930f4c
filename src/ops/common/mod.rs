//! What several verbs need.

pub mod entry_info;
pub mod same_as_disk;
pub mod snapshot_info;
pub mod tags;
pub mod typed_path;
