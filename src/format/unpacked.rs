//! The record of an unpacked file: one that is stored as its **text**, with the compressed streams in it opened up, and
//! the recipes that give its bytes back.
//!
//! Each **layer** makes bytes from text. The first makes the file, and each further one makes the text of the layer
//! before, which is how one compressed file can lie inside another. A layer is divided into **spans**, each of which
//! can be made alone.

use std::ops::Range;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::record::Record;
use super::tree::Piece;
use super::{Id, ensure_intact};
use crate::chunker::Params;

pub const MAX_LAYERS: usize = 4;
/// For a span with a recipe, the most that its bytes, its text and its recipe may each be.
pub const MAX_SPAN_BYTES: u64 = 4 << 20;
/// Making a layer's bytes may take this much text and recipe for each byte of the file.
pub const MAX_COST_PER_BYTE: u64 = 512;

const MARK: [u8; 8] = *b"unpacked";

/// A hash of a file's length and its two ends. It leads to the stored form of a file that may be the same.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outline(pub [u8; 8]);

impl Outline {
    /// How much of each end counts.
    pub const END_BYTES: usize = 16 << 10;

    pub fn of(len: u64, head: &[u8], tail: &[u8]) -> Outline {
        Outline(Id::of(&[&len.to_le_bytes(), head, tail].concat()).prefix())
    }

    /// That of the file, if the blob looks like the record of an unpacked one.
    pub fn in_blob(blob: &[u8]) -> Option<Outline> {
        blob.get(1..)?.strip_prefix(&MARK)?.first_chunk().copied().map(Outline)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Unpacked {
    mark: [u8; 8],
    pub outline: Outline,
    /// How many of the file's bytes lie in the streams that were opened up.
    pub stream_bytes: u64,
    /// What cut the text and the recipes.
    pub chunker: Params,
    pub layers: Vec<Layer>,
    /// That of the last layer.
    pub text: Vec<Piece>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Layer {
    pub spans: Vec<SpanEnd>,
    /// Those of its spans, one after another.
    pub recipes: Vec<Piece>,
}

/// Where a span ends. It starts where the one before ends.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SpanEnd {
    pub bytes: u64,
    pub text: u64,
    pub recipe: u64,
    /// The span also needs this much of the text before its own.
    pub lookback: u32,
    /// The plain BLAKE3 of its bytes. Without it there is no recipe, and the bytes are the text.
    pub hash: Option<Id>,
}

pub struct Span {
    pub bytes: Range<u64>,
    /// With the lookback.
    pub text: Range<u64>,
    pub recipe: Range<u64>,
    pub hash: Option<Id>,
}

pub fn len_of(range: &Range<u64>) -> u64 {
    range.end.saturating_sub(range.start)
}

impl Span {
    pub fn between(before: &SpanEnd, end: &SpanEnd) -> Span {
        Span {
            bytes: before.bytes..end.bytes,
            text: before.text.saturating_sub(end.lookback.into())..end.text,
            recipe: before.recipe..end.recipe,
            hash: end.hash,
        }
    }

    /// What must be read to follow its recipe, if it has one.
    pub fn cost(&self) -> u64 {
        if self.hash.is_some() { len_of(&self.text).saturating_add(len_of(&self.recipe)) } else { 0 }
    }

    pub fn is_valid(&self) -> bool {
        let [bytes, text, recipe] = [&self.bytes, &self.text, &self.recipe].map(len_of);
        match self.hash {
            Some(_) => bytes > 0 && recipe > 0 && bytes.max(text).max(recipe) <= MAX_SPAN_BYTES,
            None => bytes > 0 && recipe == 0 && text == bytes,
        }
    }
}

impl Layer {
    pub fn end(&self) -> SpanEnd {
        self.spans.last().copied().unwrap_or_default()
    }

    /// The span that has this byte.
    pub fn span_at(&self, offset: u64) -> Option<Span> {
        let position = self.spans.partition_point(|span| span.bytes <= offset);
        let before = self.spans[..position].last().copied().unwrap_or_default();
        Some(Span::between(&before, self.spans.get(position)?))
    }

    fn validate(&self, file_len: u64) -> Result<()> {
        let mut before = SpanEnd::default();
        let mut cost: u64 = 0;
        for end in &self.spans {
            let span = Span::between(&before, end);
            let is_in_order = end.text >= before.text && end.recipe >= before.recipe;
            let is_possible = is_in_order && u64::from(end.lookback) <= before.text && span.is_valid();
            ensure_intact!(is_possible, "an unpacked file has an impossible span");
            cost = cost.saturating_add(span.cost());
            before = *end;
        }
        ensure_intact!(cost <= file_len.saturating_mul(MAX_COST_PER_BYTE), "an unpacked file has too much text");
        ensure_intact!(Piece::total_len(&self.recipes) == before.recipe, "an unpacked file lacks recipes");
        Piece::validate_plain(&self.recipes)
    }
}

impl Unpacked {
    pub fn new(outline: Outline, stream_bytes: u64, chunker: Params, layers: Vec<Layer>, text: Vec<Piece>) -> Unpacked {
        Unpacked { mark: MARK, outline, stream_bytes, chunker, layers, text }
    }

    /// That of the file.
    pub fn len(&self) -> u64 {
        self.layers.first().map_or(0, |layer| layer.end().bytes)
    }

    /// If the file's bytes from `offset` on are plain in every layer, the stretch of the text that is those very bytes.
    pub fn plain_text_from(&self, offset: u64) -> Option<Range<u64>> {
        let mut range = offset..self.len();
        for layer in &self.layers {
            let span = layer.span_at(range.start).filter(|span| span.hash.is_none())?;
            let in_text = |offset: u64| span.text.start + (offset - span.bytes.start);
            range = in_text(range.start)..in_text(range.end.min(span.bytes.end));
        }
        Some(range)
    }

    /// That of the text and all the recipes.
    pub fn opened_len(&self) -> u64 {
        self.layers.iter().fold(Piece::total_len(&self.text), |len, layer| len.saturating_add(layer.end().recipe))
    }
}

impl Record for Unpacked {
    const NAME: &'static str = "record of an unpacked file";

    fn validate(&self) -> Result<()> {
        let is_possible =
            self.mark == MARK && (1..=MAX_LAYERS).contains(&self.layers.len()) && self.stream_bytes <= self.len();
        ensure_intact!(is_possible, "the record of an unpacked file is impossible");
        let mut wanted_len = self.len();
        for layer in &self.layers {
            ensure_intact!(layer.end().bytes == wanted_len, "the layers of an unpacked file do not fit together");
            layer.validate(self.len())?;
            wanted_len = layer.end().text;
        }
        ensure_intact!(Piece::total_len(&self.text) == wanted_len, "an unpacked file's text has the wrong length");
        Piece::validate_plain(&self.text)
    }
}
