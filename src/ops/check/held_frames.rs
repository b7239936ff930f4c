//! The sealed blocks that a check keeps in memory after their pack, for the deltas that it has yet to prove.

use std::collections::HashMap;

use bytes::Bytes;
use parking_lot::Mutex;

use super::order::Turn;
use crate::index::BlockKey;
use crate::repo::read::Blocks;

/// A block that does not fit is fetched again.
const MAX_HELD_BYTES: usize = 48 << 20;

pub struct HeldFrames<'a> {
    blocks: &'a Blocks,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// For each block, the later turns that need it and are not over.
    turns_left: HashMap<BlockKey, usize>,
    held: HashMap<BlockKey, usize>,
    held_bytes: usize,
}

impl<'a> HeldFrames<'a> {
    pub fn new(blocks: &'a Blocks, turns: &[Turn]) -> HeldFrames<'a> {
        let mut state = State::default();
        for &block in turns.iter().flat_map(|turn| &turn.earlier_blocks) {
            *state.turns_left.entry(block).or_default() += 1;
        }
        HeldFrames { blocks, state: Mutex::new(state) }
    }

    /// Lets go of the frames of a turn's pack, but for those that are still needed, and of what only it needed.
    pub fn end_turn(&self, turn: &Turn, own_frames: Vec<(BlockKey, Bytes)>) {
        let mut state = self.state.lock();
        for &block in &turn.earlier_blocks {
            let turns_left = state.turns_left.entry(block).or_insert(1);
            *turns_left -= 1;
            if *turns_left == 0
                && let Some(bytes) = state.held.remove(&block)
            {
                state.held_bytes -= bytes;
                self.blocks.take_frame_back(block);
            }
        }
        for (block, frame) in own_frames {
            let is_needed = state.turns_left.get(&block).is_some_and(|&turns| turns > 0);
            if is_needed && state.held_bytes + frame.len() <= MAX_HELD_BYTES {
                state.held_bytes += frame.len();
                state.held.insert(block, frame.len());
                // A slice would keep the whole pack in memory.
                self.blocks.lend_frame(block, Bytes::copy_from_slice(&frame));
            } else {
                self.blocks.take_frame_back(block);
            }
        }
    }
}
