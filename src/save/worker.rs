//! Chunking and storing a file's content. The segments of a large file are shared out among the workers.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Error, Result};
use crossbeam_channel::{Receiver, Sender, bounded, select_biased};

use super::items::Stopped;
use super::last_version::LastVersion;
use super::parent_losses::ParentLosses;
use super::unpack_rules::UnpackRules;
use crate::chunker::{Chunk, Chunker, Segment};
use crate::format::tree::Piece;
use crate::format::{Id, RawPath};
use crate::fs::DirCache;
use crate::monitor::Monitor;
use crate::repo::write::{Lane, ListWriter, Sink};
use crate::warning::Warning;

/// Reading the source failed, as opposed to writing the repository.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Unreadable(#[from] pub io::Error);

/// What all the workers share.
pub struct Shared {
    pub chunker: Chunker,
    pub unpack_rules: UnpackRules,
    pub parent_losses: ParentLosses,
    /// Files that could not be read, or not cleanly.
    pub problems: AtomicU64,
    pub read_bytes: AtomicU64,
}

/// A segment of a large file, for whichever worker is free.
pub struct Task {
    segment: Segment,
    lane: Lane,
    /// For each of its chunks.
    hints: Vec<Vec<Id>>,
    reply: Sender<Vec<Piece>>,
}

/// A file's content while it is being stored.
pub struct Content {
    last_version: LastVersion,
    pub lane: Lane,
    len: u64,
    /// Where the bytes start that are being chunked.
    chunked_from: u64,
    list: ListWriter,
    /// The segments that are with other workers, in order.
    waiting: VecDeque<Receiver<Vec<Piece>>>,
}

impl Content {
    /// `old` is the file's last version, if it has one.
    pub fn new(old: &[Piece]) -> Content {
        Content {
            last_version: LastVersion::new(old),
            lane: Lane::Data,
            len: 0,
            chunked_from: 0,
            list: ListWriter::default(),
            waiting: VecDeque::new(),
        }
    }

    pub fn len(&self) -> u64 {
        self.len
    }
}

pub struct Worker<'w> {
    shared: &'w Shared,
    pub sink: Sink<'w>,
    pub dirs: DirCache,
    /// The two ends of the queue of segments that all workers share.
    offer_task: Option<Sender<Task>>,
    tasks: Receiver<Task>,
}

impl<'w> Worker<'w> {
    pub(super) fn new(shared: &'w Shared, sink: Sink<'w>, queue: (Sender<Task>, Receiver<Task>)) -> Worker<'w> {
        Worker { shared, sink, dirs: DirCache::default(), offer_task: Some(queue.0), tasks: queue.1 }
    }

    pub fn monitor(&self) -> &'w dyn Monitor {
        self.sink.reader.monitor()
    }

    pub fn chunker(&self) -> &'w Chunker {
        &self.shared.chunker
    }

    pub fn unpack_rules(&self) -> UnpackRules {
        self.shared.unpack_rules
    }

    pub(super) fn parent_losses(&self) -> &'w ParentLosses {
        &self.shared.parent_losses
    }

    /// Warns, and makes the snapshot partial.
    pub fn problem(&self, warning: &Warning) {
        self.shared.problems.fetch_add(1, Ordering::Relaxed);
        self.monitor().on_warning(warning);
    }

    /// The usual [`problem`](Self::problem).
    pub fn cannot_read(&self, path: &RawPath, error: &Error) {
        self.problem(&Warning::FileUnreadable { path, error });
    }

    /// Appends all that `source` gives. `expected_bytes` only sizes buffers.
    pub fn append(&mut self, content: &mut Content, source: impl Read, expected_bytes: Option<u64>) -> Result<()> {
        self.append_counting(content, source, expected_bytes, |worker, len| worker.count_read(len))
    }

    /// For bytes that are not those of a file, and so do not count as read.
    pub fn append_uncounted(&mut self, content: &mut Content, source: impl Read, len: u64) -> Result<()> {
        self.append_counting(content, source, Some(len), |_, _| {})
    }

    fn append_counting(
        &mut self,
        content: &mut Content,
        source: impl Read,
        expected_bytes: Option<u64>,
        count: impl Fn(&Worker, u64),
    ) -> Result<()> {
        content.chunked_from = content.len;
        let mut segments = self.shared.chunker.segments(source, expected_bytes);
        while let Some(segment) = segments.next() {
            let len_before = content.len;
            self.add_segment(content, segment.map_err(Unreadable)?, segments.is_finished())?;
            count(self, content.len - len_before);
        }
        Ok(())
    }

    /// After the last segment of a source, all of it has been stored.
    pub(super) fn add_segment(&mut self, content: &mut Content, segment: Segment, is_last: bool) -> Result<()> {
        self.monitor().check_interrupt()?;
        let start = content.chunked_from;
        let range_of = |chunk: Chunk| start + chunk.offset..start + chunk.offset + chunk.len as u64;
        let ranges: Vec<_> = segment.chunks().map(|(chunk, _)| range_of(chunk)).collect();
        let hints = content.last_version.hints(&self.sink.reader, &ranges);
        content.len = ranges.last().map_or(content.len, |last| last.end);
        // Most files are one segment, which is not worth handing over.
        if is_last && content.waiting.is_empty() {
            let pieces = self.store_segment(&segment, content.lane, &hints)?;
            return self.push_pieces(content, pieces);
        }
        self.share_out(content, segment, hints)?;
        while is_last && !content.waiting.is_empty() {
            self.collect_oldest(content)?;
        }
        Ok(())
    }

    /// Appends a hole that reaches to `offset`, unless the content is that long already.
    pub fn skip_to(&mut self, content: &mut Content, offset: u64) -> Result<()> {
        let len = offset.saturating_sub(content.len);
        content.len += len;
        self.monitor().advance(len);
        if len > 0 { content.list.push(&mut self.sink, Piece::Hole { len }) } else { Ok(()) }
    }

    /// The pieces for the file's entry.
    pub fn finish(&mut self, content: Content) -> Result<Vec<Piece>> {
        content.list.finish(&mut self.sink)
    }

    pub fn count_read(&self, len: u64) {
        self.shared.read_bytes.fetch_add(len, Ordering::Relaxed);
        self.monitor().advance(len);
    }

    fn store_segment(&mut self, segment: &Segment, lane: Lane, hints: &[Vec<Id>]) -> Result<Vec<Piece>> {
        let mut pieces = Vec::with_capacity(hints.len());
        for ((chunk, bytes), hints) in segment.chunks().zip(hints) {
            let id = self.sink.put(lane, bytes, hints)?;
            pieces.push(Piece::Chunk { id, len: chunk.len as u64, cut: chunk.cut });
        }
        Ok(pieces)
    }

    fn push_pieces(&mut self, content: &mut Content, pieces: Vec<Piece>) -> Result<()> {
        pieces.into_iter().try_for_each(|piece| content.list.push(&mut self.sink, piece))
    }

    /// Offers a segment to the others, or stores it here if they have enough. Then collects what is finished.
    fn share_out(&mut self, content: &mut Content, segment: Segment, hints: Vec<Vec<Id>>) -> Result<()> {
        let (reply, result) = bounded(1);
        content.waiting.push_back(result);
        let offer_task = self.offer_task.as_ref().ok_or(Stopped)?;
        if let Err(refused) = offer_task.try_send(Task { segment, lane: content.lane, hints, reply }) {
            self.run_task(refused.into_inner())?;
        }
        while content.waiting.front().is_some_and(|result| !result.is_empty()) {
            self.collect_oldest(content)?;
        }
        Ok(())
    }

    /// Waits for the oldest segment, helping with others meanwhile.
    fn collect_oldest(&mut self, content: &mut Content) -> Result<()> {
        let Some(result) = content.waiting.pop_front() else { return Ok(()) };
        let tasks = self.shared_segments();
        loop {
            select_biased! {
                recv(result) -> pieces => return self.push_pieces(content, pieces.map_err(|_| Stopped)?),
                recv(tasks) -> task => self.run_task(task.map_err(|_| Stopped)?)?,
            }
        }
    }

    pub(super) fn shared_segments(&self) -> Receiver<Task> {
        self.tasks.clone()
    }

    pub(super) fn run_task(&mut self, task: Task) -> Result<()> {
        let pieces = self.store_segment(&task.segment, task.lane, &task.hints)?;
        // The file's reader may have given it up.
        let _ = task.reply.send(pieces);
        // Its buffer is free for the next segment while the block is compressed.
        drop(task);
        self.sink.close_block_if_half_full()
    }

    /// Takes the others' segments until every worker has come this far, and then stores what is left in the sink.
    pub(super) fn help_to_the_end(mut self) -> Result<()> {
        self.offer_task = None;
        for task in self.shared_segments() {
            self.run_task(task)?;
        }
        self.sink.finish()
    }
}
