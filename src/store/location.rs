//! Where a repository is: a path or a URL.

use std::ffi::OsStr;
use std::fmt;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::format::escaped;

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
        const FORMS: &str = "use a path, s3://bucket/prefix or sftp://user@host[:port]/path";
        let url = text.to_str().and_then(|text| text.split_once(':')).filter(|(scheme, _)| !scheme.contains('/'));
        match url.map(|(scheme, rest)| (scheme, rest.strip_prefix("//"))) {
            Some(("s3", Some(rest))) => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                let valid =
                    !bucket.is_empty() && bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
                ensure!(valid, "{} does not start with a bucket's name; {FORMS}", without_secrets(text));
                Ok(Location::S3 { bucket: bucket.into(), prefix: prefix.trim_matches('/').into() })
            }
            Some(("sftp", Some(rest))) => parse_sftp(rest).map(Location::Sftp).context(FORMS),
            // Other tools' spellings must not quietly become local directories.
            Some(_) => {
                bail!(
                    "{0} is not a repository location; {FORMS}. A local one of that name is ./{0}",
                    without_secrets(text)
                )
            }
            None => Ok(Location::Local(
                std::path::absolute(text).context("the repository's path is empty")?.components().collect(),
            )),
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
    match url.split_once("//").and_then(|(scheme, rest)| Some((scheme, rest.rsplit_once('@')?.1))) {
        Some((scheme, rest)) => format!("{scheme}//***@{rest}"),
        None => url,
    }
}

fn parse_sftp(rest: &str) -> Result<SftpAddress> {
    let (authority, path) = rest.split_at(rest.find('/').context("the SFTP location has no path")?);
    let (user, host_port) = authority.rsplit_once('@').map_or((None, authority), |(user, rest)| (Some(user), rest));
    let (host, port) = match host_port.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
        Some((host, port)) => {
            (host, Some(port.parse().ok().context("what follows the host and its colon is not a port")?))
        }
        None => (host_port, None),
    };
    let host = host.trim_start_matches('[').trim_end_matches(']');
    // ssh may hand these to a shell in a ProxyCommand, and would read a leading dash as an option.
    let plain = |word: &str, extra: &str| {
        !word.is_empty()
            && !word.starts_with('-')
            && word.chars().all(|c| c.is_alphanumeric() || "-._".contains(c) || extra.contains(c))
    };
    ensure!(plain(host, ":"), "{host:?} is not a host name");
    ensure!(
        user.is_none_or(|user| plain(user, "@+")),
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
