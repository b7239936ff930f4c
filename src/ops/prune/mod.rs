//! `prune`: frees the space that no snapshot needs. It marks from the repository itself, and writes
//! new packs before it removes old ones, so it can be killed at any moment.
//!
//! `evidence` gathers the snapshots to go by, `mark` finds what they need, `usage` what that leaves unused in each
//! pack, and `plan` the fate of each pack. `repack` stores anew what is needed from the packs that are to go. Whether
//! one may then be removed is for `repo/safety/pack_removal.rs` to say.
//!
//! A **dead base** is a copy that no snapshot refers to, and that stays only because used deltas, its **dependents**,
//! rest on it. To **dissolve** it is to let it go. Those of its dependents that are not dissolved too are its
//! **heirs**, and are stored anew. `dead_bases` says where that pays, and `heirs` does it.

mod dead_bases;
mod evidence;
mod heirs;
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
mod trailers;
mod usage;

pub use report::{PruneOptions, PruneReport};
