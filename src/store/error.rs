//! Why a request to a store failed.

use std::fmt::Display;

use anyhow::Error;

use crate::error::{Obstacle, explain};

pub type StoreResult<T> = Result<T, StoreError>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorKind {
    /// It may not happen again, so the request is worth repeating. The obstacle is what it amounts to if it lasts.
    Transient(Obstacle),
    /// It would happen again.
    Lasting(Obstacle),
    /// It would happen again, and is not a matter of reach, permission or room.
    Other,
}

/// It never means that a file is absent: that is an answer, and not an error.
#[derive(Debug)]
pub struct StoreError {
    pub kind: ErrorKind,
    cause: Error,
}

impl StoreError {
    pub fn new(kind: ErrorKind, cause: impl Into<Error>) -> StoreError {
        StoreError { kind, cause: cause.into() }
    }

    pub fn transient(obstacle: Obstacle, cause: impl Into<String>) -> StoreError {
        StoreError::new(ErrorKind::Transient(obstacle), Error::msg(cause.into()))
    }

    pub fn lasting(obstacle: Obstacle, cause: impl Into<String>) -> StoreError {
        StoreError::new(ErrorKind::Lasting(obstacle), Error::msg(cause.into()))
    }

    pub fn other(cause: impl Into<String>) -> StoreError {
        StoreError::new(ErrorKind::Other, Error::msg(cause.into()))
    }

    pub fn is_transient(&self) -> bool {
        matches!(self.kind, ErrorKind::Transient(_))
    }

    /// Puts `message` before the cause, as a [`Failure`](crate::Failure) about `object` if the obstacle is known.
    pub fn about(self, object: impl Display, message: String) -> StoreError {
        let obstacle = match self.kind {
            ErrorKind::Transient(obstacle) | ErrorKind::Lasting(obstacle) => Some(obstacle),
            ErrorKind::Other => None,
        };
        StoreError { kind: self.kind, cause: explain(self.cause, obstacle, object, message) }
    }
}

impl Display for StoreError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:#}", self.cause)
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Error {
        error.cause
    }
}

impl From<Error> for StoreError {
    fn from(cause: Error) -> StoreError {
        StoreError::new(ErrorKind::Other, cause)
    }
}
