//! A store in an S3 bucket.

mod client;
mod credentials;
mod endpoint;
mod ini;
mod listing;
mod profile;
mod replies;
mod tls;

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use anyhow::{Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use md5::{Digest, Md5};
use reqwest::{Method, Response, StatusCode};

use super::address::{Address, ConnectOptions, Kind};
use super::error::StoreResult;
use super::interface::{Capabilities, Created, Listed, Store};
use super::remote::http::{self, senseless};
use super::remote::{Deadline, Requests};
use super::s3_settings::S3Settings;
use crate::format::escaped;
use client::{Answer, Client, Request};
use listing::{Start, Strands};
use profile::Profile;
use replies::Page;

pub const KIND: Kind = Kind { prefix: "s3://", form: "s3://bucket/prefix", parse };

/// A page has at most 1,000 keys, of at most 1 KiB each.
const MOST_PAGE_BYTES: usize = 64 << 20;

#[derive(Clone)]
struct S3Address {
    bucket: String,
    prefix: String,
    settings: S3Settings,
}

fn parse(text: &str) -> Result<Arc<dyn Address>> {
    let (bucket, prefix) = text.split_once('/').unwrap_or((text, ""));
    let has_allowed_characters = bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    ensure!(
        has_allowed_characters && !bucket.trim_matches('.').is_empty(),
        "the location does not start with a bucket's name"
    );
    Ok(Arc::new(S3Address {
        bucket: bucket.into(),
        prefix: prefix.trim_matches('/').into(),
        settings: S3Settings::default(),
    }))
}

impl fmt::Display for S3Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, escaped(&self.prefix))
    }
}

impl Address for S3Address {
    fn connect(&self, options: &ConnectOptions) -> Result<Arc<dyn Store>> {
        let client = Client::new(&self.bucket, &self.settings)?;
        let is_valid = |part: &str| !["", ".", ".."].contains(&part) && !part.contains(|c: char| c.is_ascii_control());
        ensure!(
            self.prefix.split_terminator('/').all(is_valid),
            "the S3 prefix is not valid: a part of it is empty, is . or .., or holds a control character"
        );
        let requests = Requests::new(self, options);
        Ok(Arc::new(S3 { address: self.clone(), client, requests, takes_conditions: OnceLock::new() }))
    }

    fn identity(&self) -> String {
        format!("{self} {}", Profile::load(&self.settings).endpoint().unwrap_or_default())
    }

    fn with_s3_settings(&self, settings: &S3Settings) -> Option<Arc<dyn Address>> {
        Some(Arc::new(S3Address { settings: settings.clone(), ..self.clone() }))
    }
}

struct S3 {
    address: S3Address,
    client: Client,
    requests: Requests,
    /// Whether the server accepts `If-None-Match` on an upload, once that is known.
    takes_conditions: OnceLock<bool>,
}

impl S3 {
    fn key(&self, name: &str) -> String {
        let prefix = &self.address.prefix;
        if prefix.is_empty() { name.into() } else { format!("{prefix}/{name}") }
    }

    fn get(&self, name: &str, range: Range<usize>, deadline: &mut Deadline) -> StoreResult<Option<Bytes>> {
        let headers = vec![("range", http::range_header(&range))];
        match self.client.send(&Request { key: self.key(name), headers, ..Request::default() }, deadline)? {
            Answer::Success(response) if http::ignores_range(&response) => {
                self.range_of_whole(name, response, range, deadline).map(Some)
            }
            Answer::Success(response) => self.range_of(response, range, deadline).map(Some),
            Answer::Refused(refusal) if refusal.is_no_such_key() => Ok(None),
            Answer::Refused(refusal) if refusal.status == StatusCode::RANGE_NOT_SATISFIABLE => Ok(Some(Bytes::new())),
            Answer::Refused(refusal) => Err(refusal.into_error(&self.address.bucket)),
        }
    }

    fn range_of(&self, response: Response, range: Range<usize>, deadline: &mut Deadline) -> StoreResult<Bytes> {
        self.client.wait_for(deadline, async |progress| http::read_range(response, range, progress).await)
    }

    /// A proxy's web page must not pass for a damaged file, which `repair` would remove. So the reply must have the
    /// size that a listing gives.
    fn range_of_whole(
        &self,
        name: &str,
        response: Response,
        range: Range<usize>,
        deadline: &mut Deadline,
    ) -> StoreResult<Bytes> {
        let claimed_size = response.content_length();
        let bytes = self.range_of(response, range.clone(), deadline)?;
        // A key sorts before all others that start with it, so it is on the first page.
        let key = self.key(name);
        let listed = self.page(&key, &Start::First, deadline)?.contents.into_iter().find(|object| object.key == key);
        let fits = |size: u64| {
            let expected_len = range.end.min(size as usize).saturating_sub(range.start);
            bytes.len() == expected_len && claimed_size.is_none_or(|claimed| claimed == size)
        };
        if !listed.is_some_and(|object| fits(object.size)) {
            return Err(senseless("the reply is not the file that the server lists; a proxy may have sent it"));
        }
        Ok(bytes)
    }

    /// One PUT, which S3 shows whole or not at all. A bucket with Object Lock takes none without a checksum.
    fn upload_request(&self, name: &str, bytes: &Bytes) -> Request {
        let headers = vec![("content-md5", BASE64.encode(Md5::digest(bytes)))];
        Request { method: Method::PUT, key: self.key(name), headers, body: bytes.clone(), ..Request::default() }
    }

    fn put(&self, name: &str, bytes: &Bytes, deadline: &mut Deadline) -> StoreResult<()> {
        self.ensure_stored(self.client.send(&self.upload_request(name, bytes), deadline)?)
    }

    fn ensure_stored(&self, answer: Answer) -> StoreResult<()> {
        match answer {
            Answer::Success(response) if response.headers().contains_key("etag") => Ok(()),
            Answer::Success(_) => Err(senseless("the reply has no ETag, so it is not from an S3 server")),
            Answer::Refused(refusal) => Err(refusal.into_error(&self.address.bucket)),
        }
    }

    /// A server that does not know the condition gets a plain upload.
    fn put_if_absent(&self, name: &str, bytes: &Bytes, deadline: &mut Deadline) -> StoreResult<Created> {
        let takes_conditions = self.takes_conditions.get().copied();
        if takes_conditions == Some(false) {
            return self.put(name, bytes, deadline).map(|()| Created::Now);
        }
        let mut request = self.upload_request(name, bytes);
        request.headers.push(("if-none-match", "*".into()));
        match self.client.send(&request, deadline) {
            Ok(Answer::Refused(refusal)) if refusal.status == StatusCode::PRECONDITION_FAILED => Ok(Created::Before),
            Ok(Answer::Refused(refusal)) if takes_conditions.is_none() && refusal.may_be_of_unknown_header() => {
                let refusal = refusal.into_error(&self.address.bucket);
                if refusal.is_transient() {
                    return Err(refusal);
                }
                self.put(name, bytes, deadline)?;
                let _ = self.takes_conditions.set(false);
                Ok(Created::Now)
            }
            Ok(answer) => {
                self.ensure_stored(answer)?;
                let _ = self.takes_conditions.set(true);
                Ok(Created::Now)
            }
            // A server that refuses a large upload may hang up on it, so that its reason never arrives.
            Err(error) if error.is_transient() => match self.get(name, 0..1, deadline) {
                Ok(Some(_)) => Ok(Created::Before),
                Ok(None) if takes_conditions.is_none() && self.put(name, bytes, deadline).is_ok() => Ok(Created::Now),
                _ => Err(error),
            },
            Err(error) => Err(error),
        }
    }

    fn page(&self, prefix: &str, start: &Start, deadline: &mut Deadline) -> StoreResult<Page> {
        let mut query = vec![("list-type", "2".into()), ("prefix", prefix.into())];
        match start {
            Start::First => {}
            Start::After(key) => query.push(("start-after", key.clone())),
            Start::Token(token) => query.push(("continuation-token", token.clone())),
        }
        let response = match self.client.send(&Request { query, ..Request::default() }, deadline)? {
            Answer::Success(response) => response,
            Answer::Refused(refusal) => return Err(refusal.into_error(&self.address.bucket)),
        };
        let body = self
            .client
            .wait_for(deadline, async |progress| http::read_body(response, MOST_PAGE_BYTES, progress).await)?;
        let page = Page::parse(&body)?;
        if page.contents.iter().any(|object| !object.key.starts_with(prefix)) {
            return Err(senseless("the server listed other keys than were asked for"));
        }
        Ok(page)
    }

    /// Each page is a request of its own, so that one bad page does not restart a long listing.
    fn list_pages(&self, dir: &str, strands: Strands, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        let prefix = format!("{}/", self.key(dir));
        let fetch = |start: &Start| self.requests.run("list", dir, |deadline| self.page(&prefix, start, deadline));
        listing::list(&prefix, strands, fetch, |object| {
            // Some servers and tools keep a key that ends in a slash for each directory.
            if !object.key.ends_with('/') {
                let name = object.key[prefix.len()..].into();
                found(Listed { name, size: object.size, modified: object.last_modified.as_second() });
            }
        })
    }
}

impl Store for S3 {
    fn capabilities(&self) -> StoreResult<Capabilities> {
        Ok(Capabilities::default())
    }

    fn prepare(&self, _dirs: &[&str]) -> StoreResult<()> {
        Ok(())
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        self.list_pages(dir, Strands::One, found)
    }

    fn list_in_haste(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        self.list_pages(dir, Strands::Many, found)
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        self.requests.run("read", name, |deadline| self.get(name, range.clone(), deadline))
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        self.requests.run("write", name, |deadline| self.put(name, &bytes, deadline))
    }

    /// It looks first, since some servers ignore the condition without a word. With those, a short race is left.
    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        if self.read(name, 0..1)?.is_some() { Ok(Created::Before) } else { self.add(name, bytes) }
    }

    fn add(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        self.requests.run("write", name, |deadline| self.put_if_absent(name, &bytes, deadline))
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        let request = Request { method: Method::DELETE, key: self.key(name), ..Request::default() };
        self.requests.run("remove", name, |deadline| match self.client.send(&request, deadline)? {
            Answer::Refused(refusal) if !refusal.is_no_such_key() => Err(refusal.into_error(&self.address.bucket)),
            _ => Ok(()),
        })
    }
}

/// Runs each parser of this module, for fuzzing.
#[cfg(any(test, fuzzing))]
pub fn parse_everything(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _ = ini::find(&ini::parse(&text), "profile", "default");
    let _ = (credentials::parse_output(bytes), Page::parse(bytes), http::parse_content_range(&text));
    let _ = replies::Refusal::parse(StatusCode::BAD_REQUEST, bytes).into_error("bucket");
}
