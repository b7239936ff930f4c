//! A store in an S3 bucket.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::{ClientOptions, Error, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};

use super::location::without_secrets;
use super::request::{LISTING_BYTES, failed, lasting, runtime, transient, with_deadline};
use super::{Listed, Store, aws_profile};
use crate::error::Obstacle;
use crate::format::escaped;

const NOT_IMPLEMENTED: u16 = 501;
const INSUFFICIENT_STORAGE: u16 = 507;

pub struct S3 {
    client: AmazonS3,
    bucket: String,
    prefix: Path,
    runtime: tokio::runtime::Runtime,
}

impl S3 {
    pub fn new(bucket: &str, prefix: &str) -> Result<S3> {
        // Without explicit credentials the library would ask a cloud metadata address for some.
        let credentials = aws_profile::credentials()?;
        let region = aws_profile::region();
        // The library panics on a header or a URL that it cannot build.
        let header_safe = |text: &String| text.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            [&credentials.key_id].into_iter().chain(&credentials.token).all(header_safe),
            "the S3 key id or session token holds a space or a control character"
        );
        ensure!(
            region.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)),
            "{region:?} is not an S3 region"
        );
        // Its own limit of 30 seconds would cut off a pack on a slow line; `with_deadline` replaces it.
        let options = ClientOptions::new().with_timeout_disabled().with_connect_timeout(Duration::from_secs(20));
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name(bucket)
            .with_region(region)
            .with_access_key_id(credentials.key_id)
            .with_secret_access_key(credentials.secret_key)
            // A few quick retries inside, so that one bad page does not restart a long listing.
            .with_retry(RetryConfig { max_retries: 2, ..RetryConfig::default() })
            .with_client_options(options)
            .with_disable_bulk_delete(true);
        if let Some(token) = credentials.token {
            builder = builder.with_token(token);
        }
        if let Some(endpoint) = aws_profile::endpoint() {
            builder = builder.with_allow_http(scheme_of(&endpoint)? == "http").with_endpoint(&endpoint);
        }
        let prefix = Path::parse(prefix).context("the S3 prefix is not valid")?;
        Ok(S3 {
            client: builder.build().context("cannot set up S3")?,
            bucket: bucket.into(),
            prefix,
            runtime: runtime()?,
        })
    }

    fn key(&self, name: &str) -> Result<Path> {
        Ok(Path::parse(format!("{}/{name}", self.prefix))?)
    }

    /// `None` when the key does not exist.
    fn run<T>(
        &self,
        verb: &str,
        key: &Path,
        bytes: usize,
        request: impl Future<Output = Result<T, Error>>,
    ) -> Result<Option<T>> {
        let answer = with_deadline(&self.runtime, bytes, async {
            match request.await {
                Ok(answer) => Ok(Some(answer)),
                Err(error) => match self.judge(error) {
                    Some(failure) => Err(failure),
                    None => Ok(None),
                },
            }
        });
        answer.map_err(|error| failed(error, verb, &format!("s3://{}/{key}", self.bucket)))
    }

    /// What a failed request means. `None` if only that the key does not exist.
    fn judge(&self, error: Error) -> Option<anyhow::Error> {
        let Answer { status, code, text } = Answer::in_error(&error);
        Some(match (status, code.as_str()) {
            (_, "NoSuchBucket") => {
                lasting(Obstacle::Unreachable, format!("there is no bucket {}; create it first", self.bucket))
            }
            _ if matches!(error, Error::NotFound { .. }) => return None,
            (Some(401 | 403), _) => lasting(
                if code == "QuotaExceeded" { Obstacle::DiskFull } else { Obstacle::Denied },
                format!("access is denied ({code}); check the credentials, their policy and this computer's clock"),
            ),
            (Some(408 | 409 | 429), _) | (_, "RequestTimeout") => transient(Obstacle::Unreachable, text),
            (Some(300..500), _) => anyhow!(text),
            _ if text.contains("redirect") => {
                lasting(Obstacle::Unreachable, "the bucket is in another region; set AWS_REGION")
            }
            (Some(INSUFFICIENT_STORAGE), _) => transient(Obstacle::DiskFull, with_root_cause(text, error)),
            _ => transient(Obstacle::Unreachable, with_root_cause(text, error)),
        })
    }

    /// For a request that names no key that could be missing, so that "not found" can only mean the bucket.
    fn no_bucket(&self) -> anyhow::Error {
        let message = format!("there is no bucket {}", self.bucket);
        Obstacle::Unreachable.failure(format!("s3://{}", self.bucket), message).into()
    }
}

/// `http` or `https`.
fn scheme_of(endpoint: &str) -> Result<String> {
    if let Ok(uri) = endpoint.parse::<http::Uri>()
        && uri.host().is_some_and(|host| !host.is_empty())
        && let Some(scheme @ ("http" | "https")) = uri.scheme_str()
    {
        return Ok(scheme.into());
    }
    bail!("the S3 endpoint \"{}\" is not an http:// or https:// URL", without_secrets(endpoint))
}

/// What the server said. The library gives most statuses only as text, and for listings all of them.
struct Answer {
    status: Option<u16>,
    code: String,
    /// Safe to show.
    text: String,
}

impl Answer {
    fn in_error(error: &Error) -> Answer {
        let raw = error.to_string();
        let status = raw.split_once("status code: ").and_then(|(_, rest)| rest.get(..3)?.parse().ok());
        let code = xml_field(&raw, "<Code>").to_owned();
        // The rest of an answer may repeat the request, with its session token.
        let text = match raw.split_once('<') {
            Some((head, _)) => format!("{head}{}", escaped(format!("{code} {}", xml_field(&raw, "<Message>")).trim())),
            None => raw,
        };
        Answer { status, code, text }
    }

    fn is_not_implemented(&self) -> bool {
        self.status == Some(NOT_IMPLEMENTED) || self.code == "NotImplemented"
    }
}

/// Empty if it is not there.
fn xml_field<'a>(xml: &'a str, tag: &str) -> &'a str {
    xml.split_once(tag).and_then(|(_, rest)| rest.split_once('<')).map_or("", |(field, _)| field)
}

/// Where no answer came, only the root cause says why.
fn with_root_cause(text: String, error: Error) -> String {
    let cause = anyhow!(error).root_cause().to_string();
    if text.contains(&cause) || cause.contains('<') { text } else { format!("{text}: {cause}") }
}

impl Store for S3 {
    fn prepare(&self, _dirs: &[&str]) -> Result<()> {
        Ok(())
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        let dir = self.key(dir)?;
        let files = self.client.list(Some(&dir)).try_filter_map(async |object| {
            let name = object.location.as_ref().get(dir.as_ref().len() + 1..).map(str::to_owned);
            Ok(name.map(|name| Listed { name, size: object.size, modified: object.last_modified.timestamp() }))
        });
        self.run("list", &dir, LISTING_BYTES, files.try_collect())?.ok_or_else(|| self.no_bucket())
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        let key = self.key(name)?;
        self.run("read", &key, range.len(), async {
            match self.client.get_range(&key, range.start as u64..range.end as u64).await {
                // The range starts at or after the end. Some servers say so; others send what they have.
                Err(error @ Error::Generic { .. }) => match self.client.head(&key).await {
                    Ok(object) if object.size <= range.start as u64 => Ok(Bytes::new()),
                    _ => Err(error),
                },
                result => result,
            }
        })
    }

    /// One PUT, which S3 shows whole or not at all.
    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        let key = self.key(name)?;
        let stored = self.run("write", &key, bytes.len(), self.client.put(&key, bytes.into()))?;
        stored.map(drop).ok_or_else(|| self.no_bucket())
    }

    /// A server that does not know conditional writes gets a look and then a plain write, which leaves a short race.
    fn create(&self, name: &str, bytes: Bytes) -> Result<()> {
        let key = self.key(name)?;
        let is_done = self.run("write", &key, bytes.len(), async {
            match self.client.put_opts(&key, bytes.clone().into(), PutMode::Create.into()).await {
                Ok(_) | Err(Error::AlreadyExists { .. }) => Ok(true),
                Err(error) if Answer::in_error(&error).is_not_implemented() => Ok(false),
                Err(error) => Err(error),
            }
        })?;
        if is_done.ok_or_else(|| self.no_bucket())? || self.read(name, 0..1)?.is_some() {
            return Ok(());
        }
        self.write(name, bytes)
    }

    fn remove(&self, name: &str) -> Result<()> {
        let key = self.key(name)?;
        self.run("remove", &key, 0, self.client.delete(&key)).map(drop)
    }
}
