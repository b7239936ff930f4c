//! Reading the replies of HTTP servers, for the stores that talk to one.

use std::ops::Range;

use bytes::Bytes;
use reqwest::header::{CONTENT_RANGE, TRANSFER_ENCODING};
use reqwest::{Response, StatusCode};

use super::deadline::Progress;
use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::error::{StoreError, StoreResult};

pub const USER_AGENT: &str = concat!("cdcbak/", env!("CARGO_PKG_VERSION"));

/// For a request that got no answer, or only a part of one. Only the root cause says why.
pub fn broken(error: reqwest::Error) -> StoreError {
    let cause = escaped(anyhow::Error::from(error.without_url()).root_cause().to_string());
    if cause.contains("certificate") {
        let message = format!("{cause}; for a server with a certificate of your own, set AWS_CA_BUNDLE");
        return StoreError::transient(Obstacle::Unreachable, message);
    }
    StoreError::transient(Obstacle::Unreachable, cause)
}

/// For a reply that cannot be what was asked for. A proxy in trouble may have sent it.
pub fn senseless(what: impl Into<String>) -> StoreError {
    StoreError::transient(Obstacle::Unreachable, what)
}

/// The value of a `Range` header. HTTP has no empty range, so one is widened.
pub fn range_header(range: &Range<usize>) -> String {
    format!("bytes={}-{}", range.start, range.end.saturating_sub(1).max(range.start))
}

pub fn header<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

pub async fn read_body(mut response: Response, most_bytes: usize, progress: &Progress) -> StoreResult<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(broken)? {
        progress.note();
        if body.len() + chunk.len() > most_bytes {
            return Err(StoreError::other(format!("the reply is longer than the limit of {most_bytes} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// What a `Content-Range` header says: where the body starts in the file, and the file's size if that is known.
/// Where it ends is left out, since servers write nonsense there for a range beyond the end of the file.
pub fn parse_content_range(value: &str) -> Option<(usize, Option<usize>)> {
    let (range, size) = value.strip_prefix("bytes")?.trim_start().split_once('/')?;
    let (start, _) = range.split_once('-')?;
    Some((start.parse().ok()?, size.parse().ok()))
}

/// Whether the reply to a ranged read claims to be the whole file. Any web page that a proxy puts in its place does.
pub fn ignores_range(response: &Response) -> bool {
    response.status() == StatusCode::OK && !response.headers().contains_key(CONTENT_RANGE)
}

/// Takes `range` from the successful reply to a ranged read. A server may ignore the range, and send the whole file.
/// Fewer bytes come back only if the file is known to end there, since a cut reply would otherwise look like damage.
pub async fn read_range(mut response: Response, range: Range<usize>, progress: &Progress) -> StoreResult<Bytes> {
    let (mut position, file_size) = match response.status() {
        StatusCode::OK if ignores_range(&response) => (0, response.content_length().map(|len| len as usize)),
        // rclone's S3 server sends a part under the status that means the whole.
        StatusCode::OK | StatusCode::PARTIAL_CONTENT => header(&response, CONTENT_RANGE.as_str())
            .and_then(parse_content_range)
            .ok_or_else(|| senseless("the server sent a part of the file, and did not say which"))?,
        status => return Err(senseless(format!("the server answered a read with {status}"))),
    };
    let end = range.end.min(file_size.unwrap_or(usize::MAX));
    if range.start >= end {
        return Ok(Bytes::new());
    }
    if position > range.start {
        return Err(senseless("the server sent another part of the file than was asked for"));
    }
    let is_end_marked = response.content_length().is_some() || response.headers().contains_key(TRANSFER_ENCODING);
    // Reading a reply to its end lets the connection be used again.
    let is_worth_draining = response.content_length().is_some_and(|len| len as usize <= end - position);
    let mut bytes = Vec::with_capacity(if file_size.is_some() { end - range.start } else { 0 });
    while position < end || is_worth_draining {
        let Some(chunk) = response.chunk().await.map_err(broken)? else { break };
        progress.note();
        let offset_in_chunk = |offset: usize| offset.saturating_sub(position).min(chunk.len());
        bytes.extend_from_slice(&chunk[offset_in_chunk(range.start)..offset_in_chunk(end)]);
        position += chunk.len();
    }
    if position < end && (file_size.is_some() || !is_end_marked) {
        return Err(senseless("the server sent less of the file than was asked for"));
    }
    Ok(bytes.into())
}
