//! `restore`: one thread walks the snapshot and plans, and the others write, a block at a time.
//!
//! `plan` walks and makes the directories, `existing` judges what is in the way, `schedule` and `window` order
//! the chunks by block, and `write` fills the files. Hard links and the directories' metadata come last.

mod existing;
mod links;
mod placer;
mod plan;
mod report;
mod run;
mod schedule;
mod shared;
mod window;
mod write;

pub use report::{RestoreOptions, RestoreReport, RestoreTarget};
