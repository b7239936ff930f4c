//! Which snapshots a user means. It all works on the list that a sync gave, and asks the repository nothing.

#[cfg(test)]
pub mod examples;
mod filter;
mod moment;
mod name;
mod prefixes;
mod profile;
mod selected;
mod selection;
#[cfg(test)]
mod tests;

pub use filter::Filter;
pub use name::Name;
pub use profile::ProfileScope;
pub use selected::Selected;
pub use selection::Selection;
