//! `check`: finds damage, and the files that it hits. It builds an index of its own, and so takes
//! nothing on trust.

mod data;
mod delta_batch;
mod held_frames;
mod losses;
mod order;
mod recipes;
mod report;
mod run;
mod small_files;
mod survey;

pub(super) use losses::Losses;
pub use report::{CheckOptions, CheckReport, DamagedFile, LostFiles};
pub(super) use survey::{Purpose, Survey};
