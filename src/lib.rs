pub mod chunker;
mod format;
mod fs;
mod index;
mod repo;
mod store;
mod units;
