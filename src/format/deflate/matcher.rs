//! Finding the match that zlib would find, in fewer steps than zlib takes.
//!
//! zlib links each position to the last one whose first three bytes have the same hash. A search follows these
//! **short links** for a set number of steps, and keeps the nearest of the longest matches. Most steps are wasted, since
//! three equal bytes seldom start a long match.
//!
//! So each position also has a **long link**, by a hash of more bytes, and a search follows those first. To stop where
//! zlib would, it must know how many short links lie between two positions. That is the difference of their **ranks**:
//! a position's rank counts those before it that have its short hash.

use std::cell::Cell;

use super::bits::word_at;
use super::model::Model;
use super::token::{MAX_MATCH, MIN_MATCH};

/// How many bytes the long hash covers.
const LONG_BYTES: usize = 5;
const LONG_HASH_BITS: u32 = 16;
/// Links and ranks are kept for this many of the last positions.
const RING: usize = 1 << 16;
/// A link this long leads out of any window.
const NO_LINK: u32 = u16::MAX as u32;

#[derive(Clone, Copy)]
pub struct Match {
    pub len: usize,
    pub distance: usize,
}

#[derive(Clone, Copy, Default)]
struct Links {
    long: u16,
    rank: u16,
}

struct Tables {
    /// The last position with each hash, plus `base`.
    short_heads: Box<[u32; RING]>,
    long_heads: Box<[u32; 1 << LONG_HASH_BITS]>,
    next_ranks: Box<[u16; RING]>,
    short_links: Box<[u16; RING]>,
    links: Box<[Links; RING]>,
    /// Each text starts far above the last, which spares clearing the tables for a small one.
    base: u32,
}

thread_local! {
    static SPARE_TABLES: Cell<Option<Tables>> = const { Cell::new(None) };
}

impl Tables {
    fn for_text(len: usize) -> Tables {
        let has_room = |tables: &Tables| (tables.base as usize + len + RING) < u32::MAX as usize;
        SPARE_TABLES.take().filter(has_room).unwrap_or_else(|| Tables {
            short_heads: zeroed(),
            long_heads: zeroed(),
            next_ranks: zeroed(),
            short_links: zeroed(),
            links: zeroed(),
            base: RING as u32,
        })
    }
}

fn zeroed<T: Copy + Default, const LEN: usize>() -> Box<[T; LEN]> {
    Box::new([T::default(); LEN])
}

pub struct Matcher<'a> {
    text: &'a [u8],
    tables: Tables,
    hash_shift: u32,
    hash_mask: u32,
    max_distance: usize,
    nice: usize,
    /// The first position that has been neither linked nor skipped.
    next_to_link: usize,
    /// How many positions all searches have looked at.
    pub steps: usize,
}

impl<'a> Matcher<'a> {
    pub fn new(text: &'a [u8], model: Model) -> Matcher<'a> {
        Matcher {
            text,
            tables: Tables::for_text(text.len()),
            hash_shift: u32::from(model.hash_bits).div_ceil(3),
            hash_mask: (1 << model.hash_bits) - 1,
            max_distance: model.max_distance(),
            nice: model.effort().nice,
            // In zlib, position 0 stands for none.
            next_to_link: 1,
            steps: 0,
        }
    }

    /// Leaves the tables to this thread's next matcher.
    pub fn finish(mut self) {
        self.tables.base += (self.text.len() + RING) as u32;
        SPARE_TABLES.set(Some(self.tables));
    }

    /// Lets later searches find the positions before `end`, but for those that were skipped.
    #[inline]
    pub fn link_up_to(&mut self, end: usize) {
        let tables = &mut self.tables;
        for position in self.next_to_link..end {
            let word = word_at(self.text, position);
            let [first, second, third, ..] = word.to_le_bytes().map(u32::from);
            let short_hash = ((first << self.hash_shift ^ second) << self.hash_shift ^ third) & self.hash_mask;
            let short_hash = short_hash as usize % RING;
            let long_hash =
                (word << (64 - 8 * LONG_BYTES)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - LONG_HASH_BITS);

            let here = tables.base.wrapping_add(position as u32);
            let link_from = |head: &mut u32| here.wrapping_sub(std::mem::replace(head, here)).min(NO_LINK) as u16;
            let rank = tables.next_ranks[short_hash];
            tables.next_ranks[short_hash] = rank.wrapping_add(1);
            tables.short_links[position % RING] = link_from(&mut tables.short_heads[short_hash]);
            tables.links[position % RING] = Links { long: link_from(&mut tables.long_heads[long_hash as usize]), rank };
        }
        self.skip_to(end);
    }

    pub fn skip_to(&mut self, position: usize) {
        self.next_to_link = self.next_to_link.max(position);
    }

    /// The best match at `position` that is longer than `to_beat`, among the last `chain` positions with its hash.
    #[inline]
    pub fn search(&mut self, position: usize, to_beat: usize, chain: usize) -> Option<Match> {
        self.link_up_to(position + 1);
        let max_len = MAX_MATCH.min(self.text.len().saturating_sub(position));
        if position == 0 || to_beat >= max_len {
            return None;
        }
        // zlib lets the first step reach one byte further than the others.
        let first_link = usize::from(self.tables.short_links[position % RING]);
        if first_link > self.max_distance {
            return None;
        }
        let search = Search { position, max_len, chain, max_distance: first_link.max(self.max_distance - 1) };
        if max_len >= LONG_BYTES
            && let Some(found) = self.follow_long_links(&search, to_beat.max(LONG_BYTES - 1))
        {
            return Some(found);
        }
        if to_beat < LONG_BYTES - 1 { self.follow_short_links(&search, to_beat) } else { None }
    }

    #[inline]
    fn follow_long_links(&mut self, search: &Search, to_beat: usize) -> Option<Match> {
        let Search { position, max_len, chain, max_distance } = *search;
        let own = self.tables.links[position % RING];
        let own_word = word_at(self.text, position);
        let nice = self.nice.min(max_len);
        let mut best = Match { len: to_beat, distance: 0 };
        let mut distance = usize::from(own.long);
        while distance <= max_distance {
            self.steps += 1;
            let earlier = position - distance;
            let links = self.tables.links[earlier % RING];
            let difference = own_word ^ word_at(self.text, earlier);
            // Ranks can be compared only under one short hash.
            if difference.trailing_zeros() >= 8 * MIN_MATCH as u32 {
                if usize::from(own.rank.wrapping_sub(links.rank)) > chain {
                    break;
                }
                let len = match difference {
                    0 => self.long_match_len(earlier, search, best.len),
                    _ => max_len.min(difference.trailing_zeros() as usize / 8),
                };
                if len > best.len {
                    best = Match { len, distance };
                    if len >= nice {
                        break;
                    }
                }
            }
            distance += usize::from(links.long);
        }
        (best.distance > 0).then_some(best)
    }

    /// For when it is known that no match has [`LONG_BYTES`].
    #[inline]
    fn follow_short_links(&mut self, search: &Search, to_beat: usize) -> Option<Match> {
        let longest_possible = search.max_len.min(LONG_BYTES - 1);
        let own_word = word_at(self.text, search.position);
        let mut best = Match { len: to_beat, distance: 0 };
        let mut distance = 0;
        for _ in 0..search.chain {
            distance += usize::from(self.tables.short_links[(search.position - distance) % RING]);
            if distance > search.max_distance {
                break;
            }
            self.steps += 1;
            let difference = own_word ^ word_at(self.text, search.position - distance);
            let len = longest_possible.min(difference.trailing_zeros() as usize / 8);
            if len > best.len {
                best = Match { len, distance };
                if len == longest_possible {
                    break;
                }
            }
        }
        (best.distance > 0).then_some(best)
    }

    /// The first eight bytes are known to be equal. A match that cannot be longer than `to_beat` may count as shorter.
    #[inline]
    fn long_match_len(&mut self, earlier: usize, search: &Search, to_beat: usize) -> usize {
        let difference_at =
            |offset| word_at(self.text, earlier + offset) ^ word_at(self.text, search.position + offset);
        if to_beat >= 8 && difference_at(to_beat - 7) != 0 {
            return 0;
        }
        let mut len = 8;
        while len < search.max_len {
            self.steps += 1;
            let difference = difference_at(len);
            len += difference.trailing_zeros() as usize / 8;
            if difference != 0 {
                break;
            }
        }
        len.min(search.max_len)
    }
}

struct Search {
    position: usize,
    max_len: usize,
    chain: usize,
    max_distance: usize,
}
