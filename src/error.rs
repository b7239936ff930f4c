//! The failures that a caller may want to tell apart.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use anyhow::{Error, Result};

/// Why an operation failed. Find it in the operation's error with `downcast_ref`.
///
/// An `object` is what failed: a file of the repository such as `packs/4f/4f1c…`, a blob as `blob <id>`, or a
/// path or URL. A `message` is for people, and its words may change. So may those of the errors around it, which
/// say what was being done; format the whole error with `{:#}` to get them all.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The options make no sense. The text says which.
    #[error("{0}")]
    Usage(String),
    /// This location holds no repository.
    #[error("there is no repository at {0}; check the location, or create one there with `cdcbak -r REPO init`")]
    NoRepository(String),
    /// Another process holds a lock that is in the way, or this one's lock has expired. The text says which.
    #[error("{0}")]
    Locked(String),
    /// The password opens no key of the repository at this location.
    #[error("the password opens no key of {0}")]
    WrongPassword(String),
    /// The monitor asked for the operation to stop.
    #[error("interrupted; running the command again continues its work")]
    Interrupted,
    /// Stored bytes are not what was written, and parity cannot mend them.
    #[error("{message}")]
    #[non_exhaustive]
    Damaged {
        /// The file or blob that is damaged.
        object: String,
        /// What is wrong with it.
        message: String,
    },
    /// Something that the repository should hold is not there.
    #[error("{message}")]
    #[non_exhaustive]
    Missing {
        /// The file or blob that is missing.
        object: String,
        /// The same, as a sentence.
        message: String,
    },
    /// The snapshot, or the path in it, that the caller named does not exist. The repository may well be sound.
    #[error("{message}")]
    #[non_exhaustive]
    NotFound {
        /// The id or path as the caller gave it.
        object: String,
        /// What was looked for, and what is there instead.
        message: String,
    },
    /// The store does not answer, or its disk cannot be read now. This says nothing against the data in it.
    #[error("{message}")]
    #[non_exhaustive]
    Unreachable {
        /// The path or URL that was asked for.
        object: String,
        /// What could not be done.
        message: String,
    },
    /// A request was refused, for lack of permission or because the place is read-only.
    #[error("{message}")]
    #[non_exhaustive]
    Denied {
        /// The path or URL that was asked for.
        object: String,
        /// What could not be done.
        message: String,
    },
    /// A disk or a quota is full: the store's, the index's, or that of a restore's target.
    #[error("{message}")]
    #[non_exhaustive]
    DiskFull {
        /// The path or URL that could not be written.
        object: String,
        /// What could not be done.
        message: String,
    },
    /// A later release wrote something that this one cannot read.
    #[error("{message}")]
    #[non_exhaustive]
    TooNew {
        /// The file or blob that is too new.
        object: String,
        /// Which version or feature is unknown.
        message: String,
    },
}

impl Failure {
    pub(crate) fn usage(message: impl Into<String>) -> Error {
        Failure::Usage(message.into()).into()
    }

    pub(crate) fn damaged(object: impl Display, message: impl Into<String>) -> Error {
        Failure::Damaged { object: object.to_string(), message: message.into() }.into()
    }

    pub(crate) fn missing(object: impl Display, message: impl Into<String>) -> Error {
        Failure::Missing { object: object.to_string(), message: message.into() }.into()
    }

    pub(crate) fn not_found(object: impl Display, message: impl Into<String>) -> Error {
        Failure::NotFound { object: object.to_string(), message: message.into() }.into()
    }
}

/// The error in words. Where a repository has been in use, the usual advice to create one would hide an unmounted disk.
pub fn for_expected_repository(error: &Error) -> String {
    match error.downcast_ref() {
        Some(Failure::NoRepository(location)) => {
            format!("there is no repository at {location}. Is its disk mounted? Use `init` only if there never was one")
        }
        _ => format!("{error:#}"),
    }
}

pub fn is_damage(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::Damaged { .. }))
}

pub fn is_missing(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::Missing { .. }))
}

pub fn is_disk_full(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::DiskFull { .. }))
}

pub fn is_too_new(error: &Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::TooNew { .. }))
}

/// Whether an error means that stored data is lost, as opposed to out of reach for now.
pub fn is_loss(error: &Error) -> bool {
    is_damage(error) || is_missing(error)
}

/// `None` if the data is lost. Any other error stays one.
pub fn unless_lost<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if is_loss(&error) => Ok(None),
        Err(error) => Err(error),
    }
}

/// A decoder sees only bytes, so its failures name no object. Whoever fetched the bytes adds the name with this.
pub trait NameObject {
    /// Names the object of a [`Failure::Damaged`] or [`Failure::TooNew`], unless it has a name already.
    fn naming(self, object: impl Display) -> Self;
}

impl<T> NameObject for Result<T> {
    fn naming(mut self, name: impl Display) -> Result<T> {
        if let Err(error) = &mut self
            && let Some(Failure::Damaged { object, .. } | Failure::TooNew { object, .. }) = error.downcast_mut()
            && object.is_empty()
        {
            *object = name.to_string();
        }
        self
    }
}

/// What stood in the way of a request to a disk or a server.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Obstacle {
    Unreachable,
    Denied,
    DiskFull,
}

impl Obstacle {
    pub fn of(error: &io::Error) -> Option<Obstacle> {
        use ErrorKind::*;
        match error.kind() {
            PermissionDenied | ReadOnlyFilesystem => Some(Obstacle::Denied),
            StorageFull | QuotaExceeded => Some(Obstacle::DiskFull),
            HostUnreachable
            | NetworkUnreachable
            | NetworkDown
            | NotConnected
            | ConnectionAborted
            | ConnectionReset
            | StaleNetworkFileHandle
            | TimedOut => Some(Obstacle::Unreachable),
            _ => None,
        }
    }

    pub fn failure(self, object: impl Display, message: impl Into<String>) -> Failure {
        let object = object.to_string();
        let message = message.into();
        match self {
            Obstacle::Unreachable => Failure::Unreachable { object, message },
            Obstacle::Denied => Failure::Denied { object, message },
            Obstacle::DiskFull => Failure::DiskFull { object, message },
        }
    }
}

/// Puts `message` before the cause, as a [`Failure`] if the obstacle is known. The cause keeps its own type.
pub fn explain(cause: impl Into<Error>, obstacle: Option<Obstacle>, object: impl Display, message: String) -> Error {
    match obstacle {
        Some(obstacle) => cause.into().context(obstacle.failure(object, message)),
        None => cause.into().context(message),
    }
}
