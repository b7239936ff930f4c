//! Writing pax archives.

use std::io::{self, Write};
use std::ops::Range;

use anyhow::{Result, bail};
use tar::{EntryType, Header};

use super::pax::Records;
use super::{BLOCK_BYTES, Body, Member, attributes, padding};
use crate::format::RawPath;
use crate::format::tree::{Kind, Metadata};

/// What fits the header's octal fields.
const MAX_ID: u32 = 0o7777777;
const MAX_NUMBER: u64 = 0o77777777777;
/// So much of a sparse file's name goes into the name that readers without the sparse format see.
const STAND_IN_NAME_BYTES: usize = 80;

/// A member's own header, and the records for what does not fit it.
struct Headers {
    plain: Header,
    records: Records,
}

/// Fills a text field, or adds a record where the text does not fit.
fn set_text(field: &mut [u8], records: &mut Records, key: &str, text: &[u8]) {
    let len = text.len().min(field.len() - 1);
    field[..len].copy_from_slice(&text[..len]);
    if len < text.len() {
        records.set(key, text);
    }
}

impl Headers {
    fn new(metadata: &Metadata) -> Headers {
        let mut plain = Header::new_ustar();
        let mut records = Records::default();
        plain.set_mode(metadata.mode & 0o7777);
        plain.set_uid(metadata.uid.min(MAX_ID).into());
        plain.set_gid(metadata.gid.min(MAX_ID).into());
        for (key, id) in [("uid", metadata.uid), ("gid", metadata.gid)] {
            if id > MAX_ID {
                records.set(key, id.to_string());
            }
        }
        let seconds = metadata.mtime.seconds.clamp(0, MAX_NUMBER as i64);
        plain.set_mtime(seconds as u64);
        if seconds != metadata.mtime.seconds || metadata.mtime.nanos != 0 {
            records.set_time(metadata.mtime);
        }
        if let Some(ustar) = plain.as_ustar_mut() {
            set_text(&mut ustar.uname, &mut records, "uname", metadata.user.as_bytes());
            set_text(&mut ustar.gname, &mut records, "gname", metadata.group.as_bytes());
        }
        attributes::record(&mut records, &metadata.xattrs);
        Headers { plain, records }
    }

    fn set_link(&mut self, target: &RawPath) {
        set_text(&mut self.plain.as_old_mut().linkname, &mut self.records, "linkpath", target.as_bytes());
    }

    fn set_device(&mut self, major: u32, minor: u32) -> io::Result<()> {
        self.plain.set_device_major(major)?;
        self.plain.set_device_minor(minor)
    }

    fn write(mut self, out: &mut dyn Write, name: &[u8], entry_type: EntryType, size: u64) -> io::Result<()> {
        set_text(&mut self.plain.as_old_mut().name, &mut self.records, "path", name);
        if size > MAX_NUMBER {
            self.records.set("size", size.to_string());
        }
        if !self.records.0.is_empty() {
            let bytes = self.records.encode();
            Headers::new(&Metadata::default()).write(out, b"PaxHeader", EntryType::XHeader, bytes.len() as u64)?;
            write_padded(out, &bytes)?;
        }
        self.plain.set_size(size);
        self.plain.set_entry_type(entry_type);
        self.plain.set_cksum();
        out.write_all(self.plain.as_bytes())
    }
}

fn write_padded(out: &mut dyn Write, bytes: &[u8]) -> io::Result<()> {
    out.write_all(bytes)?;
    write_padding(out, bytes.len() as u64)
}

fn write_padding(out: &mut dyn Write, after_bytes: u64) -> io::Result<()> {
    out.write_all(&[0; BLOCK_BYTES][..padding(after_bytes)])
}

/// `copy` writes the bytes of one range of the file.
pub fn write_member(
    out: &mut dyn Write,
    Member { name, metadata, body }: &Member,
    copy: impl FnMut(&mut dyn Write, Range<u64>) -> Result<()>,
) -> Result<()> {
    let mut headers = Headers::new(metadata);
    let name = name.as_bytes();
    let entry_type = match body {
        Body::File { size, data } => return write_file(out, headers, name, *size, data, copy),
        Body::Dir => return Ok(headers.write(out, &[name, b"/"].concat(), EntryType::Directory, 0)?),
        Body::HardLink(first) => {
            headers.set_link(first);
            EntryType::Link
        }
        Body::Special(Kind::Symlink { target }) => {
            headers.set_link(target);
            EntryType::Symlink
        }
        Body::Special(Kind::Fifo) => EntryType::Fifo,
        Body::Special(Kind::CharDevice { major, minor }) => {
            headers.set_device(*major, *minor)?;
            EntryType::Char
        }
        Body::Special(Kind::BlockDevice { major, minor }) => {
            headers.set_device(*major, *minor)?;
            EntryType::Block
        }
        Body::Special(_) | Body::Unusable(_) => bail!("a tar file cannot hold it"),
    };
    Ok(headers.write(out, name, entry_type, 0)?)
}

fn write_file(
    out: &mut dyn Write,
    headers: Headers,
    name: &[u8],
    size: u64,
    data: &[Range<u64>],
    mut copy: impl FnMut(&mut dyn Write, Range<u64>) -> Result<()>,
) -> Result<()> {
    let ranges = widened_to_blocks(data, size);
    let data_bytes = total_bytes(&ranges);
    if data_bytes == size {
        headers.write(out, name, EntryType::Regular, size)?;
    } else {
        write_sparse_start(out, headers, name, size, &ranges)?;
    }
    for range in ranges {
        copy(out, range)?;
    }
    Ok(write_padding(out, data_bytes)?)
}

/// GNU tar reads each range from blocks of its own. Ranges that then touch are joined.
fn widened_to_blocks(data: &[Range<u64>], size: u64) -> Vec<Range<u64>> {
    const BLOCK: u64 = BLOCK_BYTES as u64;
    let mut ranges: Vec<Range<u64>> = Vec::new();
    for range in data {
        let start = range.start - range.start % BLOCK;
        let end = range.end.next_multiple_of(BLOCK).min(size);
        match ranges.last_mut() {
            Some(last) if last.end + BLOCK > range.start => last.end = end,
            _ => ranges.push(start..end),
        }
    }
    ranges
}

fn total_bytes(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// A file with holes takes GNU tar's sparse format 1.0, in which a map comes between the headers and the data.
fn write_sparse_start(
    out: &mut dyn Write,
    mut headers: Headers,
    name: &[u8],
    size: u64,
    ranges: &[Range<u64>],
) -> io::Result<()> {
    let lines: String = ranges.iter().map(|range| format!("{}\n{}\n", range.start, range.end - range.start)).collect();
    // The map closes with an empty range at the end of the file.
    let map = format!("{}\n{lines}{size}\n0\n", ranges.len() + 1);
    headers.records.set("GNU.sparse.major", "1");
    headers.records.set("GNU.sparse.minor", "0");
    headers.records.set("GNU.sparse.name", name);
    headers.records.set("GNU.sparse.realsize", size.to_string());
    let stand_in = [b"GNUSparseFile.0/", &name[name.len().saturating_sub(STAND_IN_NAME_BYTES)..]].concat();
    let stored_bytes = map.len().next_multiple_of(BLOCK_BYTES) as u64 + total_bytes(ranges);
    headers.write(out, &stand_in, EntryType::Regular, stored_bytes)?;
    write_padded(out, map.as_bytes())
}

pub fn write_end(out: &mut dyn Write) -> io::Result<()> {
    out.write_all(&[0; 2 * BLOCK_BYTES])?;
    out.flush()
}
