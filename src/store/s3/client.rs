//! Signing and sending one request to a bucket.

use std::convert::Infallible;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use aws_lc_rs::digest::{SHA256, digest};
use aws_sigv4::http_request::{
    PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings, UriPathNormalizationMode,
    sign,
};
use aws_sigv4::sign::v4::SigningParams;
use bytes::Bytes;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::redirect::Policy;
use reqwest::{Body, Method, Response, StatusCode};
use tokio::runtime::Runtime;
use url::Url;

use super::credentials::{Credentials, Keys};
use super::endpoint::Endpoint;
use super::profile::Profile;
use super::replies::Refusal;
use super::tls;
use crate::store::error::StoreResult;
use crate::store::remote::http::{USER_AGENT, broken, header, read_body};
use crate::store::remote::{Deadline, Progress, runtime};
use crate::store::s3_settings::S3Settings;

/// What a signature wants encoded in a query, and in a path.
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
const MOST_REFUSAL_BYTES: usize = 1 << 20;
const UPLOAD_PIECE_BYTES: usize = 32 << 10;
/// The system takes up to this much of an upload at once, and we cannot see it leave.
const MOST_BUFFERED_BYTES: usize = 4 << 20;
const SLOWEST_BYTES_PER_SECOND: usize = 8 << 10;

#[derive(Default)]
pub struct Request {
    pub method: Method,
    /// Empty for the bucket itself.
    pub key: String,
    pub query: Vec<(&'static str, String)>,
    pub headers: Vec<(&'static str, String)>,
    pub body: Bytes,
}

pub enum Answer {
    /// Its body is still to be read.
    Success(Response),
    Refused(Refusal),
}

pub struct Client {
    http: reqwest::Client,
    bucket_url: String,
    region: String,
    credentials: Credentials,
    runtime: Runtime,
}

impl Client {
    pub fn new(bucket: &str, settings: &S3Settings) -> Result<Client> {
        let profile = Profile::load(settings);
        let credentials = Credentials::new(&profile)?;
        let endpoint = Endpoint::of(&profile)?;
        let bucket_url = endpoint.bucket_url(bucket)?;
        let builder = reqwest::Client::builder().user_agent(USER_AGENT).connect_timeout(CONNECT_TIMEOUT);
        let builder = match profile.ca_bundle() {
            _ if bucket_url.starts_with("http:") => builder.tls_certs_only([]),
            Some(path) => builder.tls_backend_preconfigured(tls::config_with_bundle(&path)?),
            None => builder,
        };
        let http = builder.redirect(Policy::none()).build().context("cannot set up S3")?;
        Ok(Client { http, bucket_url, region: endpoint.region, credentials, runtime: runtime()? })
    }

    /// Runs a step that moves bytes, for as long as it notes progress.
    pub fn wait_for<T>(
        &self,
        deadline: &mut Deadline,
        step: impl AsyncFnOnce(&Progress) -> StoreResult<T>,
    ) -> StoreResult<T> {
        let progress = Progress::default();
        deadline.wait_for(&self.runtime, &progress, step(&progress))
    }

    /// Sends it once more if the server rejects the credentials, and newer ones are to be had.
    pub fn send(&self, request: &Request, deadline: &mut Deadline) -> StoreResult<Answer> {
        let keys = self.credentials.current(deadline)?;
        match self.send_with(&keys, request, deadline)? {
            Answer::Refused(refusal) if refusal.is_of_stale_keys() && self.credentials.replace(&keys, deadline) => {
                self.send_with(&self.credentials.current(deadline)?, request, deadline)
            }
            answer => Ok(answer),
        }
    }

    fn send_with(&self, keys: &Keys, request: &Request, deadline: &mut Deadline) -> StoreResult<Answer> {
        let unseen_seconds = request.body.len().min(MOST_BUFFERED_BYTES) / SLOWEST_BYTES_PER_SECOND;
        deadline.allow_extra_silence(Duration::from_secs(unseen_seconds as u64));
        let url = self.url_of(request)?;
        self.wait_for(deadline, async |progress| {
            let mut response = self.signed(keys, request, &url, progress)?.send().await.map_err(broken)?;
            if let Some(moved) = redirect_within_host(&response) {
                response = self.signed(keys, request, &moved, progress)?.send().await.map_err(broken)?;
            }
            if response.status().is_success() {
                return Ok(Answer::Success(response));
            }
            let status = response.status();
            let region = header(&response, "x-amz-bucket-region").map(str::to_owned);
            let mut refusal = Refusal::parse(status, &read_body(response, MOST_REFUSAL_BYTES, progress).await?);
            refusal.other_region = region.or(refusal.other_region).filter(|region| *region != self.region);
            Ok(Answer::Refused(refusal))
        })
    }

    fn url_of(&self, request: &Request) -> Result<Url> {
        let mut url = self.bucket_url.clone();
        if !request.key.is_empty() {
            url += &format!("/{}", utf8_percent_encode(&request.key, IN_PATH));
        }
        for (index, (name, value)) in request.query.iter().enumerate() {
            let separator = if index == 0 { '?' } else { '&' };
            url += &format!("{separator}{name}={}", utf8_percent_encode(value, IN_QUERY));
        }
        Url::parse(&url).context("the request has no valid URL")
    }

    fn signed(
        &self,
        keys: &Keys,
        request: &Request,
        url: &Url,
        progress: &Progress,
    ) -> Result<reqwest::RequestBuilder> {
        let mut settings = SigningSettings::default();
        settings.percent_encoding_mode = PercentEncodingMode::Single;
        settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
        let Keys { access_key_id, secret_access_key, session_token, .. } = keys.clone();
        let identity =
            aws_credential_types::Credentials::new(access_key_id, secret_access_key, session_token, None, "").into();
        let parameters = SigningParams::builder()
            .identity(&identity)
            .region(&self.region)
            .name("s3")
            .time(SystemTime::now())
            .settings(settings)
            .build()?;

        let headers = request.headers.iter().map(|(name, value)| (*name, value.as_str()));
        let body = SignableBody::Precomputed(hex::encode(digest(&SHA256, &request.body)));
        // A caching proxy may drop the range, and must not void the signature by that.
        let signed_headers = headers.clone().filter(|(name, _)| *name != "range");
        let signable = SignableRequest::new(request.method.as_str(), url.as_str(), signed_headers, body)?;
        let (signature, _) = sign(signable, &parameters.into())?.into_parts();

        let mut builder = self.http.request(request.method.clone(), url.clone());
        for (name, value) in headers.chain(signature.headers()) {
            builder = builder.header(name, value);
        }
        if request.method == Method::PUT {
            builder = builder.header("content-length", request.body.len()).body(noted(request.body.clone(), progress));
        }
        Ok(builder)
    }
}

/// A redirect elsewhere could lead to any address, such as a cloud's metadata service.
fn redirect_within_host(response: &Response) -> Option<Url> {
    if ![StatusCode::TEMPORARY_REDIRECT, StatusCode::PERMANENT_REDIRECT].contains(&response.status()) {
        return None;
    }
    let old = response.url();
    let new = old.join(header(response, "location")?).ok()?;
    (new.host() == old.host() && new.scheme() == old.scheme()).then_some(new)
}

/// A body that notes progress as each piece of it is taken.
fn noted(bytes: Bytes, progress: &Progress) -> Body {
    if bytes.is_empty() {
        return bytes.into();
    }
    let progress = progress.clone();
    let pieces = (0..bytes.len()).step_by(UPLOAD_PIECE_BYTES).map(move |start| {
        progress.note();
        Ok::<_, Infallible>(bytes.slice(start..bytes.len().min(start + UPLOAD_PIECE_BYTES)))
    });
    Body::wrap_stream(futures_util::stream::iter(pieces))
}
