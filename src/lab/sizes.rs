//! The distribution of chunk sizes.

use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::Result;

use super::input;
use crate::chunker::{Chunk, Chunker, Histogram, Rng, SizeReport};
use crate::monitor::Monitor;

const USUAL_CHUNKS: u64 = 10_000;
const MOST_USUAL_BYTES: u64 = 4 << 30;
const BATCH_BYTES: usize = 64 << 10;

/// Endless random bytes, the same however they are read.
struct RandomBytes {
    rng: Rng,
    batch: io::Cursor<Vec<u8>>,
}

impl Read for RandomBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.batch.position() == self.batch.get_ref().len() as u64 {
            self.batch = io::Cursor::new(self.rng.bytes(BATCH_BYTES));
        }
        self.batch.read(buffer)
    }
}

pub fn of_random_data(chunker: &Chunker, size: Option<u64>, seed: u64, monitor: &dyn Monitor) -> Result<SizeReport> {
    let size = size.unwrap_or((USUAL_CHUNKS * chunker.params().avg).min(MOST_USUAL_BYTES));
    let data = RandomBytes { rng: Rng::new(seed), batch: io::Cursor::default() }.take(size);
    monitor.add_total(size);
    let mut histogram = Histogram::default();
    input::for_each_chunk_of(chunker, data, size, monitor, |chunk, _| count(chunk, &mut histogram, monitor))?;
    Ok(histogram.report(chunker.params()))
}

pub fn of_files(chunker: &Chunker, paths: &[PathBuf], monitor: &dyn Monitor) -> Result<SizeReport> {
    if monitor.wants_total() {
        monitor.add_total(input::total_bytes(paths)?);
    }
    let mut histogram = Histogram::default();
    input::for_each_chunk(chunker, paths, monitor, |chunk, _| count(chunk, &mut histogram, monitor))?;
    Ok(histogram.report(chunker.params()))
}

fn count(chunk: Chunk, histogram: &mut Histogram, monitor: &dyn Monitor) {
    histogram.add(chunk.len as u64, chunk.cut);
    monitor.advance(chunk.len as u64);
}
