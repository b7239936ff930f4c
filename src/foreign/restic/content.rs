//! A file's bytes.

use std::io::{self, Read, Seek, SeekFrom};

use anyhow::{Error, Result};

use super::encoding::Hash;
use super::repository::Restic;
use crate::format::ensure_intact;

pub struct Content<'a> {
    restic: &'a Restic,
    blobs: &'a [Hash],
    /// Where each blob ends.
    ends: Vec<u64>,
    position: u64,
    /// The blob that was last read. A stretch of zeros is one blob many times over.
    last: Option<(Hash, Vec<u8>)>,
    /// The repository's own error behind the last one that `Read` gave.
    pub failure: Option<Error>,
}

impl<'a> Content<'a> {
    pub fn new(restic: &'a Restic, blobs: &'a [Hash]) -> Result<Content<'a>> {
        let mut ends = Vec::with_capacity(blobs.len());
        for blob in blobs {
            ends.push(ends.last().unwrap_or(&0) + restic.blob_len(blob)?);
        }
        Ok(Content { restic, blobs, ends, position: 0, last: None, failure: None })
    }

    pub fn len(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// From the position to the end of its blob.
    fn next_bytes(&mut self) -> Result<&[u8]> {
        let number = self.ends.partition_point(|end| *end <= self.position);
        let Some(id) = self.blobs.get(number) else { return Ok(&[]) };
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before]);
        let blob = match self.last.take() {
            Some((last, blob)) if last == *id => blob,
            Some(_) | None => self.restic.blob(id)?,
        };
        ensure_intact!(blob.len() as u64 == self.ends[number] - start, "the index has a wrong length for blob {id:.8}");
        let (_, blob) = self.last.insert((*id, blob));
        Ok(&blob[(self.position - start) as usize..])
    }
}

impl Read for Content<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = match self.next_bytes() {
            Ok(mut bytes) => bytes.read(buffer)?,
            Err(error) => {
                self.failure = Some(error);
                return Err(io::Error::other("restic's repository cannot be read"));
            }
        };
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Content<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.len().checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
