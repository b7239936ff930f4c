//! An archive as headers and the data between them, up to its end.

use std::io::{self, ErrorKind, Read};

use anyhow::{Result, bail, ensure};

use super::header::Header;
use super::lookahead::Lookahead;
use super::volumes::{self, Continued, VolumeStart};
use super::{BLOCK_BYTES, padding};
use crate::format::RawPath;

/// Reading it gives the data of the last header.
pub struct Blocks<'a> {
    input: Lookahead<'a>,
    /// The member whose data is being read. `None` within headers, and within a map of holes.
    member: Option<RawPath>,
    has_had_member: bool,
    /// The last member whose headers a volume has cut. GNU tar may forget to name it in the volumes that follow.
    cut_in_headers: Option<Continued>,
    unread_bytes: u64,
    /// Zero blocks have come since the last header. They end an archive, though another may follow.
    is_past_end: bool,
    /// Where bytes start that follow the end, and are no archive.
    pub stray_bytes_at: Option<u64>,
    /// The first zero block that stands alone between two members. An end mark has two, so it was probably a header.
    pub lone_zero_block_at: Option<u64>,
    /// Where the first header is that follows an end mark.
    pub second_archive_at: Option<u64>,
}

pub enum Next {
    Header(Box<Header>),
    /// The first header of an archive that follows another.
    NewArchive(Box<Header>),
    End,
}

pub fn cut_short() -> io::Error {
    let advice =
        "the archive is cut short, or is not a tar file, or is one volume of several that must be piped in together";
    io::Error::new(ErrorKind::UnexpectedEof, advice)
}

impl Read for Blocks<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (buffer.len() as u64).min(self.unread_bytes) as usize;
        if wanted == 0 {
            return Ok(0);
        }
        if padding(self.input.offset) == 0 {
            self.pass_volume_in_data()?;
        }
        let next_block = padding(self.input.offset + 1) + 1;
        let bytes = self.input.peek(1)?;
        if bytes.is_empty() {
            return Err(cut_short());
        }
        // A read stops where a volume may start, so that the next one looks closer.
        let most = wanted.min(bytes.len());
        let mut later_blocks = (next_block..most).step_by(BLOCK_BYTES);
        let len = later_blocks.find(|&offset| volumes::may_start_at(&bytes[offset..])).unwrap_or(most);
        buffer[..len].copy_from_slice(&bytes[..len]);
        self.input.take(len);
        self.unread_bytes -= len as u64;
        Ok(len)
    }
}

impl<'a> Blocks<'a> {
    pub fn new(input: Box<dyn Read + 'a>) -> Blocks<'a> {
        let input = Lookahead::new(input);
        Blocks {
            input,
            member: None,
            has_had_member: false,
            cut_in_headers: None,
            unread_bytes: 0,
            is_past_end: false,
            stray_bytes_at: None,
            lone_zero_block_at: None,
            second_archive_at: None,
        }
    }

    /// Says how much data follows the last header.
    pub fn start_data(&mut self, size: u64) -> Result<()> {
        ensure!(size <= i64::MAX as u64, "a member has an impossible size");
        self.unread_bytes = size;
        self.member = None;
        Ok(())
    }

    /// Says that the rest of the data is this member's content.
    pub fn start_content(&mut self, member: &RawPath) {
        self.member = Some(member.clone());
        self.has_had_member = true;
    }

    fn start_of_volume(&mut self) -> io::Result<Option<VolumeStart>> {
        if !volumes::may_start_at(self.input.peek(BLOCK_BYTES)?) {
            return Ok(None);
        }
        Ok(volumes::start_at(self.input.peek(volumes::MAX_START_BYTES)?))
    }

    /// A member may itself hold a volume. So within its content, only one that goes on with that very member counts.
    pub fn pass_volume_in_data(&mut self) -> io::Result<()> {
        let Some(VolumeStart { len, continued }) = self.start_of_volume()? else { return Ok(()) };
        let Some(member) = &self.member else {
            self.cut_in_headers = continued;
            self.input.take(len);
            return Ok(());
        };
        let named = continued.as_ref().or(self.cut_in_headers.as_ref());
        if !named.is_some_and(|named| named.is_named(member.as_bytes())) {
            return Ok(());
        }
        if continued.is_some_and(|continued| continued.remaining_bytes != self.unread_bytes) {
            return Err(io::Error::other("a volume is missing or out of order; give all of them, in turn"));
        }
        self.input.take(len);
        Ok(())
    }

    /// A volume may claim to go on with a file whose own header has yet to come.
    fn pass_volume_before_header(&mut self) -> io::Result<()> {
        let Some(VolumeStart { len, continued: Some(continued) }) = self.start_of_volume()? else { return Ok(()) };
        let follows_extended_header = self.member.is_none();
        if self.has_had_member && (continued.earlier_bytes == 0 || follows_extended_header) {
            self.cut_in_headers = Some(continued);
            self.input.take(len);
        }
        Ok(())
    }

    pub fn unread_bytes(&self) -> u64 {
        self.unread_bytes
    }

    /// Fills `block` with the next, and with zeros where the input ends. Returns how many bytes were read.
    pub fn read_block(&mut self, block: &mut [u8; BLOCK_BYTES]) -> io::Result<usize> {
        let bytes = self.input.peek(BLOCK_BYTES)?;
        let len = bytes.len().min(BLOCK_BYTES);
        block[..len].copy_from_slice(&bytes[..len]);
        block[len..].fill(0);
        self.input.take(len);
        Ok(len)
    }

    /// Passes over the rest of the data. Reading on to the very end also checks a compressor's checksum.
    pub fn next_header(&mut self) -> Result<Next> {
        io::copy(self, &mut io::sink())?;
        if !self.is_past_end {
            self.unread_bytes = padding(self.input.offset) as u64;
            io::copy(self, &mut io::sink())?;
        }
        self.pass_volume_before_header()?;
        let mut block = [0; BLOCK_BYTES];
        let end_of_member = self.input.offset;
        loop {
            let start = self.input.offset;
            let len = self.read_block(&mut block)?;
            if len < BLOCK_BYTES && !self.is_past_end {
                return Err(if len == 0 && start > 0 { lacks_end() } else { cut_short() }.into());
            }
            if len == 0 {
                return Ok(Next::End);
            }
            if block.iter().all(|&byte| byte == 0) {
                self.is_past_end = true;
                continue;
            }
            let Some(header) = Header::checked(block).map(Box::new) else {
                self.judge_stray_bytes(start)?;
                return Ok(Next::End);
            };
            if !std::mem::take(&mut self.is_past_end) {
                return Ok(Next::Header(header));
            }
            if start - end_of_member == BLOCK_BYTES as u64 {
                self.lone_zero_block_at.get_or_insert(end_of_member);
            } else {
                self.second_archive_at.get_or_insert(start);
            }
            return Ok(Next::NewArchive(header));
        }
    }

    /// What is not a header is damage, unless it follows the end and no header follows it.
    fn judge_stray_bytes(&mut self, start: u64) -> Result<()> {
        if start == 0 {
            bail!("it is not a tar file; another kind of archive can be piped in from `bsdtar -cf - @FILE`");
        }
        let damaged = format!("it is not a tar file, or the header at byte {start} is damaged");
        ensure!(self.is_past_end, damaged);
        let mut block = [0; BLOCK_BYTES];
        while self.read_block(&mut block)? > 0 {
            ensure!(Header::checked(block).is_none(), damaged);
        }
        self.stray_bytes_at = Some(start);
        Ok(())
    }
}

/// GNU tar lets this pass. But a writer that dies between two members leaves just such an archive.
fn lacks_end() -> io::Error {
    let advice = "the archive lacks its end mark, so it is probably cut short; if you know it to be whole, pipe its \
                  plain bytes in with `head -c 1024 /dev/zero` after them";
    io::Error::new(ErrorKind::UnexpectedEof, advice)
}
