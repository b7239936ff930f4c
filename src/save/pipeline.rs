//! Starting the pipeline's threads, and gathering what they end with.

use std::thread::{Scope, ScopedJoinHandle};

use anyhow::{Error, Result};
use crossbeam_channel::{Receiver, Sender, bounded};

use super::assemble::{self, Counts};
use super::batch::{self, BatchJob};
use super::feed::{Feed, Outlets};
use super::items::Stopped;
use super::parent_losses::ParentLosses;
use super::plan::Plan;
use super::worker::{Shared, Task, Worker};
use crate::format::tree::Entry;
use crate::index::Index;
use crate::parallel;
use crate::parallel::cores;
use crate::repo::write::{Sink, Writer};
use crate::repo::{Repository, Written};

/// More would only take memory: workers take them as fast as they come, or else are all busy.
const MOST_WAITING_SEGMENTS: usize = 4;

/// A stored tree that is not yet a snapshot.
pub struct Built {
    pub root: Entry,
    pub counts: Counts,
    /// Files that could not be read, or not cleanly.
    pub problems: u64,
    pub read_bytes: u64,
    pub written: Written,
}

/// Stores the tree that `produce` describes.
pub fn build<'a>(
    repo: &Repository,
    plan: &Plan,
    produce: impl FnOnce(&mut Feed<'_, 'a>) -> Result<()>,
) -> Result<Built> {
    let shared = Shared {
        chunker: repo.storage.keys.chunker(plan.chunker)?,
        unpack_rules: plan.unpack_rules(repo.format()),
        parent_losses: ParentLosses::new(plan.parent),
        problems: 0.into(),
        read_bytes: 0.into(),
    };
    let ((root, counts), written) = repo.write(plan.write, |writer| {
        let pipeline = Pipeline { writer, index: repo.index(), shared: &shared };
        pipeline.run(plan, produce)
    })?;
    Ok(Built {
        root,
        counts,
        problems: shared.problems.into_inner(),
        read_bytes: shared.read_bytes.into_inner(),
        written,
    })
}

#[derive(Clone, Copy)]
struct Pipeline<'w> {
    writer: &'w Writer<'w>,
    index: &'w Index,
    shared: &'w Shared,
}

type SegmentQueue = (Sender<Task>, Receiver<Task>);

impl<'w> Pipeline<'w> {
    /// Each stage ends when the queue that feeds it does, so none may be kept open here.
    fn run<'a>(self, plan: &Plan, produce: impl FnOnce(&mut Feed<'_, 'a>) -> Result<()>) -> Result<(Entry, Counts)> {
        let (to_workers, jobs) = bounded(cores());
        let (to_assembler, batches) = bounded(8 + 4 * cores());
        let segments = bounded(cores().min(MOST_WAITING_SEGMENTS));
        std::thread::scope(|scope| {
            let assembler = scope.spawn(move || assemble::run(Sink::new(self.writer)?, plan, self.index, batches));
            let workers = self.start_workers(scope, jobs, &segments);
            let produced = self.run_producer(plan, segments, Outlets { to_workers, to_assembler }, produce);

            let mut errors: Vec<Error> =
                workers.into_iter().filter_map(|worker| parallel::join(worker).err()).collect();
            match (produced, parallel::join(assembler)) {
                (Ok(removed), Ok((root, counts))) if errors.is_empty() => {
                    return Ok((root, Counts { removed, ..counts }));
                }
                (produced, assembled) => errors.extend(produced.err().into_iter().chain(assembled.err())),
            }
            Err(first_cause(errors))
        })
    }

    fn start_workers<'s, 'a: 's>(
        self,
        scope: &'s Scope<'s, '_>,
        jobs: Receiver<BatchJob<'a>>,
        segments: &SegmentQueue,
    ) -> Vec<ScopedJoinHandle<'s, Result<()>>>
    where
        'w: 's,
    {
        let mut workers = Vec::new();
        for _ in 0..cores() {
            let jobs = jobs.clone();
            let segments = segments.clone();
            workers.push(scope.spawn(move || batch::work_through(self.new_worker(segments)?, jobs)));
        }
        workers
    }

    /// Returns how many of the parent's files are removed.
    fn run_producer<'a>(
        self,
        plan: &Plan,
        segments: SegmentQueue,
        outlets: Outlets<'a>,
        produce: impl FnOnce(&mut Feed<'_, 'a>) -> Result<()>,
    ) -> Result<u64> {
        let mut feed = Feed::new(plan, self.new_worker(segments)?, outlets)?;
        produce(&mut feed)?;
        feed.finish()
    }

    fn new_worker(self, segments: SegmentQueue) -> Result<Worker<'w>> {
        Ok(Worker::new(self.shared, Sink::new(self.writer)?, segments))
    }
}

/// When one stage fails the others merely stop, so the first real error is the cause.
fn first_cause(errors: Vec<Error>) -> Error {
    errors.into_iter().find(|error| !error.is::<Stopped>()).unwrap_or_else(|| Stopped.into())
}
