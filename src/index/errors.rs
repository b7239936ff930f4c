//! Telling the index's own failures from those of the repository.

use anyhow::Error;
use rusqlite::ErrorCode;

use crate::error::Obstacle;

/// The index holds something that cannot be.
#[derive(Debug, thiserror::Error)]
#[error("the local index is damaged")]
pub struct Corrupt;

/// The index's file is no longer the one that was opened.
#[derive(Debug, thiserror::Error)]
#[error("the local index was deleted while it was in use")]
pub struct Replaced;

/// A temporary file beside the index could not be written or read.
#[derive(Debug, thiserror::Error)]
#[error("a temporary file beside the index failed")]
pub struct ScratchFailed(#[source] pub std::io::Error);

/// Whether an error came from the index at all.
pub fn is_at_fault(error: &Error) -> bool {
    error.chain().any(|cause| {
        cause.is::<Corrupt>() || cause.is::<Replaced>() || cause.is::<ScratchFailed>() || cause.is::<rusqlite::Error>()
    })
}

/// Whether an error came from the index and deleting the index would cure it.
pub fn is_corrupt(error: &Error) -> bool {
    error.chain().any(|cause| {
        if let Some(error) = cause.downcast_ref::<rusqlite::Error>() {
            return !is_due_to_surroundings(error);
        }
        let is_from_later_release =
            matches!(cause.downcast_ref(), Some(rusqlite_migration::Error::MigrationDefinition(_)));
        is_from_later_release || cause.is::<Corrupt>()
    })
}

pub fn is_disk_full(error: &Error) -> bool {
    if let Some(ScratchFailed(error)) = error.downcast_ref() {
        return matches!(Obstacle::of(error), Some(Obstacle::DiskFull));
    }
    error.downcast_ref::<rusqlite::Error>().and_then(rusqlite::Error::sqlite_error_code) == Some(ErrorCode::DiskFull)
}

/// A new index in the same place would fail in the same way.
fn is_due_to_surroundings(error: &rusqlite::Error) -> bool {
    use ErrorCode::*;
    matches!(
        error.sqlite_error_code(),
        Some(DiskFull | SystemIoFailure | CannotOpen | ReadOnly | PermissionDenied | DatabaseBusy)
    )
}
