//! Writing chunks into files. A file waits under a temporary name, and whoever lets go of it last finishes it.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Error, Result};
use parking_lot::Mutex;

use super::Shared;
use crate::format::RawPath;
use crate::format::tree::Metadata;
use crate::fs::write::{self, Target};
use crate::fs::{Dir, DirCache, Stat};
use crate::index::{BlobCopy, BlockPlace};
use crate::repo::Reader;

/// Where an entry goes.
pub struct Place {
    pub dir: Dir,
    pub name: RawPath,
    pub temp: RawPath,
    pub replace: bool,
    pub may_have_acl: bool,
    /// Raised once it is there, for the hard links that wait on it.
    pub is_there: Option<Arc<AtomicBool>>,
}

#[derive(Default)]
struct Progress {
    /// Of the temporary file, while there is one.
    inode: Option<u64>,
    written_end: u64,
    error: Option<Error>,
}

pub struct PendingFile {
    place: Place,
    metadata: Metadata,
    size: u64,
    progress: Mutex<Progress>,
}

impl PendingFile {
    pub fn new(place: Place, metadata: Metadata, size: u64) -> PendingFile {
        PendingFile { place, metadata, size, progress: Mutex::default() }
    }

    pub fn fail(&self, error: Error) {
        self.progress.lock().error.get_or_insert(error);
    }

    fn open(&self, dirs: &mut DirCache) -> Result<File> {
        let (dir, mut progress) = (dirs.open(&self.place.dir)?, self.progress.lock());
        if let Some(inode) = progress.inode {
            return Ok(write::reopen_file(&dir, &self.place.temp, inode)?);
        }
        let file = write::create_file(&dir, &self.place.temp)?;
        progress.inode = Some(Stat::of(&file)?.inode);
        Ok(file)
    }
}

impl Drop for PendingFile {
    fn drop(&mut self) {
        if self.progress.get_mut().inode.is_some() {
            let _ = DirCache::default().open(&self.place.dir).and_then(|dir| write::remove(&dir, &self.place.temp));
        }
    }
}

pub struct ChunkWrite {
    /// Its place among the chunks planned with it.
    pub number: usize,
    pub file: Arc<PendingFile>,
    pub offset: u64,
    pub copy: BlobCopy,
}

/// Neighbouring blocks, each with the chunks that come from it.
pub type Task = Vec<(BlockPlace, Vec<ChunkWrite>)>;

pub struct FileWriter<'a> {
    shared: &'a Shared<'a>,
    dirs: DirCache,
}

impl<'a> FileWriter<'a> {
    pub fn new(shared: &'a Shared<'a>) -> FileWriter<'a> {
        FileWriter { shared, dirs: DirCache::default() }
    }

    pub fn run(&mut self, reader: &Reader, task: Task) -> Result<()> {
        let repo = self.shared.repo;
        let frames = repo.fetch_run(&task.iter().map(|(block, _)| block).collect::<Vec<_>>());
        for ((block, writes), frame) in task.into_iter().zip(frames) {
            repo.monitor().check_interrupt()?;
            // If this fails, so do the reads below, for the files that they belong to.
            let _ = repo.plain_block(&block, frame);
            let mut writes = writes.into_iter().peekable();
            let mut handle = None;
            while let Some(write) = writes.next() {
                if write.file.progress.lock().error.is_none()
                    && let Err(error) = self.write(reader, &write, &mut handle)
                {
                    write.file.fail(error);
                }
                repo.monitor().advance(write.copy.len.into());
                if writes.peek().is_none_or(|next| !Arc::ptr_eq(&next.file, &write.file)) {
                    self.release(write.file, handle.take())?;
                }
            }
        }
        reader.index.renew()
    }

    fn write(&mut self, reader: &Reader, write: &ChunkWrite, handle: &mut Option<File>) -> Result<()> {
        let any_copy = |_| reader.read_chunk(&write.copy.id, write.copy.len.into());
        let bytes = reader.read_copy(&write.copy).or_else(any_copy)?;
        let file = handle.take().map_or_else(|| write.file.open(&mut self.dirs), Ok)?;
        handle.insert(file).write_all_at(&bytes, write.offset)?;
        let mut progress = write.file.progress.lock();
        progress.written_end = progress.written_end.max(write.offset + bytes.len() as u64);
        Ok(())
    }

    /// Lets go of a file, and finishes it if nobody else holds it.
    pub fn release(&mut self, file: Arc<PendingFile>, handle: Option<File>) -> Result<()> {
        let Some(mut file) = Arc::into_inner(file) else { return Ok(()) };
        let error = file.progress.get_mut().error.take();
        error
            .map_or_else(|| self.finish(&mut file, handle), Err)
            .or_else(|error| self.shared.failed(&file.place.dir, &file.place.name, error))
    }

    fn finish(&mut self, file: &mut PendingFile, handle: Option<File>) -> Result<()> {
        let handle = handle.map_or_else(|| file.open(&mut self.dirs), Ok)?;
        if file.progress.get_mut().written_end != file.size {
            handle.set_len(file.size)?;
        }
        self.shared.metadata.apply(&Target::Open(&handle), &file.metadata, file.place.may_have_acl);
        // A power cut must not leave an empty file where a full one was.
        if file.place.replace {
            handle.sync_data()?;
        }
        file.progress.get_mut().inode = None;
        publish(self.shared, &*self.dirs.open(&file.place.dir)?, &file.place, file.size)
    }
}

/// Gives what is whole under its temporary name its real one, or else removes it.
pub fn publish(shared: &Shared, dir: &File, place: &Place, size: u64) -> Result<()> {
    let rename = || write::publish(dir, &place.temp, &place.name, place.replace);
    let published = match rename() {
        // Only an empty directory gives way: a restore never deletes a tree.
        Err(error) if place.replace && error.kind() == ErrorKind::IsADirectory => {
            shared.clear_leftovers(dir, &place.name);
            write::remove_dir(dir, &place.name).and_then(|()| rename())
        }
        published => published,
    };
    published.inspect_err(|_| drop(write::remove(dir, &place.temp)))?;
    place.is_there.iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
    shared.restored(&place.dir, &place.name, size);
    Ok(())
}
