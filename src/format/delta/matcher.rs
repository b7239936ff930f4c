//! Finds the stretches of a blob that its bases hold, exactly or nearly.

use std::ops::Range;

use super::places::Places;

/// Equal bytes that show the present alignment to hold again.
const RESUME_BYTES: usize = 8;
/// The shortest match that is worth a change of alignment, and by how much it must win.
const MIN_MATCH_BYTES: usize = 16;
const MIN_LEAD_BYTES: usize = 8;
/// A gap this short between two matches of one alignment is a changed field, not new text.
const FIELD_BYTES: usize = 32;
/// Once the misses pass one in this many of the target's bytes, other alignments are sought in short gaps too.
const PATIENCE: usize = 64;
/// The step through new bytes grows by one for each two to this power of the gap, up to a limit.
const STEP_GROWTH_BITS: u32 = 7;
const MAX_STEP_GROWTH: usize = 30;

/// Position `p` of the target faces position `p + shift` of a base.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Alignment {
    pub base: usize,
    pub shift: isize,
}

impl Alignment {
    /// The base from where it faces `position`; empty if that is outside it.
    #[inline]
    pub fn bytes_from<'a>(&self, bases: &[&'a [u8]], position: usize) -> &'a [u8] {
        let start = position.checked_add_signed(self.shift);
        bases.get(self.base).zip(start).and_then(|(base, start)| base.get(start..)).unwrap_or_default()
    }

    fn bytes_before<'a>(&self, bases: &[&'a [u8]], position: usize) -> &'a [u8] {
        let end = position.checked_add_signed(self.shift);
        bases.get(self.base).zip(end).and_then(|(base, end)| base.get(..end)).unwrap_or_default()
    }
}

/// How well a base holds a stretch of the target.
#[derive(Clone, Copy, PartialEq)]
pub enum Fit {
    Exact,
    /// It needs corrections.
    Near,
}

pub struct Span {
    pub range: Range<usize>,
    pub alignment: Alignment,
    pub fit: Fit,
}

pub struct Matcher<'a> {
    target: &'a [u8],
    bases: &'a [&'a [u8]],
    /// Built only when needed: a blob that was changed in place never leaves its first alignment.
    places: Option<Places>,
    spans: Vec<Span>,
}

impl<'a> Matcher<'a> {
    pub fn new(target: &'a [u8], bases: &'a [&'a [u8]]) -> Matcher<'a> {
        Matcher { target, bases, places: None, spans: Vec::new() }
    }

    pub fn spans(mut self) -> Vec<Span> {
        let Matcher { target, bases, .. } = self;
        let mut alignment = Alignment::default();
        let mut position = 0;
        // All before this is already a span or a literal.
        let mut settled = 0;
        let mut missed = 0;
        while let Some(word) = target.get(position..).and_then(<[u8]>::first_chunk::<RESUME_BYTES>) {
            let aligned = alignment.bytes_from(bases, position);
            let gap = position - settled;
            let found = if aligned.first_chunk() == Some(word) {
                Some((alignment, common_prefix(&target[position..], aligned)))
            } else if gap >= FIELD_BYTES || missed > target.len() / PATIENCE {
                self.look_up(position, aligned)
            } else {
                None
            };
            let Some((next, len)) = found else {
                // Longer steps through new bytes; odd, so that they still meet the stride of `Places`.
                position += (gap >> STEP_GROWTH_BITS).min(MAX_STEP_GROWTH) | 1;
                missed += 1;
                continue;
            };
            // The match may have begun among the bytes that were stepped over.
            let before = target[settled..position].iter().rev().zip(next.bytes_before(bases, position).iter().rev());
            let start = position - before.take_while(|(new, old)| new == old).count();
            self.bridge(settled..start, alignment, Some(next));
            self.push(start..position + len, next, Fit::Exact);
            position += len;
            settled = position;
            alignment = next;
        }
        self.bridge(settled..target.len(), alignment, None);
        self.spans
    }

    /// A match at `position` that clearly beats staying with `aligned`.
    #[inline]
    fn look_up(&mut self, position: usize, aligned: &[u8]) -> Option<(Alignment, usize)> {
        let rest = &self.target[position..];
        let (base, offset) = self.places.get_or_insert_with(|| Places::new(self.bases)).find(rest)?;
        let len = common_prefix(rest, self.bases.get(base)?.get(offset..)?);
        if len < MIN_MATCH_BYTES {
            return None;
        }
        let differing = rest[..len].iter().zip(aligned).filter(|(new, old)| new != old).take(MIN_LEAD_BYTES).count();
        let lead = differing + len.saturating_sub(aligned.len());
        (lead >= MIN_LEAD_BYTES).then_some((Alignment { base, shift: offset as isize - position as isize }, len))
    }

    /// Covers what it can of the gap between two matches with corrections; the rest is literal.
    fn bridge(&mut self, gap: Range<usize>, before: Alignment, after: Option<Alignment>) {
        if after == Some(before)
            && gap.len() <= FIELD_BYTES
            && before.bytes_from(self.bases, gap.start).len() >= gap.len()
        {
            return self.push(gap, before, Fit::Near);
        }
        let head = mostly_equal(self.target[gap.clone()].iter().zip(before.bytes_from(self.bases, gap.start)));
        self.push(gap.start..gap.start + head, before, Fit::Near);
        if let Some(after) = after {
            let rest = self.target[gap.start + head..gap.end].iter().rev();
            let tail = mostly_equal(rest.zip(after.bytes_before(self.bases, gap.end).iter().rev()));
            self.push(gap.end - tail..gap.end, after, Fit::Near);
        }
    }

    fn push(&mut self, range: Range<usize>, alignment: Alignment, fit: Fit) {
        if !range.is_empty() {
            self.spans.push(Span { range, alignment, fit });
        }
    }
}

#[inline]
fn common_prefix(new: &[u8], old: &[u8]) -> usize {
    let mut len = 0;
    for (new, old) in new.as_chunks().0.iter().zip(old.as_chunks().0) {
        let difference = u128::from_le_bytes(*new) ^ u128::from_le_bytes(*old);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 16;
    }
    len + new[len..].iter().zip(&old[len..]).take_while(|(new, old)| new == old).count()
}

/// The length over which equal pairs lead unequal ones by the most.
fn mostly_equal<'a>(pairs: impl Iterator<Item = (&'a u8, &'a u8)>) -> usize {
    const HOPELESS: isize = 64;
    let mut score = 0;
    let mut best_score = 0;
    let mut best_len = 0;
    for (index, (new, old)) in pairs.enumerate() {
        score += if new == old { 1 } else { -1 };
        if score > best_score {
            best_score = score;
            best_len = index + 1;
        } else if score < best_score - HOPELESS {
            break;
        }
    }
    best_len
}
