//! `forget`: removes snapshots, by id or by policy. Their data stays until `prune`.

mod policy;
mod retention;
mod run;
mod within;

pub use policy::{Policy, parse_slots};
pub use run::{Decision, ForgetOptions, ForgetReport};
pub use within::Within;
