//! What the remote stores share: running a request, and saying why it failed.

use std::time::Duration;

use anyhow::{Error, Result};
use tokio::runtime::{Builder, Runtime};

use crate::error::{Obstacle, explain};

/// A listing has no size to go by; this allows it some ten minutes.
pub const LISTING_BYTES: usize = 4 << 20;

/// A failure that may not happen again, so that the request is worth repeating.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Transient {
    cause: String,
    /// What it amounts to if it lasts.
    obstacle: Obstacle,
}

/// A failure that would happen again.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub struct Lasting {
    cause: String,
    obstacle: Obstacle,
}

pub fn transient(obstacle: Obstacle, cause: impl Into<String>) -> Error {
    Transient { cause: cause.into(), obstacle }.into()
}

pub fn lasting(obstacle: Obstacle, cause: impl Into<String>) -> Error {
    Lasting { cause: cause.into(), obstacle }.into()
}

/// Says what could not be done to which URL, as a [`Failure`](crate::Failure) if the obstacle is known.
pub fn failed(error: Error, verb: &str, url: &str) -> Error {
    let obstacle = match error.downcast_ref::<Transient>() {
        Some(transient) => Some(transient.obstacle),
        None => error.downcast_ref::<Lasting>().map(|lasting| lasting.obstacle),
    };
    explain(error, obstacle, url, format!("cannot {verb} {url}"))
}

pub fn runtime() -> Result<Runtime> {
    Ok(Builder::new_multi_thread().worker_threads(2).enable_all().build()?)
}

/// Runs a request that moves at most `bytes`. The time allowed grows with the size, so that a slow
/// line is not taken for a dead one.
pub fn with_deadline<T>(runtime: &Runtime, bytes: usize, request: impl Future<Output = Result<T>>) -> Result<T> {
    const SLOWEST_BYTES_PER_SECOND: usize = 8 << 10;
    const BASE_SECONDS: u64 = 120;
    const MOST_BYTES_COUNTED: usize = 40 << 20;
    let seconds = BASE_SECONDS + (bytes.min(MOST_BYTES_COUNTED) / SLOWEST_BYTES_PER_SECOND) as u64;
    let answer = runtime.block_on(async { tokio::time::timeout(Duration::from_secs(seconds), request).await });
    answer.unwrap_or_else(|_| Err(transient(Obstacle::Unreachable, format!("no answer in {seconds} seconds"))))
}
