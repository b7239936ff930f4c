//! Deleting the **surplus**: what lies in a restored directory, and is not in the snapshot.
//!
//! A name that the snapshot lacks is not yet surplus, since the snapshot may have left it out. So `survey` walks the
//! target as a new snapshot would, by the `rules` of the old one, and asks `spare` about whatever the old one lacks.
//! Only `surplus` changes anything.

mod roots;
mod rules;
mod spare;
mod surplus;
mod survey;

pub use surplus::{Surplus, When};
pub use survey::survey;
