//! Tokens as whole bytes. Unlike Huffman codes, these stay the same some way past an edit, so they dedup.
//!
//! The text is a row of groups: a count of literals, those literals, and a match. The last group has no match.

use anyhow::Result;

use super::token::{Token, WINDOW_BYTES};
use crate::format::{damage, ensure_intact};

pub fn encode(tokens: &[Token], out: &mut Vec<u8>) {
    let mut rest = tokens;
    loop {
        let literals = rest.iter().position(|token| !token.is_literal()).unwrap_or(rest.len());
        let next_match = rest.get(literals);
        let value = next_match.map_or(0, |token| token.value.into());
        out.push((literals.min(7) << 5 | value.min(31)) as u8);
        if literals >= 7 {
            put_count(literals - 7, out);
        }
        out.extend(rest[..literals].iter().map(|token| token.value));
        let Some(token) = next_match else { return };
        if value >= 31 {
            out.push(token.value);
        }
        out.extend_from_slice(&(token.distance - 1).to_be_bytes());
        rest = &rest[literals + 1..];
    }
}

fn put_count(count: usize, out: &mut Vec<u8>) {
    out.extend(std::iter::repeat_n(u8::MAX, count / 255));
    out.push((count % 255) as u8);
}

pub fn decode(mut text: &[u8]) -> Result<Vec<Token>> {
    let cut_short = || damage("the tokens of an unpacked file are cut short");
    let mut tokens = Vec::new();
    loop {
        let first = *text.split_off_first().ok_or_else(cut_short)?;
        let mut literals = usize::from(first >> 5);
        if literals == 7 {
            literals += take_count(&mut text).ok_or_else(cut_short)?;
        }
        tokens.extend(text.split_off(..literals).ok_or_else(cut_short)?.iter().copied().map(Token::literal));
        if text.is_empty() {
            return Ok(tokens);
        }
        let value = if first & 31 == 31 { *text.split_off_first().ok_or_else(cut_short)? } else { first & 31 };
        let (distance, rest) = text.split_first_chunk().ok_or_else(cut_short)?;
        text = rest;
        let distance = u16::from_be_bytes(*distance);
        ensure_intact!(usize::from(distance) < WINDOW_BYTES, "a token of an unpacked file reaches too far back");
        tokens.push(Token { value, distance: distance + 1 });
    }
}

fn take_count(text: &mut &[u8]) -> Option<usize> {
    let mut count = 0;
    loop {
        let byte = *text.split_off_first()?;
        count += usize::from(byte);
        if byte < u8::MAX {
            return Some(count);
        }
    }
}
