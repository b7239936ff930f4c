//! A pack that is being filled. Where the store allows it, a large one grows there and not in memory.

use anyhow::{Result, ensure};
use bytes::Bytes;

use super::Storage;
use super::names::{PACKS, pack_name};
use crate::format::Id;
use crate::format::block::Block;
use crate::format::pack::{PackBuilder, PackInfo, PackKind};
use crate::format::parity::{self, Envelope, GEOMETRY_BYTES};
use crate::store::Draft;

/// A pack that stays smaller, as most of a night's do, is written in one go.
const MOST_BYTES_IN_MEMORY: usize = 1 << 20;
const READ_BYTES: usize = 256 << 10;

pub struct OpenPack {
    builder: PackBuilder,
    place: Place,
}

enum Place {
    MemoryWhileSmall,
    /// The store takes only whole files.
    Memory,
    Disk(Written),
}

/// The part of a pack that has left memory.
struct Written {
    draft: Box<dyn Draft>,
    len: usize,
    payload_checksum: crc32fast::Hasher,
}

impl OpenPack {
    /// `buffer` is one to use again.
    pub fn new(storage: &Storage, kind: PackKind, buffer: Vec<u8>) -> Result<OpenPack> {
        let builder = PackBuilder::new(&storage.keys, kind, buffer)?;
        Ok(OpenPack { builder, place: Place::MemoryWhileSmall })
    }

    pub fn add(&mut self, storage: &Storage, block: Block) -> Result<()> {
        self.builder.add(block)?;
        if self.builder.bytes_in_memory() <= MOST_BYTES_IN_MEMORY {
            return Ok(());
        }
        if matches!(self.place, Place::MemoryWhileSmall) {
            self.place = match storage.files.draft(PACKS)? {
                Some(draft) => Place::Disk(Written { draft, len: 0, payload_checksum: crc32fast::Hasher::new() }),
                None => Place::Memory,
            };
        }
        match &mut self.place {
            Place::Disk(written) => self.builder.take_bytes(|bytes| written.append(bytes)),
            Place::MemoryWhileSmall | Place::Memory => Ok(()),
        }
    }

    pub fn is_full(&self) -> bool {
        self.builder.is_full()
    }

    /// Adds its trailer and parity, and stores it durably. If it was in memory, its file is returned too.
    pub fn store(self, storage: &Storage) -> Result<(PackInfo, Option<Bytes>)> {
        let parity_percent = storage.settings.parity_percent;
        let Place::Disk(mut written) = self.place else {
            let (pack, file) = self.builder.finish(parity_percent)?;
            let file = Bytes::from(file);
            storage.add_pack(&pack.id, file.clone())?;
            return Ok((pack, Some(file)));
        };
        let (salt, trailer, last_bytes) = self.builder.finish_payload()?;
        written.append(&last_bytes)?;
        let (id, size) = written.finish(parity_percent)?;
        Ok((PackInfo { id, size, salt, trailer }, None))
    }
}

impl Written {
    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.draft.write_at(self.len, bytes)?;
        self.payload_checksum.update(payload_in(bytes, self.len));
        self.len += bytes.len();
        Ok(())
    }

    /// Returns the pack's id and size.
    fn finish(mut self, parity_percent: u8) -> Result<(Id, u64)> {
        let read_at = |offset, bytes: &mut [u8]| Ok(self.draft.read_at(offset, bytes)?);
        let envelope = parity::envelope_for(self.len, parity_percent, read_at)?;
        let id = self.id_in(&envelope)?;
        self.draft.write_at(0, &envelope.head)?;
        self.draft.write_at(self.len, &envelope.tail)?;
        self.draft.finish(&pack_name(&id))?;
        Ok((id, (self.len + envelope.tail.len()) as u64))
    }

    /// The id must never vouch for bytes that the disk has changed, nor for parity that was made from such bytes.
    fn id_in(&self, envelope: &Envelope) -> Result<Id> {
        let mut hasher = blake3::Hasher::new();
        let mut checksum = crc32fast::Hasher::new();
        let mut buffer = vec![0; READ_BYTES];
        for offset in (0..self.len).step_by(READ_BYTES) {
            let bytes = &mut buffer[..READ_BYTES.min(self.len - offset)];
            self.draft.read_at(offset, bytes)?;
            checksum.update(payload_in(bytes, offset));
            if offset == 0 {
                bytes[..envelope.head.len()].copy_from_slice(&envelope.head);
            }
            hasher.update(bytes);
        }
        let as_written = self.payload_checksum.clone().finalize();
        ensure!(
            checksum.finalize() == as_written && envelope.payload_checksum == as_written,
            "a new pack changed while it was written; test the repository's disk and this computer's memory"
        );
        Ok(Id(hasher.update(&envelope.tail).finalize().into()))
    }
}

/// The bytes at this offset of a pack's file, without the room that is left for the envelope.
fn payload_in(bytes: &[u8], offset: usize) -> &[u8] {
    bytes.get(GEOMETRY_BYTES.saturating_sub(offset)..).unwrap_or_default()
}
