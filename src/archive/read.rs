//! Reading ustar, pax and GNU archives, plain or compressed.

use std::io::{self, BufReader, ErrorKind, Read};
use std::ops::Range;

use anyhow::{Context, Result, bail, ensure};
use tar::{GnuExtSparseHeader, GnuSparseHeader, Header};

use super::pax::{Records, number};
use super::{BLOCK_BYTES, Body, Member, padding};
use crate::format::tree::{Kind, Metadata, Time};
use crate::format::{ByteString, RawPath};

/// For all that describes one member.
const MAX_HEADER_BYTES: u64 = 16 << 20;
const MAX_SPARSE_RANGES: usize = 4 << 20;

/// Gives each member in turn. Reading it gives the present member's data.
pub struct TarReader<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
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
        let len = if wanted == 0 { 0 } else { self.input.read(&mut buffer[..wanted])? };
        self.unread_bytes -= len as u64;
        if len == 0 && wanted > 0 { Err(cut_short()) } else { Ok(len) }
    }
}

impl<'a> TarReader<'a> {
    pub fn new(mut input: impl Read + 'a) -> Result<TarReader<'a>> {
        let mut magic = Vec::new();
        (&mut input).take(6).read_to_end(&mut magic)?;
        let whole = io::Cursor::new(magic.clone()).chain(input);
        let input: Box<dyn Read> = match magic[..] {
            [0x1F, 0x8B, 8, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Box::new(zstd::Decoder::new(whole)?),
            [0xFD, b'7', b'z', b'X', b'Z', 0] => bail!("it is compressed with xz; pipe it through `xz -dc`"),
            [b'B', b'Z', b'h', _, b'1', b'A'] => bail!("it is compressed with bzip2; pipe it through `bzip2 -dc`"),
            _ => Box::new(whole),
        };
        let input = BufReader::with_capacity(256 << 10, input);
        Ok(TarReader { input, global: Records::default(), unread_bytes: 0, padding_bytes: 0, lost_acl: false })
    }

    /// False at the end of the input.
    fn read_block(&mut self, block: &mut [u8; BLOCK_BYTES]) -> io::Result<bool> {
        let mut bytes = Vec::with_capacity(BLOCK_BYTES);
        (&mut self.input).take(BLOCK_BYTES as u64).read_to_end(&mut bytes)?;
        Ok(bytes.try_into().map(|bytes| *block = bytes).is_ok())
    }

    /// Zero blocks end an archive, but another may follow. Reading on also checks a compressor's checksum.
    fn next_header(&mut self) -> Result<Option<Header>> {
        self.unread_bytes += std::mem::take(&mut self.padding_bytes) as u64;
        io::copy(self, &mut io::sink())?;
        let (mut header, mut has_ended) = (Header::new_old(), false);
        while self.read_block(header.as_mut_bytes())? {
            let mut checked = header.clone();
            checked.set_cksum();
            if header.as_bytes().iter().all(|&byte| byte == 0) {
                has_ended = true;
            } else if header.cksum().is_ok_and(|sum| checked.cksum().is_ok_and(|right| right == sum)) {
                return Ok(Some(header));
            } else {
                bail!("it is not a tar file, or a member's header is damaged");
            }
        }
        if has_ended { Ok(None) } else { Err(cut_short().into()) }
    }

    fn start_data(&mut self, size: u64) -> Result<()> {
        ensure!(size <= i64::MAX as u64, "a member has an impossible size");
        (self.unread_bytes, self.padding_bytes) = (size, padding(size));
        Ok(())
    }

    pub fn next_member(&mut self) -> Result<Option<Member>> {
        let (mut records, mut header_bytes) = (self.global.clone(), 0);
        while let Some(header) = self.next_header()? {
            let kind = header.entry_type().as_byte();
            if !b"xgLKV".contains(&kind) {
                let name = RawPath(header.path_bytes().into());
                return self
                    .member(&header, &records)
                    .with_context(|| format!("the member {name} is malformed"))
                    .map(Some);
            }
            self.start_data(header.entry_size()?)?;
            header_bytes += self.unread_bytes;
            ensure!(header_bytes <= MAX_HEADER_BYTES, "a member's headers are over the limit of 16 MiB");
            let mut bytes = Vec::new();
            self.read_to_end(&mut bytes)?;
            let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
            match kind {
                b'L' => records.set("path", text),
                b'K' => records.set("linkpath", text),
                b'V' => {}
                _ => records.parse(&bytes).context("an extended header is malformed")?,
            }
            if kind == b'g' {
                self.global = Records::default();
                self.global.parse(&bytes);
            }
        }
        Ok(None)
    }

    fn member(&mut self, header: &Header, records: &Records) -> Result<Member> {
        let name = records.get("GNU.sparse.name").or(records.get("path"));
        let name = RawPath(name.map_or_else(|| header.path_bytes().into(), Vec::from));
        let link = records.get("linkpath").map(Vec::from).or_else(|| header.link_name_bytes().map(Vec::from));
        let link = RawPath(link.unwrap_or_default());
        let mut metadata = Metadata {
            mode: header.mode()? & 0o7777,
            uid: header.uid().unwrap_or(0) as u32,
            gid: header.gid().unwrap_or(0) as u32,
            user: ByteString(header.username_bytes().unwrap_or_default().into()),
            group: ByteString(header.groupname_bytes().unwrap_or_default().into()),
            mtime: Time { seconds: header.mtime()? as i64, nanos: 0 },
            xattrs: Vec::new(),
        };
        self.lost_acl = !records.apply(&mut metadata);

        let size =
            records.get("size").map_or_else(|| header.entry_size().ok(), number).context("its size is not a number")?;
        let device = || -> Result<_> { Ok((header.device_major()?.unwrap_or(0), header.device_minor()?.unwrap_or(0))) };
        let body = match header.entry_type().as_byte() {
            b'5' => Body::Dir,
            b'1' => Body::HardLink(link),
            b'2' => Body::Special(Kind::Symlink { target: link }),
            b'3' => device().map(|(major, minor)| Body::Special(Kind::CharDevice { major, minor }))?,
            b'4' => device().map(|(major, minor)| Body::Special(Kind::BlockDevice { major, minor }))?,
            b'6' => Body::Special(Kind::Fifo),
            // Only these have data, whatever the size field of the others says.
            kind => {
                self.start_data(size)?;
                match kind {
                    b'D' => Body::Dir,
                    b'0' if name.as_bytes().ends_with(b"/") => Body::Dir,
                    b'0' | b'7' | b'S' => self.file(header, records)?,
                    _ => Body::Unknown,
                }
            }
        };
        Ok(Member { name, metadata, body })
    }

    /// Reads the map of a sparse file, in any of GNU tar's four formats, as offsets and lengths in turn.
    fn file(&mut self, header: &Header, records: &Records) -> Result<Body> {
        let bad_map = "its map of holes is not valid";
        let real_size = records.get("GNU.sparse.realsize").or(records.get("GNU.sparse.size"));
        let (size, map) = match (header.as_gnu().filter(|_| header.entry_type().is_gnu_sparse()), real_size) {
            (Some(gnu), _) => (gnu.real_size()?, self.map_in_headers(&gnu.sparse, gnu.is_extended())?),
            (None, Some(size)) if records.get("GNU.sparse.major").is_some() => {
                (number(size).context(bad_map)?, self.map_in_data()?.context(bad_map)?)
            }
            (None, Some(size)) => {
                let keys: [&[u8]; 3] = [b"GNU.sparse.map", b"GNU.sparse.offset", b"GNU.sparse.numbytes"];
                let values = records.0.iter().filter(|(key, _)| keys.contains(&&key[..]));
                let map: Option<_> =
                    values.flat_map(|(_, value)| value.split(|&byte| byte == b',')).map(number).collect();
                number(size).zip(map).context(bad_map)?
            }
            (None, None) => (self.unread_bytes, vec![0, self.unread_bytes]),
        };
        let ranges = map.as_chunks().0.iter().filter(|[_, len]| *len > 0);
        let data: Vec<Range<u64>> = ranges.map(|&[offset, len]| offset..offset.saturating_add(len)).collect();
        let in_order = size <= i64::MAX as u64
            && data.windows(2).all(|pair| pair[0].end <= pair[1].start)
            && data.last().is_none_or(|last| last.end <= size);
        ensure!(
            in_order && data.iter().map(|range| range.end - range.start).sum::<u64>() == self.unread_bytes,
            bad_map
        );
        Ok(Body::File { size, data })
    }

    fn map_in_headers(&mut self, first: &[GnuSparseHeader], mut is_extended: bool) -> Result<Vec<u64>> {
        let numbers = |ranges: &[GnuSparseHeader]| -> io::Result<Vec<u64>> {
            ranges.iter().filter(|range| !range.is_empty()).flat_map(|range| [range.offset(), range.length()]).collect()
        };
        let mut map = numbers(first)?;
        while is_extended {
            let mut more = GnuExtSparseHeader::new();
            ensure!(self.read_block(more.as_mut_bytes())?, cut_short());
            ensure!(map.len() / 2 <= MAX_SPARSE_RANGES, "it has over {MAX_SPARSE_RANGES} holes");
            map.extend(numbers(more.sparse())?);
            is_extended = more.is_extended();
        }
        Ok(map)
    }

    /// Lines of decimal numbers, the first of which counts the ranges, in whole blocks.
    fn map_in_data(&mut self) -> io::Result<Option<Vec<u64>>> {
        let (mut numbers, mut line) = (Vec::<u64>::new(), Vec::new());
        loop {
            let mut block = [0; BLOCK_BYTES];
            self.read_exact(&mut block)?;
            for byte in block {
                if byte != b'\n' && line.len() <= 20 {
                    line.push(byte);
                    continue;
                }
                let Some(next) = number(&std::mem::take(&mut line)) else { return Ok(None) };
                numbers.push(next);
                if numbers[0] > MAX_SPARSE_RANGES as u64 {
                    return Ok(None);
                } else if numbers.len() as u64 > 2 * numbers[0] {
                    return Ok(Some(numbers.split_off(1)));
                }
            }
        }
    }
}
