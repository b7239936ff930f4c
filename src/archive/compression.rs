//! Tells from its first bytes how an archive is compressed.

use std::io::{self, BufReader, Read};

use anyhow::Result;

use super::BLOCK_BYTES;
use super::decompressor::{Decompressor, Program};
use super::header::Header;
use super::second_stream::{Joins, PlainBytes};
use super::streams::{Codec, Streams};

pub enum Compression {
    None,
    BuiltIn(Codec),
    /// As GNU tar does, we leave the rarer kinds to their own programs.
    External(Program),
}

impl Compression {
    pub fn of(start: &[u8]) -> Compression {
        // A plain archive starts with a file's name, which could look like any of the marks below.
        if start.first_chunk().is_some_and(|block| Header::checked(*block).is_some()) {
            return Compression::None;
        }
        let program = |kind, command, package, joins| Compression::External(Program { kind, command, package, joins });
        let external =
            |kind, command, package| program(kind, command, package, Joins::ReadUnlessPadded(PlainBytes::Never));
        let copying =
            |kind, command, package| program(kind, command, package, Joins::ReadUnlessPadded(PlainBytes::MayAppear));
        let of_bsdtar = |kind| copying(kind, "bsdcat", "libarchive-tools");
        match start {
            [0x1F, 0x8B, 8, ..] => Compression::BuiltIn(Codec::Gzip),
            // A zstd stream starts with an ordinary frame or a skippable one.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Compression::BuiltIn(Codec::Zstd),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => program("xz", "xz -dc", "xz-utils", Joins::Read),
            // On a pipe, bsdtar pads its output with zeros. Without this flag, xz takes them for damage, as lz4 does.
            [0x5D, 0, 0, ..] => program("lzma", "xz -dc --single-stream", "xz-utils", Joins::NeverRead),
            [0x04, 0x22, 0x4D, 0x18, ..] | [0x02, 0x21, 0x4C, 0x18, ..] => of_bsdtar("lz4"),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => external("bzip2", "bzip2 -dc", "bzip2"),
            [b'L', b'Z', b'I', b'P', ..] => external("lzip", "lzip -dc", "lzip"),
            [0x89, b'L', b'Z', b'O', ..] => copying("lzop", "lzop -dc", "lzop"),
            [0x1F, 0x9D, ..] => external("compress", "gzip -dc", "gzip"),
            _ if start.starts_with(b"LRZI") => of_bsdtar("lrzip"),
            _ if start.starts_with(b"GRZipII") => of_bsdtar("grzip"),
            _ if start.starts_with(b"begin ") || start.starts_with(b"begin-base64 ") => of_bsdtar("uuencode"),
            _ => Compression::None,
        }
    }
}

/// The plain bytes of `input`, whether or not it is compressed.
pub fn decompressed<'a>(mut input: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let mut start = Vec::new();
    (&mut input).take(BLOCK_BYTES as u64).read_to_end(&mut start)?;
    let compression = Compression::of(&start);
    let from_start = io::Cursor::new(start).chain(input);
    Ok(match compression {
        Compression::None => Box::new(from_start),
        Compression::BuiltIn(codec) => Box::new(Streams::new(codec, BufReader::with_capacity(64 << 10, from_start))?),
        Compression::External(program) => Box::new(Decompressor::start(program, from_start)?),
    })
}
