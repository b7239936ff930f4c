//! Reading ustar, pax and GNU archives, plain or compressed.

use std::io::{self, BufReader, ErrorKind, Read};

use anyhow::{Context, Result, ensure};
use tar::{GnuExtSparseHeader, GnuHeader, Header};

use super::compression::decompressed;
use super::pax::{Acls, Records, number};
use super::{BLOCK_BYTES, Body, Member, padding, sparse};
use crate::format::tree::{Kind, Metadata, Time};
use crate::format::{ByteString, RawPath};

/// For all that describes one member.
const MAX_HEADER_BYTES: u64 = 16 << 20;
const BUFFER_BYTES: usize = 256 << 10;
const BAD_MAP: &str = "its map of holes is not valid";

/// The types of header, by the byte that marks them.
mod kind {
    pub const FILE: u8 = b'0';
    pub const HARD_LINK: u8 = b'1';
    pub const SYMLINK: u8 = b'2';
    pub const CHAR_DEVICE: u8 = b'3';
    pub const BLOCK_DEVICE: u8 = b'4';
    pub const DIR: u8 = b'5';
    pub const FIFO: u8 = b'6';
    pub const CONTIGUOUS_FILE: u8 = b'7';
    pub const SPARSE_FILE: u8 = b'S';
    /// GNU tar's incremental archives list a directory's names as its data.
    pub const DIR_WITH_LISTING: u8 = b'D';

    pub const RECORDS: u8 = b'x';
    pub const GLOBAL_RECORDS: u8 = b'g';
    pub const LONG_NAME: u8 = b'L';
    pub const LONG_LINK: u8 = b'K';
    pub const VOLUME_LABEL: u8 = b'V';
    /// These only describe what follows them.
    pub const NOT_MEMBERS: [u8; 5] = [RECORDS, GLOBAL_RECORDS, LONG_NAME, LONG_LINK, VOLUME_LABEL];
}

/// Gives each member in turn. Reading it gives the present member's data.
pub struct TarReader<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    /// The records that apply to every member from here on.
    global: Records,
    unread_bytes: u64,
    padding_bytes: usize,
    /// The present member has an ACL that is malformed, or names someone who is unknown here.
    pub lost_acl: bool,
}

fn cut_short() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the archive is cut short, or is not a tar file")
}

impl Read for TarReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (buffer.len() as u64).min(self.unread_bytes) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        let len = self.input.read(&mut buffer[..wanted])?;
        if len == 0 {
            return Err(cut_short());
        }
        self.unread_bytes -= len as u64;
        Ok(len)
    }
}

impl<'a> TarReader<'a> {
    pub fn new(input: impl Read + 'a) -> Result<TarReader<'a>> {
        let input = BufReader::with_capacity(BUFFER_BYTES, decompressed(input)?);
        Ok(TarReader { input, global: Records::default(), unread_bytes: 0, padding_bytes: 0, lost_acl: false })
    }

    /// False at the end of the input.
    fn read_block(&mut self, block: &mut [u8; BLOCK_BYTES]) -> io::Result<bool> {
        let mut bytes = Vec::with_capacity(BLOCK_BYTES);
        (&mut self.input).take(BLOCK_BYTES as u64).read_to_end(&mut bytes)?;
        if bytes.len() < BLOCK_BYTES {
            return Ok(false);
        }
        block.copy_from_slice(&bytes);
        Ok(true)
    }

    fn start_data(&mut self, size: u64) -> Result<()> {
        ensure!(size <= i64::MAX as u64, "a member has an impossible size");
        self.unread_bytes = size;
        self.padding_bytes = padding(size);
        Ok(())
    }

    fn skip_rest_of_data(&mut self) -> io::Result<()> {
        self.unread_bytes += std::mem::take(&mut self.padding_bytes) as u64;
        io::copy(self, &mut io::sink())?;
        Ok(())
    }

    /// Zero blocks end an archive, but another may follow. Reading on also checks a compressor's checksum.
    fn next_header(&mut self) -> Result<Option<Header>> {
        self.skip_rest_of_data()?;
        let mut header = Header::new_old();
        let mut has_ended = false;
        while self.read_block(header.as_mut_bytes())? {
            if header.as_bytes().iter().all(|&byte| byte == 0) {
                has_ended = true;
                continue;
            }
            ensure!(checksum_holds(&header), "it is not a tar file, or a member's header is damaged");
            return Ok(Some(header));
        }
        if has_ended { Ok(None) } else { Err(cut_short().into()) }
    }

    pub fn next_member(&mut self) -> Result<Option<Member>> {
        let mut records = self.global.clone();
        let mut header_bytes = 0;
        while let Some(header) = self.next_header()? {
            let kind = header.entry_type().as_byte();
            if !kind::NOT_MEMBERS.contains(&kind) {
                let name = RawPath(header.path_bytes().into());
                let member =
                    self.member(&header, &records).with_context(|| format!("the member {name} is malformed"))?;
                return Ok(Some(member));
            }
            self.start_data(header.entry_size()?)?;
            header_bytes += self.unread_bytes;
            ensure!(header_bytes <= MAX_HEADER_BYTES, "a member's headers are over the limit of 16 MiB");
            self.read_extension(kind, &mut records)?;
        }
        Ok(None)
    }

    /// Adds to `records` what a header that is not a member says about the next one that is.
    fn read_extension(&mut self, kind: u8, records: &mut Records) -> Result<()> {
        let mut bytes = Vec::new();
        self.read_to_end(&mut bytes)?;
        let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        match kind {
            kind::LONG_NAME => records.set("path", text),
            kind::LONG_LINK => records.set("linkpath", text),
            kind::VOLUME_LABEL => {}
            _ => records.parse(&bytes).context("an extended header is malformed")?,
        }
        if kind == kind::GLOBAL_RECORDS {
            self.global = Records::default();
            // The same bytes have just been parsed, so this cannot fail.
            self.global.parse(&bytes);
        }
        Ok(())
    }

    fn member(&mut self, header: &Header, records: &Records) -> Result<Member> {
        let name = name_of(header, records);
        let mut metadata = plain_metadata(header)?;
        self.lost_acl = records.apply(&mut metadata) == Acls::Lost;
        let body = self.body(header, records, &name)?;
        Ok(Member { name, metadata, body })
    }

    fn body(&mut self, header: &Header, records: &Records, name: &RawPath) -> Result<Body> {
        let size = match records.get("size") {
            Some(digits) => number(digits),
            None => header.entry_size().ok(),
        };
        let size = size.context("its size is not a number")?;
        Ok(match header.entry_type().as_byte() {
            kind::DIR => Body::Dir,
            kind::HARD_LINK => Body::HardLink(link_target(header, records)),
            kind::SYMLINK => Body::Special(Kind::Symlink { target: link_target(header, records) }),
            kind::CHAR_DEVICE => {
                let (major, minor) = device_numbers(header)?;
                Body::Special(Kind::CharDevice { major, minor })
            }
            kind::BLOCK_DEVICE => {
                let (major, minor) = device_numbers(header)?;
                Body::Special(Kind::BlockDevice { major, minor })
            }
            kind::FIFO => Body::Special(Kind::Fifo),
            // Only these have data, whatever the size field of the others says.
            with_data => {
                self.start_data(size)?;
                match with_data {
                    kind::DIR_WITH_LISTING => Body::Dir,
                    kind::FILE if name.as_bytes().ends_with(b"/") => Body::Dir,
                    kind::FILE | kind::CONTIGUOUS_FILE | kind::SPARSE_FILE => self.file(header, records)?,
                    _ => Body::Unknown,
                }
            }
        })
    }

    fn file(&mut self, header: &Header, records: &Records) -> Result<Body> {
        let (size, map) = self.size_and_map(header, records)?;
        let data = sparse::checked_ranges(&map, size, self.unread_bytes).context(BAD_MAP)?;
        Ok(Body::File { size, data })
    }

    /// A file's size with its holes, and its map in any of GNU tar's four formats.
    fn size_and_map(&mut self, header: &Header, records: &Records) -> Result<(u64, Vec<u64>)> {
        if header.entry_type().is_gnu_sparse()
            && let Some(gnu) = header.as_gnu()
        {
            return Ok((gnu.real_size()?, self.map_in_headers(gnu)?));
        }
        let Some(size) = records.get("GNU.sparse.realsize").or(records.get("GNU.sparse.size")) else {
            // A file without holes is one range.
            return Ok((self.unread_bytes, vec![0, self.unread_bytes]));
        };
        let size = number(size).context(BAD_MAP)?;
        let map = if records.get("GNU.sparse.major").is_some() {
            sparse::map_in_data(self)?
        } else {
            sparse::map_in_records(records)
        };
        Ok((size, map.context(BAD_MAP)?))
    }

    /// In GNU tar's old format, the map starts in the member's header and may go on in further ones.
    fn map_in_headers(&mut self, first: &GnuHeader) -> Result<Vec<u64>> {
        let mut map = sparse::map_in_header(&first.sparse)?;
        let mut is_extended = first.is_extended();
        while is_extended {
            let mut more = GnuExtSparseHeader::new();
            ensure!(self.read_block(more.as_mut_bytes())?, cut_short());
            ensure!(map.len() / 2 <= sparse::MAX_RANGES, "it has over {} holes", sparse::MAX_RANGES);
            map.extend(sparse::map_in_header(more.sparse())?);
            is_extended = more.is_extended();
        }
        Ok(map)
    }
}

fn checksum_holds(header: &Header) -> bool {
    let mut recomputed = header.clone();
    recomputed.set_cksum();
    matches!((header.cksum(), recomputed.cksum()), (Ok(stored), Ok(right)) if stored == right)
}

fn name_of(header: &Header, records: &Records) -> RawPath {
    match records.get("GNU.sparse.name").or(records.get("path")) {
        Some(name) => RawPath(name.into()),
        None => RawPath(header.path_bytes().into()),
    }
}

fn link_target(header: &Header, records: &Records) -> RawPath {
    match records.get("linkpath") {
        Some(target) => RawPath(target.into()),
        None => RawPath(header.link_name_bytes().unwrap_or_default().into()),
    }
}

/// What the header itself says, which records may override.
fn plain_metadata(header: &Header) -> io::Result<Metadata> {
    Ok(Metadata {
        mode: header.mode()? & 0o7777,
        uid: header.uid().unwrap_or(0) as u32,
        gid: header.gid().unwrap_or(0) as u32,
        user: ByteString(header.username_bytes().unwrap_or_default().into()),
        group: ByteString(header.groupname_bytes().unwrap_or_default().into()),
        mtime: Time { seconds: header.mtime()? as i64, nanos: 0 },
        ..Metadata::default()
    })
}

fn device_numbers(header: &Header) -> io::Result<(u32, u32)> {
    Ok((header.device_major()?.unwrap_or(0), header.device_minor()?.unwrap_or(0)))
}
