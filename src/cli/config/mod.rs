//! The config file. Most of its keys are the names of the flags that they stand in for.

mod file;
mod mistakes;
mod named_repo;
mod readers;

pub use file::Config;
pub use named_repo::{NamedRepo, is_path};
