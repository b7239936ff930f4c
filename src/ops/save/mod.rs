//! The pipeline that makes a tree, shared by every operation that saves a snapshot.
//!
//! A producer names entries in order through a [`Feed`]. Workers read, chunk and store files a batch
//! at a time, and share out the segments of large ones. An assembler takes the batches in their
//! order and writes the directories. Bounded queues between them bound memory.

mod assemble;
mod feed;
mod publish;
mod worker;

use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Error, Result};
use crossbeam_channel::bounded;

pub use feed::{Feed, FileJob, Fingerprint, stamp};
pub use publish::Outcome;
pub use worker::{Content, SavedFile, Unreadable, Worker};

use crate::chunker::{Chunker, Params};
use crate::format::snapshot::Snapshot;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::fs::system::cores;
use crate::repo::{Repository, StoredSnapshot, WriteOptions, Written, parallel};

pub struct Plan<'a> {
    /// What is unchanged since this snapshot is not read again, and what changed finds its bases there.
    pub parent: Option<&'a StoredSnapshot>,
    pub chunker: Params,
    pub write: WriteOptions,
    pub reread: bool,
    /// Keeps the file caches of unrelated jobs apart: those of a kind, and those that share a directory above their sources.
    pub cache_scope: &'a str,
    pub job_name: String,
}

impl<'a> Plan<'a> {
    /// For a tree that comes from the snapshot `record`, and not from disk.
    pub fn derived(
        parent: Option<&'a StoredSnapshot>,
        record: &Snapshot,
        write: WriteOptions,
        cache_scope: &'a str,
    ) -> Plan<'a> {
        Plan { parent, chunker: record.chunker, write, reread: false, cache_scope, job_name: job_name(&record.sources) }
    }
}

/// Entries other than directories, by how they compare with the parent's.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub new: u64,
    pub changed: u64,
    pub unchanged: u64,
}

pub struct Built {
    pub root: Entry,
    pub counts: Counts,
    /// Files that could not be read, or not cleanly.
    pub problems: u64,
    pub read_bytes: u64,
    pub written: Written,
}

/// What all the pipeline's threads share.
pub struct Shared<'a> {
    repo: &'a Repository,
    chunker: Chunker,
    problems: AtomicU64,
    read_bytes: AtomicU64,
}

impl Shared<'_> {
    fn problem(&self, error: &Error) {
        self.problems.fetch_add(1, Ordering::Relaxed);
        self.repo.monitor().warn_of(error);
    }
}

impl Repository {
    /// Stores the tree that `produce` describes, without making a snapshot of it.
    pub(crate) fn build<'a>(
        &self,
        plan: &Plan,
        produce: impl FnOnce(&mut Feed<'_, 'a>) -> Result<()>,
    ) -> Result<Built> {
        let shared = Shared {
            repo: self,
            chunker: self.files.keys.chunker(plan.chunker)?,
            problems: 0.into(),
            read_bytes: 0.into(),
        };
        let ((root, counts), written) = self.write(plan.write, |writer| {
            std::thread::scope(|scope| {
                let (jobs, job_queue) = bounded(cores());
                let (order, order_queue) = bounded(8 + 4 * cores());
                let help = bounded(cores());
                let assembler = scope.spawn(|| assemble::run(writer.sink()?, order_queue));
                let spawn_worker = |_| {
                    let (shared, help, job_queue) = (&shared, help.clone(), job_queue.clone());
                    scope.spawn(move || Worker::new(shared, writer.sink()?, help).run(job_queue))
                };
                let workers: Vec<_> = (0..cores()).map(spawn_worker).collect();
                drop(job_queue);

                let feed =
                    writer.sink().and_then(|sink| Feed::new(plan, Worker::new(&shared, sink, help), jobs, order));
                let produced = feed.and_then(|mut feed| produce(&mut feed).and_then(|()| feed.finish()));
                let mut results: Vec<_> = workers.into_iter().map(parallel::join).chain([produced]).collect();
                let assembled = parallel::join(assembler).map_err(|error| results.push(Err(error)));
                // When one stage fails the others merely stop, so the first real error is the cause.
                results.sort_by_key(|result| result.as_ref().is_err_and(|error| error.is::<Stopped>()));
                results.into_iter().collect::<Result<()>>()?;
                assembled.map_err(|()| Stopped.into())
            })
        })?;
        Ok(Built {
            root,
            counts,
            problems: shared.problems.into_inner(),
            read_bytes: shared.read_bytes.into_inner(),
            written,
        })
    }
}

/// Another stage of the pipeline has gone.
#[derive(Debug, thiserror::Error)]
#[error("saving stopped early")]
struct Stopped;

pub(super) fn job_name(sources: &[RawPath]) -> String {
    Id::of(&sources.iter().map(RawPath::as_bytes).collect::<Vec<_>>().join(&0)).short()
}
