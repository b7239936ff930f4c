//! Going through a layer's input in order: inflating its streams, and cutting all of it into jobs.

use std::io;

use super::container::{MAX_FRAME_BYTES, Opening, frame_len};
use super::input::{Batches, Input};
use super::job::{Item, Job, MAX_GAP_IN_RECIPE};
use super::scout::{Report, Scout};
use crate::format::deflate::{Inflated, Inflater, MAX_PART_BYTES};
use crate::format::recipe::FRAME_HEADER_BYTES;

/// A stream may give this much text for each of its bytes, and a layer for each byte of the file.
const MAX_EXPANSION: u64 = 256;
/// To set a block's codes up takes as long as to inflate some KiB. So past the first few, a layer may try one block for
/// this many bytes of the file.
const FILE_BYTES_PER_BLOCK: u64 = 32;
const FREE_BLOCKS: u64 = 1024;
/// A shorter stream would save no more than its recipe costs.
const MIN_STREAM_BYTES: usize = 64;
/// A job ends once its bytes and its text are this much together.
const FULL_JOB_BYTES: usize = 1 << 20;
/// With this many in each layer, and a span without a recipe between any two, a file's record is still within its limit.
const MAX_JOBS_WITH_STREAMS: usize = 150_000;

/// A stream that the input is in the middle of.
enum Open {
    Deflate(Box<Stream>),
    Frames { is_first: bool },
}

#[derive(Default)]
struct Stream {
    inflater: Inflater,
    len: u64,
    text_len: u64,
}

#[derive(Default)]
pub struct Scanner {
    input: Input,
    scout: Scout,
    open: Option<Open>,
    /// All the text that was inflated and the blocks that were tried, whether or not they were of use.
    inflated_bytes: u64,
    blocks: u64,
    jobs_with_streams: usize,
}

impl Scanner {
    pub fn is_done(&self) -> bool {
        self.input.is_used_up()
    }

    pub fn next_job(&mut self, source: &mut dyn Batches) -> io::Result<Option<Job>> {
        let mut job = Job::default();
        while !self.is_done() && job.weight() < FULL_JOB_BYTES {
            match self.open.take() {
                Some(Open::Deflate(stream)) => self.read_part(source, stream, &mut job)?,
                Some(Open::Frames { is_first }) => self.read_frame(source, is_first, &mut job)?,
                None => self.read_gap(source, &mut job)?,
            }
            // Only a job's first part can have a history, and a batch without streams is best passed on whole.
            let goes_on_in_next_job = matches!(&self.open, Some(Open::Deflate(stream)) if stream.len > 0);
            let is_whole_batch = !job.has_streams() && !job.bytes.is_empty() && self.input.bytes().is_empty();
            if goes_on_in_next_job || is_whole_batch {
                break;
            }
        }
        // In a job of its own, the trailer of the last stream would end up in the text.
        if job.has_streams() && self.open.is_none() && self.scout.look(&mut self.input).gap <= MAX_GAP_IN_RECIPE {
            self.read_gap(source, &mut job)?;
        }
        job.file_bytes = self.input.file_bytes;
        self.jobs_with_streams += usize::from(job.has_streams());
        Ok(if job.bytes.is_empty() { None } else { Some(job) })
    }

    fn take(&mut self, job: &mut Job, len: usize, item: Item) {
        self.input.move_to(&mut job.bytes, len);
        job.add(len, item);
    }

    fn read_gap(&mut self, source: &mut dyn Batches, job: &mut Job) -> io::Result<()> {
        let Report { gap, opening } = self.scout.look(&mut self.input);
        // The rest of a long gap needs no recipe, so it goes into the next job.
        if job.has_streams() && gap > FULL_JOB_BYTES {
            self.take(job, FULL_JOB_BYTES, Item::Gap);
            return Ok(());
        }
        self.take(job, gap, Item::Gap);
        match opening {
            Some(_) if !self.may_open_more() => self.scout.skip_to(self.input.offset + 1),
            Some(Opening::Deflate) => self.open = Some(Open::Deflate(Box::default())),
            Some(Opening::Frames) => self.open = Some(Open::Frames { is_first: true }),
            // The scout has got no further, and without more input it never would.
            None if gap == 0 => self.input.fill(source, self.input.bytes().len() + 1)?,
            None => {}
        }
        Ok(())
    }

    fn may_open_more(&self) -> bool {
        self.inflated_bytes <= self.input.file_bytes.saturating_mul(MAX_EXPANSION)
            && self.blocks <= FREE_BLOCKS + self.input.file_bytes / FILE_BYTES_PER_BLOCK
            && self.jobs_with_streams < MAX_JOBS_WITH_STREAMS
    }

    /// A part that is broken or of no use counts as a gap, and so does the rest of its stream.
    fn read_part(&mut self, source: &mut dyn Batches, mut stream: Box<Stream>, job: &mut Job) -> io::Result<()> {
        self.input.fill(source, MAX_PART_BYTES)?;
        let part = match stream.inflater.next_part(self.input.bytes()) {
            Ok(part) => part,
            Err(broken) => {
                self.inflated_bytes += broken.text_len as u64;
                self.blocks += broken.blocks as u64;
                self.scout.skip_to(self.input.offset + broken.len.max(1) as u64);
                return Ok(());
            }
        };
        self.inflated_bytes += part.own_text().len() as u64;
        self.blocks += part.blocks.list.iter().filter(|block| !block.is_stored()).count() as u64;
        if !stream.add(&part) || !self.may_open_more() {
            self.scout.skip_to(self.input.offset + part.len.max(1) as u64);
            return Ok(());
        }
        if !part.ends_stream() {
            self.open = Some(Open::Deflate(stream));
        }
        self.take(job, part.len, Item::Part(part));
        Ok(())
    }

    fn read_frame(&mut self, source: &mut dyn Batches, is_first: bool, job: &mut Job) -> io::Result<()> {
        self.input.fill(source, FRAME_HEADER_BYTES + MAX_FRAME_BYTES)?;
        match frame_len(self.input.bytes()).map(|len| FRAME_HEADER_BYTES + len) {
            Some(len) if len <= self.input.bytes().len() && self.may_open_more() => {
                self.take(job, len, Item::Frame { is_first });
                self.open = Some(Open::Frames { is_first: false });
            }
            _ => self.scout.skip_to(self.input.offset + 1),
        }
        Ok(())
    }
}

impl Stream {
    /// Returns whether the stream is still worth unpacking.
    fn add(&mut self, part: &Inflated) -> bool {
        self.len += part.len as u64;
        self.text_len += part.own_text().len() as u64;
        self.len >= MIN_STREAM_BYTES as u64 && self.text_len <= self.len * MAX_EXPANSION
    }
}
