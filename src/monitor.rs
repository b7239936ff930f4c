//! How an operation tells its caller what is happening.

use std::fmt::Arguments;

use crate::error::Failure;
use crate::warning::Warning;

/// Receives warnings and progress, from any thread. `()` ignores them all.
pub trait Monitor: Send + Sync {
    /// Something went wrong, and the operation goes on. By default this hands its text to [`warn`](Self::warn).
    fn on_warning(&self, warning: &Warning) {
        self.warn(&warning.to_string());
    }

    /// The text of a warning, for a monitor that leaves [`on_warning`](Self::on_warning) as it is.
    fn warn(&self, _message: &str) {}

    /// What is being done with one file.
    fn note(&self, _message: Arguments) {}

    /// Whether the total is worth an extra walk to find out.
    fn wants_total(&self) -> bool {
        false
    }

    /// There are this many more bytes to get through.
    fn add_total(&self, _bytes: u64) {}

    /// This many more bytes of the total are done.
    fn advance(&self, _bytes: u64) {}

    /// Once this is true, the operation stops soon with [`Failure::Interrupted`].
    fn is_interrupted(&self) -> bool {
        false
    }
}

impl Monitor for () {}

impl dyn Monitor + '_ {
    pub(crate) fn check_interrupt(&self) -> anyhow::Result<()> {
        if self.is_interrupted() { Err(Failure::Interrupted.into()) } else { Ok(()) }
    }
}
