//! `snapshot`: saves files, or a stream.

pub(super) mod alarm;
mod draft;
mod emptied;
mod empty_sources;
mod file;
mod from_disk;
mod options;
mod preview;
mod scope;
mod sources;
mod stream;
mod watch;

pub(super) use draft::{Draft, plain_metadata};
pub use options::{SnapshotOptions, SnapshotReport};
pub use preview::Preview;
pub use sources::Sources;
