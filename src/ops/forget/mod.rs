//! `forget`: removes snapshots, by id or by policy. Their data stays until `prune`.

mod group_by;
mod policy;
mod retention;
mod run;
mod within;

pub use group_by::GroupBy;
pub use policy::{Policy, parse_slots};
pub use run::{Decision, ForgetOptions, ForgetReport};
pub use within::Within;
