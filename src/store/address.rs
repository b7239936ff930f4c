//! What each kind of remote store tells about itself, so that a URL can lead to it.

use std::ffi::OsStr;
use std::fmt::Display;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::interface::Store;
use super::s3_settings::S3Settings;
use crate::format::escaped;
use crate::monitor::Monitor;

/// One kind of remote store.
pub struct Kind {
    /// What its URLs start with.
    pub prefix: &'static str,
    /// The shape of its URLs, for messages.
    pub form: &'static str,
    /// Takes what follows the prefix. An error must not repeat that text, which may hold a password.
    pub parse: fn(&str) -> Result<Arc<dyn Address>>,
}

/// Where one remote store is. It displays as its URL.
pub trait Address: Display + Send + Sync + RefUnwindSafe {
    /// Sends nothing yet.
    fn connect(&self, options: &ConnectOptions) -> Result<Arc<dyn Store>>;

    /// Tells this store from any other that the same URL could mean.
    fn identity(&self) -> String {
        self.to_string()
    }

    /// `None` for a kind of store that has no use for them.
    fn with_s3_settings(&self, _settings: &S3Settings) -> Option<Arc<dyn Address>> {
        None
    }
}

#[derive(Clone)]
pub struct ConnectOptions {
    /// The program and its first arguments, in place of `ssh`.
    pub ssh_command: Option<Vec<String>>,
    /// The least time for which to keep trying a store that is out of reach.
    pub wait: Duration,
    /// Hears what is being waited for.
    pub monitor: Arc<dyn Monitor>,
}

impl Default for ConnectOptions {
    fn default() -> ConnectOptions {
        ConnectOptions { ssh_command: None, wait: Duration::ZERO, monitor: Arc::new(()) }
    }
}

/// Other tools take passwords and keys in a URL, before an `@`.
pub fn without_secrets(url: impl AsRef<OsStr>) -> String {
    let url = escaped(url);
    if let Some((scheme, rest)) = url.split_once("//")
        && let Some((_, after_secrets)) = rest.rsplit_once('@')
    {
        return format!("{scheme}//***@{after_secrets}");
    }
    url
}
