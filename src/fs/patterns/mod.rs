//! Exclude patterns in gitignore syntax: reading them, matching them, and doubting them.

mod doubts;
mod foreign;
mod given;
mod glob;
mod list;
mod matcher;
mod named_sources;
mod pattern;
mod shortlist;
mod spelled_out;
mod trial;
mod wildcards;

pub use given::Patterns;
pub use matcher::{Matcher, Verdict};
pub use trial::Trial;
pub use wildcards::Dialect;
