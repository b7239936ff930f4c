//! What an SFTP server's errors mean.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use openssh_sftp_client::Error;
use openssh_sftp_client::error::SftpErrorKind;

use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::error::StoreError;

/// Turns "no such file" into `None`.
pub fn found<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(Error::SftpError(SftpErrorKind::NoSuchFile, _)) => Ok(None),
        result => result.map(Some),
    }
}

/// The protocol has no code for a full disk. But a file that could be created, and then takes no bytes, nearly
/// always means one.
pub fn as_full_disk(error: Error) -> Error {
    match error {
        Error::SftpError(SftpErrorKind::Failure, message) => {
            io::Error::new(ErrorKind::StorageFull, unexplained(message)).into()
        }
        error => error,
    }
}

fn unexplained(message: impl Display) -> String {
    format!("{}; is its disk full?", says(message))
}

fn says(message: impl Display) -> String {
    format!("the server says \"{}\"", escaped(message.to_string()))
}

/// Says what stood in the way, and whether the request is worth repeating.
pub fn judge(error: Error) -> StoreError {
    match error {
        Error::IOError(error) if error.kind() == ErrorKind::StorageFull => {
            StoreError::lasting(Obstacle::DiskFull, error.to_string())
        }
        Error::SftpError(SftpErrorKind::Failure, message) => StoreError::other(unexplained(message)),
        Error::SftpError(SftpErrorKind::PermDenied, message) => StoreError::lasting(Obstacle::Denied, says(message)),
        Error::SftpError(_, message) => StoreError::other(says(message)),
        error => StoreError::transient(Obstacle::Unreachable, format!("the connection broke: {error}")),
    }
}
