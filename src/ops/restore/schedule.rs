//! Orders the chunks to be written by the blocks that hold them, so that each is decoded about once.

use std::sync::Arc;

use anyhow::{Result, anyhow};
use crossbeam_channel::Sender;

use super::Shared;
use super::write::{ChunkWrite, FileWriter, PendingFile, Place, Task};
use crate::format::tree::{Metadata, Piece};
use crate::format::{damage, ensure_intact};
use crate::index::BlockPlace;
use crate::repo::{Reader, parallel};

/// Chunks are ordered a window at a time. The first is small, so that writing starts at once.
const FIRST_WINDOW: usize = 1024;
const LAST_WINDOW: usize = 32_768;
/// A block that serves more chunks is shared out.
const TASK_WRITES: usize = 2048;

pub struct Scheduler<'a> {
    shared: &'a Shared<'a>,
    /// For the files that need no chunk.
    writer: FileWriter<'a>,
    /// Each with the block that most of its bytes come from.
    window: Vec<(BlockPlace, ChunkWrite)>,
    window_len: usize,
    tasks: Sender<Vec<Task>>,
}

/// Runs `plan`, and returns when all that it scheduled is written.
pub fn with_writers(shared: &Shared, plan: impl FnOnce(&mut Scheduler) -> Result<()>) -> Result<()> {
    let (tasks, queue) = crossbeam_channel::bounded::<Vec<Task>>(0);
    let start = || Ok((FileWriter::new(shared), shared.repo.reader()?));
    let run = |(writer, reader): &mut (FileWriter, Reader), task| writer.run(reader, task);
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| {
            parallel::for_each(shared.repo.files.parallel_reads(), queue.into_iter().flatten(), start, run).map(drop)
        });
        let mut scheduler =
            Scheduler { shared, writer: FileWriter::new(shared), window: Vec::new(), window_len: FIRST_WINDOW, tasks };
        let planned = plan(&mut scheduler).and_then(|()| scheduler.flush());
        drop(scheduler);
        parallel::join(writing).and(planned)
    })
}

impl Scheduler<'_> {
    pub fn add(&mut self, reader: &Reader, place: Place, metadata: Metadata, content: &[Piece]) -> Result<()> {
        let file = Arc::new(PendingFile::new(place, metadata, Piece::total_len(content)));
        for piece in reader.pieces(content, 0) {
            match piece.and_then(|(offset, piece)| self.write_for(reader, &file, offset, piece)) {
                Ok(write) => self.window.extend(write),
                Err(error) => {
                    file.fail(error);
                    break;
                }
            }
            if self.window.len() >= self.window_len {
                self.flush()?;
                reader.index.renew()?;
            }
        }
        self.writer.release(file, None)
    }

    fn write_for(
        &self,
        reader: &Reader,
        file: &Arc<PendingFile>,
        offset: u64,
        piece: Piece,
    ) -> Result<Option<(BlockPlace, ChunkWrite)>> {
        let Piece::Chunk { id, len, .. } = piece else {
            self.shared.repo.monitor().advance(piece.len());
            return Ok(None);
        };
        let best = |id| reader.index.copies(id).map(|copies| copies.into_iter().next());
        let copy = best(&id)?.ok_or_else(|| damage(format!("chunk {} is in no pack", id.short())))?;
        ensure_intact!(u64::from(copy.len) == len, "chunk {} has the wrong length", id.short());
        let first_base = copy.bases.first().map(best).transpose()?.flatten().filter(|base| base.is_whole());
        let block = first_base.as_ref().map_or(&copy.block, |base| &base.block).clone();
        Ok(Some((block, ChunkWrite { number: self.window.len(), file: file.clone(), offset, copy })))
    }

    fn flush(&mut self) -> Result<()> {
        // Stable, so that each file's chunks stay together and in order.
        self.window.sort_by_key(|(block, _)| block.key);
        let mut groups: Task = Vec::new();
        for (block, write) in self.window.drain(..) {
            match groups.last_mut() {
                Some((last, writes)) if last.key == block.key && writes.len() < TASK_WRITES => writes.push(write),
                _ => groups.push((block, vec![write])),
            }
        }
        let mut tasks = self.shared.repo.runs(groups, |(block, _)| block);
        // Each snapshot wrote its blocks in the order of the files. Keeping to that order, the blocks
        // that hold deltas and further bases are needed one after another, and stay in the cache.
        tasks.sort_by_key(|task| task[0].1[0].number);
        self.window_len = LAST_WINDOW.min(self.window_len * 2);
        self.tasks.send(tasks).map_err(|_| anyhow!("writing stopped early"))
    }
}
