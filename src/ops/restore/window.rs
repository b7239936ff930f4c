//! Dividing the chunks that wait to be written into tasks.
//!
//! A chunk's **main block** is the one that most of its bytes come from. For a delta that is the block of the full
//! copy below it, and the blocks of the deltas on the way are its **link blocks**. A task has neighbouring main blocks.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::write::{BlockWrites, ChunkWrite, LinkRun, PendingFile, Task};
use crate::index::{BlobCopy, BlockKey, BlockPlace, Chain};
use crate::repo::read::Blocks;

/// A block that serves more chunks is shared out.
const MAX_WRITES_PER_BLOCK: usize = 2048;
/// A block is well used once one part in this many is wanted.
const WELL_USED_DIVISOR: u64 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Take {
    All,
    /// A block of which little is wanted so far waits, since later files are likely to want more of it. That
    /// is how a directory lies after many nights of small changes.
    WellUsedBlocks,
}

#[derive(Default)]
pub struct Window {
    by_main_block: BTreeMap<BlockKey, Group>,
    link_blocks: HashMap<BlockKey, BlockPlace>,
    /// For each link block that takes a download, the run that it is fetched with. Later windows share these.
    link_runs: HashMap<BlockKey, Arc<LinkRun>>,
    /// How many chunks were ever added, how many before the last tasks were taken, and how many were left then.
    added: usize,
    added_before: usize,
    waiting: usize,
}

/// The chunks of one main block, in the order of their files.
struct Group {
    block: BlockPlace,
    writes: Vec<ChunkWrite>,
    wanted_bytes: u64,
    link_blocks: BTreeSet<BlockKey>,
}

impl Window {
    pub fn new_chunks(&self) -> usize {
        self.added - self.added_before
    }

    pub fn waiting_chunks(&self) -> usize {
        self.waiting
    }

    /// `chain` is that of `copy`, if it is a delta and has one.
    pub fn add(&mut self, file: Arc<PendingFile>, offset: u64, copy: BlobCopy, chain: Option<Chain>) {
        let main = chain.as_ref().map_or(&copy, Chain::root);
        let group = self.by_main_block.entry(main.block.key).or_insert_with(|| Group {
            block: main.block.clone(),
            writes: Vec::new(),
            wanted_bytes: 0,
            link_blocks: BTreeSet::new(),
        });
        group.wanted_bytes += u64::from(main.payload_len);
        for link in chain.iter().flat_map(Chain::copies).filter(|link| !link.is_full()) {
            // A delta on a neighbour, as among similar files, comes with its main block.
            if link.block.key != group.block.key && group.link_blocks.insert(link.block.key) {
                self.link_blocks.insert(link.block.key, link.block.clone());
            }
        }
        group.writes.push(ChunkWrite { position: self.added, file, offset, copy });
        self.added += 1;
    }

    pub fn take_tasks(&mut self, blocks: &Blocks, take: Take) -> Vec<Task> {
        let is_taken = |group: &Group| take == Take::All || group.is_well_used();
        let groups: Vec<Group> =
            self.by_main_block.extract_if(.., |_, group| is_taken(group)).map(|(_, g)| g).collect();
        self.added_before = self.added;
        self.waiting = self.by_main_block.values().map(|group| group.writes.len()).sum();

        self.add_link_runs(blocks, &groups);
        let shares = groups.into_iter().flat_map(Group::shared_out).collect();
        let mut tasks: Vec<Task> =
            blocks.runs(shares, |group| &group.block).into_iter().map(|run| task_of(run, &self.link_runs)).collect();
        // Each snapshot wrote its blocks in the order of the files. Keeping to that order, the blocks
        // that hold deltas and further bases are needed one after another, and stay in the cache.
        tasks.sort_by_key(|task| task.blocks[0].writes[0].position);
        tasks
    }

    fn add_link_runs(&mut self, blocks: &Blocks, groups: &[Group]) {
        let mut keys: BTreeSet<&BlockKey> = groups.iter().flat_map(|group| &group.link_blocks).collect();
        keys.retain(|key| !self.link_runs.contains_key(key));
        let far = keys.into_iter().map(|key| &self.link_blocks[key]).filter(|block| !blocks.is_near(block));
        for run in blocks.runs(far.cloned().collect(), |block| block) {
            let run = Arc::new(LinkRun::new(run));
            self.link_runs.extend(run.blocks.iter().map(|block| (block.key, run.clone())));
        }
    }
}

impl Group {
    fn is_well_used(&self) -> bool {
        self.wanted_bytes * WELL_USED_DIVISOR >= self.block.payload_bytes.into()
    }

    fn shared_out(mut self) -> Vec<Group> {
        let mut shares = Vec::new();
        while self.writes.len() > MAX_WRITES_PER_BLOCK {
            let writes = self.writes.drain(..MAX_WRITES_PER_BLOCK).collect();
            shares.push(Group {
                block: self.block.clone(),
                writes,
                wanted_bytes: 0,
                link_blocks: self.link_blocks.clone(),
            });
        }
        shares.push(self);
        shares
    }
}

fn task_of(groups: Vec<Group>, link_runs: &HashMap<BlockKey, Arc<LinkRun>>) -> Task {
    // A main block may be another task's link block, and is then fetched with those.
    let keys: BTreeSet<BlockKey> =
        groups.iter().flat_map(|group| group.link_blocks.iter().chain([&group.block.key])).copied().collect();
    let mut link_runs: Vec<Arc<LinkRun>> = keys.iter().filter_map(|key| link_runs.get(key)).cloned().collect();
    link_runs.dedup_by(|a, b| Arc::ptr_eq(a, b));
    let blocks = groups.into_iter().map(|Group { block, writes, .. }| BlockWrites { block, writes }).collect();
    Task { blocks, link_runs }
}
