//! `restore`: one thread walks the snapshot and plans, and the others write, a block at a time.
//!
//! `job` settles what goes where, and `steps` has the order of the work. `plan` walks, `dirs` makes the directories,
//! `existing` judges what is in the way, `schedule` and `window` order the chunks by block, and `write` fills the
//! files. Hard links, `verify`, `delete` and the directories' metadata come last.

mod case_twins;
mod delete;
mod dirs;
mod existing;
mod includes;
mod job;
mod links;
mod options;
mod placer;
mod plan;
mod protected;
mod report;
mod run;
mod schedule;
mod shared;
mod source_links;
mod steps;
mod verify;
mod window;
mod write;

pub use options::{DeleteOptions, RestoreOptions, RestoreTarget};
pub use report::{Kept, RestoreReport};
