//! Finding the match that zlib would find, in fewer steps than zlib takes.
//!
//! zlib links each position to the last one whose first three bytes have the same hash. A search follows these
//! **short links** for a set number of steps, and keeps the nearest of the longest matches. Most steps are wasted, since
//! three equal bytes seldom start a long match.
//!
//! So at the lazy levels, which search far, each position also has a **long link**, by a hash of four bytes, and a search
//! follows those first. To stop where zlib would, it must know how many short links lie between two positions. That is
//! the difference of their **ranks**: a position's rank counts those before it that have its short hash.

use std::hint::select_unpredictable;

use super::bits::word_at;
use super::links::{LONG_BYTES, Links};
use super::model::Model;
use super::token::{MAX_MATCH, MIN_MATCH};

#[derive(Clone, Copy)]
pub struct Match {
    pub len: usize,
    pub distance: usize,
}

pub struct Matcher<'a> {
    text: &'a [u8],
    pub links: Links<'a>,
    is_greedy: bool,
    max_distance: usize,
    nice: usize,
    /// How many positions all searches have looked at, and words they have compared.
    pub steps: usize,
}

struct Search {
    position: usize,
    /// The first eight bytes there.
    word: u64,
    max_len: usize,
    max_distance: usize,
    chain: usize,
}

impl<'a> Matcher<'a> {
    pub fn new(text: &'a [u8], model: Model) -> Matcher<'a> {
        Matcher {
            text,
            links: Links::new(text, model),
            is_greedy: model.is_greedy(),
            max_distance: model.max_distance(),
            nice: model.effort().nice,
            steps: 0,
        }
    }

    /// The best match at `position` that is longer than `to_beat`, among the last `chain` positions with its hash.
    #[inline(always)]
    pub fn search(&mut self, position: usize, to_beat: usize, chain: usize) -> Option<Match> {
        let max_len = MAX_MATCH.min(self.text.len().saturating_sub(position));
        if position == 0 || to_beat >= max_len {
            return None;
        }
        self.links.link_up_to(position + 1);
        // zlib lets the first step reach one byte further than the others.
        let first_link = self.links.short(position);
        if first_link > self.max_distance {
            return None;
        }
        let max_distance = first_link.max(self.max_distance - 1);
        let search = Search { position, word: word_at(self.text, position), max_len, max_distance, chain };
        if self.is_greedy || max_len < LONG_BYTES {
            return self.follow_short_links(&search, self.nice.min(max_len));
        }
        match self.follow_long_links(&search, to_beat.max(MIN_MATCH)) {
            None if to_beat < MIN_MATCH => self.follow_short_links(&search, MIN_MATCH),
            found => found,
        }
    }

    #[inline(always)]
    fn follow_long_links(&mut self, search: &Search, to_beat: usize) -> Option<Match> {
        let enough = self.nice.min(search.max_len);
        let own = self.links.long(search.position);
        let mut best = Match { len: to_beat, distance: 0 };
        let mut distance = usize::from(own.distance);
        let mut steps = 0;
        while distance <= search.max_distance {
            let earlier = search.position - distance;
            let link = self.links.long(earlier);
            steps += 1;
            // Ranks can be compared only under one short hash.
            if usize::from(own.rank.wrapping_sub(link.rank)) > search.chain && self.starts_alike(earlier, search) {
                break;
            }
            if self.ends_alike(earlier, search, best.len) {
                let len = self.match_len(earlier, search);
                if len > best.len {
                    best = Match { len, distance };
                    if len >= enough {
                        break;
                    }
                }
            }
            distance += usize::from(link.distance);
        }
        self.steps += steps;
        (best.distance > 0).then_some(best)
    }

    /// Stops at the first match that is `enough` bytes long.
    #[inline(always)]
    fn follow_short_links(&mut self, search: &Search, enough: usize) -> Option<Match> {
        let mut best = Match { len: MIN_MATCH - 1, distance: 0 };
        let mut distance = 0;
        for _ in 0..search.chain {
            distance += self.links.short(search.position - distance);
            if distance > search.max_distance {
                break;
            }
            self.steps += 1;
            let len = self.match_len(search.position - distance, search);
            best = select_unpredictable(len > best.len, Match { len, distance }, best);
            if len >= enough {
                break;
            }
        }
        (best.distance > 0).then_some(best)
    }

    #[inline(always)]
    fn starts_alike(&self, earlier: usize, search: &Search) -> bool {
        (search.word ^ word_at(self.text, earlier)).trailing_zeros() >= 8 * MIN_MATCH as u32
    }

    /// Whether the last four bytes agree of what would be a longer match than `to_beat`. Mostly they do not.
    #[inline(always)]
    fn ends_alike(&self, earlier: usize, search: &Search, to_beat: usize) -> bool {
        word_at(self.text, earlier + to_beat - 3) as u32 == word_at(self.text, search.position + to_beat - 3) as u32
    }

    #[inline(always)]
    fn match_len(&mut self, earlier: usize, search: &Search) -> usize {
        let mut len = 0;
        let mut difference = search.word ^ word_at(self.text, earlier);
        while difference == 0 && len < search.max_len {
            self.steps += 1;
            len += 8;
            difference = word_at(self.text, earlier + len) ^ word_at(self.text, search.position + len);
        }
        search.max_len.min(len + difference.trailing_zeros() as usize / 8)
    }
}
