//! Reading one file that may be changing.

use std::io::{self, ErrorKind, Read};
use std::time::SystemTime;

use anyhow::{Error, Result};

use crate::format::RawPath;
use crate::format::tree::{Kind, Piece};
use crate::fs::walk::Found;
use crate::fs::{Attributes, Dir, Stat, read};
use crate::save::{Content, SavedFile, Unreadable, Worker};
use crate::warning::Warning;

const READS: usize = 3;
/// A read follows a growing file this far, and no further, so that it always ends.
const GROWTH_BYTES: u64 = 16 << 20;

/// `None` if the file was deleted before it could be opened.
pub fn read(worker: &mut Worker, Found { path, dir, name, .. }: &Found, old: &[Piece]) -> Result<Option<SavedFile>> {
    let mut last = None;
    for _ in 0..READS {
        match read_once(worker, dir, name, old) {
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

fn read_once(worker: &mut Worker, dir: &Dir, name: &RawPath, old: &[Piece]) -> Result<Reading> {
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
    let attributes = Attributes::of(&file);
    let attribute_error = attributes.error(|| dir.path_of(name));
    let cut_off = content.len() >= before.size.saturating_add(GROWTH_BYTES);
    let unstable = cut_off || Stat::of(&file).map_err(Unreadable)?.fingerprint() != before.fingerprint();
    // Files in /proc and the like change without a trace, and give themselves away by their size.
    let cacheable = !unstable && content.len() == before.size && before.is_settled_at(started);
    // One that lacks attributes is read again next time, or that snapshot would lack them without a word.
    let cacheable = cacheable && attribute_error.is_none();
    let file = SavedFile {
        metadata: before.metadata(attributes.xattrs),
        kind: Kind::File { content: worker.finish(content)?, unstable },
        fingerprint: cacheable.then(|| before.fingerprint()),
    };
    Ok(Reading { file, attribute_error })
}
