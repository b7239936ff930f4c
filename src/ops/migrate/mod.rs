//! `migrate`: another tool's snapshots, as ours.
//!
//! Each is published by itself, oldest first, and takes its origin from the old one. That is how a later run knows what is
//! done.

mod from_borg;
mod from_restic;
mod old_tool;
mod report;
mod run;
mod standing;
mod tasks;

pub use from_borg::FromBorg;
pub use from_restic::FromRestic;
pub use old_tool::OldTool;
pub use report::{MigrateOptions, MigrateReport, Migrated};
