//! Orders the chunks to be written by the blocks that hold them, so that each is decoded about once.
//!
//! Chunks gather in a window, in the order of their files. A full window is divided into tasks, which go to the
//! writing threads. What must be rebuilt of an unpacked file goes to them in slices, in order, since each needs a
//! stretch of its text whole.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, Sender};

use super::shared::Shared;
use super::window::{Take, Window};
use super::write::{FileWriter, PendingFile, Place, SliceWrite, Work};
use crate::format::Id;
use crate::format::tree::{Metadata, Piece};
use crate::index::{BlobCopy, View};
use crate::parallel;
use crate::repo::Reader;
use crate::repo::read::{Part, Parts, not_in_any_pack, wrong_length};

/// The first window is small, so that writing starts at once. Each is twice the last, up to the largest.
const FIRST_WINDOW_CHUNKS: usize = 1024;
const LARGEST_WINDOW_CHUNKS: usize = 16_384;
const SLICES_AT_ONCE: usize = 256;

pub struct Scheduler<'a> {
    shared: &'a Shared<'a>,
    /// Finishes the files that need no chunk, or whose chunks are all written by the time that they are planned.
    writer: FileWriter<'a>,
    window: Window,
    window_chunks: usize,
    slices: Vec<Work>,
    tasks: Sender<Vec<Work>>,
}

/// Runs `plan`, and returns when all that it scheduled is written.
pub fn with_writers(shared: &Shared, plan: impl FnOnce(&mut Scheduler) -> Result<()>) -> Result<()> {
    let (tasks, queue) = crossbeam_channel::bounded(0);
    let scheduler = Scheduler {
        shared,
        writer: FileWriter::new(shared),
        window: Window::default(),
        window_chunks: FIRST_WINDOW_CHUNKS,
        slices: Vec::new(),
        tasks,
    };
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| write_all(shared, queue));
        let planned = scheduler.plan_and_close(plan);
        // If writing fails, the planner learns only that it has stopped, so this error comes first.
        parallel::join(writing).and(planned)
    })
}

fn write_all(shared: &Shared, queue: Receiver<Vec<Work>>) -> Result<()> {
    let threads = shared.repo.files().parallel_reads();
    let start = || Ok((FileWriter::new(shared), shared.repo.reader()?));
    let tasks = queue.into_iter().flatten();
    parallel::for_each_with_state(threads, tasks, start, |(writer, reader), task| writer.run(reader, task))?;
    Ok(())
}

impl Scheduler<'_> {
    /// It takes the scheduler, since dropping that is what ends the writers' queue.
    fn plan_and_close(mut self, plan: impl FnOnce(&mut Scheduler) -> Result<()>) -> Result<()> {
        plan(&mut self)?;
        self.send_slices()?;
        self.send_window(Take::All)
    }

    pub fn add(&mut self, reader: &Reader, place: Place, metadata: Metadata, content: Vec<Piece>) -> Result<()> {
        let parts = Parts::new(reader, &content);
        let file = Arc::new(PendingFile::new(place, metadata, content));
        for part in parts {
            let added = part.and_then(|(offset, part)| self.add_part(reader, &file, offset, part));
            if let Err(error) = added {
                file.fail(error);
                break;
            }
            if self.window.new_chunks() >= self.window_chunks {
                let is_crowded = self.window.waiting_chunks() >= LARGEST_WINDOW_CHUNKS;
                self.send_window(if is_crowded { Take::All } else { Take::WellUsedBlocks })?;
            }
            if self.slices.len() >= SLICES_AT_ONCE {
                self.send_slices()?;
            }
        }
        self.writer.release(file, None)
    }

    fn add_part(&mut self, reader: &Reader, file: &Arc<PendingFile>, offset: u64, part: Part) -> Result<()> {
        let index = reader.index();
        match part {
            Part::Chunk { id, len } => {
                let copy = copy_to_read(index, &id, len)?;
                let chain = if copy.is_full() { None } else { index.best_chain(&copy)? };
                let blocks = &self.shared.repo.blocks;
                match &chain {
                    Some(chain) => chain.copies().for_each(|link| blocks.expect_read(&link.block)),
                    None => blocks.expect_read(&copy.block),
                }
                self.window.add(file.clone(), offset, copy, chain);
            }
            // What is never written stays a hole.
            Part::Hole { len } => self.shared.monitor().advance(len),
            Part::Slice(stored, slice) => {
                self.slices.push(Work::Slice(SliceWrite { file: file.clone(), stored, range: slice.range }));
            }
        }
        Ok(())
    }

    fn send_window(&mut self, take: Take) -> Result<()> {
        let tasks = self.window.take_tasks(&self.shared.repo.blocks, take);
        self.window_chunks = LARGEST_WINDOW_CHUNKS.min(self.window_chunks * 2);
        self.send(tasks.into_iter().map(Work::Chunks).collect())
    }

    fn send_slices(&mut self) -> Result<()> {
        let slices = std::mem::take(&mut self.slices);
        self.send(slices)
    }

    fn send(&self, work: Vec<Work>) -> Result<()> {
        self.tasks.send(work).map_err(|_| anyhow!("writing stopped early"))
    }
}

fn copy_to_read(index: &View, id: &Id, len: u64) -> Result<BlobCopy> {
    let copies = index.copies(id)?;
    if copies.is_empty() {
        return Err(not_in_any_pack("chunk", id));
    }
    // A forged copy may give another length than the true one.
    copies.into_iter().find(|copy| u64::from(copy.len) == len).ok_or_else(|| wrong_length(id))
}
