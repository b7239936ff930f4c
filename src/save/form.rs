//! Storing a file or a stream in the form that suits it: raw, which is as it is, or unpacked.

use std::io::{Cursor, Read, Seek, Take};

use anyhow::Result;

use super::earlier::Earlier;
use super::parent_losses::Lost;
use super::stored_form::{can_stand_for, has_met_all, outline_of, raw_if_stored, unpacked_like};
use super::unpack_rules::{Form, UnpackMode};
use super::unpacking::store_unpacked;
use super::worker::{Content, Unreadable, Worker};
use crate::format::RawPath;
use crate::format::tree::{Piece, Time};
use crate::format::unpacked::Outline;
use crate::unpack::{Unpacker, may_hold_streams};

/// A smaller file would save no more than its record costs.
const MIN_FILE_BYTES: usize = 1024;
/// A member of an archive can be looked up only if it is held in memory.
const MAX_HELD_BYTES: u64 = 64 << 20;

/// A file that has no holes.
pub struct Whole<'a> {
    pub path: &'a RawPath,
    /// As far as is known, and how much is to be read of it at most.
    pub len: u64,
    pub max_len: u64,
    pub mtime: Time,
    pub earlier: &'a Earlier,
}

/// The first bytes of a source, and whether they make it a candidate for unpacking.
enum Head {
    Promising(Vec<u8>),
    Plain(Vec<u8>),
}

fn read_head(worker: &Worker, source: impl Read, len: Option<u64>) -> Result<Head, Unreadable> {
    if worker.unpack_rules().mode == UnpackMode::Off || len.is_some_and(|len| len < MIN_FILE_BYTES as u64) {
        return Ok(Head::Plain(Vec::new()));
    }
    // To ask for no more than there is spares a system call.
    let wanted = len.unwrap_or(u64::MAX).min(Outline::END_BYTES as u64);
    let mut head = Vec::with_capacity(wanted as usize);
    source.take(wanted).read_to_end(&mut head)?;
    Ok(if head.len() >= MIN_FILE_BYTES && may_hold_streams(&head) { Head::Promising(head) } else { Head::Plain(head) })
}

fn store_raw(worker: &mut Worker, source: impl Read, len: Option<u64>, old: &[Piece]) -> Result<Vec<Piece>> {
    let mut content = Content::new(old);
    worker.append(&mut content, source, len)?;
    worker.finish(content)
}

/// For what can be read only once. It is unpacked wherever that can be done.
pub fn store_stream(
    worker: &mut Worker,
    path: &RawPath,
    mut stream: impl Read,
    len: Option<u64>,
    old: &[Piece],
) -> Result<Vec<Piece>> {
    match read_head(worker, &mut stream, len)? {
        Head::Promising(head) => store_unpacked(worker, path, head.chain(stream), old),
        Head::Plain(head) => store_raw(worker, head.chain(stream), len, old),
    }
}

/// For a file that can be read only once.
pub fn store_member(worker: &mut Worker, mut member: impl Read, whole: &Whole) -> Result<Vec<Piece>> {
    match read_head(worker, &mut member, Some(whole.len))? {
        Head::Promising(mut bytes) if whole.len <= MAX_HELD_BYTES => {
            bytes.reserve_exact(whole.len as usize - bytes.len());
            member.read_to_end(&mut bytes).map_err(Unreadable)?;
            store_file(worker, Cursor::new(bytes), whole)
        }
        Head::Promising(head) if worker.unpack_rules().mode == UnpackMode::Always => {
            store_unpacked(worker, whole.path, head.chain(member), whole.earlier.content())
        }
        Head::Promising(head) | Head::Plain(head) => {
            store_raw(worker, head.chain(member), Some(whole.len), whole.earlier.content())
        }
    }
}

/// `file` must be at its start.
pub fn store_file(worker: &mut Worker, mut file: impl Read + Seek, whole: &Whole) -> Result<Vec<Piece>> {
    let Whole { path, len, max_len, earlier, .. } = *whole;
    let head = match read_head(worker, &mut file, Some(len))? {
        Head::Promising(head) => head,
        Head::Plain(head) => return store_raw(worker, head.chain(file).take(max_len), Some(len), earlier.content()),
    };
    let outline = outline_of(&mut file, len, &head)?;
    let choice = choose(worker, &mut file, whole, outline)?;
    let file = from_start(&mut file, whole)?;
    match choice {
        Choice::Stored(pieces) => {
            worker.count_read(Piece::total_len(&pieces));
            Ok(pieces)
        }
        Choice::Raw => store_raw(worker, file, Some(len), earlier.content()),
        Choice::Unpacked if earlier.content().is_empty() => {
            let namesake = earlier.namesake(&worker.sink.reader, &path.name());
            store_unpacked(worker, path, file, namesake.unwrap_or_default())
        }
        Choice::Unpacked => store_unpacked(worker, path, file, earlier.content()),
    }
}

enum Choice {
    /// The repository has the file already, in either form.
    Stored(Vec<Piece>),
    Raw,
    Unpacked,
}

fn choose(worker: &mut Worker, file: &mut (impl Read + Seek), whole: &Whole, outline: Outline) -> Result<Choice> {
    let rules = worker.unpack_rules();
    let chunker = worker.chunker();
    let reader = &worker.sink.reader;
    if let Some(stored) = unpacked_like(reader, outline, whole.earlier.content())? {
        let may_serve = !rules.reread && stored.record.chunker == *chunker.params();
        if may_serve && can_stand_for(reader, &stored, from_start(file, whole)?)? {
            return Ok(Choice::Stored(vec![stored.piece()]));
        }
        // If it is the same file after all, this gives the same blobs, and stores those that were lost.
        return Ok(Choice::Unpacked);
    }
    match form_that_heals(worker, file, whole)? {
        Some(Form::Raw) => return Ok(Choice::Raw),
        Some(Form::Unpacked) => return Ok(Choice::Unpacked),
        None => {}
    }
    let has_namesake = || whole.earlier.namesake(reader, &whole.path.name()).is_some();
    if !rules.is_worth_it(whole.len, whole.mtime, whole.earlier.entry.as_ref(), has_namesake) {
        return Ok(Choice::Raw);
    }
    if rules.reread && rules.mode == UnpackMode::Always {
        return Ok(Choice::Unpacked);
    }
    Ok(raw_if_stored(worker, chunker, from_start(file, whole)?, whole.len)?.map_or(Choice::Unpacked, Choice::Stored))
}

/// The form that the file had in the parent snapshot, if that may have lost it or its entry.
fn form_that_heals(worker: &Worker, file: &mut (impl Read + Seek), whole: &Whole) -> Result<Option<Form>> {
    Ok(match worker.parent_losses().of_len(&worker.sink.reader, whole.len)? {
        Lost::File(form) => Some(form),
        Lost::Listing if whole.earlier.entry.is_some() => None,
        Lost::Listing if has_met_all(worker, from_start(file, whole)?)? => Some(Form::Raw),
        Lost::Listing if has_met_all(worker, Unpacker::new(from_start(file, whole)?))? => Some(Form::Unpacked),
        Lost::Listing | Lost::Nothing => None,
    })
}

fn from_start<'f, F: Read + Seek>(file: &'f mut F, whole: &Whole) -> Result<Take<&'f mut F>, Unreadable> {
    file.rewind()?;
    Ok(file.take(whole.max_len))
}
