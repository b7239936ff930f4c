//! The paths in a git index, which are those that git tracks. `man gitformat-index` gives the format.

use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::digest;

/// Times, device and inode.
const BYTES_BEFORE_MODE: usize = 24;
/// Owner and size.
const BYTES_AFTER_MODE: usize = 12;
/// Set in the mode of a directory and of a submodule, and in no other.
const DIR_MODE: u32 = 0o040_000;
const HAS_MORE_FLAGS: u16 = 0x4000;
/// Among those further flags.
const SKIP_WORKTREE: u16 = 0x4000;
/// In version 4 each path is built on the one before, so a small file can hold very many bytes of them.
const MAX_PATH_BYTES: usize = 1 << 30;
const CUT_SHORT: &str = "it is cut short";

#[derive(Clone, Copy)]
pub enum Hash {
    Sha1,
    Sha256,
}

impl Hash {
    fn algorithm(self) -> &'static digest::Algorithm {
        match self {
            Hash::Sha1 => &digest::SHA1_FOR_LEGACY_USE_ONLY,
            Hash::Sha256 => &digest::SHA256,
        }
    }

    fn len(self) -> usize {
        self.algorithm().output_len()
    }
}

#[derive(Debug, PartialEq)]
pub struct Entry {
    pub path: Vec<u8>,
    /// It stands for all that a directory holds: it is a submodule, or a directory of a sparse index.
    pub is_dir: bool,
    /// A sparse checkout leaves it off the disk.
    pub is_skipped: bool,
}

/// The entries of an index, in no order. A split index keeps most of them in a second file, which `read_shared` is
/// asked for by its name.
pub fn entries(file: &[u8], hash: Hash, read_shared: impl FnOnce(&str) -> Result<Vec<u8>>) -> Result<Vec<Entry>> {
    let (mut entries, link) = parse(file, hash)?;
    let Some(mut link) = link else { return Ok(entries) };
    let id = take(&mut link, hash.len())?;
    if is_zero(id) {
        return Ok(entries);
    }
    let name = format!("sharedindex.{}", hex::encode(id));
    let (shared, _) = parse(&read_shared(&name)?, hash).with_context(|| format!("cannot use {name}"))?;
    let are_deleted = take_bitmap(&mut link, shared.len())?;
    let are_replaced = take_bitmap(&mut link, shared.len())?;

    // The first entries have no path. Each holds all else of the next shared entry that is replaced.
    let replacements = entries.iter().take_while(|entry| entry.path.is_empty()).count();
    let mut merged = entries.split_off(replacements);
    let mut replacements = entries.into_iter();
    for (position, mut entry) in shared.into_iter().enumerate() {
        if are_replaced[position] {
            entry = Entry { path: entry.path, ..replacements.next().context("it replaces more entries than it has")? };
        }
        if !are_deleted[position] {
            merged.push(entry);
        }
    }
    Ok(merged)
}

/// One file's entries, and its `link` extension.
fn parse(file: &[u8], hash: Hash) -> Result<(Vec<Entry>, Option<&[u8]>)> {
    let (mut rest, checksum) = file.split_at(file.len().checked_sub(hash.len()).context(CUT_SHORT)?);
    // With `index.skipHash`, git writes zeros.
    let is_intact = is_zero(checksum) || digest::digest(hash.algorithm(), rest).as_ref() == checksum;
    ensure!(is_intact && take(&mut rest, 4)? == b"DIRC", "it is damaged, or is not an index");
    let version = u32::from_be_bytes(take_array(&mut rest)?);
    ensure!((2..=4).contains(&version), "it is of version {version}, and only 2 to 4 are known");

    let mut entries: Vec<Entry> = Vec::new();
    let mut path_bytes = 0;
    for _ in 0..u32::from_be_bytes(take_array(&mut rest)?) {
        let previous = entries.last().map_or(&[][..], |entry| &entry.path);
        let entry = take_entry(&mut rest, version, hash, previous)?;
        path_bytes += entry.path.len();
        ensure!(path_bytes <= MAX_PATH_BYTES, "its paths are over the limit of 1 GiB");
        entries.push(entry);
    }

    let mut link = None;
    while !rest.is_empty() {
        let name: [u8; 4] = take_array(&mut rest)?;
        let len = u32::from_be_bytes(take_array(&mut rest)?);
        let body = take(&mut rest, len as usize)?;
        match &name {
            b"link" => link = Some(body),
            // An extension that starts with a capital may be passed over.
            b"sdir" | [b'A'..=b'Z', ..] => {}
            _ => bail!("it needs the unknown extension {}", name.escape_ascii()),
        }
    }
    Ok((entries, link))
}

fn take_entry(rest: &mut &[u8], version: u32, hash: Hash, previous: &[u8]) -> Result<Entry> {
    let len_before = rest.len();
    take(rest, BYTES_BEFORE_MODE)?;
    let mode = u32::from_be_bytes(take_array(rest)?);
    take(rest, BYTES_AFTER_MODE + hash.len())?;
    let flags = u16::from_be_bytes(take_array(rest)?);
    let more_flags = if flags & HAS_MORE_FLAGS == 0 { 0 } else { u16::from_be_bytes(take_array(rest)?) };
    let mut path = Vec::new();
    if version == 4 {
        let kept = previous.len().checked_sub(take_number(rest)?).context("a path builds on one that is too short")?;
        path.extend(&previous[..kept]);
    }
    let end = rest.iter().position(|&byte| byte == 0).context(CUT_SHORT)?;
    path.extend(&take(rest, end + 1)?[..end]);
    if version < 4 {
        let len = len_before - rest.len();
        take(rest, len.next_multiple_of(8) - len)?;
    }
    Ok(Entry { path, is_dir: mode & DIR_MODE != 0, is_skipped: more_flags & SKIP_WORKTREE != 0 })
}

/// Seven bits a byte, high ones first. Each further byte also adds one, so that no number has two spellings.
fn take_number(rest: &mut &[u8]) -> Result<usize> {
    let mut number = 0_usize;
    loop {
        let [byte] = take_array(rest)?;
        number = number.saturating_add(usize::from(byte & 0x7F));
        if byte & 0x80 == 0 {
            return Ok(number);
        }
        number = number.saturating_add(1).saturating_mul(128);
    }
}

/// The first `len` bits of a bitmap in EWAH form. There a marker word tells of a run of words whose bits are all the
/// same, and of how many plain words follow it.
fn take_bitmap(rest: &mut &[u8], len: usize) -> Result<Vec<bool>> {
    let mut bits = Vec::new();
    if !rest.is_empty() {
        let _bit_count = take(rest, 4)?;
        let word_count = u32::from_be_bytes(take_array(rest)?) as usize;
        let (words, _) = take(rest, word_count.saturating_mul(8))?.as_chunks();
        let _last_marker = take(rest, 4)?;
        let mut words = words.iter().copied().map(u64::from_be_bytes);
        while let Some(marker) = words.next()
            && bits.len() < len
        {
            let run_bits = ((marker >> 1) as u32 as usize).saturating_mul(64);
            bits.resize(bits.len() + run_bits.min(len), marker & 1 == 1);
            for word in words.by_ref().take((marker >> 33) as usize) {
                bits.extend((0..64).map(|bit| (word >> bit) & 1 == 1));
            }
        }
    }
    bits.resize(len, false);
    Ok(bits)
}

fn take<'a>(rest: &mut &'a [u8], len: usize) -> Result<&'a [u8]> {
    rest.split_off(..len).context(CUT_SHORT)
}

fn take_array<const N: usize>(rest: &mut &[u8]) -> Result<[u8; N]> {
    Ok(take(rest, N)?.try_into()?)
}

fn is_zero(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}
