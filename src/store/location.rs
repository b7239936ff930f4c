//! Where a repository is: a path or a URL.

use std::ffi::OsStr;
use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::format::escaped;

const FORMS: &str = "use a path, s3://bucket/prefix or sftp://user@host[:port]/path";

#[derive(Clone, Debug, PartialEq)]
pub struct SftpAddress {
    pub user: Option<String>,
    pub host: String,
    pub port: Option<u16>,
    /// Absolute, or `/~/…` for a path in the remote home directory.
    pub path: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Local(PathBuf),
    S3 { bucket: String, prefix: String },
    Sftp(SftpAddress),
}

impl Location {
    pub fn parse(text: &OsStr) -> Result<Location> {
        let Some((scheme, rest)) = split_scheme(text) else {
            let path = std::path::absolute(text).context("the repository's path is empty")?;
            return Ok(Location::Local(path.components().collect()));
        };
        match (scheme, rest.strip_prefix("//")) {
            ("s3", Some(rest)) => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                ensure!(
                    is_bucket_name(bucket),
                    "{} does not start with a bucket's name; {FORMS}",
                    without_secrets(text)
                );
                Ok(Location::S3 { bucket: bucket.into(), prefix: prefix.trim_matches('/').into() })
            }
            ("sftp", Some(rest)) => parse_sftp(rest).map(Location::Sftp).context(FORMS),
            // Other tools' spellings must not quietly become local directories.
            _ => bail!(
                "{0} is not a repository location; {FORMS}. A local one of that name is ./{0}",
                without_secrets(text)
            ),
        }
    }

    pub fn local_path(&self) -> Option<&std::path::Path> {
        if let Location::Local(path) = self { Some(path) } else { None }
    }

    pub fn is_remote(&self) -> bool {
        self.local_path().is_none()
    }

    /// Tells this location from any other that the same text could mean.
    pub fn identity(&self) -> String {
        match self {
            Location::S3 { .. } => format!("{self} {}", super::aws_profile::endpoint().unwrap_or_default()),
            _ => self.to_string(),
        }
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

/// What stands before and after the first colon. `None` for a path, in which a slash comes before any colon.
fn split_scheme(text: &OsStr) -> Option<(&str, &str)> {
    let (scheme, rest) = text.to_str()?.split_once(':')?;
    if scheme.contains('/') { None } else { Some((scheme, rest)) }
}

fn is_bucket_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
}

/// ssh may hand a name to a shell in a ProxyCommand, and would read a leading dash as an option.
fn is_safe_for_ssh(name: &str, also_allowed: &str) -> bool {
    !name.is_empty()
        && !name.starts_with('-')
        && name.chars().all(|c| c.is_alphanumeric() || "-._".contains(c) || also_allowed.contains(c))
}

fn parse_sftp(rest: &str) -> Result<SftpAddress> {
    let (authority, path) = rest.split_at(rest.find('/').context("the SFTP location has no path")?);
    let (user, host_port) = match authority.rsplit_once('@') {
        Some((user, host_port)) => (Some(user), host_port),
        None => (None, authority),
    };
    let (host, port) = match host_port.rsplit_once(':') {
        // A colon within brackets is part of an IPv6 address.
        Some((host, port)) if !port.ends_with(']') => {
            (host, Some(port.parse().ok().context("what follows the host and its colon is not a port")?))
        }
        _ => (host_port, None),
    };
    let host = host.trim_start_matches('[').trim_end_matches(']');
    ensure!(is_safe_for_ssh(host, ":"), "{host:?} is not a host name");
    ensure!(
        user.is_none_or(|user| is_safe_for_ssh(user, "@+")),
        "the SFTP user name is not valid, and a password cannot be given there"
    );
    let path = if path == "/" { path } else { path.trim_end_matches('/') };
    Ok(SftpAddress { user: user.map(str::to_owned), host: host.into(), port, path: path.into() })
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Location::Local(path) => write!(f, "{}", escaped(path)),
            Location::S3 { bucket, prefix } => write!(f, "s3://{bucket}/{}", escaped(prefix)),
            Location::Sftp(SftpAddress { user, host, port, path }) => {
                let user = user.as_ref().map(|user| format!("{user}@")).unwrap_or_default();
                let host = if host.contains(':') { format!("[{host}]") } else { host.clone() };
                let port = port.map(|port| format!(":{port}")).unwrap_or_default();
                write!(f, "sftp://{user}{host}{port}{}", escaped(path))
            }
        }
    }
}
