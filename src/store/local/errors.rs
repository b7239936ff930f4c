//! What a disk's errors mean.

use std::io;
use std::path::Path;

use rustix::io::Errno;

use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::error::{ErrorKind, StoreError};
use crate::units::Size;

pub fn is_device_error(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::IO)
}

/// A disk that fails or has gone is out of reach, as a server would be.
pub fn kind_of(error: &io::Error) -> ErrorKind {
    if error.kind() == io::ErrorKind::NotFound {
        // A prune that ran while the writer slept may have cleared its unfinished file.
        return ErrorKind::Transient(Obstacle::Unreachable);
    }
    if is_device_error(error) {
        return ErrorKind::Lasting(Obstacle::Unreachable);
    }
    Obstacle::of(error).map_or(ErrorKind::Other, ErrorKind::Lasting)
}

pub fn failed(error: io::Error, verb: &str, path: &Path) -> StoreError {
    let path = escaped(path);
    StoreError::new(kind_of(&error), error).about(&path, format!("cannot {verb} {path}"))
}

pub fn failed_to_write(error: io::Error, path: &Path, len: u64) -> StoreError {
    let kind = kind_of(&error);
    if kind != ErrorKind::Lasting(Obstacle::DiskFull) {
        return failed(error, "write", path);
    }
    let path = escaped(path);
    let message = format!(
        "the disk is full: {path} needs {}. \
         Nothing saved earlier is lost; free some space, or forget snapshots and prune",
        Size(len)
    );
    StoreError::new(kind, error).about(&path, message)
}
