//! Each command's arguments, and how its report is shown.

pub mod archive;
pub mod browse;
pub mod check;
pub mod completions;
pub mod copy;
pub mod diff;
pub mod forget;
pub mod init;
pub mod key;
pub mod lab;
mod lab_chunkers;
pub mod list;
pub mod prune;
pub mod repair;
pub mod restore;
pub mod rewrite;
mod shared_flags;
pub mod snapshot;
pub mod stats;
pub mod store_server;
pub mod tag;
pub mod unforget;
mod unjudged;
pub mod upgrade;
pub mod views;
