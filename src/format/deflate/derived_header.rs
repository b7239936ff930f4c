//! The header that zlib and gzip write for a block, worked out from its tokens.
//!
//! Many Huffman codes are equally good. To arrive at theirs, ties must be broken just as their heap breaks them.

use super::bits::BitWriter;
use super::header::{FEW_ZEROS, HEADER_CODE_ORDER, MANY_ZEROS, REPEAT_LAST, RunSymbol};
use super::huffman::{MAX_CODE_BITS, codes_of};
use super::token::{
    DISTANCE_SYMBOLS, END_OF_BLOCK, HEADS, LITERAL_AND_LENGTH_SYMBOLS, NO_DISTANCE, Token, symbol_of_head,
};

const MAX_HEADER_CODE_BITS: usize = 7;

/// What follows the block's first three bits, filled with zeros to a whole byte.
pub fn derived_header(tokens: &[Token]) -> Option<Vec<u8>> {
    let mut head_counts = [0; HEADS];
    let mut distance_counts = [0; NO_DISTANCE + 1];
    for token in tokens {
        head_counts[token.head()] += 1;
        distance_counts[token.distance_symbol()] += 1;
    }
    let mut first_counts = [0; LITERAL_AND_LENGTH_SYMBOLS];
    first_counts[END_OF_BLOCK] = 1;
    for (head, count) in head_counts.into_iter().enumerate() {
        first_counts[symbol_of_head(head)] += count;
    }
    let first_lens = code_lengths(&first_counts, MAX_CODE_BITS);
    write_header(&first_lens, &code_lengths(&distance_counts[..DISTANCE_SYMBOLS], MAX_CODE_BITS))
}

fn write_header(first_lens: &[u8], distance_lens: &[u8]) -> Option<Vec<u8>> {
    let items = [items_of(first_lens), items_of(distance_lens)].concat();
    let mut counts = [0; HEADER_CODE_ORDER.len()];
    for item in &items {
        counts[item.symbol] += 1;
    }
    let mut own_lens = code_lengths(&counts, MAX_HEADER_CODE_BITS);
    own_lens.resize(counts.len(), 0);
    let listed = (HEADER_CODE_ORDER.iter().rposition(|&symbol| own_lens[symbol] > 0)? + 1).max(4);

    let mut writer = BitWriter::default();
    writer.put((first_lens.len() - 257) as u64, 5);
    writer.put((distance_lens.len() - 1) as u64, 5);
    writer.put((listed - 4) as u64, 4);
    for &symbol in &HEADER_CODE_ORDER[..listed] {
        writer.put(own_lens[symbol].into(), 3);
    }
    let codes = codes_of(&own_lens)?;
    for item in items {
        writer.put(codes[item.symbol].bits.into(), codes[item.symbol].len.into());
        writer.put(item.extra as u64, item.extra_bits);
    }
    Some(writer.into_padded_bytes())
}

/// One code length of a header, or a run of them.
#[derive(Clone, Copy)]
struct Item {
    symbol: usize,
    extra: usize,
    extra_bits: u32,
}

fn items_of(lens: &[u8]) -> Vec<Item> {
    let run = |kind: RunSymbol, count: usize| Item {
        symbol: kind.symbol,
        extra: count - kind.shortest,
        extra_bits: kind.extra_bits,
    };
    let mut items = Vec::new();
    for equal_lens in lens.chunk_by(|a, b| a == b) {
        let len = equal_lens[0];
        let single = Item { symbol: len.into(), extra: 0, extra_bits: 0 };
        let mut left = equal_lens.len();
        if len > 0 {
            items.push(single);
            left -= 1;
        }
        while left >= 3 {
            let count = left.min(if len > 0 { 6 } else { 138 });
            items.push(match (len, count) {
                (0, ..11) => run(FEW_ZEROS, count),
                (0, _) => run(MANY_ZEROS, count),
                _ => run(REPEAT_LAST, count),
            });
            left -= count;
        }
        items.extend(std::iter::repeat_n(single, left));
    }
    items
}

/// The length of each symbol's code, up to the last symbol that has one.
fn code_lengths(counts: &[u32], max_bits: usize) -> Vec<u8> {
    let mut leaves: Vec<usize> = (0..counts.len()).filter(|&symbol| counts[symbol] > 0).collect();
    // A code has two symbols at least.
    while leaves.len() < 2 {
        let next = leaves.iter().max().map_or(0, |last| last + 1);
        leaves.push(if next <= 2 { next } else { 0 });
    }
    let tree = Tree::build(counts, &leaves);

    let mut depths = vec![0; tree.parents.len()];
    let mut leaves_by_depth = vec![0usize; max_bits + 1];
    let mut too_deep = 0usize;
    for &node in tree.taken.iter().rev() {
        let depth = depths[tree.parents[node]] + 1;
        too_deep += usize::from(depth > max_bits);
        depths[node] = depth.min(max_bits);
        leaves_by_depth[depths[node]] += usize::from(node < counts.len());
    }
    if too_deep > 0 {
        make_room(&mut leaves_by_depth, too_deep);
        let longest_first = (1..=max_bits).rev().flat_map(|depth| std::iter::repeat_n(depth, leaves_by_depth[depth]));
        for (&leaf, depth) in tree.taken.iter().filter(|&&node| node < counts.len()).zip(longest_first) {
            depths[leaf] = depth;
        }
    }
    let symbols = leaves.iter().max().map_or(0, |last| last + 1);
    depths[..symbols].iter().map(|&depth| depth as u8).collect()
}

/// For every two nodes that lie too deep, a leaf from further up moves down a level, and takes one of them beside it.
fn make_room(leaves_by_depth: &mut [usize], too_deep: usize) {
    let deepest = leaves_by_depth.len() - 1;
    for _ in 0..too_deep.div_ceil(2) {
        let Some(depth) = leaves_by_depth[..deepest].iter().rposition(|&count| count > 0) else { return };
        leaves_by_depth[depth] -= 1;
        leaves_by_depth[depth + 1] += 2;
        leaves_by_depth[deepest] = leaves_by_depth[deepest].saturating_sub(1);
    }
}

/// Its nodes are numbered: first every symbol, and then the inner ones as they are made.
struct Tree {
    parents: Vec<usize>,
    /// All but the root, in the order in which they left the heap.
    taken: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Subtree {
    root: usize,
    count: u32,
    height: u32,
}

impl Tree {
    fn build(counts: &[u32], leaves: &[usize]) -> Tree {
        let mut tree = Tree { parents: vec![0; counts.len()], taken: Vec::new() };
        let mut heap: Vec<Subtree> =
            leaves.iter().map(|&symbol| Subtree { root: symbol, count: counts[symbol].max(1), height: 0 }).collect();
        for place in (0..heap.len() / 2).rev() {
            sift_down(&mut heap, place);
        }
        while heap.len() > 1 {
            let rarest = heap.swap_remove(0);
            sift_down(&mut heap, 0);
            let second = heap[0];
            let root = tree.parents.len();
            tree.parents.push(0);
            for child in [rarest.root, second.root] {
                tree.parents[child] = root;
                tree.taken.push(child);
            }
            heap[0] =
                Subtree { root, count: rarest.count + second.count, height: rarest.height.max(second.height) + 1 };
            sift_down(&mut heap, 0);
        }
        tree
    }
}

fn sift_down(heap: &mut [Subtree], mut place: usize) {
    let may_go_above = |a: Subtree, b: Subtree| (a.count, a.height) <= (b.count, b.height);
    while 2 * place + 1 < heap.len() {
        let mut child = 2 * place + 1;
        if child + 1 < heap.len() && may_go_above(heap[child + 1], heap[child]) {
            child += 1;
        }
        if may_go_above(heap[place], heap[child]) {
            return;
        }
        heap.swap(place, child);
        place = child;
    }
}
