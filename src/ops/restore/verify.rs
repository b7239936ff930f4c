//! Reading back what was written. It comes after a sync, so that the pages can be dropped and the disk itself answers.

use std::io;

use anyhow::Result;

use super::existing::open_despite_mode;
use super::shared::{Shared, WrittenFile};
use crate::format::tree::Piece;
use crate::fs::{DirCache, Stat, durable};
use crate::ops::common::same_as_disk::{Proof, holds_content};
use crate::parallel;
use crate::parallel::cores;
use crate::repo::Reader;

/// A file that reads back wrong is no longer counted as restored, but as failed.
pub fn written_files(shared: &Shared) -> Result<()> {
    let files = std::mem::take(&mut *shared.to_verify.lock());
    shared.monitor().add_total(files.iter().map(|file| Piece::total_len(&file.content)).sum());
    let start = || Ok((DirCache::default(), shared.repo.reader()?));
    parallel::for_each_with_state(cores(), files, start, |(dirs, reader), file| {
        let size = Piece::total_len(&file.content);
        let checked = read_back(reader, dirs, &file);
        shared.monitor().advance(size);
        let Err(error) = checked else {
            shared.report().files_verified += 1;
            return Ok(());
        };
        let mut report = shared.report();
        report.files_restored -= 1;
        report.restored_bytes -= size;
        drop(report);
        shared.failed(&file.dir, &file.name, error)
    })?;
    Ok(())
}

fn read_back(reader: &Reader, dirs: &mut DirCache, WrittenFile { dir, name, content }: &WrittenFile) -> Result<()> {
    let dir = dirs.open(dir)?;
    let stat = Stat::at(&dir, name)?;
    let file = open_despite_mode(&dir, name, stat.mode)?;
    durable::drop_cached_pages(&file);
    if !stat.is_file() || !holds_content(reader, content, &file, &stat, Proof::Hashes)? {
        let reason = "it does not read back as it was written. Check the disk, and what else writes there";
        return Err(io::Error::other(reason).into());
    }
    Ok(())
}
