//! `find`: entries by name, in every snapshot.

mod fold;
pub mod pattern;
mod run;
mod search;
mod words;

pub use run::{FindOptions, Found};
