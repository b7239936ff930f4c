//! The kinds of file that hold deflate streams, and the signs that a stream follows.
//!
//! No container is parsed. A stream is sought by the few bytes before it, and all around it is kept as it is. So zip64,
//! data descriptors and damaged directories make no difference, and a false sign costs only the attempt.

use std::ffi::CStr;
use std::sync::LazyLock;

use aho_corasick::AhoCorasick;

use crate::format::recipe::FRAME_HEADER_BYTES;

pub const TAR_BLOCK_BYTES: usize = 512;
/// No sign, with the header that it starts, is longer.
pub const MAX_SIGN_BYTES: usize = 160 << 10;
pub const MAX_FRAME_BYTES: usize = 1 << 20;

const GZIP: &[u8] = b"\x1f\x8b\x08";
const ZIP_MEMBER: &[u8] = b"PK\x03\x04";
const PDF_STREAM: &[u8] = b"stream";
const ZLIB_HEADER_BYTES: usize = 2;
const MAX_GZIP_NAME_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Container {
    Tar,
    /// One zlib stream, such as a git object.
    Zlib,
    /// gzip, zip or PDF. Any of them may hold any other as it is, so all their signs are sought.
    Archive,
    /// What `pg_dump -Fc` writes: zlib streams, each cut into frames.
    PgDump,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Opening {
    Deflate,
    Frames,
}

/// Whether a file that starts with these bytes is worth giving to an unpacker. They should be 512 or more.
pub fn may_hold_streams(head: &[u8]) -> bool {
    Container::of(head).is_some()
}

impl Container {
    pub fn of(head: &[u8]) -> Option<Container> {
        if tar_member_len(head).is_some() {
            Some(Container::Tar)
        } else if [GZIP, ZIP_MEMBER, b"%PDF-"].iter().any(|start| head.starts_with(start)) {
            Some(Container::Archive)
        } else if head.starts_with(b"PGDMP") {
            Some(Container::PgDump)
        } else {
            is_zlib_header(head).then_some(Container::Zlib)
        }
    }

    /// Where the first stream starts whose sign starts within the first `reach` of `bytes`.
    pub fn find(self, bytes: &[u8], reach: usize) -> Option<(usize, Opening)> {
        match self {
            Container::Tar => None,
            Container::Zlib => is_zlib_header(bytes).then_some((ZLIB_HEADER_BYTES, Opening::Deflate)),
            Container::Archive => find_in_archive(bytes, reach).map(|start| (start, Opening::Deflate)),
            Container::PgDump => (0..reach).find(|&at| is_first_frame(&bytes[at..])).map(|at| (at, Opening::Frames)),
        }
    }
}

/// If this is a tar header. A length that cannot be read counts as endless.
pub fn tar_member_len(block: &[u8]) -> Option<u64> {
    if block.get(257..262)? != b"ustar" {
        return None;
    }
    let digits = std::str::from_utf8(&block[124..136]).unwrap_or_default().trim_matches([' ', '\0']);
    Some(u64::from_str_radix(digits, 8).unwrap_or(u64::MAX))
}

/// How much of a tar file can be passed on without a further look: all before the header of the first member that is a
/// container. The last block is never among it, since it might be such a header.
pub fn plain_members_len(tar: &[u8]) -> usize {
    let blocks = tar.as_chunks::<TAR_BLOCK_BYTES>().0;
    let is_container = |head: &[u8]| Container::of(head).is_some_and(|container| container != Container::Tar);
    let first = blocks.windows(2).position(|pair| tar_member_len(&pair[0]).is_some() && is_container(&pair[1]));
    TAR_BLOCK_BYTES * first.unwrap_or(blocks.len().saturating_sub(1))
}

/// What the frame at the start of `bytes` holds.
pub fn frame_len(bytes: &[u8]) -> Option<usize> {
    let [0, len @ ..] = *bytes.first_chunk::<FRAME_HEADER_BYTES>()? else { return None };
    let len = u32::from_le_bytes(len) as usize;
    (1..=MAX_FRAME_BYTES).contains(&len).then_some(len)
}

fn is_first_frame(bytes: &[u8]) -> bool {
    frame_len(bytes).is_some() && is_zlib_header(&bytes[FRAME_HEADER_BYTES..])
}

/// RFC 1950: deflate, a window of at most 32 KiB, no preset dictionary, and the check.
fn is_zlib_header(bytes: &[u8]) -> bool {
    let Some(&[method, flags]) = bytes.first_chunk() else { return false };
    method & 0x8F == 8 && flags & 0x20 == 0 && u16::from_be_bytes([method, flags]).is_multiple_of(31)
}

fn find_in_archive(bytes: &[u8], reach: usize) -> Option<usize> {
    static SIGNS: LazyLock<Option<AhoCorasick>> =
        LazyLock::new(|| AhoCorasick::new([GZIP, ZIP_MEMBER, PDF_STREAM]).ok());
    let searched = &bytes[..bytes.len().min(reach + PDF_STREAM.len())];
    let mut signs = SIGNS.as_ref()?.find_iter(searched).take_while(|sign| sign.start() < reach);
    signs.find_map(|sign| {
        let header = &bytes[sign.start()..];
        let header_len = match &searched[sign.range()] {
            GZIP => gzip_header_len(header),
            ZIP_MEMBER => zip_header_len(header),
            _ => pdf_header_len(header),
        }?;
        (header_len < header.len()).then_some(sign.start() + header_len)
    })
}

/// RFC 1952.
fn gzip_header_len(header: &[u8]) -> Option<usize> {
    const HAS_CHECK: u8 = 2;
    const HAS_EXTRA: u8 = 4;
    const HAS_NAME: u8 = 8;
    const HAS_COMMENT: u8 = 16;
    const RESERVED: u8 = 0xE0;

    let flags = *header.get(3)?;
    if flags & RESERVED != 0 {
        return None;
    }
    let mut len = 10;
    if flags & HAS_EXTRA != 0 {
        len += 2 + u16_at(header, len)?;
    }
    for text in [HAS_NAME, HAS_COMMENT] {
        if flags & text != 0 {
            let room = header.get(len..header.len().min(len + MAX_GZIP_NAME_BYTES))?;
            len += CStr::from_bytes_until_nul(room).ok()?.count_bytes() + 1;
        }
    }
    Some(if flags & HAS_CHECK != 0 { len + 2 } else { len })
}

/// That of a member which is deflated and not encrypted.
fn zip_header_len(header: &[u8]) -> Option<usize> {
    const IS_ENCRYPTED: usize = 1;
    const DEFLATED: usize = 8;

    if u16_at(header, 6)? & IS_ENCRYPTED != 0 || u16_at(header, 8)? != DEFLATED {
        return None;
    }
    let name_len = u16_at(header, 26)?;
    let extra_len = u16_at(header, 28)?;
    Some(30 + name_len + extra_len)
}

/// The keyword, the end of its line, and a zlib header.
fn pdf_header_len(header: &[u8]) -> Option<usize> {
    let line_end = [&b"\r\n"[..], b"\n", b"\r"].into_iter().find(|end| header[PDF_STREAM.len()..].starts_with(end))?;
    let len = PDF_STREAM.len() + line_end.len();
    is_zlib_header(&header[len..]).then_some(len + ZLIB_HEADER_BYTES)
}

fn u16_at(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?).into())
}
