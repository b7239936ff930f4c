//! `prune`: frees the space that no snapshot needs. It marks from the repository itself, and writes
//! new packs before it removes old ones, so it can be killed at any moment.
//!
//! `evidence` gathers the snapshots to go by, `mark` finds what they need, `usage` what that leaves unused in each
//! pack, and `plan` the fate of each pack. `repack` stores anew what is needed from the packs that are to go. Whether
//! one may then be removed is for `repo/safety/pack_removal.rs` to say.
//!
//! A **dead base** is a full copy that no snapshot refers to, and that stays only because needed deltas, its
//! **dependents**, rest on it. To **dissolve** it is to store those anew, so that it can go.

mod evidence;
mod mark;
mod marks;
mod pace;
mod plan;
mod repack;
mod report;
mod run;
mod tally;
#[cfg(test)]
mod tests;
mod usage;

pub use report::{PruneOptions, PruneReport};
