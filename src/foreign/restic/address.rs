//! restic's spellings of a location, as ours.

use std::ffi::{OsStr, OsString};

use anyhow::Result;

use crate::error::Failure;

#[derive(Debug, PartialEq)]
pub struct Address {
    pub location: OsString,
    /// restic has it in the location, and we among the settings.
    pub s3_endpoint: Option<String>,
}

impl Address {
    /// What is not in one of restic's own spellings is taken to be in ours.
    pub fn of(typed: &OsStr) -> Result<Address> {
        let plain = |location: &str| Address { location: location.into(), s3_endpoint: None };
        Ok(match typed.to_str().and_then(|text| text.split_once(':')) {
            Some(("local", path)) if path.starts_with('/') => plain(path),
            Some(("local", path)) => plain(&format!("./{path}")),
            Some(("sftp", rest)) => plain(&sftp_url(rest)),
            Some(("s3", rest)) if !rest.starts_with("//") => s3_address(rest),
            Some((kind @ ("rest" | "b2" | "azure" | "gs" | "swift"), _)) => {
                return Err(Failure::usage(format!(
                    "cdcbak has no store for restic's `{kind}:`; reach the same files as rclone:REMOTE:path, or by \
                     their directory on the server"
                )));
            }
            _ => Address { location: typed.into(), s3_endpoint: None },
        })
    }
}

/// From `user@host:path`, or from a URL in which an absolute path has a second slash.
fn sftp_url(rest: &str) -> String {
    if let Some(url) = rest.strip_prefix("//") {
        return format!("sftp://{}", url.replacen("//", "/", 1));
    }
    match rest.split_once(':').unwrap_or((rest, "")) {
        (host, path) if path.starts_with('/') => format!("sftp://{host}{path}"),
        (host, path) => format!("sftp://{host}/~/{path}"),
    }
}

/// From `host/bucket/prefix`, which may start with a scheme.
fn s3_address(rest: &str) -> Address {
    let (scheme, rest) = rest.split_once("://").unwrap_or(("https", rest));
    let (host, bucket_and_prefix) = rest.split_once('/').unwrap_or((rest, ""));
    // At AWS, the bucket's region decides the host.
    let s3_endpoint = (host != "s3.amazonaws.com").then(|| format!("{scheme}://{host}"));
    Address { location: format!("s3://{bucket_and_prefix}").into(), s3_endpoint }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn restics_spellings_become_ours() {
        for (typed, location, endpoint) in [
            ("/srv/a:b", "/srv/a:b", None),
            ("local:a:b", "./a:b", None),
            ("sftp:me@nas:/srv/r", "sftp://me@nas/srv/r", None),
            ("sftp:nas:r", "sftp://nas/~/r", None),
            ("sftp://me@[::1]:2222//srv/r", "sftp://me@[::1]:2222/srv/r", None),
            ("s3:s3.amazonaws.com/bucket/r", "s3://bucket/r", None),
            ("s3:http://nas:9000/bucket", "s3://bucket", Some("http://nas:9000")),
            ("s3://bucket/r", "s3://bucket/r", None),
            ("rclone:drive:r", "rclone:drive:r", None),
        ] {
            let expected = Address { location: location.into(), s3_endpoint: endpoint.map(String::from) };
            assert_eq!(Address::of(typed.as_ref()).unwrap(), expected);
        }
        assert!(
            Address::of("rest:https://me:secret@nas/".as_ref())
                .is_err_and(|error| !error.to_string().contains("secret"))
        );
    }
}
