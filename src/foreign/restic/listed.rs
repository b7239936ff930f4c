//! The lists of blobs that index files and the headers of packs hold.

use anyhow::Result;
use serde::Deserialize;

use super::encoding::{Hash, parse_document};
use crate::format::damage;

/// What an index file or a pack's header says of one blob.
#[derive(Deserialize)]
pub struct ListedBlob {
    pub id: Hash,
    pub offset: u32,
    pub length: u32,
    #[serde(default)]
    pub uncompressed_length: u32,
}

#[derive(Deserialize)]
pub struct ListedPack {
    pub id: Hash,
    pub blobs: Option<Vec<ListedBlob>>,
}

#[derive(Deserialize)]
struct IndexFile {
    packs: Option<Vec<ListedPack>>,
}

pub fn parse_index_file(plain: &[u8]) -> Result<Vec<ListedPack>> {
    Ok(parse_document::<IndexFile>(plain)?.packs.unwrap_or_default())
}

pub fn parse_pack_header(mut header: &[u8]) -> Result<Vec<ListedBlob>> {
    let mut blobs = Vec::new();
    let mut offset: u32 = 0;
    while !header.is_empty() {
        let is_compressed = match take(&mut header)? {
            [0 | 1] => false,
            [2 | 3] => true,
            _ => return Err(damage("its header has a blob of an unknown kind")),
        };
        let length = u32::from_le_bytes(take(&mut header)?);
        let uncompressed_length = if is_compressed { u32::from_le_bytes(take(&mut header)?) } else { 0 };
        blobs.push(ListedBlob { id: Hash(take(&mut header)?), offset, length, uncompressed_length });
        offset = offset.checked_add(length).ok_or_else(|| damage("its header has impossible lengths"))?;
    }
    Ok(blobs)
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk().ok_or_else(|| damage("its header is cut short"))?;
    *bytes = rest;
    Ok(*taken)
}
