//! The distribution of chunk sizes.

use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::Result;

use super::input;
use crate::chunker::{Chunk, Chunker, Histogram, Rng, SizeReport};
use crate::monitor::Monitor;

const USUAL_CHUNKS: u64 = 10_000;
const MOST_USUAL_BYTES: u64 = 4 << 30;

/// Endless random bytes, the same however they are read.
struct RandomBytes(Rng, io::Cursor<Vec<u8>>);

impl Read for RandomBytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.1.position() == self.1.get_ref().len() as u64 {
            self.1 = io::Cursor::new(self.0.bytes(64 << 10));
        }
        self.1.read(buffer)
    }
}

fn measure(
    chunker: &Chunker,
    monitor: &dyn Monitor,
    feed: impl FnOnce(&mut dyn FnMut(Chunk, &[u8])) -> Result<()>,
) -> Result<SizeReport> {
    let mut histogram = Histogram::default();
    feed(&mut |chunk, _| {
        histogram.add(chunk.len as u64, chunk.cut);
        monitor.advance(chunk.len as u64);
    })?;
    Ok(histogram.report(chunker.params()))
}

pub fn of_random_data(chunker: &Chunker, size: Option<u64>, seed: u64, monitor: &dyn Monitor) -> Result<SizeReport> {
    let size = size.unwrap_or((USUAL_CHUNKS * chunker.params().avg).min(MOST_USUAL_BYTES));
    let data = RandomBytes(Rng::new(seed), io::Cursor::default()).take(size);
    monitor.add_total(size);
    measure(chunker, monitor, |mut each| input::for_each_chunk_of(chunker, (data, size), monitor, &mut each))
}

pub fn of_files(chunker: &Chunker, paths: &[PathBuf], monitor: &dyn Monitor) -> Result<SizeReport> {
    if monitor.wants_total() {
        monitor.add_total(input::total_bytes(paths)?);
    }
    measure(chunker, monitor, |each| input::for_each_chunk(chunker, paths, monitor, each))
}
