//! Packs. The payload is `salt, block frames, trailer frame, padding, trailer pointer, salt`.

use std::collections::BTreeMap;
use std::ops::Range;

use anyhow::{Context, Result};
use bytes::Bytes;

use super::block::{self, Block, Table};
use super::parity::{self, GEOMETRY_BYTES, Geometry};
use super::record::Record;
use super::seal::{Keys, SALT_BYTES, Salt, Sealer, padded_len, salt_that_fits};
pub use super::trailer::{BlockInfo, PackKind, Trailer};
use super::{Id, damage, random_bytes};

pub const FULL_BYTES: usize = 32 << 20;
const FULL_BLOBS: usize = 65_536;
const LENGTH_BYTES: usize = 8;
const FIRST_FRAME: usize = GEOMETRY_BYTES + SALT_BYTES;
/// The trailer pointer and the salt.
const FOOTER_BYTES: usize = LENGTH_BYTES + SALT_BYTES;
/// Most trailers fit in this, and a pack no larger is read in one go.
pub const TRAILER_GUESS_BYTES: usize = 96 << 10;
const TRAILER_COMPRESSION_LEVEL: i32 = 1;

/// All that the index keeps about a pack.
#[derive(Clone, Debug, PartialEq)]
pub struct PackInfo {
    pub id: Id,
    pub size: u64,
    pub salt: Salt,
    pub trailer: Trailer,
}

/// Makes a pack's bytes. They stay in memory, unless they are taken away on the way.
pub struct PackBuilder {
    /// All that comes after the bytes that were taken.
    file: Vec<u8>,
    taken_bytes: usize,
    salt: Salt,
    sealer: Sealer,
    trailer: Trailer,
    blob_count: usize,
}

impl PackBuilder {
    /// `file` is a buffer to use again.
    pub fn new(keys: &Keys, kind: PackKind, mut file: Vec<u8>) -> Result<PackBuilder> {
        // The salt also makes every pack's name new, so no old notice can apply to it.
        let salt = random_bytes()?;
        file.clear();
        file.reserve_exact(FULL_BYTES + FULL_BYTES / 4);
        file.extend([0; GEOMETRY_BYTES].iter().chain(&salt));
        let trailer = Trailer { kind, blocks: Vec::new() };
        Ok(PackBuilder { file, taken_bytes: 0, salt, sealer: keys.sealer("pack", &salt)?, trailer, blob_count: 0 })
    }

    pub fn add(&mut self, block: Block) -> Result<()> {
        let offset = self.add_frame(block.body)?;
        self.blob_count += block.blobs.len();
        let frame_len = (self.len() - offset) as u32;
        self.trailer.blocks.push(BlockInfo { offset: offset as u32, frame_len, blobs: block.blobs });
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        self.len() >= FULL_BYTES || self.blob_count >= FULL_BLOBS
    }

    fn len(&self) -> usize {
        self.taken_bytes + self.file.len()
    }

    pub fn bytes_in_memory(&self) -> usize {
        self.file.len()
    }

    /// Hands the bytes that are in memory to `keep`. The pack must then end with [`finish_payload`](Self::finish_payload).
    pub fn take_bytes(&mut self, keep: impl FnOnce(&[u8]) -> Result<()>) -> Result<()> {
        keep(&self.file)?;
        self.taken_bytes += self.file.len();
        self.file.clear();
        Ok(())
    }

    fn add_masked(&mut self, number: usize) {
        let masked = number as u64 ^ self.sealer.mask(self.len());
        self.file.extend(masked.to_le_bytes());
    }

    fn add_frame(&mut self, body: &[u8]) -> Result<usize> {
        let offset = self.len();
        self.add_masked(LENGTH_BYTES + body.len() + self.sealer.tag_bytes());
        let start = self.file.len();
        self.file.extend_from_slice(body);
        self.sealer.seal_in_part(&mut self.file, start, offset + LENGTH_BYTES, &[])?;
        Ok(offset)
    }

    /// Random bytes, so that the pack's size says little about what it holds.
    fn add_padding(&mut self) -> Result<()> {
        let end = self.file.len();
        self.file.resize(padded_len(self.len() + FOOTER_BYTES) - FOOTER_BYTES - self.taken_bytes, 0);
        getrandom::fill(&mut self.file[end..]).context("the system gave no random numbers")
    }

    pub fn finish(self, parity_percent: u8) -> Result<(PackInfo, Vec<u8>)> {
        let trailer = self.trailer.encode()?;
        self.finish_with(&trailer, parity_percent)
    }

    /// The file, with what `forge` makes of the true trailer as its encoded one.
    #[cfg(test)]
    pub fn finish_forged(self, forge: impl FnOnce(Trailer) -> Vec<u8>) -> Vec<u8> {
        let trailer = forge(self.trailer.clone());
        self.finish_with(&trailer, 0).unwrap().1
    }

    /// The last bytes of the payload. The envelope is left to whoever took the others.
    pub fn finish_payload(mut self) -> Result<(Salt, Trailer, Vec<u8>)> {
        self.end_payload(&self.trailer.encode()?)?;
        Ok((self.salt, self.trailer, self.file))
    }

    fn end_payload(&mut self, encoded_trailer: &[u8]) -> Result<()> {
        let trailer = block::compress(encoded_trailer, TRAILER_COMPRESSION_LEVEL)?;
        let trailer_offset = self.add_frame(&trailer)?;
        if self.sealer.is_keyed() {
            self.add_padding()?;
        }
        self.add_masked(trailer_offset);
        self.file.extend(self.salt);
        Ok(())
    }

    fn finish_with(mut self, encoded_trailer: &[u8], parity_percent: u8) -> Result<(PackInfo, Vec<u8>)> {
        self.end_payload(encoded_trailer)?;
        parity::protect_in_place(&mut self.file, parity_percent)?;
        let info =
            PackInfo { id: Id::of(&self.file), size: self.file.len() as u64, salt: self.salt, trailer: self.trailer };
        Ok((info, self.file))
    }
}

/// Opens the frames of one pack.
pub struct PackOpener(Sealer);

impl PackOpener {
    pub fn new(keys: &Keys, salt: &Salt) -> Result<PackOpener> {
        Ok(PackOpener(keys.sealer("pack", salt)?))
    }

    /// The number at the start of `bytes`, which lie at `offset` of the pack.
    fn unmask(&self, bytes: &[u8], offset: usize) -> Option<usize> {
        let number = u64::from_le_bytes(*bytes.first_chunk()?) ^ self.0.mask(offset);
        (number <= parity::MAX_FILE_BYTES as u64).then_some(number as usize)
    }

    /// The compressed body of the frame that starts `bytes`, which lie at `offset` of the pack.
    pub fn unseal<'a>(&self, bytes: &'a mut [u8], offset: usize) -> Result<&'a [u8]> {
        let sealed = self.unmask(bytes, offset).and_then(|len| bytes.get_mut(LENGTH_BYTES..len));
        let sealed = sealed.ok_or_else(|| damage("a block is cut short or overwritten"))?;
        self.0.unseal(sealed, offset + LENGTH_BYTES, &[])
    }

    pub fn trailer(&self, bytes: &mut [u8], offset: usize) -> Result<Trailer> {
        Trailer::decode(&block::decompress(self.unseal(bytes, offset)?)?)
    }

    /// Every intact frame with its compressed body, found without the trailer.
    pub fn scan<'a>(&'a self, file: &'a [u8]) -> impl Iterator<Item = (Range<usize>, Vec<u8>)> + 'a {
        let mut next = FIRST_FRAME;
        std::iter::from_fn(move || {
            let (range, body) = (next..file.len()).find_map(|offset| self.intact_frame_at(file, offset))?;
            next = range.end;
            Some((range, body))
        })
    }

    fn intact_frame_at(&self, file: &[u8], offset: usize) -> Option<(Range<usize>, Vec<u8>)> {
        let range = offset..offset + self.unmask(&file[offset..], offset)?;
        let mut frame = file.get(range.clone())?.to_vec();
        let body = self.unseal(&mut frame, offset).ok()?;
        Some((range, body.to_vec()))
    }

    /// If a block of a plain pack starts at `offset` and decodes, a salt under which its checksum holds.
    fn salt_of_block_at(&self, file: &[u8], offset: usize) -> Option<Salt> {
        let frame = &file[offset..];
        let sealed = frame.get(LENGTH_BYTES..self.unmask(frame, offset)?)?;
        let (body, tag) = sealed.split_last_chunk()?;
        let plain = block::decompress(body).ok()?;
        if Table::of(&plain).is_err() {
            return None;
        }
        Some(salt_that_fits(offset + LENGTH_BYTES, body, tag))
    }
}

/// The salt and the trailer of a pack of `size` bytes, from as few of them as will do.
pub fn read_trailer(keys: &Keys, size: usize, read: impl Fn(Range<usize>) -> Result<Bytes>) -> Result<(Salt, Trailer)> {
    let unreadable = || damage("its trailer cannot be read");
    let head = read(0..FIRST_FRAME)?;
    let geometry = head.first_chunk().and_then(Geometry::decode);
    let end = geometry.filter(|geometry| geometry.file_bytes() == size).ok_or_else(unreadable)?.payload_end();
    let start = end.saturating_sub(TRAILER_GUESS_BYTES);
    let tail = read(start..end)?;
    if tail.len() != end - start {
        return Err(unreadable());
    }
    let footer = tail.last_chunk::<FOOTER_BYTES>().ok_or_else(unreadable)?;
    // A misdirected write can bring another pack's trailer, along with the salt that opens it.
    let salt = *footer.last_chunk().filter(|salt| head.ends_with(*salt)).ok_or_else(unreadable)?;
    let opener = PackOpener::new(keys, &salt)?;
    let offset = opener.unmask(footer, end - FOOTER_BYTES).filter(|&offset| offset < end).ok_or_else(unreadable)?;
    let frame = if offset >= start { tail.slice(offset - start..) } else { read(offset..end)? };
    Ok((salt, opener.trailer(&mut Vec::from(frame), offset)?))
}

pub fn trailer_in(keys: &Keys, file: &Bytes) -> Result<(Salt, Trailer)> {
    read_trailer(keys, file.len(), |range| Ok(file.slice(range.start.min(file.len())..range.end.min(file.len()))))
}

/// The salt of a damaged pack: the one at both its ends, or else the one that opens the most of it.
pub fn likeliest_salt(keys: &Keys, file: &[u8]) -> Salt {
    let salts = stored_salts(file);
    // Two zeroed ends agree too.
    if let [head, tail] = salts[..]
        && head == tail
        && head != Salt::default()
    {
        return head;
    }
    // Of equals the last wins, and a stored salt is surer than one worked out.
    let candidates = salt_of_frames(keys, file).into_iter().chain(salts);
    candidates.max_by_key(|salt| bytes_opened_by(salt, keys, file)).unwrap_or_default()
}

/// What lies where a salt belongs: before the first frame, and at the end of the payload.
fn stored_salts(file: &[u8]) -> Vec<Salt> {
    let mut ends = vec![FIRST_FRAME];
    ends.extend(Geometry::found_in(file).iter().map(Geometry::payload_end));
    ends.into_iter().filter_map(|end| file.get(..end)?.last_chunk().copied()).collect()
}

fn bytes_opened_by(salt: &Salt, keys: &Keys, file: &[u8]) -> usize {
    let Ok(opener) = PackOpener::new(keys, salt) else { return 0 };
    opener.scan(file).map(|(range, _)| range.len()).sum()
}

/// In a plain pack, the salt that fits the most blocks that decode.
fn salt_of_frames(keys: &Keys, file: &[u8]) -> Option<Salt> {
    // A plain pack's masks do not depend on its salt, so any salt finds the frames.
    let opener = PackOpener::new(keys, &Salt::default()).ok()?;
    if opener.0.is_keyed() {
        return None;
    }
    let mut votes = BTreeMap::<Salt, usize>::new();
    for offset in FIRST_FRAME..file.len() {
        if let Some(salt) = opener.salt_of_block_at(file, offset) {
            *votes.entry(salt).or_default() += 1;
        }
    }
    votes.into_iter().max_by_key(|&(_, count)| count).map(|(salt, _)| salt)
}
