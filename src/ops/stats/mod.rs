//! `stats`: what is stored, what was saved on it, and what each snapshot and path cost.

mod books;
mod costs;
mod figures;
mod ledger;
mod memo;

pub use costs::{Cost, TopCosts};
pub use figures::{SnapshotStats, Stats};
pub(super) use ledger::held_only_by;
