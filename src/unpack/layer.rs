//! One layer of an unpacker. It has its jobs done on other threads, and takes them back in order.

use std::collections::VecDeque;
use std::io;

use super::input::{Batch, Batches, Border};
use super::job::{Finished, Forms, Opened};
use super::scanner::Scanner;
use crate::format::deflate::WINDOW_BYTES;
use crate::format::unpacked::{MAX_COST_PER_BYTE, Span, SpanEnd};
use crate::parallel::{self, Background, Permit};

/// Recipes are handed on once there is this much of them, so that they do not pile up.
const FULL_RECIPE_BYTES: usize = 4 << 20;

enum Pending {
    Finished(Finished),
    Running(Background<Finished>),
}

#[derive(Default)]
pub struct Layer {
    scanner: Scanner,
    pending: VecDeque<(Pending, Option<Permit>)>,
    pub spans: Vec<SpanEnd>,
    /// The recipes that have not been taken yet. All but the last of these buffers are full.
    pub recipes: VecDeque<Vec<u8>>,
    pub stream_bytes: u64,
    pub forms: Forms,
    /// That of all its spans.
    cost: u64,
    /// The end of the text so far.
    last_text: Vec<u8>,
}

impl Layer {
    /// The next of its text.
    pub fn next_batch(&mut self, source: &mut dyn Batches) -> io::Result<Option<Batch>> {
        self.start_jobs(source)?;
        let Some((pending, _permit)) = self.pending.pop_front() else { return Ok(None) };
        let finished = match pending {
            Pending::Finished(finished) => finished,
            Pending::Running(job) => job.wait(),
        };
        let Finished { bytes, file_bytes, opened } = finished;
        let batch = opened.and_then(|opened| self.add_opened(bytes.len(), opened, file_bytes));
        Ok(Some(batch.unwrap_or_else(|| self.add_as_it_is(bytes, file_bytes))))
    }

    fn start_jobs(&mut self, source: &mut dyn Batches) -> io::Result<()> {
        while self.pending.len() <= parallel::cores()
            && !matches!(self.pending.front(), Some((Pending::Finished(_), _)))
        {
            // The job that is needed next goes ahead without a permit too, on this thread.
            let permit = Permit::take();
            if permit.is_none() && !self.pending.is_empty() {
                break;
            }
            let Some(job) = self.scanner.next_job(source)? else { break };
            // Most files are one job, which is not worth handing over.
            let is_only_one = self.pending.is_empty() && self.scanner.is_done();
            let pending = if permit.is_some() && job.has_streams() && !is_only_one {
                Pending::Running(Background::start(|| job.run()))
            } else {
                Pending::Finished(job.run())
            };
            self.pending.push_back((pending, permit));
        }
        Ok(())
    }

    fn end(&self) -> SpanEnd {
        self.spans.last().copied().unwrap_or_default()
    }

    /// `None` if a reader would refuse the span.
    fn add_opened(&mut self, len: usize, opened: Opened, file_bytes: u64) -> Option<Batch> {
        let Opened { mut text, history_len, recipe, hash, mut borders, stream_bytes, forms } = opened;
        // The history is the end of the text so far, unless the part before was not stored as plain text.
        let lookback = if self.last_text.ends_with(&text[..history_len]) { history_len } else { 0 };
        let before = self.end();
        let end = SpanEnd {
            bytes: before.bytes + len as u64,
            text: before.text + (text.len() - lookback) as u64,
            recipe: before.recipe + recipe.len() as u64,
            lookback: lookback as u32,
            hash: Some(hash),
        };
        let span = Span::between(&before, &end);
        if !span.is_valid() || self.cost + span.cost() > file_bytes.saturating_mul(MAX_COST_PER_BYTE) {
            return None;
        }
        self.cost += span.cost();
        self.stream_bytes += stream_bytes;
        self.forms.include(forms);
        self.spans.push(end);
        match self.recipes.back_mut() {
            Some(buffer) if buffer.len() < FULL_RECIPE_BYTES => buffer.extend_from_slice(&recipe),
            _ => self.recipes.push_back(recipe),
        }
        self.last_text = text[text.len().saturating_sub(WINDOW_BYTES)..].to_vec();
        text.drain(..lookback);
        for border in &mut borders {
            border.offset = border.offset.saturating_sub(lookback as u64);
        }
        Some(Batch { bytes: text, borders, file_bytes })
    }

    /// For bytes that are their own text.
    pub fn add_plain_span(&mut self, len: usize) {
        if len == 0 {
            return;
        }
        let before = self.end();
        self.spans.pop_if(|last| last.hash.is_none());
        let [bytes, text] = [before.bytes, before.text].map(|end| end + len as u64);
        self.spans.push(SpanEnd { bytes, text, recipe: before.recipe, lookback: 0, hash: None });
    }

    fn add_as_it_is(&mut self, bytes: Vec<u8>, file_bytes: u64) -> Batch {
        self.add_plain_span(bytes.len());
        self.last_text.clear();
        Batch { bytes, borders: vec![Border { offset: 0, starts_content: false }], file_bytes }
    }
}
