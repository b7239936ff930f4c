//! The headers with which `tar -M` starts each further volume. When volumes are joined, these lie in the middle of a
//! file's data, and are no part of it.

use super::BLOCK_BYTES;
use super::header::{Header, field, kind};
use super::pax::{Records, number};

/// Enough for them all, with the longest of names.
pub const MAX_START_BYTES: usize = 16 << 10;

pub struct VolumeStart {
    pub len: usize,
    pub continued: Option<Continued>,
}

/// The file that the volume before has cut. That may be within its headers, or even just before them.
pub struct Continued {
    name: Vec<u8>,
    pub earlier_bytes: u64,
    pub remaining_bytes: u64,
}

impl Continued {
    pub fn is_named(&self, name: &[u8]) -> bool {
        // GNU tar's own format cuts the name to fit its field.
        name == self.name || (self.name.len() == field::NAME.len() && name.starts_with(&self.name))
    }
}

/// A quick test, which may be given only the start of a block.
pub fn may_start_at(block: &[u8]) -> bool {
    let kinds = [kind::VOLUME_LABEL, kind::CONTINUATION, kind::GLOBAL_RECORDS];
    block.len() < BLOCK_BYTES || (kinds.contains(&block[field::KIND]) && header_at(block, 0).is_some())
}

pub fn start_at(bytes: &[u8]) -> Option<VolumeStart> {
    match header_at(bytes, 0)?.kind() {
        kind::CONTINUATION => continuation_at(bytes, 0),
        kind::VOLUME_LABEL => {
            continuation_at(bytes, BLOCK_BYTES).or(Some(VolumeStart { len: BLOCK_BYTES, continued: None }))
        }
        kind::GLOBAL_RECORDS => start_in_pax(bytes),
        _ => None,
    }
}

fn header_at(bytes: &[u8], offset: usize) -> Option<Header> {
    Header::checked(*bytes.get(offset..)?.first_chunk()?)
}

fn continuation_at(bytes: &[u8], offset: usize) -> Option<VolumeStart> {
    let header = header_at(bytes, offset).filter(|header| header.kind() == kind::CONTINUATION)?;
    let continued = Continued {
        name: header.name(),
        earlier_bytes: header.number(field::VOLUME_OFFSET)?,
        remaining_bytes: header.number(field::SIZE)?,
    };
    Some(VolumeStart { len: offset + BLOCK_BYTES, continued: Some(continued) })
}

/// Global records name the file. Its rest then follows as a member with a made-up name.
fn start_in_pax(bytes: &[u8]) -> Option<VolumeStart> {
    let (global, mut len) = records_at(bytes, 0)?;
    let Some(name) = global.get("GNU.volume.filename") else {
        return global.get("GNU.volume.label").map(|_| VolumeStart { len, continued: None });
    };
    let continued = Continued {
        name: name.into(),
        earlier_bytes: number(global.get("GNU.volume.offset")?)?,
        remaining_bytes: number(global.get("GNU.volume.size")?)?,
    };
    if header_at(bytes, len)?.kind() == kind::RECORDS {
        (_, len) = records_at(bytes, len)?;
    }
    header_at(bytes, len)?;
    Some(VolumeStart { len: len + BLOCK_BYTES, continued: Some(continued) })
}

/// The records of the header at `offset`, and the offset of the next.
fn records_at(bytes: &[u8], offset: usize) -> Option<(Records, usize)> {
    let size: usize = header_at(bytes, offset)?.number(field::SIZE)?;
    let start = offset + BLOCK_BYTES;
    let padded = bytes[start..].get(..size.checked_next_multiple_of(BLOCK_BYTES)?)?;
    Some((Records::parse(&padded[..size])?, start + padded.len()))
}
