//! What `--gitignore` must know of a git repository. Git itself is never run, since a repository's config can make it
//! run any program.

pub mod config;
pub mod index;
mod repository;
mod work_trees;

pub use work_trees::{Repositories, WorkTrees};
