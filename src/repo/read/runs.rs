//! Which blocks of a remote pack are fetched in one request.

use crate::index::BlockPlace;

/// Fetching a gap this small costs less than another request.
const MAX_GAP_BYTES: usize = 256 << 10;
const MAX_RUN_BYTES: usize = 6 << 20;

/// Keeps the items' order, and starts a new run wherever an item's block does not follow the last closely.
pub fn of_neighbours<T>(items: Vec<T>, block_of: impl Fn(&T) -> &BlockPlace) -> Vec<Vec<T>> {
    let mut runs: Vec<Vec<T>> = Vec::new();
    for item in items {
        match runs.last_mut() {
            Some(run) if extends(block_of(&run[0]), block_of(&run[run.len() - 1]), block_of(&item)) => run.push(item),
            _ => runs.push(vec![item]),
        }
    }
    runs
}

/// Whether `next` may join the run from `first` to `last`.
fn extends(first: &BlockPlace, last: &BlockPlace, next: &BlockPlace) -> bool {
    let end = last.range().end;
    next.pack == first.pack
        && (end..end + MAX_GAP_BYTES).contains(&next.range().start)
        && next.range().end - first.range().start <= MAX_RUN_BYTES
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::examples::{Example, full, id, pack};

    #[test]
    fn a_run_ends_at_a_gap_at_another_pack_at_a_step_back_and_at_its_limit() {
        let model = Example::of([pack("a", &[full("blob", 1)])]).best_copy("blob").block;
        let run_lengths = |blocks: &[(&str, u32)]| -> Vec<usize> {
            let block = |&(pack, kib): &(&str, u32)| BlockPlace {
                pack: id(pack),
                offset: kib << 10,
                frame_len: 1000 << 10,
                ..model.clone()
            };
            of_neighbours(blocks.iter().map(block).collect(), |block| block).iter().map(Vec::len).collect()
        };
        assert_eq!(run_lengths(&[("a", 0), ("a", 1255), ("a", 2511)]), [2, 1]);
        assert_eq!(run_lengths(&[("a", 0), ("b", 1000), ("b", 0)]), [1, 1, 1]);
        assert_eq!(run_lengths(&[0, 1, 2, 3, 4, 5, 6, 7].map(|step| ("a", step * 1000))), [6, 2]);
    }
}
