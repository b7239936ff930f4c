//! The user's files, as a snapshot would find them.

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::chunker::{Chunk, Chunker};
use crate::fs::exclude::Excludes;
use crate::fs::walk::{Step, Walk};
use crate::fs::{DirCache, Source, read};
use crate::monitor::Monitor;

/// Hands `each` every regular file and its size, until it breaks off.
pub fn for_each_file(paths: &[PathBuf], mut each: impl FnMut(File, u64) -> Result<ControlFlow<()>>) -> Result<()> {
    let excludes = Excludes::default();
    let mut dirs = DirCache::default();
    for path in paths {
        for source in Source::resolve_all(&[(path.clone(), None)])? {
            for step in Walk::new(&source, &excludes, &[])? {
                match step {
                    Step::File(found) => {
                        let cannot_read = || format!("cannot read {}", found.path);
                        let file = dirs.open(&found.dir).and_then(|dir| read::open(&dir, &found.name));
                        let file = file.with_context(cannot_read)?;
                        if each(file, found.stat.size).with_context(cannot_read)?.is_break() {
                            return Ok(());
                        }
                    }
                    Step::Failed { error, .. } => return Err(error),
                    _ => {}
                }
            }
        }
    }
    Ok(())
}

pub fn total_bytes(paths: &[PathBuf]) -> Result<u64> {
    let mut total = 0;
    for_each_file(paths, |_, size| {
        total += size;
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(total)
}

pub fn for_each_chunk_of(
    chunker: &Chunker,
    input: impl Read,
    size: u64,
    monitor: &dyn Monitor,
    mut each: impl FnMut(Chunk, &[u8]),
) -> Result<()> {
    for segment in chunker.segments(input, Some(size)) {
        monitor.check_interrupt()?;
        for (chunk, bytes) in segment?.chunks() {
            each(chunk, bytes);
        }
    }
    Ok(())
}

pub fn for_each_chunk(
    chunker: &Chunker,
    paths: &[PathBuf],
    monitor: &dyn Monitor,
    mut each: impl FnMut(Chunk, &[u8]),
) -> Result<()> {
    for_each_file(paths, |file, size| {
        for_each_chunk_of(chunker, file, size, monitor, &mut each)?;
        Ok(ControlFlow::Continue(()))
    })
}
