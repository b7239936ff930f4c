//! Reading the repositories of other backup tools, for `migrate`. What is damaged there fails as damage does here, and
//! any other failure stays what it is, so that a server that is out of reach never passes for a loss.

pub mod borg;
mod labels;
mod path;
pub mod restic;

pub use labels::{Labels, Listing};
