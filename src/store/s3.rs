//! A store in an S3 bucket.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::{ClientOptions, Error, ObjectStore, ObjectStoreExt, RetryConfig};

use super::location::without_secrets;
use super::retry::Passing;
use super::{Listed, Store, aws_profile, runtime, with_deadline};
use crate::format::escaped;

/// A listing has no size to go by; this allows it some ten minutes.
const LISTING_BYTES: usize = 4 << 20;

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
            let uri = endpoint.parse::<http::Uri>().ok().filter(|uri| uri.host().is_some_and(|host| !host.is_empty()));
            let scheme =
                uri.as_ref().and_then(|uri| uri.scheme_str()).filter(|scheme| ["http", "https"].contains(scheme));
            let scheme = scheme.with_context(|| {
                format!("the S3 endpoint \"{}\" is not an http:// or https:// URL", without_secrets(&endpoint))
            })?;
            builder = builder.with_allow_http(scheme == "http").with_endpoint(&endpoint);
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
        let answer =
            with_deadline(&self.runtime, bytes, async { request.await.map(Some).or_else(|error| self.explain(error)) });
        answer.with_context(|| format!("cannot {verb} s3://{}/{key}", self.bucket))
    }

    /// The library gives most statuses only as text, and for listings all of them.
    fn explain<T>(&self, error: Error) -> Result<Option<T>> {
        let text = error.to_string();
        let status = text.split_once("status code: ").and_then(|(_, rest)| rest.get(..3)?.parse::<u16>().ok());
        let field =
            |tag: &str| text.split_once(tag).and_then(|(_, rest)| rest.split_once('<')).map_or("", |(own, _)| own);
        let code = field("<Code>");
        // The rest of an answer may repeat the request, with its session token.
        let text = match text.split_once('<') {
            Some((head, _)) => format!("{head}{}", escaped(format!("{code} {}", field("<Message>")).trim())),
            None => text.clone(),
        };
        Err(match (status, code) {
            (_, "NoSuchBucket") => anyhow!("there is no bucket {}; create it first", self.bucket),
            _ if matches!(error, Error::NotFound { .. }) => return Ok(None),
            (Some(401 | 403), _) => {
                anyhow!("access is denied ({code}); check the credentials, their policy and this computer's clock")
            }
            (Some(408 | 409 | 429), _) | (_, "RequestTimeout") => Passing(text).into(),
            (Some(300..500), _) => anyhow!(text),
            _ if text.contains("redirect") => anyhow!("the bucket is in another region; set AWS_REGION"),
            _ => {
                let cause = anyhow!(error).root_cause().to_string();
                Passing(if text.contains(&cause) || cause.contains('<') { text } else { format!("{text}: {cause}") })
                    .into()
            }
        })
    }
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
        self.run("list", &dir, LISTING_BYTES, files.try_collect())?
            .with_context(|| format!("there is no bucket {}", self.bucket))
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
        stored.map(drop).with_context(|| format!("there is no bucket {}", self.bucket))
    }

    fn remove(&self, name: &str) -> Result<()> {
        let key = self.key(name)?;
        self.run("remove", &key, 0, self.client.delete(&key)).map(drop)
    }
}
