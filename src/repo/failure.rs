//! The failures that a caller may want to tell apart.

/// Found in an operation's error with `downcast_ref`. Each has an exit code of its own.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    #[error("{0}")]
    Usage(String),
    #[error("there is no repository at {0}; check the location, or create one there with `cdcbak -r REPO init`")]
    NoRepository(String),
    #[error("{0}")]
    Locked(String),
    #[error("the password opens no key of {0}")]
    WrongPassword(String),
    #[error("interrupted; running the command again continues its work")]
    Interrupted,
}

impl Failure {
    pub(crate) fn usage(message: impl Into<String>) -> anyhow::Error {
        Failure::Usage(message.into()).into()
    }
}
