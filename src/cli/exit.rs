//! The exit codes, which follow restic's.

use anyhow::Error;

use crate::chunker::InvalidSettings;
use crate::error::Failure;

#[derive(Clone, Copy, PartialEq)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    /// Done, but some files were not read or restored.
    FilesSkipped = 3,
    NoRepository = 10,
    Locked = 11,
    WrongPassword = 12,
    Interrupted = 130,
}

impl Exit {
    pub fn done_unless(has_skipped_files: bool) -> Exit {
        if has_skipped_files { Exit::FilesSkipped } else { Exit::Done }
    }

    pub fn of(error: &Error) -> Exit {
        match error.downcast_ref() {
            Some(Failure::Usage(_)) => Exit::Usage,
            Some(Failure::NoRepository(_)) => Exit::NoRepository,
            Some(Failure::Locked(_)) => Exit::Locked,
            Some(Failure::WrongPassword(_)) => Exit::WrongPassword,
            Some(Failure::Interrupted) => Exit::Interrupted,
            Some(
                Failure::Damaged { .. }
                | Failure::Missing { .. }
                | Failure::NotFound { .. }
                | Failure::Unreachable { .. }
                | Failure::Denied { .. }
                | Failure::DiskFull { .. }
                | Failure::TooNew { .. },
            ) => Exit::Failed,
            None if error.is::<InvalidSettings>() => Exit::Usage,
            None => Exit::Failed,
        }
    }
}
