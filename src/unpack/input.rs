//! What a layer reads: the file, or the text of the layer before.

use std::collections::VecDeque;
use std::io;

/// Says that from some offset on, the bytes are something else than before.
#[derive(Clone, Copy, Debug)]
pub struct Border {
    pub offset: u64,
    /// They are a file's or a stream's own, from its start. Otherwise they are not worth a look.
    pub starts_content: bool,
}

pub struct Batch {
    pub bytes: Vec<u8>,
    /// In order, and counted from the start of this batch.
    pub borders: Vec<Border>,
    /// How much of the file had been read when it was made.
    pub file_bytes: u64,
}

pub trait Batches {
    fn next_batch(&mut self) -> io::Result<Option<Batch>>;
}

/// The bytes that a layer has been given and has not yet used.
#[derive(Default)]
pub struct Input {
    buffer: Vec<u8>,
    start: usize,
    /// That of the first of [`bytes`](Self::bytes).
    pub offset: u64,
    /// Those that the scout has yet to pass.
    pub borders: VecDeque<Border>,
    pub file_bytes: u64,
    /// No more will come.
    pub has_all: bool,
}

impl Input {
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    pub fn end(&self) -> u64 {
        self.offset + self.bytes().len() as u64
    }

    pub fn is_used_up(&self) -> bool {
        self.has_all && self.bytes().is_empty()
    }

    /// Sees to `len` bytes, or all that there are.
    pub fn fill(&mut self, source: &mut dyn Batches, len: usize) -> io::Result<()> {
        while !self.has_all && self.bytes().len() < len {
            match source.next_batch()? {
                Some(batch) => self.add(batch),
                None => self.has_all = true,
            }
        }
        Ok(())
    }

    fn add(&mut self, batch: Batch) {
        let end = self.end();
        self.borders.extend(batch.borders.iter().map(|border| Border { offset: end + border.offset, ..*border }));
        self.file_bytes = batch.file_bytes;
        if self.bytes().is_empty() {
            self.buffer = batch.bytes;
        } else {
            self.buffer.drain(..self.start);
            self.buffer.extend_from_slice(&batch.bytes);
        }
        self.start = 0;
    }

    /// Appends the first `len` bytes to `out`. A batch without streams goes through every layer, and is never copied.
    pub fn move_to(&mut self, out: &mut Vec<u8>, len: usize) {
        if out.is_empty() && len == self.buffer.len() {
            *out = std::mem::take(&mut self.buffer);
        } else {
            out.extend_from_slice(&self.bytes()[..len]);
            self.start += len;
        }
        self.offset += len as u64;
    }
}
