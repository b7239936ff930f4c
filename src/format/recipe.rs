//! Recipes: how the bytes of one span of a file are made from its text.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::deflate::{
    Blocks, Correction, Model, PartWriter, Predictor, WINDOW_BYTES, WRITER_SLACK_BYTES, token_text, write_blocks,
};
use super::record::Record;
use super::{ByteString, damage, ensure_intact};

/// A frame of `pg_dump` starts with a zero byte, and then the length of what it holds as a u32.
pub const FRAME_HEADER_BYTES: usize = 5;

/// Its version byte is the version of the codec.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Recipe {
    /// The text starts with this many bytes of history, which only the first step looks at.
    pub history_len: u32,
    pub steps: Vec<Step>,
}

/// Each takes the next of the text, and adds to the bytes.
#[derive(Debug, Serialize, Deserialize)]
pub enum Step {
    /// This much of the text, as it is.
    Text(u32),
    /// These bytes, and no text.
    Bytes(ByteString),
    /// `count` frames that each hold `len` bytes of the text.
    Frames { len: u32, count: u32 },
    /// A part of a deflate stream.
    Deflate { text_len: u32, form: Form, blocks: Blocks },
}

/// What the text of a part of a deflate stream is.
#[derive(Debug, Serialize, Deserialize)]
pub enum Form {
    /// What was compressed.
    Predicted { model: Model, corrections: Vec<Correction> },
    /// Its tokens, as whole bytes.
    Tokens,
}

impl Record for Recipe {
    const NAME: &'static str = "recipe";
}

impl Recipe {
    /// Makes the span's `len` bytes. A recipe that is not what was written may give others, so check their hash.
    pub fn rebuild(&self, text: &[u8], len: usize) -> Result<Vec<u8>> {
        let mut history_len = self.history_len as usize;
        ensure_intact!(history_len <= WINDOW_BYTES, "a recipe has too much history");
        let mut bytes = Vec::with_capacity(len + WRITER_SLACK_BYTES);
        let mut start = 0;
        for step in &self.steps {
            let end = (start + history_len).saturating_add(step.text_len());
            let own_text = text.get(start..end).ok_or_else(|| damage("a recipe needs more text than there is"))?;
            step.run(own_text, history_len, &mut bytes)?;
            ensure_intact!(bytes.len() <= len, "a recipe gives too many bytes");
            start = end;
            history_len = 0;
        }
        ensure_intact!(start == text.len() && bytes.len() == len, "a recipe gives too few bytes");
        Ok(bytes)
    }
}

impl Step {
    fn text_len(&self) -> usize {
        match *self {
            Step::Text(text_len) | Step::Deflate { text_len, .. } => text_len as usize,
            Step::Bytes(_) => 0,
            Step::Frames { len, count } => (len as usize).saturating_mul(count as usize),
        }
    }

    fn run(&self, text_with_history: &[u8], history_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let text = &text_with_history[history_len..];
        match self {
            Step::Text(_) => out.extend_from_slice(text),
            Step::Bytes(bytes) => out.extend_from_slice(bytes.as_bytes()),
            Step::Frames { len, .. } => {
                ensure_intact!(*len > 0, "a recipe has empty frames");
                for frame in text.chunks(*len as usize) {
                    out.push(0);
                    out.extend_from_slice(&len.to_le_bytes());
                    out.extend_from_slice(frame);
                }
            }
            Step::Deflate { form: Form::Tokens, blocks, .. } => write_blocks(blocks, &token_text::decode(text)?, out)?,
            Step::Deflate { form: Form::Predicted { model, corrections }, blocks, .. } => {
                ensure_intact!(model.is_valid(), "a recipe has an impossible model");
                let predictor = Predictor::new(text_with_history, history_len, *model);
                let mut writer = PartWriter::new(blocks, std::mem::take(out))?;
                predictor.tokens(&blocks.list, corrections, |tokens| writer.write_next_block(tokens))?;
                *out = writer.finish();
            }
        }
        Ok(())
    }
}
