//! How restic writes hashes, bytes, times and whole documents.

use std::cell::RefCell;
use std::fmt;
use std::io::Read;

use anyhow::Result;
use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::civil::{DateTime, datetime};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use zstd::bulk::Decompressor;

use crate::format::tree::Time;
use crate::format::{damage, ensure_intact};
use crate::units::Size;

/// Of an index or a snapshot. restic keeps index files to a few MB.
pub const MAX_DOCUMENT_BYTES: usize = 256 << 20;

thread_local! {
    /// To make one takes longer than to decompress a small blob.
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// A SHA-256 hash, which names a blob or a file.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    pub fn of(bytes: &[u8]) -> Hash {
        let mut hash = [0; 32];
        hash.copy_from_slice(digest(&SHA256, bytes).as_ref());
        Hash(hash)
    }

    fn from_hex(text: &str) -> Option<Hash> {
        let mut hash = [0; 32];
        hex::decode_to_slice(text, &mut hash).ok()?;
        Some(Hash(hash))
    }

    /// `None` for a file that restic did not name, such as an unfinished one.
    pub fn in_name(file: &str) -> Option<Hash> {
        Hash::from_hex(file.rsplit('/').next()?)
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl<'de> Deserialize<'de> for Hash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Hash, D::Error> {
        Hash::from_hex(<&str>::deserialize(deserializer)?).ok_or_else(|| D::Error::custom("an id is no hash"))
    }
}

/// Bytes, which Go writes in base64, or as `null` if there are none.
#[derive(Default)]
pub struct Base64(pub Vec<u8>);

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Base64, D::Error> {
        let text = Option::<String>::deserialize(deserializer)?.unwrap_or_default();
        BASE64_STANDARD.decode(text).map(Base64).map_err(D::Error::custom)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Rfc3339(pub Time);

impl<'de> Deserialize<'de> for Rfc3339 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Rfc3339, D::Error> {
        parse_time(<&str>::deserialize(deserializer)?)
            .map(Rfc3339)
            .ok_or_else(|| D::Error::custom("a time is malformed"))
    }
}

/// A `Timestamp` would refuse the last day of the year 9999, which is where restic puts all later times.
fn parse_time(text: &str) -> Option<Time> {
    let (local, offset_seconds) = match text.strip_suffix('Z') {
        Some(local) => (local, 0),
        None => {
            let (local, offset) = text.split_at_checked(text.len().checked_sub("+00:00".len())?)?;
            let (hours, minutes) = offset.strip_prefix(['+', '-'])?.split_once(':')?;
            let seconds = 3600 * i64::from(hours.parse::<u8>().ok()?) + 60 * i64::from(minutes.parse::<u8>().ok()?);
            (local, if offset.starts_with('-') { -seconds } else { seconds })
        }
    };
    let since_1970 = local.parse::<DateTime>().ok()?.duration_since(datetime(1970, 1, 1, 0, 0, 0, 0));
    Some(Time::from_nanos(since_1970.as_nanos() - i128::from(offset_seconds) * 1_000_000_000))
}

pub fn parse_json<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json).map_err(|error| damage(format!("its JSON is malformed: {error}")))
}

/// For an index or a snapshot, which version 2 may have compressed.
pub fn parse_document<T: DeserializeOwned>(plain: &[u8]) -> Result<T> {
    match plain {
        [b'{' | b'[', ..] => parse_json(plain),
        [2, frame @ ..] => parse_json(&decompress(frame, MAX_DOCUMENT_BYTES)?),
        _ => Err(damage("it has an unknown encoding")),
    }
}

/// Memory grows with what the frame gives, whatever it claims.
pub fn decompress(frame: &[u8], max_bytes: usize) -> Result<Vec<u8>> {
    /// Up to this, it is quicker to set all the room aside at once.
    const USUAL_BLOB_BYTES: usize = 8 << 20;
    let malformed = |error| damage(format!("it cannot be decompressed: {error}"));
    if max_bytes <= USUAL_BLOB_BYTES {
        return DECOMPRESSOR
            .with_borrow_mut(|decompressor| decompressor.decompress(frame, max_bytes))
            .map_err(malformed);
    }
    let mut plain = Vec::new();
    zstd::Decoder::with_buffer(frame)?.take(max_bytes as u64 + 1).read_to_end(&mut plain).map_err(malformed)?;
    ensure_intact!(plain.len() <= max_bytes, "it is over the limit of {}", Size(max_bytes as u64));
    Ok(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_have_their_zone_and_their_nanoseconds_in_every_year() {
        for (text, seconds, nanos) in [
            ("1970-01-01T01:00:00.000000007+01:00", 0, 7),
            ("1969-12-31T20:29:58.5-03:30", -2, 500_000_000),
            ("0001-01-01T00:00:00Z", -62_135_596_800, 0),
            ("9999-12-31T23:59:59Z", 253_402_300_799, 0),
        ] {
            assert_eq!(parse_time(text), Some(Time { seconds, nanos }), "{text}");
        }
        assert_eq!(["", "Z", "2020-01-01T00:00:00", "ééé"].map(parse_time), [None; 4]);
    }
}
