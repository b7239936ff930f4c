//! Working out a part's tokens from its text. Where the model guesses wrong, a correction says what the token was.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::blocks::Block;
use super::matcher::{Match, Matcher};
use super::model::{Effort, Model};
use super::token::{MIN_MATCH, Token, WINDOW_BYTES};
use crate::format::{damage, ensure_intact};

/// zlib drops a match of three bytes that is further away.
const MAX_DISTANCE_OF_SHORTEST_MATCH: usize = 4096;
const LONGEST_FILTERED_MATCH: usize = 5;
/// Text that makes the matcher take more steps for each byte is not predicted. A reader allows twice as many.
const MAX_STEPS_PER_BYTE: usize = 128;
/// The steps are counted as if a text were this much longer, since one search alone can take thousands.
const STEP_CREDIT_BYTES: usize = 512;

/// Recipes store it, so its fields may not change.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Correction {
    /// How many guesses were right since the last correction.
    pub after: u32,
    /// A match's length less 3, and its distance, high byte first. All are 0 for a literal.
    pub token: [u8; 3],
}

pub struct Predictor<'a> {
    text: &'a [u8],
    model: Model,
    effort: Effort,
    matcher: Matcher<'a>,
    /// Where the part's own text starts, and where the next token does.
    start: usize,
    position: usize,
    /// The match at `position`, if the last guess was a literal because of it.
    deferred: Option<Match>,
}

impl<'a> Predictor<'a> {
    /// `text` starts with `history_len` bytes of history. The model must be valid.
    pub fn new(text: &'a [u8], history_len: usize, model: Model) -> Predictor<'a> {
        let mut matcher = Matcher::new(text, model);
        matcher.links.link_up_to(history_len);
        Predictor {
            text,
            model,
            effort: model.effort(),
            matcher,
            start: history_len,
            position: history_len,
            deferred: None,
        }
    }

    /// What it takes to predict `tokens`, which may be only the first of those of `blocks`. `None` if that is more than
    /// `most` corrections, or too much work.
    pub fn corrections(mut self, blocks: &[Block], tokens: &[Token], most: usize) -> Option<Vec<Correction>> {
        let corrections = self.find_corrections(blocks, tokens, most);
        self.matcher.links.finish();
        corrections
    }

    /// Gives `use_block` the tokens of each of `blocks`, which must cover the whole text.
    pub fn tokens(
        mut self,
        blocks: &[Block],
        corrections: &[Correction],
        use_block: impl FnMut(&[Token]) -> Result<()>,
    ) -> Result<()> {
        let outcome = self.apply_corrections(blocks, corrections, use_block);
        self.matcher.links.finish();
        outcome
    }

    fn find_corrections(&mut self, blocks: &[Block], mut tokens: &[Token], most: usize) -> Option<Vec<Correction>> {
        let mut corrections = Vec::new();
        let mut right_guesses = 0;
        for block in blocks {
            let own_tokens = tokens.split_off(..tokens.len().min(block.tokens as usize))?;
            if block.is_stored() {
                self.pass_over(own_tokens.len());
                continue;
            }
            for &token in own_tokens {
                if self.guess() == token {
                    right_guesses += 1;
                } else {
                    self.deferred = None;
                    corrections.push(Correction::new(std::mem::take(&mut right_guesses), token));
                }
                if corrections.len() > most || self.has_taken_over(MAX_STEPS_PER_BYTE) {
                    return None;
                }
                self.advance(token);
            }
        }
        Some(corrections)
    }

    fn apply_corrections(
        &mut self,
        blocks: &[Block],
        mut corrections: &[Correction],
        mut use_block: impl FnMut(&[Token]) -> Result<()>,
    ) -> Result<()> {
        let lacks_text = || damage("a recipe has more tokens than text");
        let mut tokens = Vec::new();
        let mut right_guesses = 0;
        for block in blocks {
            tokens.clear();
            if block.is_stored() {
                let bytes =
                    self.text.get(self.position..self.position + block.tokens as usize).ok_or_else(lacks_text)?;
                tokens.extend(bytes.iter().copied().map(Token::literal));
                self.pass_over(bytes.len());
                use_block(&tokens)?;
                continue;
            }
            for _ in 0..block.tokens {
                let byte = *self.text.get(self.position).ok_or_else(lacks_text)?;
                let mut token = self.guess();
                if let Some((correction, rest)) = corrections.split_first()
                    && correction.after == right_guesses
                {
                    token = correction.token(byte)?;
                    self.deferred = None;
                    corrections = rest;
                    right_guesses = 0;
                } else {
                    right_guesses += 1;
                }
                ensure_intact!(!self.has_taken_over(2 * MAX_STEPS_PER_BYTE), "a recipe takes too much work");
                self.advance(token);
                tokens.push(token);
            }
            use_block(&tokens)?;
        }
        ensure_intact!(self.position == self.text.len(), "a recipe's tokens do not cover its text");
        Ok(())
    }

    #[inline(always)]
    fn has_taken_over(&self, steps_per_byte: usize) -> bool {
        self.matcher.steps > steps_per_byte * (self.position - self.start + STEP_CREDIT_BYTES)
    }

    /// The token that the model would write next. There must be text left.
    #[inline(always)]
    fn guess(&mut self) -> Token {
        let literal = Token::literal(self.text[self.position]);
        let here = match self.deferred.take() {
            None => self.search(self.position, MIN_MATCH - 1),
            deferred => deferred,
        };
        let Some(here) = here else { return literal };
        if !self.model.is_greedy() && here.len < self.effort.lazy {
            self.deferred = self.search(self.position + 1, here.len);
        }
        if self.deferred.is_some() { literal } else { Token::matching(here.len, here.distance) }
    }

    #[inline(always)]
    fn search(&mut self, position: usize, to_beat: usize) -> Option<Match> {
        let chain = if to_beat >= self.effort.good { self.effort.chain / 4 } else { self.effort.chain };
        let found = self.matcher.search(position, to_beat, chain)?;
        let is_too_far = found.len == MIN_MATCH && found.distance > MAX_DISTANCE_OF_SHORTEST_MATCH;
        let is_filtered = self.model.filtered && found.len <= LONGEST_FILTERED_MATCH;
        if !self.model.is_greedy() && (is_too_far || is_filtered) { None } else { Some(found) }
    }

    #[inline(always)]
    fn advance(&mut self, token: Token) {
        self.position += token.text_len();
        if self.model.is_greedy() && token.text_len() > self.effort.lazy {
            self.matcher.links.skip_to(self.position);
        }
    }

    fn pass_over(&mut self, stored_bytes: usize) {
        self.position += stored_bytes;
        self.deferred = None;
    }
}

impl Correction {
    fn new(after: u32, token: Token) -> Correction {
        let [high, low] = token.distance.to_be_bytes();
        Correction { after, token: if token.is_literal() { [0; 3] } else { [token.value, high, low] } }
    }

    /// `byte` is the text's, in case it is a literal.
    fn token(&self, byte: u8) -> Result<Token> {
        let [value, high, low] = self.token;
        let distance = u16::from_be_bytes([high, low]);
        ensure_intact!(usize::from(distance) <= WINDOW_BYTES, "a recipe has a match that reaches too far back");
        Ok(if distance == 0 { Token::literal(byte) } else { Token { value, distance } })
    }
}
