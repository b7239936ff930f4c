//! Reading one file that may be changing.

use std::io::{self, ErrorKind, Read};
use std::time::SystemTime;

use anyhow::Result;

use crate::format::RawPath;
use crate::format::tree::{Kind, Piece};
use crate::fs::{Dir, Stat, read};
use crate::save::{Content, SavedFile, Unreadable, Worker};
use crate::warning::Warning;

const READS: usize = 3;
/// A read follows a growing file this far, and no further, so that it always ends.
const GROWTH_BYTES: u64 = 16 << 20;

/// `None` if the file was deleted before it could be opened.
pub fn read(worker: &mut Worker, dir: &Dir, name: &RawPath, old: &[Piece]) -> Result<Option<SavedFile>> {
    let mut last = None;
    for _ in 0..READS {
        match read_once(worker, dir, name, old) {
            Ok(stable @ SavedFile { kind: Kind::File { unstable: false, .. }, .. }) => return Ok(Some(stable)),
            Ok(unstable) => last = Some(unstable),
            Err(error) => match error.downcast_ref() {
                Some(Unreadable(cause)) if last.is_some() || cause.kind() == ErrorKind::NotFound => break,
                Some(_) => return Err(error.context(format!("cannot read {}", dir.path_of(name)))),
                None => return Err(error),
            },
        }
    }
    if last.is_some() {
        worker.problem(&Warning::FileKeptChanging { path: &dir.path_of(name) });
    }
    Ok(last)
}

fn read_once(worker: &mut Worker, dir: &Dir, name: &RawPath, old: &[Piece]) -> Result<SavedFile> {
    let started = SystemTime::now();
    let file = worker.dirs.open_source(dir).and_then(|dir| read::open(&dir, name)).map_err(Unreadable)?;
    let before = Stat::of(&file).map_err(Unreadable)?;
    if !before.is_file() {
        return Err(Unreadable(io::Error::other("it stopped being a regular file")).into());
    }

    let mut content = Content::new(old);
    loop {
        let Some(data) = read::next_data(&file, &before, content.len()).map_err(Unreadable)? else {
            worker.skip_to(&mut content, before.size)?;
            break;
        };
        worker.skip_to(&mut content, data.start)?;
        let len = data.end.min(before.size.saturating_add(GROWTH_BYTES)).saturating_sub(data.start);
        worker.append(&mut content, (&file).take(len), Some(len.min(before.size)))?;
        if content.len() < data.end {
            break;
        }
    }
    let xattrs = read::xattrs(&file).map_err(Unreadable)?;
    let cut_off = content.len() >= before.size.saturating_add(GROWTH_BYTES);
    let unstable = cut_off || Stat::of(&file).map_err(Unreadable)?.fingerprint() != before.fingerprint();
    // Files in /proc and the like change without a trace, and give themselves away by their size.
    let cacheable = !unstable && content.len() == before.size && before.is_settled_at(started);
    Ok(SavedFile {
        metadata: before.metadata(xattrs),
        kind: Kind::File { content: worker.finish(content)?, unstable },
        fingerprint: cacheable.then(|| before.fingerprint()),
    })
}
