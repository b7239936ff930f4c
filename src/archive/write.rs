//! Writing pax archives.

use std::io::{self, Write};
use std::ops::Range;

use anyhow::{Result, bail};
use tar::{EntryType, Header};

use super::pax::Records;
use super::{BLOCK_BYTES, Body, Member, padding};
use crate::format::tree::{Kind, Metadata};

/// What fits the header's octal fields.
const MAX_ID: u32 = 0o7777777;
const MAX_NUMBER: u64 = 0o77777777777;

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
        let (mut plain, mut records) = (Header::new_ustar(), Records::default());
        plain.set_mode(metadata.mode & 0o7777);
        plain.set_uid(metadata.uid.min(MAX_ID).into());
        plain.set_gid(metadata.gid.min(MAX_ID).into());
        for (key, id) in [("uid", metadata.uid), ("gid", metadata.gid)].into_iter().filter(|(_, id)| *id > MAX_ID) {
            records.set(key, id.to_string());
        }
        let seconds = metadata.mtime.seconds.clamp(0, MAX_NUMBER as i64);
        plain.set_mtime(seconds as u64);
        if (seconds, 0) != (metadata.mtime.seconds, metadata.mtime.nanos) {
            records.set_time(metadata.mtime);
        }
        if let Some(ustar) = plain.as_ustar_mut() {
            set_text(&mut ustar.uname, &mut records, "uname", metadata.user.as_bytes());
            set_text(&mut ustar.gname, &mut records, "gname", metadata.group.as_bytes());
        }
        records.set_xattrs(&metadata.xattrs);
        Headers { plain, records }
    }

    fn link(&mut self, entry_type: EntryType, target: &[u8]) -> EntryType {
        set_text(&mut self.plain.as_old_mut().linkname, &mut self.records, "linkpath", target);
        entry_type
    }

    fn device(&mut self, entry_type: EntryType, major: u32, minor: u32) -> io::Result<EntryType> {
        self.plain.set_device_major(major)?;
        self.plain.set_device_minor(minor).map(|()| entry_type)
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
    out.write_all(&[0; BLOCK_BYTES][..padding(bytes.len() as u64)])
}

/// `copy` writes the bytes of one range of the file.
pub fn write_member(
    out: &mut dyn Write,
    Member { name, metadata, body }: &Member,
    copy: impl FnMut(&mut dyn Write, Range<u64>) -> Result<()>,
) -> Result<()> {
    let (mut headers, name) = (Headers::new(metadata), name.as_bytes());
    let entry_type = match body {
        Body::File { size, data } => return write_file(out, headers, name, (*size, data), copy),
        Body::Dir => return Ok(headers.write(out, &[name, b"/"].concat(), EntryType::Directory, 0)?),
        Body::HardLink(first) => headers.link(EntryType::Link, first.as_bytes()),
        Body::Special(Kind::Symlink { target }) => headers.link(EntryType::Symlink, target.as_bytes()),
        Body::Special(Kind::Fifo) => EntryType::Fifo,
        &Body::Special(Kind::CharDevice { major, minor }) => headers.device(EntryType::Char, major, minor)?,
        &Body::Special(Kind::BlockDevice { major, minor }) => headers.device(EntryType::Block, major, minor)?,
        Body::Special(_) | Body::Unknown => bail!("a tar file cannot hold it"),
    };
    Ok(headers.write(out, name, entry_type, 0)?)
}

/// A file with holes takes GNU tar's sparse format 1.0, in which a map comes before the data.
fn write_file(
    out: &mut dyn Write,
    mut headers: Headers,
    name: &[u8],
    (size, data): (u64, &[Range<u64>]),
    mut copy: impl FnMut(&mut dyn Write, Range<u64>) -> Result<()>,
) -> Result<()> {
    // GNU tar reads each range from whole blocks.
    let mut ranges: Vec<Range<u64>> = Vec::new();
    for range in data {
        let end = range.end.next_multiple_of(BLOCK_BYTES as u64).min(size);
        match ranges.last_mut() {
            Some(last) if last.end + BLOCK_BYTES as u64 > range.start => last.end = end,
            _ => ranges.push(range.start - range.start % BLOCK_BYTES as u64..end),
        }
    }
    let data_bytes: u64 = ranges.iter().map(|range| range.end - range.start).sum();
    if data_bytes == size {
        headers.write(out, name, EntryType::Regular, size)?;
    } else {
        let lines = ranges.iter().map(|range| format!("{}\n{}\n", range.start, range.end - range.start));
        let map = format!("{}\n{}{size}\n0\n", ranges.len() + 1, lines.collect::<String>());
        headers.records.set("GNU.sparse.major", "1");
        headers.records.set("GNU.sparse.minor", "0");
        headers.records.set("GNU.sparse.name", name);
        headers.records.set("GNU.sparse.realsize", size.to_string());
        let stand_in = [b"GNUSparseFile.0/", &name[name.len().saturating_sub(80)..]].concat();
        headers.write(
            out,
            &stand_in,
            EntryType::Regular,
            map.len().next_multiple_of(BLOCK_BYTES) as u64 + data_bytes,
        )?;
        write_padded(out, map.as_bytes())?;
    }
    ranges.into_iter().try_for_each(|range| copy(out, range))?;
    Ok(out.write_all(&[0; BLOCK_BYTES][..padding(data_bytes)])?)
}

pub fn write_end(out: &mut dyn Write) -> io::Result<()> {
    out.write_all(&[0; 2 * BLOCK_BYTES])?;
    out.flush()
}
