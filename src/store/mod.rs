//! Named immutable files: on a local disk, in S3 or over SFTP.

mod aws_profile;
mod local;
mod location;
mod metered;
mod retry;
mod s3;
mod sftp;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;

pub use location::Location;
pub use metered::{Metered, Traffic};

/// Where unfinished files wait, under names that end in [`TEMP_SUFFIX`].
pub const TEMP_DIR: &str = "tmp";
pub const TEMP_SUFFIX: &str = ".cdcbak-tmp";

pub struct Listed {
    /// Relative to the listed directory.
    pub name: String,
    pub size: u64,
    /// Seconds since 1970, by the store's own clock.
    pub modified: i64,
}

pub trait Store: Send + Sync {
    /// Makes the root and these directories in it, where the store has directories.
    fn prepare(&self, dirs: &[&str]) -> Result<()>;

    /// The files in `dir` and in its subdirectories. A missing directory is empty.
    fn list(&self, dir: &str) -> Result<Vec<Listed>>;

    /// The part of `range` that the file has, or `None` if there is no such file.
    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>>;

    /// Puts the whole file there, durably, or leaves what was there.
    fn write(&self, name: &str, bytes: Bytes) -> Result<()>;

    /// Removing what is not there succeeds.
    fn remove(&self, name: &str) -> Result<()>;

    /// Whether the store has directories, and this one is not there.
    fn lacks_dir(&self, _dir: &str) -> Result<bool> {
        Ok(false)
    }

    /// Moves a file without reading it, where the store can. False if the file is still where it was.
    fn try_rename(&self, _from: &str, _to: &str) -> bool {
        false
    }
}

/// `ssh_command` is the program and its first arguments, in place of `ssh`.
pub fn connect(location: &Location, ssh_command: Option<&[String]>) -> Result<Arc<dyn Store>> {
    Ok(match location {
        Location::Local(root) => Arc::new(local::Local::new(root.clone())),
        Location::S3 { bucket, prefix } => Arc::new(retry::Retrying::new(s3::S3::new(bucket, prefix)?)),
        Location::Sftp(address) => Arc::new(retry::Retrying::new(sftp::SftpStore::new(address, ssh_command)?)),
    })
}

fn temp_name() -> Result<String> {
    Ok(format!("{TEMP_DIR}/{}{TEMP_SUFFIX}", hex::encode(crate::format::random_bytes::<16>()?)))
}

/// The directories that lead to `name`, outermost first.
fn parents(name: &str) -> impl Iterator<Item = &str> {
    name.match_indices('/').map(|(end, _)| &name[..end])
}

fn runtime() -> Result<tokio::runtime::Runtime> {
    Ok(tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?)
}

/// Runs a request that moves at most `bytes`. The time allowed grows with the size, so that a slow
/// line is not taken for a dead one.
fn with_deadline<T>(
    runtime: &tokio::runtime::Runtime,
    bytes: usize,
    request: impl Future<Output = Result<T>>,
) -> Result<T> {
    const SLOWEST_BYTES_PER_SECOND: usize = 8 << 10;
    let allowed = Duration::from_secs(120 + (bytes.min(40 << 20) / SLOWEST_BYTES_PER_SECOND) as u64);
    let timed_out = |_| Err(retry::Passing(format!("no answer in {} seconds", allowed.as_secs())).into());
    runtime.block_on(async { tokio::time::timeout(allowed, request).await.unwrap_or_else(timed_out) })
}
