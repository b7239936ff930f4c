//! The calls of rclone's remote-control API that the store needs, and what their errors mean.

use std::convert::Infallible;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{Either, select};
use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Method, Response, StatusCode};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};

use super::daemon::{Daemon, FS};
use crate::error::Obstacle;
use crate::format::escaped;
use crate::store::error::{StoreError, StoreResult};
use crate::store::remote::Progress;
use crate::store::remote::http::{self, broken, read_body, senseless};

const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/');
/// A listing takes some 250 bytes for each file.
const MOST_REPLY_BYTES: usize = 2 << 30;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

/// rclone passes on each back end's own words. What is not known here is taken to be a passing trouble.
const LASTING: [(&str, Obstacle); 12] = [
    ("didn't find section in config file", Obstacle::Unreachable),
    ("didn't find backend", Obstacle::Unreachable),
    ("is a file not a directory", Obstacle::Unreachable),
    ("permission denied", Obstacle::Denied),
    ("read-only file system", Obstacle::Denied),
    ("can't modify or delete", Obstacle::Denied),
    ("401 unauthorized", Obstacle::Denied),
    ("403 forbidden", Obstacle::Denied),
    ("invalid_grant", Obstacle::Denied),
    ("no space left", Obstacle::DiskFull),
    ("insufficient storage", Obstacle::DiskFull),
    ("storagequotaexceeded", Obstacle::DiskFull),
];

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Backend {
    root: PathBuf,
    pub features: Features,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase", default)]
pub struct Features {
    /// Such storage shows an upload whole or not at all, and has neither directories nor a cheap move.
    pub bucket_based: bool,
    pub can_have_empty_directories: bool,
    is_local: bool,
}

impl Backend {
    /// The repository's directory, if it is on this host and its files are stored as they are.
    pub fn local_dir(&self) -> Option<&Path> {
        (self.features.is_local && self.root.is_absolute()).then_some(&self.root)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Item {
    /// From the root of the repository.
    pub path: String,
    /// Negative where it is not known.
    pub size: i64,
    pub mod_time: Timestamp,
    pub is_dir: bool,
}

pub struct Api<'a> {
    pub daemon: &'a Daemon,
    pub progress: &'a Progress,
}

impl Api<'_> {
    pub async fn backend(&self) -> StoreResult<Backend> {
        self.call("operations/fsinfo", json!({ "fs": FS })).await?.ok_or_else(not_found)
    }

    pub async fn stat(&self, name: &str) -> StoreResult<Option<Item>> {
        #[derive(Deserialize)]
        struct Stat {
            item: Option<Item>,
        }
        let input = json!({ "fs": FS, "remote": name, "opt": { "noMimeType": true } });
        Ok(self.call::<Stat>("operations/stat", input).await?.and_then(|stat| stat.item))
    }

    /// `None` if the directory was not found, or one in it.
    pub async fn list(&self, dir: &str) -> StoreResult<Option<Vec<Item>>> {
        #[derive(Deserialize)]
        struct Listing {
            list: Vec<Item>,
        }
        let input = json!({ "fs": FS, "remote": dir, "opt": { "recurse": true, "noMimeType": true } });
        Ok(self.call_watched::<Listing>("operations/list", input).await?.map(|listing| listing.list))
    }

    pub async fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        let path = utf8_percent_encode(&format!("[{FS}]/{name}"), IN_PATH).to_string();
        let request = self.daemon.request(Method::GET, &path).header("range", http::range_header(&range));
        match self.unless_absent(request.send().await.map_err(broken)?).await {
            Ok(Some(response)) => http::read_range(response, range, self.progress).await.map(Some),
            Ok(None) => Ok(None),
            // Most back ends refuse a range that starts beyond the end, and rclone does not pass their reason on.
            Err(_) if self.has_at_most(name, range.start).await => Ok(Some(Bytes::new())),
            Err(error) => Err(error),
        }
    }

    async fn has_at_most(&self, name: &str, bytes: usize) -> bool {
        let Ok(Some(item)) = self.stat(name).await else { return false };
        !item.is_dir && usize::try_from(item.size).is_ok_and(|size| size <= bytes)
    }

    /// Returns once the back end has the file, and rclone has compared its size and, where it can, its hash.
    pub async fn upload(&self, local_dir: &Path, local_name: &str, name: &str) -> StoreResult<()> {
        // The caller chooses the name under which a file is written, so rclone needs no temporary one of its own.
        let config = json!({ "IgnoreTimes": true, "Inplace": true });
        let local_dir = local_dir.to_string_lossy();
        let input =
            json!({ "srcFs": local_dir, "srcRemote": local_name, "dstFs": FS, "dstRemote": name, "_config": config });
        self.call_watched::<IgnoredAny>("operations/copyfile", input).await?.map(drop).ok_or_else(not_found)
    }

    /// rclone first removes a file that is in the way.
    pub async fn rename(&self, from: &str, to: &str) -> StoreResult<()> {
        let config = json!({ "IgnoreTimes": true });
        let input = json!({ "srcFs": FS, "srcRemote": from, "dstFs": FS, "dstRemote": to, "_config": config });
        self.call_watched::<IgnoredAny>("operations/movefile", input).await?.map(drop).ok_or_else(not_found)
    }

    pub async fn remove(&self, name: &str) -> StoreResult<()> {
        self.call::<IgnoredAny>("operations/deletefile", json!({ "fs": FS, "remote": name })).await.map(drop)
    }

    pub async fn make_dir(&self, dir: &str) -> StoreResult<()> {
        let made = self.call::<IgnoredAny>("operations/mkdir", json!({ "fs": FS, "remote": dir })).await?;
        made.map(drop).ok_or_else(not_found)
    }

    /// For a call that may take long. Its reply comes only at the end, so rclone is asked how far it is meanwhile.
    async fn call_watched<T: DeserializeOwned>(&self, call: &str, mut input: Value) -> StoreResult<Option<T>> {
        let group = crate::format::nonce()?;
        input["_group"] = group.clone().into();
        match select(pin!(self.call(call, input)), pin!(self.watch(&group))).await {
            Either::Left((answer, _)) => answer,
            Either::Right((never, _)) => match never {},
        }
    }

    async fn watch(&self, group: &str) -> Infallible {
        #[derive(Default, PartialEq, Deserialize)]
        #[serde(default)]
        struct Done {
            bytes: i64,
            listed: i64,
        }
        // That rclone answers these calls is no progress.
        let aside = Api { daemon: self.daemon, progress: &Progress::default() };
        let mut last = Done::default();
        loop {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            if let Ok(Some(done)) = aside.call::<Done>("core/stats", json!({ "group": group })).await
                && done != last
            {
                self.progress.note();
                last = done;
            }
        }
    }

    /// `None` if rclone says that the file or directory is not there.
    async fn call<T: DeserializeOwned>(&self, call: &str, input: Value) -> StoreResult<Option<T>> {
        let request = self.daemon.request(Method::POST, call).header("content-type", "application/json");
        let response = request.body(input.to_string()).send().await.map_err(broken)?;
        let Some(response) = self.unless_absent(response).await? else { return Ok(None) };
        let body = read_body(response, MOST_REPLY_BYTES, self.progress).await?;
        serde_json::from_slice(&body).map(Some).map_err(|error| senseless(format!("rclone's reply is odd: {error}")))
    }

    async fn unless_absent(&self, response: Response) -> StoreResult<Option<Response>> {
        #[derive(Deserialize)]
        struct Refusal {
            error: String,
        }
        let status = response.status();
        if status.is_success() {
            return Ok(Some(response));
        }
        let body = read_body(response, MOST_REPLY_BYTES, self.progress).await?;
        let Ok(Refusal { error }) = serde_json::from_slice(&body) else {
            return Err(senseless(format!("rclone could not read from its remote, and says {status}")));
        };
        if status == StatusCode::NOT_FOUND
            && ["object not found", "directory not found"].iter().any(|end| error.ends_with(end))
        {
            return Ok(None);
        }
        let said = format!("rclone says: {}", escaped(&error));
        match LASTING.into_iter().find(|(words, _)| error.to_lowercase().contains(words)) {
            Some((_, obstacle)) => Err(StoreError::lasting(obstacle, said)),
            None => Err(StoreError::transient(Obstacle::Unreachable, said)),
        }
    }
}

/// A prune that ran while this process slept may have cleared its unfinished file, so this is worth another try.
fn not_found() -> StoreError {
    StoreError::transient(Obstacle::Unreachable, "rclone says that the file or its directory was not found")
}
