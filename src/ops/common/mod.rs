//! What several verbs need.

pub mod asked;
pub mod content;
pub mod covering;
pub mod entry_info;
pub mod focus;
pub mod kin;
pub mod nested_sources;
pub mod same_as_disk;
pub mod snapshot_info;
pub mod stored_rules;
pub mod tags;
pub mod tracer;
pub mod typed_path;
pub mod unordered;
