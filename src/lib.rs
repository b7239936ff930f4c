//! A deduplicating backup tool. This library has the [`chunker`], and the [`Repository`] with one
//! method for each command of the `cdcbak` program.
//!
//! ```
//! use cdcbak::{InitOptions, OpenOptions, Repository, Selection, SnapshotOptions, Sources};
//!
//! let dir = tempfile::tempdir()?;
//! let note = dir.path().join("note.txt");
//! std::fs::write(&note, "hello")?;
//!
//! let mut options = OpenOptions::default();
//! options.cache_dir = Some(dir.path().join("cache"));
//! let repo = Repository::init(dir.path().join("repo"), &InitOptions::default(), &options)?;
//! let saved = repo.snapshot(&Sources::new([&note]), &SnapshotOptions::default())?;
//!
//! let mut bytes = Vec::new();
//! repo.cat(&Selection::new(saved.id), &note, &mut bytes)?;
//! assert_eq!(bytes, b"hello");
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! An operation's error holds a [`Failure`] wherever a caller may want to tell it from others. What goes wrong without
//! stopping the operation reaches the [`Monitor`] of the [`OpenOptions`] as a [`Warning`].
//!
//! Every call blocks, so async code must make it from a blocking thread. Some types also implement
//! `clap`'s traits and `serde::Deserialize`. Those serve the program and its storage, and may change.

#![deny(unsafe_code)]
#![deny(missing_docs)]

mod archive;
pub mod chunker;
mod cli;
mod error;
#[cfg(test)]
mod fault_tests;
mod foreign;
mod format;
mod fs;
#[cfg(any(fuzzing, test))]
pub mod fuzz;
mod index;
mod lab;
mod monitor;
mod mount;
mod ops;
mod parallel;
mod repo;
mod save;
mod select;
mod server;
mod store;
mod units;
mod unpack;
mod warning;
mod web;

#[doc(hidden)]
pub use cli::run as run_command_line;
pub use error::Failure;
pub use format::config::Format;
pub use format::{Id, InvalidId, RawPath};
pub use fs::exclude::Excludes;
pub use monitor::Monitor;
pub use ops::public::*;
pub use repo::{DeltaMode, OpenOptions, Password, Repository, Traffic, WriteOptions, Written};
pub use save::UnpackMode;
pub use select::{Filter, Selected, Selection};
pub use warning::Warning;
