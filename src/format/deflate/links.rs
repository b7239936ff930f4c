//! The links from each position of a text to earlier ones that start alike. The matcher says what they are for.

use std::cell::Cell;

use super::bits::word_at;
use super::model::Model;

/// How many bytes the long hash covers.
pub const LONG_BYTES: usize = 4;
const LONG_HASH_BITS: u32 = 16;
const SHORT_HASHES: usize = 1 << 16;
/// Links are kept for this many of the last positions.
const RING: usize = 1 << 16;
/// A link this long leads out of any window.
const NO_LINK: u32 = u16::MAX as u32;
/// At the lazy levels every position is linked. To do many in one go is faster than to keep pace with the search.
const POSITIONS_AHEAD: usize = 2048;

#[derive(Clone, Copy, Default)]
pub struct LongLink {
    pub distance: u16,
    pub rank: u16,
}

struct Tables {
    /// The last position with each hash, plus `base`.
    short_heads: Box<[u32; SHORT_HASHES]>,
    long_heads: Box<[u32; 1 << LONG_HASH_BITS]>,
    next_ranks: Box<[u16; SHORT_HASHES]>,
    short_links: Box<[u16; RING]>,
    long_links: Box<[LongLink; RING]>,
    /// Each text starts far above the last, which spares clearing the tables for a small one.
    base: u32,
}

thread_local! {
    static SPARE_TABLES: Cell<Option<Tables>> = const { Cell::new(None) };
}

impl Tables {
    fn for_text(len: usize) -> Tables {
        let has_room = |tables: &Tables| len + (NO_LINK as usize) < (u32::MAX - tables.base) as usize;
        SPARE_TABLES.take().filter(has_room).unwrap_or_else(|| Tables {
            short_heads: zeroed(),
            long_heads: zeroed(),
            next_ranks: zeroed(),
            short_links: zeroed(),
            long_links: zeroed(),
            base: NO_LINK,
        })
    }
}

fn zeroed<T: Copy + Default, const LEN: usize>() -> Box<[T; LEN]> {
    Box::new([T::default(); LEN])
}

#[derive(Clone, Copy)]
struct ShortHash {
    shift: u32,
    mask: u32,
}

impl ShortHash {
    #[inline(always)]
    fn of(self, bytes: u32) -> usize {
        let [first, second, third, _] = bytes.to_le_bytes().map(u32::from);
        (((first << self.shift ^ second) << self.shift ^ third) & self.mask) as usize % SHORT_HASHES
    }
}

pub struct Links<'a> {
    text: &'a [u8],
    tables: Tables,
    short_hash: ShortHash,
    is_greedy: bool,
    /// The first position that has been neither linked nor skipped.
    next: usize,
}

impl<'a> Links<'a> {
    pub fn new(text: &'a [u8], model: Model) -> Links<'a> {
        let short_hash = ShortHash { shift: u32::from(model.hash_bits).div_ceil(3), mask: (1 << model.hash_bits) - 1 };
        // In zlib, position 0 stands for none.
        Links { text, tables: Tables::for_text(text.len()), short_hash, is_greedy: model.is_greedy(), next: 1 }
    }

    /// Leaves the tables to this thread's next text.
    pub fn finish(mut self) {
        self.tables.base += self.text.len() as u32 + NO_LINK;
        SPARE_TABLES.set(Some(self.tables));
    }

    #[inline(always)]
    pub fn short(&self, position: usize) -> usize {
        self.tables.short_links[position % RING].into()
    }

    /// Only the lazy levels have these.
    #[inline(always)]
    pub fn long(&self, position: usize) -> LongLink {
        self.tables.long_links[position % RING]
    }

    /// Sees that all positions before `end` are linked, but for those that were skipped.
    #[inline(always)]
    pub fn link_up_to(&mut self, end: usize) {
        if self.is_greedy {
            self.link_short(end);
        } else if self.next < end {
            self.link_both(self.text.len().min(end + POSITIONS_AHEAD));
        }
    }

    /// No search will find the positions before this one that are not linked yet.
    pub fn skip_to(&mut self, position: usize) {
        self.next = self.next.max(position);
    }

    #[inline(always)]
    fn link_short(&mut self, end: usize) {
        let Tables { short_heads, short_links, base, .. } = &mut self.tables;
        for position in self.next..end {
            let hash = self.short_hash.of(word_at(self.text, position) as u32);
            short_links[position % RING] = link(&mut short_heads[hash], base.wrapping_add(position as u32));
        }
        self.skip_to(end);
    }

    #[inline(never)]
    fn link_both(&mut self, end: usize) {
        let Tables { short_heads, long_heads, next_ranks, short_links, long_links, base } = &mut self.tables;
        for position in self.next..end {
            let bytes = word_at(self.text, position) as u32;
            let here = base.wrapping_add(position as u32);
            let hash = self.short_hash.of(bytes);
            short_links[position % RING] = link(&mut short_heads[hash], here);

            let rank = next_ranks[hash];
            next_ranks[hash] = rank.wrapping_add(1);
            let long_hash = bytes.wrapping_mul(0x9E37_79B1) >> (u32::BITS - LONG_HASH_BITS);
            long_links[position % RING] = LongLink { distance: link(&mut long_heads[long_hash as usize], here), rank };
        }
        self.skip_to(end);
    }
}

/// Makes `here` the head, and returns how far back the last one lies.
#[inline(always)]
fn link(head: &mut u32, here: u32) -> u16 {
    here.wrapping_sub(std::mem::replace(head, here)).min(NO_LINK) as u16
}
