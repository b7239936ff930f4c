//! `repair`: mends what parity can, saves what is still readable of the rest, and says what is lost.

mod report;
mod run;
mod snapshots;

pub use report::{RepairOptions, RepairReport};
