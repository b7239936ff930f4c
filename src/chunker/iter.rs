//! Chunks of a slice or of a stream. The cuts never depend on how a stream is split into reads.

use std::io::{self, Read};
use std::sync::mpsc::{self, Receiver, Sender};

use super::cutter::{Chunk, Chunker, Cut};
use super::params::MAX_WINDOW_BYTES;

const SEGMENT_BYTES: usize = 2 << 20;
/// Room for a source that gives a little more than it is asked for.
const SPARE_BYTES: usize = 1024;

impl Chunker {
    /// The chunks of a slice.
    pub fn slice<'a>(&'a self, data: &'a [u8]) -> SliceChunks<'a> {
        SliceChunks { chunker: self, data, start: 0 }
    }

    /// The chunks of a stream, each with its bytes.
    pub fn read<R: Read>(&self, reader: R) -> ReadChunks<'_, R> {
        ReadChunks { segments: self.segments(reader, None), ready: Vec::new().into_iter() }
    }

    /// The chunks of a stream, about 2 MiB at a time. `expected_bytes` only sizes the buffer.
    pub(crate) fn segments<R: Fill>(&self, reader: R, expected_bytes: Option<u64>) -> Segments<'_, R> {
        Segments {
            chunker: self,
            reader,
            expected_bytes,
            carried: Vec::new(),
            history: 0,
            offset: 0,
            finished: false,
            spare_buffers: None,
        }
    }
}

/// See [`Chunker::slice`].
pub struct SliceChunks<'a> {
    chunker: &'a Chunker,
    data: &'a [u8],
    start: usize,
}

impl Iterator for SliceChunks<'_> {
    type Item = Chunk;

    fn next(&mut self) -> Option<Chunk> {
        if self.start >= self.data.len() {
            return None;
        }
        let (len, cut) = self.chunker.cut(self.data, self.start);
        let offset = self.start as u64;
        self.start += len;
        Some(Chunk { offset, len, cut })
    }
}

/// What segments are read from. Unlike a reader, it need not be given a buffer of zeros to write over.
pub(crate) trait Fill {
    /// Appends `wanted` bytes or more, or else all that is left. Returns how many.
    fn fill(&mut self, buffer: &mut Vec<u8>, wanted: usize) -> io::Result<usize>;
}

impl<R: Read> Fill for R {
    fn fill(&mut self, buffer: &mut Vec<u8>, wanted: usize) -> io::Result<usize> {
        self.take(wanted as u64).read_to_end(buffer)
    }
}

type Buffer = Vec<u8>;

/// Successive chunks in one buffer.
pub(crate) struct Segment {
    buffer: Buffer,
    start: usize,
    chunks: Vec<Chunk>,
    /// Where the buffer goes afterwards, from whichever thread.
    reuse: Option<Sender<Buffer>>,
}

impl Drop for Segment {
    fn drop(&mut self) {
        if let Some(reuse) = &self.reuse {
            let _ = reuse.send(std::mem::take(&mut self.buffer));
        }
    }
}

impl Segment {
    pub fn chunks(&self) -> impl Iterator<Item = (Chunk, &[u8])> {
        let mut end = self.start;
        self.chunks.iter().map(move |&chunk| {
            let start = end;
            end += chunk.len;
            (chunk, &self.buffer[start..end])
        })
    }
}

pub(crate) struct Segments<'a, R> {
    chunker: &'a Chunker,
    reader: R,
    expected_bytes: Option<u64>,
    /// `history` bytes for the hash's window, then the start of an unfinished chunk.
    carried: Vec<u8>,
    history: usize,
    offset: u64,
    finished: bool,
    /// For a stream of several segments, since each new buffer would cost its page faults.
    spare_buffers: Option<SpareBuffers>,
}

/// The buffers of segments that have been dropped.
struct SpareBuffers {
    sender: Sender<Buffer>,
    receiver: Receiver<Buffer>,
}

impl SpareBuffers {
    fn new() -> SpareBuffers {
        let (sender, receiver) = mpsc::channel();
        SpareBuffers { sender, receiver }
    }
}

impl<R: Fill> Segments<'_, R> {
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    pub fn reader_mut(&mut self) -> &mut R {
        &mut self.reader
    }

    pub fn into_reader(self) -> R {
        self.reader
    }

    /// What was carried over, and then the next bytes of the stream.
    fn fill_buffer(&mut self) -> io::Result<Buffer> {
        // Reading at least max guarantees a cut.
        let wanted = SEGMENT_BYTES.max(self.chunker.params().max as usize);
        let likely = self.expected_bytes.map_or(wanted, |bytes| bytes.saturating_add(1).min(wanted as u64) as usize);
        let mut buffer = match &self.spare_buffers {
            Some(spare) => spare.receiver.try_recv().unwrap_or_default(),
            None => Buffer::new(),
        };
        buffer.clear();
        buffer.reserve_exact(self.carried.len() + likely + SPARE_BYTES);
        buffer.append(&mut self.carried);
        let read_bytes = self.reader.fill(&mut buffer, wanted)?;
        self.finished = read_bytes < wanted;
        Ok(buffer)
    }

    fn read_segment(&mut self) -> io::Result<Segment> {
        let buffer = self.fill_buffer()?;
        let start = self.history;
        let chunks: Vec<_> = SliceChunks { chunker: self.chunker, data: &buffer, start }
            .filter(|chunk| self.finished || chunk.cut != Cut::End)
            .map(|chunk| Chunk { offset: chunk.offset - start as u64 + self.offset, ..chunk })
            .collect();
        let used: usize = chunks.iter().map(|chunk| chunk.len).sum();
        self.offset += used as u64;
        if self.finished {
            return Ok(Segment { buffer, start, chunks, reuse: None });
        }
        self.history = (start + used).min(MAX_WINDOW_BYTES);
        self.carried.extend_from_slice(&buffer[start + used - self.history..]);
        let spare_buffers = self.spare_buffers.get_or_insert_with(SpareBuffers::new);
        Ok(Segment { buffer, start, chunks, reuse: Some(spare_buffers.sender.clone()) })
    }
}

impl<R: Fill> Iterator for Segments<'_, R> {
    type Item = io::Result<Segment>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.finished {
            return None;
        }
        let segment = self.read_segment();
        if segment.is_err() {
            self.finished = true;
        }
        Some(segment)
    }
}

/// See [`Chunker::read`]. It ends after the first error.
pub struct ReadChunks<'a, R> {
    segments: Segments<'a, R>,
    ready: std::vec::IntoIter<(Chunk, Vec<u8>)>,
}

impl<R: Read> Iterator for ReadChunks<'_, R> {
    type Item = io::Result<(Chunk, Vec<u8>)>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.ready.len() == 0 {
            let segment = match self.segments.next()? {
                Ok(segment) => segment,
                Err(error) => return Some(Err(error)),
            };
            self.ready = segment.chunks().map(|(chunk, bytes)| (chunk, bytes.to_vec())).collect::<Vec<_>>().into_iter();
        }
        self.ready.next().map(Ok)
    }
}
