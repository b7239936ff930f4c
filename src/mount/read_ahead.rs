//! Decodes the blocks just ahead of a program that reads a large file in order.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::Sender;
use lru::LruCache;
use parking_lot::Mutex;

use super::nodes::Node;
use crate::format::Id;
use crate::repo::read::{Pieces, Stretch};
use crate::repo::{Reader, Repository};

const STEP_BYTES: u64 = 2 << 20;
const STEPS_AHEAD: u64 = 3;
const FILES_FOLLOWED: usize = 64;

pub struct ReadAhead {
    /// For each file: the step that was read last, and the first that has not been asked for.
    steps: Mutex<LruCache<u64, (u64, u64)>>,
    wanted: Sender<(Arc<Node>, u64)>,
}

impl ReadAhead {
    pub fn start(repo: &Arc<Repository>) -> ReadAhead {
        let (wanted, queue) = crossbeam_channel::bounded::<(Arc<Node>, u64)>(2 * STEPS_AHEAD as usize);
        for _ in 0..repo.files().parallel_reads().min(STEPS_AHEAD as usize) {
            let (repo, queue) = (repo.clone(), queue.clone());
            // Whatever fails here fails again, and is reported, when it is really read.
            let work = move || {
                queue
                    .iter()
                    .for_each(|(node, step)| drop(warm(&repo, &node, step * STEP_BYTES..(step + 1) * STEP_BYTES)))
            };
            let _ = std::thread::Builder::new().spawn(work);
        }
        ReadAhead { steps: Mutex::new(LruCache::unbounded()), wanted }
    }

    pub fn note_read(&self, node: &Arc<Node>, offset: u64) {
        let (step, steps_in_file) = (offset / STEP_BYTES, node.entry.size().div_ceil(STEP_BYTES));
        if steps_in_file <= 1 {
            return;
        }
        let mut steps = self.steps.lock();
        let (last, mut next) = steps.get(&node.inode).copied().unwrap_or((step, 0));
        if step == last + 1 {
            for ahead in next.max(step + 1)..steps_in_file.min(step + 1 + STEPS_AHEAD) {
                let _ = self.wanted.try_send((node.clone(), ahead));
                next = ahead + 1;
            }
        }
        steps.put(node.inode, (step, if step.abs_diff(last) > 1 { 0 } else { next }));
        if steps.len() > FILES_FOLLOWED {
            steps.pop_lru();
        }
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
        }
    }
    Ok(())
}

fn decode_blocks_of(reader: &Reader, chunk: &Id) -> Result<()> {
    let Some(copy) = reader.index().best_copy(chunk)? else { return Ok(()) };
    reader.blobs.payload(&copy)?;
    for base in &copy.bases {
        if let Some(base) = reader.index().usable_full_copy(base)? {
            reader.blobs.payload(&base)?;
        }
    }
    Ok(())
}
