//! The threads that read, chunk and store files.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::atomic::Ordering;

use anyhow::{Error, Result};
use crossbeam_channel::{Receiver, Sender, bounded, select_biased};

use super::assemble::{Finished, Item};
use super::feed::{FileJob, Fingerprint, stamp};
use super::{Shared, Stopped};
use crate::chunker::Segment;
use crate::format::pack::PackKind;
use crate::format::tree::{Entry, Kind, Metadata, Piece};
use crate::format::{Id, RawPath};
use crate::fs::DirCache;
use crate::repo::{ListWriter, Monitor, Sink};

/// Reading the source failed, as opposed to writing the repository.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Unreadable(#[from] pub io::Error);

pub struct SavedFile {
    pub metadata: Metadata,
    pub kind: Kind,
    /// Only if any later edit is sure to change it.
    pub fingerprint: Option<Fingerprint>,
}

#[derive(Default)]
pub struct Batch<'a> {
    pub(super) items: Vec<Item>,
    /// Each file to read, with its place among the items and its last version.
    pub(super) files: Vec<(usize, RawPath, FileJob<'a>, Option<Entry>)>,
}

/// A segment of a large file, for whichever worker is free.
pub struct Task {
    segment: Segment,
    hints: Vec<Vec<Id>>,
    reply: Sender<Vec<Piece>>,
}

/// A file's content while it is being stored.
pub struct Content<'o> {
    old: &'o [Piece],
    len: u64,
    list: ListWriter,
    /// The segments that are with other workers, in order.
    waiting: VecDeque<Receiver<Vec<Piece>>>,
}

impl<'o> Content<'o> {
    /// `old` is the file's last version, if it has one.
    pub fn new(old: &'o [Piece]) -> Content<'o> {
        Content { old, len: 0, list: ListWriter::default(), waiting: VecDeque::new() }
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    /// The last version's chunks at the same place, by how much they overlap. Large files, whose
    /// lists are stored apart, shift too far for that and go by resemblance alone.
    fn hints(&self, start: u64, len: u64) -> Vec<Id> {
        let (mut hints, mut offset) = (Vec::new(), 0);
        for piece in self.old {
            let overlap = (offset + piece.len()).min(start + len).saturating_sub(offset.max(start));
            if let (Piece::Chunk { id, .. }, 1..) = (piece, overlap) {
                hints.push((std::cmp::Reverse(overlap), *id));
            }
            offset += piece.len();
        }
        hints.sort_unstable();
        hints.into_iter().map(|(_, id)| id).collect()
    }
}

pub struct Worker<'w> {
    shared: &'w Shared<'w>,
    pub sink: Sink<'w>,
    pub dirs: DirCache,
    offer_help: Option<Sender<Task>>,
    help: Receiver<Task>,
}

impl<'w> Worker<'w> {
    pub(super) fn new(
        shared: &'w Shared<'w>,
        sink: Sink<'w>,
        (offer_help, help): (Sender<Task>, Receiver<Task>),
    ) -> Worker<'w> {
        Worker { shared, sink, dirs: DirCache::default(), offer_help: Some(offer_help), help }
    }

    pub fn monitor(&self) -> &'w dyn Monitor {
        self.shared.repo.monitor()
    }

    /// Warns, and makes the snapshot partial.
    pub fn problem(&self, error: &Error) {
        self.shared.problem(error);
    }

    pub(super) fn run(mut self, jobs: Receiver<(Batch, Sender<Vec<Item>>)>) -> Result<()> {
        let help = self.help.clone();
        loop {
            select_biased! {
                recv(help) -> task => self.run_task(task.map_err(|_| Stopped)?)?,
                recv(jobs) -> job => match job {
                    Ok((batch, reply)) => reply.send(self.run_batch(batch)?).map_err(|_| Stopped)?,
                    Err(_) => break,
                },
            }
        }
        // Help is wanted until every worker has come this far.
        self.offer_help = None;
        help.iter().try_for_each(|task| self.run_task(task))?;
        self.sink.finish()
    }

    fn run_batch(&mut self, Batch { mut items, files }: Batch) -> Result<Vec<Item>> {
        for (position, path, job, old) in files {
            match (job.read)(self, old.as_ref().and_then(Entry::content).unwrap_or_default()) {
                Ok(Some(SavedFile { metadata, kind, fingerprint })) => {
                    let name = path.name();
                    let entry = Entry { name, metadata, link: job.link, kind };
                    let stamp = fingerprint.map(|fingerprint| stamp(&fingerprint, &entry)).transpose()?;
                    items[position] = Item::Entry(Finished::new(self.monitor(), &path, entry, old.as_ref(), stamp));
                }
                Ok(None) => {}
                Err(error) if error.is::<Unreadable>() => self.problem(&error),
                Err(error) => return Err(error),
            }
        }
        self.sink.pause()?;
        Ok(items)
    }

    fn store_segment(&mut self, segment: &Segment, hints: &[Vec<Id>]) -> Result<Vec<Piece>> {
        let store = |((chunk, bytes), hints): ((crate::chunker::Chunk, &[u8]), &Vec<Id>)| {
            Ok(Piece::Chunk { id: self.sink.put(PackKind::Data, bytes, hints)?, len: chunk.len as u64, cut: chunk.cut })
        };
        segment.chunks().zip(hints).map(store).collect()
    }

    fn run_task(&mut self, task: Task) -> Result<()> {
        // The file's reader may have given it up.
        let _ = task.reply.send(self.store_segment(&task.segment, &task.hints)?);
        drop(task);
        self.sink.pause()
    }

    /// Appends all that `source` gives. `expected_bytes` only sizes buffers.
    pub fn append(&mut self, content: &mut Content, source: impl Read, expected_bytes: Option<u64>) -> Result<()> {
        let (start, mut segments) = (content.len, self.shared.chunker.segments(source, expected_bytes));
        while let Some(segment) = segments.next() {
            self.monitor().check_interrupt()?;
            if !segments.is_finished() {
                self.sink.reader.index.renew()?;
            }
            let segment = segment.map_err(Unreadable)?;
            let hints: Vec<_> =
                segment.chunks().map(|(chunk, _)| content.hints(start + chunk.offset, chunk.len as u64)).collect();
            let len: u64 = segment.chunks().map(|(chunk, _)| chunk.len as u64).sum();
            content.len += len;
            self.shared.read_bytes.fetch_add(len, Ordering::Relaxed);
            self.monitor().advance(len);
            if segments.is_finished() && content.waiting.is_empty() {
                return self
                    .store_segment(&segment, &hints)?
                    .into_iter()
                    .try_for_each(|piece| content.list.push(&mut self.sink, piece));
            }

            let (reply, result) = bounded(1);
            content.waiting.push_back(result);
            let offer = self.offer_help.as_ref().ok_or(Stopped)?;
            if let Err(refused) = offer.try_send(Task { segment, hints, reply }) {
                self.run_task(refused.into_inner())?;
            }
            while content.waiting.front().is_some_and(|result| !result.is_empty()) {
                self.collect_one(content)?;
            }
        }
        while !content.waiting.is_empty() {
            self.collect_one(content)?;
        }
        Ok(())
    }

    /// Waits for the oldest segment, helping with others meanwhile.
    fn collect_one(&mut self, content: &mut Content) -> Result<()> {
        let (Some(result), help) = (content.waiting.pop_front(), self.help.clone()) else { return Ok(()) };
        loop {
            select_biased! {
                recv(result) -> pieces => {
                    return pieces.map_err(|_| Stopped)?.into_iter().try_for_each(|piece| content.list.push(&mut self.sink, piece));
                }
                recv(help) -> task => self.run_task(task.map_err(|_| Stopped)?)?,
            }
        }
    }

    /// Appends a hole that reaches to `offset`, unless the content is that long already.
    pub fn skip_to(&mut self, content: &mut Content, offset: u64) -> Result<()> {
        let len = offset.saturating_sub(content.len);
        content.len += len;
        self.monitor().advance(len);
        if len > 0 { content.list.push(&mut self.sink, Piece::Hole { len }) } else { Ok(()) }
    }

    pub fn finish(&mut self, content: Content) -> Result<Vec<Piece>> {
        content.list.finish(&mut self.sink)
    }
}
