//! `copy`: snapshots from one repository to another. Files go through the target's own pipeline, so
//! any two keys work, and the target finds its own duplicates and deltas.

mod counterpart;
mod report;
mod run;
mod transfer;

pub use report::{Copied, CopyOptions, CopyReport};
