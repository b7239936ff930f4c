//! Reading the file that is to be unpacked.
//!
//! Many a tar file holds no stream at all. So its **plain start**, which is all before the first member that may hold
//! one, is read straight into the chunker's buffer, at the speed of any other file.

use std::io::{self, Read};

use super::container::{Container, TAR_BLOCK_BYTES, plain_members_len};
use super::input::{Batch, Batches, Border};
use crate::chunker::Fill;
use crate::format::unpacked::Outline;

/// Small enough to stay in the processor's cache on its way through the layers.
const BATCH_BYTES: usize = 256 << 10;

#[derive(PartialEq)]
enum Stage {
    PlainStart,
    FirstBatch,
    LaterBatches,
}

pub struct FileBatches<R> {
    file: R,
    stage: Stage,
    /// What has been read and not yet passed on.
    held: Vec<u8>,
    has_ended: bool,
    /// How much has been read.
    pub len: u64,
    /// The two ends, for the outline.
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl<R: Read> FileBatches<R> {
    pub fn new(file: R) -> FileBatches<R> {
        let [held, head, tail] = Default::default();
        FileBatches { file, stage: Stage::PlainStart, held, has_ended: false, len: 0, head, tail }
    }

    pub fn outline(&self) -> Outline {
        Outline::of(self.len, &self.head, &self.tail)
    }

    pub fn is_in_plain_start(&self) -> bool {
        self.stage == Stage::PlainStart
    }

    /// Appends about `wanted` more bytes of it, and returns how many.
    pub fn pass_plain_start(&mut self, buffer: &mut Vec<u8>, wanted: usize) -> io::Result<usize> {
        if self.len == 0 {
            self.held = self.read_batch(TAR_BLOCK_BYTES)?;
            if Container::of(&self.held) != Some(Container::Tar) {
                self.stage = Stage::FirstBatch;
            }
            return Ok(0);
        }
        let start = buffer.len();
        buffer.append(&mut self.held);
        self.read(buffer, wanted.next_multiple_of(TAR_BLOCK_BYTES))?;
        let len = plain_members_len(&buffer[start..]);
        self.held = buffer.split_off(start + len);
        if self.has_ended || self.held.len() > TAR_BLOCK_BYTES {
            self.stage = Stage::FirstBatch;
        }
        Ok(len)
    }

    /// What is held, and then this much more.
    fn read_batch(&mut self, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = std::mem::take(&mut self.held);
        bytes.reserve_exact(len);
        self.read(&mut bytes, len)?;
        Ok(bytes)
    }

    fn read(&mut self, buffer: &mut Vec<u8>, wanted: usize) -> io::Result<()> {
        let len = if self.has_ended { 0 } else { self.file.fill(buffer, wanted)? };
        let bytes = &buffer[buffer.len() - len..];
        self.has_ended |= len < wanted;
        self.len += len as u64;
        self.head.extend(bytes.iter().take(Outline::END_BYTES - self.head.len()));
        self.tail.extend_from_slice(&bytes[len.saturating_sub(Outline::END_BYTES)..]);
        self.tail.drain(..self.tail.len().saturating_sub(Outline::END_BYTES));
        Ok(())
    }
}

impl<R: Read> Batches for FileBatches<R> {
    fn next_batch(&mut self) -> io::Result<Option<Batch>> {
        let bytes = self.read_batch(BATCH_BYTES)?;
        let is_first = std::mem::replace(&mut self.stage, Stage::LaterBatches) == Stage::FirstBatch;
        let borders = if is_first { vec![Border { offset: 0, starts_content: true }] } else { Vec::new() };
        Ok(if bytes.is_empty() { None } else { Some(Batch { bytes, borders, file_bytes: self.len }) })
    }
}
