//! Reading one file that may be changing.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::time::SystemTime;

use anyhow::{Error, Result};

use crate::format::tree::{Kind, Piece};
use crate::fs::walk::Found;
use crate::fs::{Attributes, Stat, read};
use crate::save::{self, Content, Earlier, SavedFile, Unreadable, Whole, Worker};
use crate::warning::Warning;

const READS: usize = 3;
/// A read follows a growing file this far, and no further, so that it always ends.
const GROWTH_BYTES: u64 = 16 << 20;

/// `None` if the file was deleted before it could be opened.
pub fn read(worker: &mut Worker, found: &Found, earlier: &Earlier) -> Result<Option<SavedFile>> {
    let Found { path, dir, name, .. } = found;
    let mut last = None;
    for _ in 0..READS {
        match read_once(worker, found, earlier) {
            Ok(reading) if reading.is_stable() => {
                last = Some(reading);
                break;
            }
            Ok(unstable) => last = Some(unstable),
            Err(error) => match error.downcast_ref() {
                Some(Unreadable(cause)) if last.is_some() || cause.kind() == ErrorKind::NotFound => break,
                Some(_) => return Err(error.context(format!("cannot read {}", dir.path_of(name)))),
                None => return Err(error),
            },
        }
    }
    let Some(reading) = last else { return Ok(None) };
    if !reading.is_stable() {
        worker.problem(&Warning::FileKeptChanging { path: &dir.path_of(name) });
    }
    if let Some(error) = &reading.attribute_error {
        worker.problem(&Warning::AttributesUnreadable { path, error });
    }
    Ok(Some(reading.file))
}

struct Reading {
    file: SavedFile,
    attribute_error: Option<Error>,
}

impl Reading {
    fn is_stable(&self) -> bool {
        matches!(self.file.kind, Kind::File { unstable: false, .. })
    }
}

fn read_once(worker: &mut Worker, Found { path, dir, name, .. }: &Found, earlier: &Earlier) -> Result<Reading> {
    let started = SystemTime::now();
    let file = worker.dirs.open_source(dir).and_then(|dir| read::open(&dir, name)).map_err(Unreadable)?;
    let before = Stat::of(&file).map_err(Unreadable)?;
    if !before.is_file() {
        return Err(Unreadable(io::Error::other("it stopped being a regular file")).into());
    }

    let max_len = before.size.saturating_add(GROWTH_BYTES);
    let first_data = read::next_data(&file, &before, 0).map_err(Unreadable)?;
    let content = if first_data.is_some_and(|data| data.start == 0 && data.end >= before.size) {
        let whole = Whole { path, len: before.size, max_len, mtime: before.mtime, earlier };
        save::store_file(worker, &file, &whole)?
    } else {
        store_with_holes(worker, &file, &before, earlier.content())?
    };
    let len = Piece::total_len(&content);
    let attributes = Attributes::of(&file);
    let attribute_error = attributes.error(|| dir.path_of(name));
    let cut_off = len >= max_len;
    let unstable = cut_off || Stat::of(&file).map_err(Unreadable)?.fingerprint() != before.fingerprint();
    // Files in /proc and the like change without a trace, and give themselves away by their size.
    let cacheable = !unstable && len == before.size && before.is_settled_at(started);
    // One that lacks attributes is read again next time, or that snapshot would lack them without a word.
    let cacheable = cacheable && attribute_error.is_none();
    let file = SavedFile {
        metadata: before.metadata(attributes.xattrs),
        kind: Kind::File { content, unstable },
        fingerprint: cacheable.then(|| before.fingerprint()),
    };
    Ok(Reading { file, attribute_error })
}

fn store_with_holes(worker: &mut Worker, file: &File, stat: &Stat, old: &[Piece]) -> Result<Vec<Piece>> {
    let mut content = Content::new(old);
    loop {
        let Some(data) = read::next_data(file, stat, content.len()).map_err(Unreadable)? else {
            worker.skip_to(&mut content, stat.size)?;
            break;
        };
        worker.skip_to(&mut content, data.start)?;
        let len = data.end.min(stat.size.saturating_add(GROWTH_BYTES)).saturating_sub(data.start);
        worker.append(&mut content, file.take(len), Some(len.min(stat.size)))?;
        if content.len() < data.end {
            break;
        }
    }
    worker.finish(content)
}
