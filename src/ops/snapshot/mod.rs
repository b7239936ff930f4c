//! `snapshot`: saves files, or a stream.

mod draft;
mod file;
mod from_disk;
mod options;
mod preview;
mod sources;
mod stream;

pub(super) use draft::{Draft, plain_metadata};
pub use options::{SnapshotOptions, SnapshotReport};
pub use preview::Preview;
pub use sources::Sources;
