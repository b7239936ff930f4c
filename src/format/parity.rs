//! The envelope of every stored file, which lets damage be found and mended:
//! `geometry, payload, checksums, parity shards, checksums, geometry`.

use std::borrow::Cow;

use anyhow::{Result, anyhow};

use super::damage;

pub const GEOMETRY_BYTES: usize = 20;
pub const DEFAULT_PERCENT: u8 = 2;
pub const MAX_PERCENT: u8 = 50;
pub const MAX_FILE_BYTES: usize = 256 << 20;

const MAGIC: u32 = u32::from_le_bytes(*b"CDCB");
const DATA_SHARDS: usize = 400;
const MIN_SHARD_BYTES: usize = 256;
/// Reed-Solomon codes each column of this width apart from the others.
const COLUMN_BYTES: usize = 64;
/// How much of each shard is read at once, and how much of that is coded at once.
const BAND_BYTES: usize = 8192;
const STRIP_BYTES: usize = 1024;
const CHECKSUM_BYTES: usize = 4;
/// With any parity at all, a run of damage this long can be mended.
const PROMISED_RUN_BYTES: usize = 4096;

/// Which of the two tables of checksums may vouch for a shard.
#[derive(Clone, Copy)]
enum Trusted {
    Either,
    First,
    Second,
}

/// What goes before a payload, and what goes after it.
pub struct Envelope {
    pub head: Vec<u8>,
    pub tail: Vec<u8>,
    /// The CRC of the payload that it was worked out from.
    pub payload_checksum: u32,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Geometry {
    payload_bytes: usize,
    shard_bytes: usize,
    parity_shards: usize,
}

impl Geometry {
    fn choose(payload_bytes: usize, percent: u8) -> Geometry {
        let shard_bytes = Geometry::shard_bytes_for(payload_bytes);
        // A ninetieth of the payload is over 1% of the file. A run may also clip a shard at either end.
        let promised = PROMISED_RUN_BYTES.max(payload_bytes / 90).div_ceil(shard_bytes) + 2;
        let asked = (payload_bytes.div_ceil(shard_bytes) * usize::from(percent)).div_ceil(100);
        Geometry { payload_bytes, shard_bytes, parity_shards: if percent == 0 { 0 } else { promised.max(asked) } }
    }

    fn shard_bytes_for(payload_bytes: usize) -> usize {
        payload_bytes.div_ceil(DATA_SHARDS).next_multiple_of(COLUMN_BYTES).max(MIN_SHARD_BYTES)
    }

    pub fn decode(bytes: &[u8; GEOMETRY_BYTES]) -> Option<Geometry> {
        let field = |index: usize| u32::from_le_bytes(bytes.as_chunks().0[index]) as usize;
        let geometry = Geometry { payload_bytes: field(1), shard_bytes: field(2), parity_shards: field(3) };
        let plausible = geometry.payload_bytes > 0
            && geometry.shard_bytes == Geometry::shard_bytes_for(geometry.payload_bytes)
            && geometry.parity_shards <= DATA_SHARDS
            && geometry.file_bytes() <= MAX_FILE_BYTES;
        (plausible && geometry.encode() == bytes).then_some(geometry)
    }

    fn encode(&self) -> Vec<u8> {
        let fields = [MAGIC, self.payload_bytes as u32, self.shard_bytes as u32, self.parity_shards as u32];
        let mut bytes = fields.map(u32::to_le_bytes).concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    /// The copies at the head and the tail of `file` that are intact.
    pub fn found_in(file: &[u8]) -> Vec<Geometry> {
        let mut found: Vec<_> =
            [file.first_chunk(), file.last_chunk()].into_iter().flatten().filter_map(Geometry::decode).collect();
        found.dedup();
        found
    }

    pub fn payload_end(&self) -> usize {
        GEOMETRY_BYTES + self.payload_bytes
    }

    fn data_shards(&self) -> usize {
        self.payload_bytes.div_ceil(self.shard_bytes)
    }

    fn checksums_bytes(&self) -> usize {
        CHECKSUM_BYTES * (self.data_shards() + self.parity_shards)
    }

    pub fn file_bytes(&self) -> usize {
        self.payload_end() + 2 * self.checksums_bytes() + self.parity_shards * self.shard_bytes + GEOMETRY_BYTES
    }

    /// The last one is filled up with zeros.
    fn data_shards_of<'a>(&self, file: &'a [u8]) -> Vec<Cow<'a, [u8]>> {
        let filled = |shard: &'a [u8]| match self.shard_bytes - shard.len() {
            0 => Cow::Borrowed(shard),
            missing => Cow::Owned([shard, &vec![0; missing]].concat()),
        };
        file[GEOMETRY_BYTES..self.payload_end()].chunks(self.shard_bytes).map(filled).collect()
    }

    /// Writes all that surrounds the payload.
    fn wrap_payload(&self, file: &mut Vec<u8>) -> Result<()> {
        file.truncate(self.payload_end());
        let Envelope { head, tail, .. } = self.envelope(|offset, bytes| {
            bytes.copy_from_slice(&file[offset..offset + bytes.len()]);
            Ok(())
        })?;
        file[..GEOMETRY_BYTES].copy_from_slice(&head);
        file.reserve_exact(tail.len());
        file.extend_from_slice(&tail);
        Ok(())
    }

    /// Each 64-byte column is coded apart from the others. So going through the shards a band at a time gives the same
    /// bytes, and the payload need not be in memory.
    fn envelope(&self, read_at: impl Fn(usize, &mut [u8]) -> Result<()>) -> Result<Envelope> {
        let mut hashers = vec![crc32fast::Hasher::new(); self.data_shards()];
        let mut parity = vec![Vec::new(); self.parity_shards];
        let mut band = Vec::new();
        for band_start in (0..self.shard_bytes).step_by(BAND_BYTES) {
            let width = BAND_BYTES.min(self.shard_bytes - band_start);
            band.resize(width * self.data_shards(), 0);
            for (shard, part) in band.chunks_mut(width).enumerate() {
                let start = self.payload_end().min(GEOMETRY_BYTES + shard * self.shard_bytes + band_start);
                let (inside, beyond) = part.split_at_mut(width.min(self.payload_end() - start));
                read_at(start, inside)?;
                beyond.fill(0);
                hashers[shard].update(inside);
            }
            extend_parity(&mut parity, &band, width).map_err(|error| anyhow!("cannot compute parity: {error}"))?;
        }
        let mut of_payload = crc32fast::Hasher::new();
        hashers.iter().for_each(|of_shard| of_payload.combine(of_shard));
        // The last shard's checksum also covers its filling, which is no part of the payload.
        if let Some(last) = hashers.last_mut() {
            last.update(&vec![0; self.data_shards() * self.shard_bytes - self.payload_bytes]);
        }
        let mut checksums: Vec<u8> = hashers.into_iter().flat_map(|hasher| hasher.finalize().to_le_bytes()).collect();
        checksums.extend(checksums_of(parity.iter().map(Vec::as_slice)));
        let head = self.encode();
        let tail = [&checksums[..], &parity.concat(), &checksums, &head].concat();
        Ok(Envelope { head, tail, payload_checksum: of_payload.finalize() })
    }

    /// Keeps the shards that one of the `trusted` checksum tables vouches for, and decodes the rest.
    fn rebuild(&self, damaged: &[u8], trusted: Trusted) -> Option<Vec<u8>> {
        let mut file = damaged.to_vec();
        file.resize(self.file_bytes(), 0);
        let (first_table, rest) = file[self.payload_end()..].split_at(self.checksums_bytes());
        let (parity, second_table) = rest.split_at(self.parity_shards * self.shard_bytes);
        let tables: &[&[u8]] = match trusted {
            Trusted::Either => &[first_table, second_table],
            Trusted::First => &[first_table],
            Trusted::Second => &[second_table],
        };
        let intact = |index: usize, shard: &[u8]| {
            let checksum = crc32fast::hash(shard).to_le_bytes();
            tables.iter().any(|table| table[CHECKSUM_BYTES * index..][..CHECKSUM_BYTES] == checksum)
        };
        let mut data: Vec<_> = self.data_shards_of(&file).into_iter().enumerate().collect();
        data.retain(|(index, shard)| intact(*index, shard));
        if data.len() < self.data_shards() {
            let parity = parity.chunks(self.shard_bytes).enumerate();
            let parity = parity.filter(|(index, shard)| intact(self.data_shards() + index, shard));
            let restored = reed_solomon_simd::decode(self.data_shards(), self.parity_shards, data, parity).ok()?;
            for (index, shard) in restored {
                let start = GEOMETRY_BYTES + index * self.shard_bytes;
                let len = self.shard_bytes.min(self.payload_end() - start);
                file[start..start + len].copy_from_slice(&shard[..len]);
            }
        }
        self.wrap_payload(&mut file).ok()?;
        Some(file)
    }
}

/// `band` holds `width` bytes of each data shard. A strip at a time stays in the processor's cache.
fn extend_parity(parity: &mut [Vec<u8>], band: &[u8], width: usize) -> Result<(), reed_solomon_simd::Error> {
    if parity.is_empty() {
        return Ok(());
    }
    let data_shards = band.len() / width;
    let mut encoder = reed_solomon_simd::ReedSolomonEncoder::new(data_shards, parity.len(), STRIP_BYTES)?;
    for start in (0..width).step_by(STRIP_BYTES) {
        let strip = start..width.min(start + STRIP_BYTES);
        encoder.reset(data_shards, parity.len(), strip.len())?;
        band.chunks(width).try_for_each(|shard| encoder.add_original_shard(&shard[strip.clone()]))?;
        for (shard, part) in parity.iter_mut().zip(encoder.encode()?.recovery_iter()) {
            shard.extend_from_slice(part);
        }
    }
    Ok(())
}

fn geometry_within_limit(payload_end: usize, percent: u8) -> Result<Geometry> {
    let geometry = Geometry::choose(payload_end - GEOMETRY_BYTES, percent);
    anyhow::ensure!(geometry.file_bytes() <= MAX_FILE_BYTES, "a stored file would be over the limit of 256 MiB");
    Ok(geometry)
}

/// Adds the envelope to a file that holds [`GEOMETRY_BYTES`] of room and then its payload.
pub fn protect_in_place(file: &mut Vec<u8>, percent: u8) -> Result<()> {
    geometry_within_limit(file.len(), percent)?.wrap_payload(file)
}

/// The envelope for such a file of `len` bytes that is not in memory. `read_at` fills a buffer from an offset of it.
pub fn envelope_for(len: usize, percent: u8, read_at: impl Fn(usize, &mut [u8]) -> Result<()>) -> Result<Envelope> {
    geometry_within_limit(len, percent)?.envelope(read_at)
}

/// The stored file for a small payload. These always get parity, since it costs them only a few KiB.
pub fn protect(payload: &[u8]) -> Result<Vec<u8>> {
    let mut file = [&[0; GEOMETRY_BYTES], payload].concat();
    protect_in_place(&mut file, DEFAULT_PERCENT)?;
    Ok(file)
}

/// The file as it was written, which `is_original` must confirm.
pub fn heal(file: &[u8], is_original: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
    // Both tables together mend the most. But a run of another file's bytes brings a table that vouches for its
    // shards, and then only the one that the run did not reach will do.
    for trusted in [Trusted::Either, Trusted::First, Trusted::Second] {
        for geometry in Geometry::found_in(file) {
            if let Some(candidate) = geometry.rebuild(file, trusted)
                && is_original(&candidate)
            {
                return Ok(candidate);
            }
        }
    }
    Err(damage("it is damaged beyond what its parity can mend"))
}

/// Whether every checksum holds, which is much quicker to tell than healing is.
pub fn is_intact(file: &[u8]) -> bool {
    let [geometry] = Geometry::found_in(file)[..] else { return false };
    if file.len() != geometry.file_bytes() || file.first_chunk::<GEOMETRY_BYTES>() != file.last_chunk() {
        return false;
    }
    let (first_table, rest) =
        file[geometry.payload_end()..file.len() - GEOMETRY_BYTES].split_at(geometry.checksums_bytes());
    let (parity, second_table) = rest.split_at(rest.len() - geometry.checksums_bytes());
    let data = geometry.data_shards_of(file);
    first_table == second_table
        && checksums_of(data.iter().map(|shard| &shard[..]).chain(parity.chunks(geometry.shard_bytes))) == first_table
}

fn checksums_of<'a>(shards: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    shards.flat_map(|shard| crc32fast::hash(shard).to_le_bytes()).collect()
}

/// The payload of an intact file.
pub fn payload(file: &[u8]) -> Result<&[u8]> {
    let geometry = file.first_chunk().and_then(Geometry::decode);
    geometry
        .and_then(|geometry| file.get(GEOMETRY_BYTES..geometry.payload_end()))
        .ok_or_else(|| damage("it is not a cdcbak file"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::chunker::Rng;

    #[test]
    fn any_promised_run_or_cut_is_mended() {
        let mut rng = Rng::new(1);
        for len in [1, 255, 257, 3000, 102_401, 450_000, 3_000_001] {
            let mut file = [vec![0; GEOMETRY_BYTES], rng.bytes(len)].concat();
            protect_in_place(&mut file, 1).unwrap();
            let run = PROMISED_RUN_BYTES.max(file.len().div_ceil(100));
            let last = file.len() - run;
            let around_payload_end = (0..24).map(|step| (len + GEOMETRY_BYTES).saturating_sub(step * 37).min(last));
            let anywhere: Vec<_> = (0..12).map(|_| rng.word() as usize % last).collect();
            for start in [0, last].into_iter().chain(around_payload_end).chain(anywhere) {
                let mut damaged = file.clone();
                damaged[start..start + run].copy_from_slice(&rng.bytes(run));
                assert!(is_intact(&file) && !is_intact(&damaged));
                assert!(heal(&damaged, |_| true).unwrap() == file, "{len} at {start}");
            }
            assert!(heal(&file[..last], |_| true).unwrap() == file);
            assert!(heal(&file[..len / 2], |_| true).is_err());
        }
    }

    #[test]
    fn a_run_from_a_file_of_the_same_shape_is_mended() {
        let mut rng = Rng::new(2);
        for len in [1, 500, 5000] {
            let [file, other] = [(); 2].map(|()| protect(&rng.bytes(len)).unwrap());
            let last = file.len() - PROMISED_RUN_BYTES;
            for run in (0..last).step_by(199).chain([last]).map(|start| start..start + PROMISED_RUN_BYTES) {
                let mut damaged = file.clone();
                damaged[run.clone()].copy_from_slice(&other[run.clone()]);
                assert!(heal(&damaged, |healed| healed == file).is_ok(), "{len} at {run:?}");
            }
        }
    }

    #[test]
    fn scattered_damage_to_both_tables_is_mended() {
        let file = protect(&Rng::new(3).bytes(50_000)).unwrap();
        let geometry = Geometry::found_in(&file)[0];
        let (half, end) = (geometry.checksums_bytes() / 2, file.len() - GEOMETRY_BYTES);
        let mut damaged = file.clone();
        for range in [100..200, geometry.payload_end()..geometry.payload_end() + half, end - half..end] {
            damaged[range].fill(0);
        }
        assert!(heal(&damaged, |healed| healed == file).is_ok());
    }
}
