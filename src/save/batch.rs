//! Batches: runs of entries, of which a worker must read some files before the assembler can have them.

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender, select_biased};

use super::earlier::Earlier;
use super::items::{Finished, Item, Stopped};
use super::stamp::{Fingerprint, stamp};
use super::worker::{Unreadable, Worker};
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, LinkGroup, Metadata};

/// Reads a file, given what is known of its last version. `None` means that it is gone.
pub type ReadFile<'a> = Box<dyn FnOnce(&mut Worker, &Earlier) -> Result<Option<SavedFile>> + Send + 'a>;

/// A file that may have to be read.
pub struct FileJob<'a> {
    pub size: u64,
    pub fingerprint: Fingerprint,
    pub link: Option<LinkGroup>,
    pub read: ReadFile<'a>,
}

pub struct SavedFile {
    pub metadata: Metadata,
    pub kind: Kind,
    /// Only if any later edit is sure to change it.
    pub fingerprint: Option<Fingerprint>,
}

#[derive(Default)]
pub struct Batch<'a> {
    pub items: Vec<Item>,
    pub files: Vec<FileToRead<'a>>,
}

pub struct FileToRead<'a> {
    /// Its place among the batch's items.
    pub position: usize,
    pub path: RawPath,
    pub job: FileJob<'a>,
    pub earlier: Earlier,
}

/// A batch, and where its items are to go when all are finished.
pub type BatchJob<'a> = (Batch<'a>, Sender<Vec<Item>>);

/// A worker's life. Helping with another's large file comes first, since that worker is waiting.
pub fn work_through(mut worker: Worker, jobs: Receiver<BatchJob>) -> Result<()> {
    let segments = worker.shared_segments();
    loop {
        select_biased! {
            recv(segments) -> task => worker.run_task(task.map_err(|_| Stopped)?)?,
            recv(jobs) -> job => match job {
                Ok((batch, reply)) => reply.send(finish_batch(&mut worker, batch)?).map_err(|_| Stopped)?,
                Err(_) => return worker.help_to_the_end(),
            },
        }
    }
}

fn finish_batch(worker: &mut Worker, Batch { mut items, files }: Batch) -> Result<Vec<Item>> {
    for file in files {
        let position = file.position;
        items[position] = read_file(worker, file)?;
    }
    worker.sink.close_block_if_half_full()?;
    Ok(items)
}

fn read_file(worker: &mut Worker, FileToRead { path, job, earlier, .. }: FileToRead) -> Result<Item> {
    let saved = match (job.read)(worker, &earlier) {
        Ok(Some(saved)) => saved,
        Ok(None) => return Ok(Item::Absent),
        Err(error) if error.is::<Unreadable>() => {
            worker.cannot_read(&path, &error);
            return Ok(Item::Omitted(path.name()));
        }
        Err(error) => return Err(error),
    };
    let entry = Entry { name: path.name(), metadata: saved.metadata, link: job.link, kind: saved.kind };
    let stamp = match saved.fingerprint {
        Some(fingerprint) => Some(stamp(&fingerprint, &entry)?),
        None => None,
    };
    Ok(Item::Entry(Finished::new(worker.monitor(), &path, entry, earlier.entry.as_ref(), stamp)))
}
