//! The user's files, as a snapshot would find them.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::chunker::{Chunk, Chunker};
use crate::fs::exclude::Excludes;
use crate::fs::walk::{Step, Walk};
use crate::fs::{DirCache, Source, read};
use crate::monitor::Monitor;

/// Hands `each` every regular file and its size, until it answers false.
pub fn for_each_file(paths: &[PathBuf], mut each: impl FnMut(File, u64) -> Result<bool>) -> Result<()> {
    let (excludes, mut dirs) = (Excludes::default(), DirCache::default());
    for path in paths {
        for source in Source::resolve_all(&[(path.clone(), None)])? {
            for step in Walk::new(&source, &excludes, &[])? {
                match step {
                    Step::File(found) => {
                        let file = dirs.open(&found.dir).and_then(|dir| read::open(&dir, &found.name));
                        let done = file.map_err(Into::into).and_then(|file| each(file, found.stat.size));
                        if !done.with_context(|| format!("cannot read {}", found.path))? {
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
        Ok(true)
    })?;
    Ok(total)
}

pub fn for_each_chunk_of(
    chunker: &Chunker,
    (input, size): (impl std::io::Read, u64),
    monitor: &dyn Monitor,
    each: &mut impl FnMut(Chunk, &[u8]),
) -> Result<()> {
    for segment in chunker.segments(input, Some(size)) {
        monitor.check_interrupt()?;
        segment?.chunks().for_each(|(chunk, bytes)| each(chunk, bytes));
    }
    Ok(())
}

pub fn for_each_chunk(
    chunker: &Chunker,
    paths: &[PathBuf],
    monitor: &dyn Monitor,
    mut each: impl FnMut(Chunk, &[u8]),
) -> Result<()> {
    for_each_file(paths, |file, size| for_each_chunk_of(chunker, (file, size), monitor, &mut each).map(|()| true))
}
