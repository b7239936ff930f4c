//! `diff`: a snapshot against another, or against the files on disk.

mod differ;
mod difference;
mod disk;
mod disk_sources;
mod moves;
mod options;
mod run;
mod since_last;
mod snapshots;

pub use difference::{Change, Difference};
pub use options::{DiffOptions, DiskSide, NewSide};
