//! Reading the members of an archive in any of tar's formats, plain or compressed.

use std::io::{self, Read};
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use tar::{GnuExtSparseHeader, GnuHeader};

use super::blocks::{Blocks, Next, cut_short};
use super::compression::decompressed;
use super::header::{Header, field, kind, up_to_nul};
use super::pax::{Records, number};
use super::repeats::Repeats;
use super::{BLOCK_BYTES, Body, Member, attributes, sparse};
use crate::format::tree::{Kind, Metadata, Time};
use crate::format::{ByteString, RawPath};

/// For all that describes one member.
const MAX_HEADER_BYTES: u64 = 16 << 20;
const BAD_MAP: &str = "its map of holes is not valid";
const IS_CONTINUED: &str = "it starts in an earlier volume; pipe in all the volumes, in turn";

/// Gives each member in turn. Reading it gives the present member's data.
pub struct TarReader<'a> {
    blocks: Blocks<'a>,
    /// The records that apply to every member from here on.
    global: Records,
    /// The next member is the rest of a file that starts in an earlier volume.
    is_continued: bool,
    /// What the present member has and cannot be saved with, such as `its ACL, which is malformed`.
    pub lost: Vec<&'static str>,
    pub repeats: Repeats,
}

/// What the headers before a member's own say of it. Of two of a kind, the last counts.
#[derive(Default, PartialEq)]
struct Extensions {
    long_names: Records,
    records: Records,
}

impl Read for TarReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.blocks.read(buffer)
    }
}

impl<'a> TarReader<'a> {
    pub fn new(input: impl Read + 'a) -> Result<TarReader<'a>> {
        let blocks = Blocks::new(decompressed(input)?);
        Ok(TarReader {
            blocks,
            global: Records::default(),
            is_continued: false,
            lost: Vec::new(),
            repeats: Repeats::default(),
        })
    }

    /// After the last member: the offset of any bytes that follow the archive's end and are no archive.
    pub fn stray_bytes_at(&self) -> Option<u64> {
        self.blocks.stray_bytes_at
    }

    /// After the last member: the offset of the first zero block that stands where a header should.
    pub fn lone_zero_block_at(&self) -> Option<u64> {
        self.blocks.lone_zero_block_at
    }

    /// After the last member: the offset at which members went on after an end mark.
    pub fn second_archive_at(&self) -> Option<u64> {
        self.blocks.second_archive_at
    }

    pub fn next_member(&mut self) -> Result<Option<Member>> {
        let mut extensions = Extensions::default();
        let mut header_bytes = 0;
        loop {
            let header = match self.blocks.next_header()? {
                Next::Header(header) => header,
                _ if extensions != Extensions::default() => bail!("a member's header is missing, so it is damaged"),
                Next::NewArchive(header) => {
                    self.global = Records::default();
                    header
                }
                Next::End => return Ok(None),
            };
            if !kind::NOT_MEMBERS.contains(&header.kind()) {
                self.repeats.count_member_under(&self.global)?;
                // Later records override earlier ones.
                let records = Records([extensions.long_names.0, self.global.0.clone(), extensions.records.0].concat());
                let name = name_of(&header, &records);
                let failed = format!("the member {name} is malformed");
                return self.member(name, &header, &records).context(failed).map(Some);
            }
            self.blocks.start_data(header.number(field::SIZE).context("an extended header has no size")?)?;
            header_bytes += self.blocks.unread_bytes();
            ensure!(header_bytes <= MAX_HEADER_BYTES, "a member's headers are over the limit of 16 MiB");
            self.read_extension(header.kind(), &mut extensions)?;
        }
    }

    fn read_extension(&mut self, kind: u8, extensions: &mut Extensions) -> Result<()> {
        let mut bytes = Vec::new();
        self.read_to_end(&mut bytes)?;
        let records = || Records::parse(&bytes).context("an extended header is malformed");
        match kind {
            kind::LONG_NAME => extensions.long_names.set("path", up_to_nul(&bytes)),
            kind::LONG_LINK => extensions.long_names.set("linkpath", up_to_nul(&bytes)),
            kind::VOLUME_LABEL => {}
            kind::GLOBAL_RECORDS => {
                self.global = records()?;
                // It says nothing of any member, and may be long.
                self.global.0.retain(|(key, _)| key != b"comment");
                self.is_continued |= self.global.get("GNU.volume.filename").is_some();
            }
            _ => extensions.records = records()?,
        }
        Ok(())
    }

    fn member(&mut self, name: RawPath, header: &Header, records: &Records) -> Result<Member> {
        self.lost.clear();
        let mut metadata = self.metadata(header, records)?;
        self.lost.extend(attributes::apply(records, &mut metadata));
        let body = self.body(header, records, &name)?;
        self.blocks.start_content(&name);
        Ok(Member { name, metadata, body })
    }

    fn metadata(&mut self, header: &Header, records: &Records) -> Result<Metadata> {
        let mode: u32 = header.number(field::MODE).context("its mode is not a number")?;
        let uid = number_in(header, field::UID, records, "uid");
        let gid = number_in(header, field::GID, records, "gid");
        if uid.is_none() || gid.is_none() {
            self.lost.push("the number of its owner or group, which is malformed");
        }
        let plain_mtime = header.number(field::MTIME).map(|seconds| Time { seconds, nanos: 0 });
        let mtime = if records.get("mtime").is_some() { records.time() } else { plain_mtime };
        if mtime.is_none() {
            self.lost.push("its exact time, which is malformed");
        }
        let owner_name = |field, key| match records.get(key) {
            Some(name) => ByteString(up_to_nul(name).into()),
            None => header.owner_name(field),
        };
        Ok(Metadata {
            mode: mode & 0o7777,
            uid: uid.unwrap_or(0),
            gid: gid.unwrap_or(0),
            user: owner_name(field::USER, "uname"),
            group: owner_name(field::GROUP, "gname"),
            mtime: mtime.or(plain_mtime).unwrap_or_default(),
            ..Metadata::default()
        })
    }

    fn body(&mut self, header: &Header, records: &Records, name: &RawPath) -> Result<Body> {
        let is_continued = std::mem::take(&mut self.is_continued);
        let is_file = matches!(header.kind(), kind::FILE | kind::OLD_FILE | kind::CONTIGUOUS_FILE);
        Ok(match header.kind() {
            kind::DIR => Body::Dir,
            // The oldest format has no type for a directory.
            _ if is_file && name.as_bytes().ends_with(b"/") => Body::Dir,
            kind::HARD_LINK => Body::HardLink(link_target(header, records)),
            kind::SYMLINK => Body::Special(Kind::Symlink { target: link_target(header, records) }),
            kind::CHAR_DEVICE => {
                let (major, minor) = device_numbers(header, records)?;
                Body::Special(Kind::CharDevice { major, minor })
            }
            kind::BLOCK_DEVICE => {
                let (major, minor) = device_numbers(header, records)?;
                Body::Special(Kind::BlockDevice { major, minor })
            }
            kind::FIFO => Body::Special(Kind::Fifo),
            // Only these have data, whatever the size field of the others says.
            with_data => {
                let size = number_in(header, field::SIZE, records, "size").context("its size is not a number")?;
                self.blocks.start_data(size)?;
                if is_continued || with_data == kind::CONTINUATION {
                    Body::Unusable(IS_CONTINUED)
                } else if is_file || with_data == kind::SPARSE_FILE {
                    self.file(header, records)?
                } else if with_data == kind::DIR_WITH_LISTING {
                    Body::Dir
                } else {
                    Body::Unusable("its type is not one that a snapshot can hold")
                }
            }
        })
    }

    fn file(&mut self, header: &Header, records: &Records) -> Result<Body> {
        let (size, map) = self.size_and_map(header, records)?;
        let data = sparse::checked_ranges(&map, size, self.blocks.unread_bytes()).context(BAD_MAP)?;
        Ok(Body::File { size, data })
    }

    /// A file's size with its holes, and its map in any of GNU tar's four formats.
    fn size_and_map(&mut self, header: &Header, records: &Records) -> Result<(u64, Vec<u64>)> {
        if header.kind() == kind::SPARSE_FILE {
            let gnu = header.as_gnu().context("its map of holes is not in GNU tar's format")?;
            return Ok((gnu.real_size()?, self.map_in_headers(gnu)?));
        }
        let Some(size) = records.get("GNU.sparse.realsize").or(records.get("GNU.sparse.size")) else {
            // A file without holes is one range.
            let size = self.blocks.unread_bytes();
            return Ok((size, vec![0, size]));
        };
        let size = number(size).context(BAD_MAP)?;
        let map = match records.get("GNU.sparse.major") {
            None | Some(b"0") => sparse::map_in_records(records),
            Some(_) => sparse::map_in_data(self)?,
        };
        Ok((size, map.context(BAD_MAP)?))
    }

    /// In GNU tar's old format, the map starts in the member's header and may go on in further ones.
    fn map_in_headers(&mut self, first: &GnuHeader) -> Result<Vec<u64>> {
        let mut map = sparse::map_in_header(&first.sparse)?;
        let mut is_extended = first.is_extended();
        while is_extended {
            let mut more = GnuExtSparseHeader::new();
            self.blocks.pass_volume_in_data()?;
            ensure!(self.blocks.read_block(more.as_mut_bytes())? == BLOCK_BYTES, cut_short());
            ensure!(map.len() / 2 <= sparse::MAX_RANGES, "it has over {} holes", sparse::MAX_RANGES);
            map.extend(sparse::map_in_header(more.sparse())?);
            is_extended = more.is_extended();
        }
        Ok(map)
    }
}

/// The number in the record `key`, or without one, in the header's own field.
fn number_in<T>(header: &Header, field: Range<usize>, records: &Records, key: &str) -> Option<T>
where
    T: TryFrom<i128>,
{
    match records.get(key) {
        Some(digits) => number::<i128>(digits)?.try_into().ok(),
        None => header.number(field),
    }
}

fn name_of(header: &Header, records: &Records) -> RawPath {
    match records.get("GNU.sparse.name").or(records.get("path")) {
        Some(name) => RawPath(up_to_nul(name).into()),
        None => RawPath(header.name()),
    }
}

fn link_target(header: &Header, records: &Records) -> RawPath {
    RawPath(records.get("linkpath").map_or(header.text(field::LINK), up_to_nul).into())
}

fn device_numbers(header: &Header, records: &Records) -> Result<(u32, u32)> {
    let major = number_in(header, field::MAJOR, records, "SCHILY.devmajor");
    let minor = number_in(header, field::MINOR, records, "SCHILY.devminor");
    major.zip(minor).context("its device is not a number")
}
