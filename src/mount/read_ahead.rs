//! Decodes the blocks just ahead of a program that reads a large file in order.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender};
use lru::LruCache;
use parking_lot::Mutex;

use super::nodes::Node;
use crate::format::Id;
use crate::repo::read::{Pieces, Stretch, UnpackedFile};
use crate::repo::{LongLived, Reader, Repository};

const STEP_BYTES: u64 = 2 << 20;
const STEPS_AHEAD: u64 = 3;
const FILES_FOLLOWED: usize = 64;

/// How far the reading of one file has come, in steps of `STEP_BYTES`.
#[derive(Clone, Copy)]
struct Progress {
    last_read: u64,
    first_unasked: u64,
}

/// One step of a file, for a worker to decode.
struct Wanted {
    node: Arc<Node>,
    step: u64,
}

pub struct ReadAhead {
    /// By inode.
    progress: Mutex<LruCache<u64, Progress>>,
    wanted: Sender<Wanted>,
}

impl ReadAhead {
    pub fn start(repo: &Arc<LongLived>) -> ReadAhead {
        let (wanted, queue) = crossbeam_channel::bounded(2 * STEPS_AHEAD as usize);
        for _ in 0..repo.as_it_is().files().parallel_reads().min(STEPS_AHEAD as usize) {
            let repo = repo.clone();
            let queue = queue.clone();
            let _ = std::thread::Builder::new().spawn(move || work(&repo, &queue));
        }
        ReadAhead { progress: Mutex::new(LruCache::unbounded()), wanted }
    }

    pub fn note_read(&self, node: &Arc<Node>, offset: u64) {
        let step = offset / STEP_BYTES;
        let steps_in_file = node.entry.size().div_ceil(STEP_BYTES);
        if steps_in_file <= 1 {
            return;
        }
        let mut progress = self.progress.lock();
        let Progress { last_read, mut first_unasked } =
            progress.get(&node.inode).copied().unwrap_or(Progress { last_read: step, first_unasked: 0 });
        if step == last_read + 1 {
            for ahead in first_unasked.max(step + 1)..steps_in_file.min(step + 1 + STEPS_AHEAD) {
                let _ = self.wanted.try_send(Wanted { node: node.clone(), step: ahead });
                first_unasked = ahead + 1;
            }
        }
        // After a jump, what was asked for earlier says nothing about the new place.
        if step.abs_diff(last_read) > 1 {
            first_unasked = 0;
        }
        progress.put(node.inode, Progress { last_read: step, first_unasked });
        if progress.len() > FILES_FOLLOWED {
            progress.pop_lru();
        }
    }
}

fn work(repo: &LongLived, queue: &Receiver<Wanted>) {
    for Wanted { node, step } in queue {
        // Whatever fails here fails again, and is reported, when it is really read.
        let _ = repo.read(|repo| warm(repo, &node, step * STEP_BYTES..(step + 1) * STEP_BYTES));
    }
}

fn warm(repo: &Repository, node: &Node, range: Range<u64>) -> Result<()> {
    let reader = repo.reader()?;
    for piece in Pieces::new(&reader, node.entry.content().unwrap_or_default(), range.start) {
        let (offset, stretch) = piece?;
        if offset >= range.end {
            break;
        }
        match stretch {
            Stretch::Chunk { id, .. } => decode_blocks_of(&reader, &id)?,
            Stretch::Hole { .. } => {}
            Stretch::Unpacked { id, len } => {
                UnpackedFile::open(&reader, &id, len)?.read(&reader, range.start..range.end.min(len))?;
            }
        }
    }
    Ok(())
}

fn decode_blocks_of(reader: &Reader, chunk: &Id) -> Result<()> {
    let Some(copy) = reader.index().best_copy(chunk)? else { return Ok(()) };
    let Some(chain) = reader.index().best_chain(&copy)? else { return Ok(()) };
    reader.blobs.blocks.decode_at_once(chain.copies().map(|link| &link.block));
    for link in chain.copies() {
        reader.blobs.payload(link)?;
    }
    Ok(())
}
