//! Writing chunks into files. A file waits under a temporary name, and whoever lets go of it last finishes it.

use std::fs::File;
use std::io::ErrorKind;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};

use anyhow::{Error, Result};
use parking_lot::Mutex;

use super::shared::{Shared, WrittenFile};
use crate::format::RawPath;
use crate::format::tree::{Metadata, Piece};
use crate::format::unpacked::len_of;
use crate::fs::metadata::Target;
use crate::fs::{Dir, DirCache, Stat, durable, write};
use crate::index::{BlobCopy, BlockPlace};
use crate::parallel;
use crate::repo::Reader;
use crate::repo::read::{Blocks, UnpackedFile, read_chunk};

/// A stretch of a file that is this long goes to the disk at once. Doing that for shorter ones gains nothing.
const EARLY_WRITE_BACK_BYTES: u64 = 256 << 10;

/// Raised once a file is in its place, for the hard links that wait on it.
pub type IsThere = Arc<AtomicBool>;

/// Where an entry goes.
pub struct Place {
    pub dir: Dir,
    pub name: RawPath,
    /// Its name until it is finished.
    pub temp: RawPath,
    /// Whatever has its name is to give way.
    pub replace: bool,
    pub may_have_acl: bool,
    /// A sync of its file system would not reach it.
    pub needs_own_sync: bool,
    pub is_there: Option<IsThere>,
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
    content: Vec<Piece>,
    progress: Mutex<Progress>,
}

impl PendingFile {
    pub fn new(place: Place, metadata: Metadata, content: Vec<Piece>) -> PendingFile {
        PendingFile { place, metadata, content, progress: Mutex::default() }
    }

    pub fn fail(&self, error: Error) {
        self.progress.lock().error.get_or_insert(error);
    }

    fn has_failed(&self) -> bool {
        self.progress.lock().error.is_some()
    }

    /// The first call creates it.
    fn open(&self, dirs: &mut DirCache) -> Result<File> {
        let dir = dirs.open(&self.place.dir)?;
        let mut progress = self.progress.lock();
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
    /// Its place among all the chunks.
    pub position: usize,
    pub file: Arc<PendingFile>,
    pub offset: u64,
    pub copy: BlobCopy,
}

/// A block, and the chunks that come from it.
pub struct BlockWrites {
    pub block: BlockPlace,
    pub writes: Vec<ChunkWrite>,
}

/// A part of an unpacked file.
pub struct SliceWrite {
    pub file: Arc<PendingFile>,
    pub stored: UnpackedFile,
    pub range: Range<u64>,
}

pub enum Work {
    Chunks(Task),
    Slice(SliceWrite),
}

pub struct Task {
    /// Neighbours, which are fetched at once.
    pub blocks: Vec<BlockWrites>,
    pub link_runs: Vec<Arc<LinkRun>>,
}

/// Neighbouring blocks of deltas in a remote pack. The first task that needs any of them fetches them all.
pub struct LinkRun {
    pub blocks: Vec<BlockPlace>,
    fetched: Once,
}

impl LinkRun {
    pub fn new(blocks: Vec<BlockPlace>) -> LinkRun {
        LinkRun { blocks, fetched: Once::new() }
    }

    fn fetch(&self, blocks: &Blocks) {
        self.fetched.call_once(|| blocks.decode_run(&self.blocks.iter().collect::<Vec<_>>()));
    }
}

pub struct FileWriter<'a> {
    shared: &'a Shared<'a>,
    dirs: DirCache,
}

impl<'a> FileWriter<'a> {
    pub fn new(shared: &'a Shared<'a>) -> FileWriter<'a> {
        FileWriter { shared, dirs: DirCache::default() }
    }

    pub fn run(&mut self, reader: &Reader, work: Work) -> Result<()> {
        match work {
            Work::Chunks(task) => self.run_task(reader, task),
            Work::Slice(write) => self.write_slice(reader, write),
        }
    }

    fn write_slice(&mut self, reader: &Reader, SliceWrite { file, stored, range }: SliceWrite) -> Result<()> {
        self.shared.monitor().check_interrupt()?;
        let mut handle = None;
        if !file.has_failed() {
            let bytes = stored.read(reader, range.clone());
            if let Err(error) = bytes.and_then(|bytes| self.write_at(&file, &bytes, range.start, &mut handle)) {
                self.shared.monitor().check_interrupt()?;
                file.fail(error);
            }
        }
        self.shared.monitor().advance(len_of(&range));
        self.release(file, handle)
    }

    fn run_task(&mut self, reader: &Reader, task: Task) -> Result<()> {
        let blocks = reader.blobs.blocks;
        let unfetched: Vec<_> = task.link_runs.iter().filter(|run| !run.fetched.is_completed()).collect();
        parallel::for_each(self.shared.repo.files().parallel_reads(), unfetched, |run| {
            run.fetch(blocks);
            Ok(())
        })?;
        let places: Vec<&BlockPlace> = task.blocks.iter().map(|writes| &writes.block).collect();
        let frames = blocks.fetch_run(&places);
        for (BlockWrites { block, writes }, frame) in task.blocks.into_iter().zip(frames) {
            self.shared.monitor().check_interrupt()?;
            // This puts it into the cache. If it fails, so do the reads of its chunks, each for its own file.
            if !blocks.is_decoded(&block) {
                let _ = blocks.plain(&block, frame);
            }
            self.write_chunks(reader, writes)?;
        }
        Ok(())
    }

    /// A file stays open from one of its chunks to the next.
    fn write_chunks(&mut self, reader: &Reader, writes: Vec<ChunkWrite>) -> Result<()> {
        let mut writes = writes.into_iter().peekable();
        let mut handle = None;
        // The latest stretch of the open file that was written without a gap.
        let mut stretch = 0..0;
        while let Some(write) = writes.next() {
            let start = if handle.is_some() && stretch.end == write.offset { stretch.start } else { write.offset };
            stretch = start..write.offset + u64::from(write.copy.len);
            if !write.file.has_failed()
                && let Err(error) = self.write_chunk(reader, &write, &mut handle)
            {
                write.file.fail(error);
            }
            self.shared.monitor().advance(write.copy.len.into());
            let has_more_of_file = writes.peek().is_some_and(|next| Arc::ptr_eq(&next.file, &write.file));
            if !has_more_of_file {
                if let Some(handle) = &handle
                    && len_of(&stretch) >= EARLY_WRITE_BACK_BYTES
                {
                    durable::start_writing_back(handle, stretch.clone());
                }
                self.release(write.file, handle.take())?;
            }
        }
        Ok(())
    }

    fn write_chunk(&mut self, reader: &Reader, write: &ChunkWrite, handle: &mut Option<File>) -> Result<()> {
        let bytes = match reader.blobs.read_copy(&write.copy) {
            Ok(bytes) => bytes,
            // Another copy may serve, perhaps one that a prune has just made.
            Err(_) => read_chunk(reader, &write.copy.id, write.copy.len.into())?,
        };
        self.write_at(&write.file, &bytes, write.offset, handle)
    }

    fn write_at(&mut self, file: &PendingFile, bytes: &[u8], offset: u64, handle: &mut Option<File>) -> Result<()> {
        let handle = match handle {
            Some(handle) => handle,
            None => handle.insert(file.open(&mut self.dirs)?),
        };
        handle.write_all_at(bytes, offset)?;
        let mut progress = file.progress.lock();
        progress.written_end = progress.written_end.max(offset + bytes.len() as u64);
        Ok(())
    }

    /// Lets go of a file, and finishes it if nobody else holds it.
    pub fn release(&mut self, file: Arc<PendingFile>, mut handle: Option<File>) -> Result<()> {
        // Whoever finishes it must know by then whether closing this handle has failed.
        if Arc::strong_count(&file) > 1
            && let Some(Err(error)) = handle.take().map(durable::close)
        {
            file.fail(error.into());
        }
        let Some(mut file) = Arc::into_inner(file) else { return Ok(()) };
        let finished = match file.progress.get_mut().error.take() {
            Some(error) => Err(error),
            None => self.finish(&mut file, handle),
        };
        finished.or_else(|error| self.shared.failed(&file.place.dir, &file.place.name, error))
    }

    fn finish(&mut self, file: &mut PendingFile, handle: Option<File>) -> Result<()> {
        let handle = match handle {
            Some(handle) => handle,
            None => file.open(&mut self.dirs)?,
        };
        // It may end in a hole.
        let size = Piece::total_len(&file.content);
        if file.progress.get_mut().written_end != size {
            handle.set_len(size)?;
        }
        if file.place.needs_own_sync {
            durable::sync_file(&handle)?;
        }
        self.shared.metadata.apply(&Target::Open(&handle), &file.metadata, file.place.may_have_acl);
        durable::close(handle)?;
        let dir = self.dirs.open(&file.place.dir)?;
        file.progress.get_mut().inode = None;
        publish(self.shared, &dir, &file.place, size)?;
        if self.shared.options.verify {
            let Place { dir, name, .. } = &file.place;
            let content = std::mem::take(&mut file.content);
            self.shared.to_verify.lock().push(WrittenFile { dir: dir.clone(), name: name.clone(), content });
        }
        Ok(())
    }
}

/// Gives what is finished under its temporary name its real one, or else removes it.
pub fn publish(shared: &Shared, dir: &File, place: &Place, size: u64) -> Result<()> {
    let rename = || write::publish(dir, &place.temp, &place.name, place.replace);
    let published = match rename() {
        // Only an empty directory gives way: only `delete` takes a tree away.
        Err(error) if place.replace && error.kind() == ErrorKind::IsADirectory => {
            shared.clear_leftovers(dir, &place.name);
            write::remove_dir(dir, &place.name).and_then(|()| rename())
        }
        published => published,
    };
    if let Err(error) = published {
        let _ = write::remove(dir, &place.temp);
        return Err(error.into());
    }
    if let Some(is_there) = &place.is_there {
        is_there.store(true, Ordering::Relaxed);
    }
    shared.restored(&place.dir, &place.name, size);
    Ok(())
}
