//! Orders the chunks to be written by the blocks that hold them, so that each is decoded about once.
//!
//! Chunks gather in a window, in the order of their files. A full window is grouped by block, neighbouring blocks
//! are joined into tasks, and the tasks go to the writing threads.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, Sender};

use super::shared::Shared;
use super::write::{BlockWrites, ChunkWrite, FileWriter, PendingFile, Place, Task};
use crate::format::Id;
use crate::format::tree::{Metadata, Piece};
use crate::index::{BlobCopy, BlockPlace, View};
use crate::parallel;
use crate::repo::Reader;
use crate::repo::read::{Pieces, Stretch, not_in_any_pack, wrong_length};

/// The first window is small, so that writing starts at once. Each is twice the last, up to the largest.
const FIRST_WINDOW_CHUNKS: usize = 1024;
const LARGEST_WINDOW_CHUNKS: usize = 32_768;
/// A block that serves more chunks is shared out.
const MAX_WRITES_PER_BLOCK: usize = 2048;

pub struct Scheduler<'a> {
    shared: &'a Shared<'a>,
    /// Finishes the files that need no chunk, or whose chunks are all written by the time that they are planned.
    writer: FileWriter<'a>,
    /// Each chunk, with the block that most of its bytes come from.
    window: Vec<(BlockPlace, ChunkWrite)>,
    window_chunks: usize,
    tasks: Sender<Vec<Task>>,
}

/// Runs `plan`, and returns when all that it scheduled is written.
pub fn with_writers(shared: &Shared, plan: impl FnOnce(&mut Scheduler) -> Result<()>) -> Result<()> {
    let (tasks, queue) = crossbeam_channel::bounded(0);
    let scheduler = Scheduler {
        shared,
        writer: FileWriter::new(shared),
        window: Vec::new(),
        window_chunks: FIRST_WINDOW_CHUNKS,
        tasks,
    };
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| write_all(shared, queue));
        let planned = scheduler.plan_and_close(plan);
        // If writing fails, the planner learns only that it has stopped, so this error comes first.
        parallel::join(writing).and(planned)
    })
}

fn write_all(shared: &Shared, queue: Receiver<Vec<Task>>) -> Result<()> {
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
        self.send_window()
    }

    pub fn add(&mut self, reader: &Reader, place: Place, metadata: Metadata, content: &[Piece]) -> Result<()> {
        let file = Arc::new(PendingFile::new(place, metadata, Piece::total_len(content)));
        for piece in Pieces::new(reader, content, 0) {
            let added = piece.and_then(|(offset, stretch)| self.add_stretch(reader.index(), &file, offset, stretch));
            if let Err(error) = added {
                file.fail(error);
                break;
            }
            if self.window.len() >= self.window_chunks {
                self.send_window()?;
            }
        }
        self.writer.release(file, None)
    }

    fn add_stretch(&mut self, index: &View, file: &Arc<PendingFile>, offset: u64, stretch: Stretch) -> Result<()> {
        match stretch {
            Stretch::Chunk { id, len, .. } => {
                let copy = copy_to_read(index, &id, len)?;
                let block = main_block_of(index, &copy)?;
                self.window.push((block, ChunkWrite { position: self.window.len(), file: file.clone(), offset, copy }));
            }
            // What is never written stays a hole.
            Stretch::Hole { len } => self.shared.monitor().advance(len),
        }
        Ok(())
    }

    fn send_window(&mut self) -> Result<()> {
        let by_block = group_by_block(&mut self.window);
        let mut tasks = self.shared.repo.blocks.runs(by_block, |writes| &writes.block);
        // Each snapshot wrote its blocks in the order of the files. Keeping to that order, the blocks
        // that hold deltas and further bases are needed one after another, and stay in the cache.
        tasks.sort_by_key(|task| task[0].writes[0].position);
        self.window_chunks = LARGEST_WINDOW_CHUNKS.min(self.window_chunks * 2);
        self.tasks.send(tasks).map_err(|_| anyhow!("writing stopped early"))
    }
}

fn copy_to_read(index: &View, id: &Id, len: u64) -> Result<BlobCopy> {
    let copy = index.best_copy(id)?.ok_or_else(|| not_in_any_pack("chunk", id))?;
    if u64::from(copy.len) == len { Ok(copy) } else { Err(wrong_length(id)) }
}

/// The block that gives most of a chunk's bytes. For a delta, that is its first base's.
fn main_block_of(index: &View, copy: &BlobCopy) -> Result<BlockPlace> {
    if let Some(first_base) = copy.bases.first()
        && let Some(base) = index.best_copy(first_base)?
        && base.is_full()
    {
        return Ok(base.block);
    }
    Ok(copy.block.clone())
}

/// Empties the window.
fn group_by_block(window: &mut Vec<(BlockPlace, ChunkWrite)>) -> Vec<BlockWrites> {
    // Stable, so that each file's chunks stay together and in order.
    window.sort_by_key(|(block, _)| block.key);
    let mut groups: Vec<BlockWrites> = Vec::new();
    for (block, write) in window.drain(..) {
        match groups.last_mut() {
            Some(last) if last.block.key == block.key && last.writes.len() < MAX_WRITES_PER_BLOCK => {
                last.writes.push(write)
            }
            _ => groups.push(BlockWrites { block, writes: vec![write] }),
        }
    }
    groups
}
