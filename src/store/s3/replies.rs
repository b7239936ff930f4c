//! What an S3 server's replies mean.

use jiff::Timestamp;
use quick_xml::Reader;
use quick_xml::events::Event;
use reqwest::StatusCode;
use serde::Deserialize;

use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::error::{StoreError, StoreResult};
use crate::store::remote::http::senseless;

const MOST_CHARACTERS_SHOWN: usize = 500;
/// What servers say of credentials that have run out or been replaced.
const STALE_KEY_CODES: [&str; 5] =
    ["ExpiredToken", "InvalidToken", "TokenRefreshRequired", "InvalidAccessKeyId", "SignatureDoesNotMatch"];
/// These come with a status that otherwise means a mistake of ours.
const TRANSIENT_CODES: [&str; 5] =
    ["RequestTimeout", "BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch", "SlowDown"];
const NO_ROOM_CODES: [&str; 3] = ["QuotaExceeded", "XMinioAdminBucketQuotaExceeded", "StorageQuotaExceeded"];

/// The rest of such a document may repeat the request, with its session token, so it is never shown.
#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase", default)]
struct ErrorDocument {
    code: String,
    message: String,
    region: Option<String>,
}

/// A reply that is not a success.
pub struct Refusal {
    pub status: StatusCode,
    /// Empty if the reply is not S3's own, but for instance a proxy's.
    pub code: String,
    pub message: String,
    /// Where the server says that the bucket is, if that is not where we looked.
    pub other_region: Option<String>,
}

impl Refusal {
    pub fn parse(status: StatusCode, body: &[u8]) -> Refusal {
        let ErrorDocument { code, message, region } = parse_xml("Error", body).unwrap_or_default();
        Refusal { status, code, message, other_region: region }
    }

    /// A bare 404 may come from a proxy that has lost its server, and says nothing of the key.
    pub fn is_no_such_key(&self) -> bool {
        self.status == StatusCode::NOT_FOUND && self.code == "NoSuchKey"
    }

    pub fn is_of_stale_keys(&self) -> bool {
        STALE_KEY_CODES.contains(&self.code.as_str())
    }

    /// Whether this may be how the server answers a header that it does not know.
    pub fn may_be_of_unknown_header(&self) -> bool {
        let is_bad_request = self.status == StatusCode::BAD_REQUEST && !self.is_of_stale_keys();
        is_bad_request || self.status == StatusCode::NOT_IMPLEMENTED || self.code == "NotImplemented"
    }

    pub fn into_error(self, bucket: &str) -> StoreError {
        let said = self.in_words();
        let code = self.code.as_str();
        if code == "NoSuchBucket" {
            return StoreError::lasting(Obstacle::Unreachable, format!("there is no bucket {bucket}; create it first"));
        }
        if NO_ROOM_CODES.contains(&code) {
            return StoreError::lasting(Obstacle::DiskFull, said);
        }
        if TRANSIENT_CODES.contains(&code) {
            return StoreError::transient(Obstacle::Unreachable, said);
        }
        match (self.status.as_u16(), &self.other_region) {
            (301 | 307 | 400, Some(region)) => {
                let advice = format!("the bucket is in another region; set AWS_REGION to {}", shown(region));
                StoreError::lasting(Obstacle::Unreachable, format!("{said}; {advice}"))
            }
            (300..=399, _) => {
                let advice = "a redirect to another host is never followed; set AWS_REGION or AWS_ENDPOINT_URL";
                StoreError::lasting(Obstacle::Unreachable, format!("{said}; {advice}"))
            }
            (status, _) if status == 401 || status == 403 || self.is_of_stale_keys() => StoreError::lasting(
                Obstacle::Denied,
                format!("access is denied: {said}; check the credentials, their policy and this computer's clock"),
            ),
            (404, _) => {
                let advice = "that does not say that a file is missing; check the endpoint";
                StoreError::transient(Obstacle::Unreachable, format!("{said}; {advice}"))
            }
            (408 | 409 | 429, _) => StoreError::transient(Obstacle::Unreachable, said),
            _ if self.status.is_client_error() || self.status == StatusCode::NOT_IMPLEMENTED => StoreError::other(said),
            (507, _) => StoreError::transient(Obstacle::DiskFull, said),
            _ => StoreError::transient(Obstacle::Unreachable, said),
        }
    }

    fn in_words(&self) -> String {
        let reason = format!("{} {}", self.code, self.message);
        match reason.trim() {
            "" => format!("the server says {}", self.status),
            reason => format!("the server says {} \"{}\"", self.status.as_u16(), shown(reason)),
        }
    }
}

fn shown(text: &str) -> String {
    escaped(text.chars().take(MOST_CHARACTERS_SHOWN).collect::<String>())
}

/// One page of a listing.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Page {
    #[serde(default)]
    pub contents: Vec<Object>,
    is_truncated: bool,
    /// `None` on the last page.
    pub next_continuation_token: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Object {
    pub key: String,
    pub size: u64,
    pub last_modified: Timestamp,
}

impl Page {
    /// Anything short of a whole page is an error, since it would otherwise pass for one with fewer files.
    pub fn parse(body: &[u8]) -> StoreResult<Page> {
        let Some(mut page) = parse_xml::<Page>("ListBucketResult", body) else {
            let refusal = Refusal::parse(StatusCode::OK, body);
            return Err(senseless(format!("the reply is not a whole listing; {}", refusal.in_words())));
        };
        page.next_continuation_token.take_if(|token| token.is_empty());
        if page.is_truncated && page.next_continuation_token.is_none() {
            let cause = "the server cut the listing short, and did not say how to go on; it must know ListObjectsV2";
            return Err(StoreError::lasting(Obstacle::Unreachable, cause));
        }
        Ok(page)
    }
}

/// `None` unless the body is a whole document whose outermost element is `root`.
fn parse_xml<T: for<'a> Deserialize<'a>>(root: &str, body: &[u8]) -> Option<T> {
    let mut reader = Reader::from_reader(body);
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) if element.local_name().as_ref() == root.as_bytes() => {
                reader.read_to_end(element.name()).ok()?;
                return quick_xml::de::from_reader(body).ok();
            }
            Event::Start(_) | Event::Empty(_) | Event::Eof => return None,
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGE: &str = "<?xml version=\"1.0\"?>\n<ListBucketResult xmlns=\"x\"><IsTruncated>false</IsTruncated>\
        <Contents><Key>a&amp;b</Key><LastModified>2026-01-01T00:00:00.000Z</LastModified><Size>3</Size></Contents>\
        <Name>b</Name>\
        <Contents><Key>c</Key><LastModified>2026-01-01T00:00:00Z</LastModified><Size>0</Size></Contents>\
        </ListBucketResult>";

    #[test]
    fn only_a_whole_page_is_a_listing() {
        let page = Page::parse(PAGE.as_bytes()).unwrap();
        assert_eq!(page.contents.iter().map(|object| &object.key).collect::<Vec<_>>(), ["a&b", "c"]);
        for len in 0..PAGE.len() {
            assert!(Page::parse(&PAGE.as_bytes()[..len]).is_err(), "{len}");
        }
        let changes = [("ListBucketResult", "html"), ("false", "true"), ("IsTruncated", "Other"), ("Size", "Other")];
        for (old, new) in changes {
            assert!(Page::parse(PAGE.replace(old, new).as_bytes()).is_err(), "{old}");
        }
    }
}
