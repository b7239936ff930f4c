//! Tells from its first bytes how an archive is compressed.

use std::io::{self, Read};

use anyhow::{Result, bail};

const MAGIC_BYTES: u64 = 6;

/// The plain bytes of `input`, whether or not it is compressed.
pub fn decompressed<'a>(mut input: impl Read + 'a) -> Result<Box<dyn Read + 'a>> {
    let mut magic = Vec::new();
    (&mut input).take(MAGIC_BYTES).read_to_end(&mut magic)?;
    let from_start = io::Cursor::new(magic.clone()).chain(input);
    Ok(match magic[..] {
        [0x1F, 0x8B, 8, ..] => Box::new(flate2::read::MultiGzDecoder::new(from_start)),
        // A zstd stream starts with an ordinary frame or a skippable one.
        [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Box::new(zstd::Decoder::new(from_start)?),
        [0xFD, b'7', b'z', b'X', b'Z', 0] => bail!("it is compressed with xz; pipe it through `xz -dc`"),
        [b'B', b'Z', b'h', _, b'1', b'A'] => bail!("it is compressed with bzip2; pipe it through `bzip2 -dc`"),
        _ => Box::new(from_start),
    })
}
