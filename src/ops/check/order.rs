//! In which order a check reads its packs and proves their deltas, so that it fetches nothing twice.
//!
//! A delta can be proved only with all the links of its chain at hand. So the packs that are mostly deltas are read
//! first, and their blocks are held until the full copies come.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use crate::format::Id;
use crate::index::{BlockKey, CopyKey, PackRow, View};
use crate::units::ratio;

/// One pack, and what is to be done when it has been read.
pub struct Turn<'a> {
    pub pack: &'a PackRow,
    /// The deltas whose chains this pack completes, each after the key of its full copy. They are sorted.
    pub deltas: Vec<(CopyKey, CopyKey)>,
    /// The blocks of earlier packs that those need.
    pub earlier_blocks: HashSet<BlockKey>,
}

pub fn turns<'a>(index: &View, packs: &'a [PackRow]) -> Result<Vec<Turn<'a>>> {
    let mut by_share = Vec::new();
    for pack in packs {
        let delta_bytes = index.deltas_in_pack(pack.key)?.iter().map(|delta| u64::from(delta.cost)).sum();
        by_share.push((ratio(delta_bytes, pack.size), pack));
    }
    by_share.sort_by(|a, b| b.0.total_cmp(&a.0));
    let new_turn = |(_, pack)| Turn { pack, deltas: Vec::new(), earlier_blocks: HashSet::new() };
    let mut turns: Vec<Turn> = by_share.into_iter().map(new_turn).collect();
    let turn_of: HashMap<Id, usize> = turns.iter().enumerate().map(|(number, turn)| (turn.pack.id, number)).collect();

    for own_turn in 0..turns.len() {
        for delta in index.deltas_in_pack(turns[own_turn].pack.key)? {
            let Some(chain) = index.best_chain(&delta)? else {
                turns[own_turn].deltas.push((delta.key, delta.key));
                continue;
            };
            // A link in a pack that this check does not read is fetched when it is needed.
            let links: Vec<(usize, BlockKey)> =
                chain.copies().filter_map(|link| Some((*turn_of.get(&link.block.pack)?, link.block.key))).collect();
            let last_turn = links.iter().map(|(turn, _)| *turn).max().unwrap_or(own_turn);
            let turn = &mut turns[last_turn];
            turn.deltas.push((chain.root().key, delta.key));
            turn.earlier_blocks.extend(links.iter().filter(|(turn, _)| *turn < last_turn).map(|(_, block)| block));
        }
    }
    for turn in &mut turns {
        turn.deltas.sort_unstable();
    }
    Ok(turns)
}
