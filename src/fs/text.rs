//! Text files as people really save them: with a BOM, in UTF-16, with any line ending.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::format::escaped;

const MAX_BYTES: u64 = 256 << 20;

/// Reads a file, or standard input for `-`, and [`decode`]s it.
pub fn read(path: &Path) -> Result<Vec<u8>> {
    read_with(path, decode)
}

pub fn read_with<T>(path: &Path, interpret: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    let read = || interpret(&read_bounded(super::read::file_or_stdin(path)?)?);
    read().with_context(|| format!("cannot read {}", escaped(path)))
}

pub fn read_bounded(reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is over the limit of 256 MiB for a text file");
    Ok(bytes)
}

/// Removes a BOM, turns UTF-16 into UTF-8, and ends every line in LF. Other bytes stay, since they may be file names.
/// Password files pass through here, so a change to these rules can lock users out.
pub fn decode(bytes: &[u8]) -> Result<Vec<u8>> {
    // Without a BOM, UTF-16 shows in the zero half of most characters.
    let mostly_zero = |half: usize| {
        bytes.len().is_multiple_of(2)
            && bytes.iter().skip(half).step_by(2).filter(|&&byte| byte == 0).count() > bytes.len() / 3
    };
    let mut text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => return Err(anyhow!("it is in UTF-32; save it as UTF-8")),
        [0xEF, 0xBB, 0xBF, rest @ ..] => rest.to_vec(),
        [0xFF, 0xFE, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xFE, 0xFF, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        _ if mostly_zero(1) => from_utf16(bytes, u16::from_le_bytes)?,
        _ if mostly_zero(0) => from_utf16(bytes, u16::from_be_bytes)?,
        _ => bytes.to_vec(),
    };
    // In a list separated by NULs, a CR is part of a name.
    if !text.contains(&0) {
        // A run of CRs, with the LF after it if there is one, is one line end.
        text.dedup_by(|next, previous| {
            let is_crlf = *previous == b'\r' && matches!(*next, b'\r' | b'\n');
            if is_crlf {
                *previous = *next;
            }
            is_crlf
        });
        for byte in &mut text {
            if *byte == b'\r' {
                *byte = b'\n';
            }
        }
    }
    Ok(text)
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>> {
    let (pairs, rest) = bytes.as_chunks();
    let decoded: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    match decoded {
        Ok(text) if rest.is_empty() => Ok(text.into_bytes()),
        _ => Err(anyhow!("it looks like UTF-16 but is not valid; save it as UTF-8")),
    }
}

/// Decoded text that must be UTF-8 throughout.
pub fn utf8(text: Vec<u8>) -> Result<String> {
    let bad = text.iter().position(|&byte| byte == 0).or(str::from_utf8(&text).err().map(|error| error.valid_up_to()));
    match bad {
        Some(at) => Err(anyhow!(
            "line {} is not UTF-8 text; save the file as UTF-8",
            text[..at].split(|&byte| byte == b'\n').count()
        )),
        None => Ok(String::from_utf8(text)?),
    }
}

/// Replaces a leading `~` with the home directory, as a shell would have.
pub fn expand_home(path: &Path) -> PathBuf {
    match (path.strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.to_owned(),
    }
}
