//! A store on any remote of the user's own rclone.

mod api;
mod daemon;
mod upload;

use std::collections::HashSet;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use tokio::runtime::Runtime;

use super::address::{Address, ConnectOptions, Kind};
use super::error::{StoreError, StoreResult};
use super::interface::{Capabilities, Created, Listed, Store};
use super::remote::http::senseless;
use super::remote::{Deadline, KeptConnection, Progress, Requests, runtime};
use crate::format::escaped;
use crate::fs::mounts;
use api::{Api, Backend, Item};
use daemon::Daemon;

pub const KIND: Kind = Kind { prefix: "rclone:", form: "rclone:REMOTE:path", parse };

/// rclone waits five minutes for a silent server, and longer for one that tells it to slow down.
const EXTRA_SILENCE: Duration = Duration::from_secs(480);

/// `REMOTE:path`.
struct RcloneAddress(String);

fn parse(text: &str) -> Result<Arc<dyn Address>> {
    // A colon at the start names a back end, in place of a remote of the config.
    let (remote, _) = text.strip_prefix(':').unwrap_or(text).split_once(':').context("the location names no remote")?;
    ensure!(!remote.contains(','), "a remote's options may be secret, so give them in rclone's config or variables");
    ensure!(!remote.is_empty() && !remote.contains('/'), "the location names no remote");
    let without_slash = text.trim_end_matches('/');
    // `REMOTE:/` and `REMOTE:` may be two places.
    Ok(Arc::new(RcloneAddress(if without_slash.ends_with(':') { text } else { without_slash }.into())))
}

impl fmt::Display for RcloneAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rclone:{}", escaped(&self.0))
    }
}

impl Address for RcloneAddress {
    fn connect(&self, options: &ConnectOptions) -> Result<Arc<dyn Store>> {
        let requests = Requests::new(self, options);
        Ok(Arc::new(Rclone {
            remote: self.0.clone(),
            requests,
            session: KeptConnection::unopened(),
            runtime: runtime()?,
        }))
    }
}

struct Session {
    daemon: Daemon,
    backend: Backend,
}

struct Rclone {
    remote: String,
    requests: Requests,
    session: KeptConnection<Session>,
    runtime: Runtime,
}

impl Rclone {
    /// After a passing trouble rclone is started afresh, since it may have ended or be stuck.
    fn run<T>(&self, verb: &str, name: &str, calls: impl AsyncFn(&Api, &Backend) -> StoreResult<T>) -> StoreResult<T> {
        self.requests.run(verb, name, |deadline| {
            deadline.allow_extra_silence(EXTRA_SILENCE);
            let session = self.session(deadline)?;
            let api = Api { daemon: &session.daemon, progress: &Progress::default() };
            let result = deadline.wait_for(&self.runtime, api.progress, calls(&api, &session.backend));
            self.session.drop_if_broken(&session, &result);
            result
        })
    }

    fn session(&self, deadline: &mut Deadline) -> StoreResult<Arc<Session>> {
        self.session.get_or_open(|| {
            let daemon = Daemon::start(&self.remote, deadline)?;
            let api = Api { daemon: &daemon, progress: &Progress::default() };
            let backend = deadline.wait_for(&self.runtime, api.progress, api.backend())?;
            Ok(Session { daemon, backend })
        })
    }
}

async fn list_whole(api: &Api<'_>, dir: &str) -> StoreResult<Vec<Item>> {
    let Some(items) = api.list(dir).await? else {
        let is_missing = api.stat(dir).await?.is_none();
        return if is_missing { Ok(Vec::new()) } else { Err(senseless("rclone could not list all of it")) };
    };
    // Google Drive lets two hosts each make a directory of one name, and rclone then reads from only one of them.
    let mut dirs = HashSet::new();
    if let Some(twin) = items.iter().find(|item| item.is_dir && !dirs.insert(&item.path)) {
        let path = escaped(&twin.path);
        return Err(StoreError::other(format!("there are two directories {path}; merge them with `rclone dedupe`")));
    }
    Ok(items)
}

impl Store for Rclone {
    fn capabilities(&self) -> StoreResult<Capabilities> {
        self.run("reach", "", async |_, backend| {
            let may_cache_listings = backend.local_dir().is_some_and(mounts::may_cache_listings);
            Ok(Capabilities { may_cache_listings, ..Capabilities::default() })
        })
    }

    fn prepare(&self, dirs: &[&str]) -> StoreResult<()> {
        self.run("create", "", async |api, _| {
            for dir in dirs {
                api.make_dir(dir).await?;
            }
            Ok(())
        })
    }

    fn list(&self, dir: &str, found: &mut dyn FnMut(Listed)) -> StoreResult<()> {
        let prefix = format!("{dir}/");
        let mut names = HashSet::new();
        for item in self.run("list", dir, async |api, _| list_whole(api, dir).await)? {
            // An upload that was repeated may have left two files of one name, and of the same bytes.
            if let Some(name) = item.path.strip_prefix(&prefix)
                && !item.is_dir
                && names.insert(name.to_owned())
            {
                found(Listed { name: name.into(), size: item.size.max(0) as u64, modified: item.mod_time.as_second() });
            }
        }
        Ok(())
    }

    fn read(&self, name: &str, range: Range<usize>) -> StoreResult<Option<Bytes>> {
        self.run("read", name, async |api, _| api.read(name, range.clone()).await)
    }

    fn write(&self, name: &str, bytes: Bytes) -> StoreResult<()> {
        self.run("write", name, async |api, backend| upload::put(api, backend, name, &bytes).await)
    }

    /// rclone has no write that fails if the name is taken, so a short race is left.
    fn create(&self, name: &str, bytes: Bytes) -> StoreResult<Created> {
        if self.read(name, 0..1)?.is_some() {
            return Ok(Created::Before);
        }
        self.write(name, bytes).map(|()| Created::Now)
    }

    fn remove(&self, name: &str) -> StoreResult<()> {
        self.run("remove", name, async |api, _| api.remove(name).await)
    }

    fn lacks_dir(&self, dir: &str) -> StoreResult<bool> {
        self.run("list", dir, async |api, backend| {
            Ok(backend.features.can_have_empty_directories && api.stat(dir).await?.is_none())
        })
    }
}
