//! Where a repository is: a path or a URL.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};

use super::address::{Address, ConnectOptions, Kind, without_secrets};
use super::interface::Store;
use super::local::{Links, Local};
use super::s3_settings::S3Settings;
use super::{rclone, s3, sftp, ssh};
use crate::format::escaped;

const KINDS: &[Kind] = &[s3::KIND, sftp::KIND, ssh::KIND, rclone::KIND];

#[derive(Clone)]
pub enum Location {
    Local(PathBuf),
    Remote(Arc<dyn Address>),
}

impl Location {
    pub fn parse(text: &OsStr) -> Result<Location> {
        let Some(url) = as_url(text) else {
            let path = std::path::absolute(text).context("the repository's path is empty")?;
            return Ok(Location::Local(path.components().collect()));
        };
        for kind in KINDS {
            if let Some(rest) = url.strip_prefix(kind.prefix) {
                return match (kind.parse)(rest) {
                    Ok(address) => Ok(Location::Remote(address)),
                    Err(error) => bail!("{error:#}; {}", forms()),
                };
            }
        }
        // Other tools' spellings must not quietly become local directories.
        bail!(
            "{0} is not a repository location; {1}. A local one of that name is ./{0}",
            without_secrets(text),
            forms()
        )
    }

    pub fn with_s3_settings(self, settings: &S3Settings) -> Location {
        match &self {
            Location::Local(_) => self,
            Location::Remote(address) => address.with_s3_settings(settings).map_or(self, Location::Remote),
        }
    }

    pub fn connect(&self, options: &ConnectOptions) -> Result<Arc<dyn Store>> {
        match self {
            Location::Local(root) => Ok(Arc::new(Local::new(root.clone(), Links::Follow))),
            Location::Remote(address) => address.connect(options),
        }
    }

    pub fn local_path(&self) -> Option<&Path> {
        if let Location::Local(path) = self { Some(path) } else { None }
    }

    pub fn is_remote(&self) -> bool {
        self.local_path().is_none()
    }

    /// Tells this location from any other that the same text could mean.
    pub fn identity(&self) -> String {
        match self {
            Location::Local(_) => self.to_string(),
            Location::Remote(address) => address.identity(),
        }
    }
}

/// `None` for a path, in which a slash comes before any colon.
fn as_url(text: &OsStr) -> Option<&str> {
    let text = text.to_str()?;
    let (scheme, _) = text.split_once(':')?;
    if scheme.contains('/') { None } else { Some(text) }
}

fn forms() -> String {
    let forms: Vec<&str> = KINDS.iter().map(|kind| kind.form).collect();
    format!("use a path, {}", forms.join(" or "))
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Location::Local(path) => write!(f, "{}", escaped(path)),
            Location::Remote(address) => address.fmt(f),
        }
    }
}

impl PartialEq for Location {
    fn eq(&self, other: &Location) -> bool {
        self.to_string() == other.to_string()
    }
}
