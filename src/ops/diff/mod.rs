//! `diff`: a snapshot against another, or against the files on disk.

mod differ;
mod disk;
mod snapshots;

pub use differ::{Change, Difference};
