//! Packs that go into the index in one update. Those that memory should not hold wait in a file.

use anyhow::Result;

use super::Index;
use super::errors::Corrupt;
use super::scratch_file::{ScratchFile, ScratchReader};
use crate::format::Id;
use crate::format::pack::{PackInfo, Trailer};
use crate::format::record::Record;
use crate::format::seal::Salt;

/// They take about 130 bytes each.
const MOST_BLOBS_IN_MEMORY: usize = 50_000;

#[derive(Default)]
pub struct PackBatch {
    blobs: usize,
    first_packs: Vec<PackInfo>,
    later_packs: Vec<SetAside>,
    /// Those of the later packs, one after another.
    trailers: Option<ScratchFile>,
}

/// A pack without its trailer.
struct SetAside {
    id: Id,
    size: u64,
    salt: Salt,
    trailer_len: usize,
}

impl PackBatch {
    pub fn blobs(&self) -> usize {
        self.blobs
    }

    /// After an error, the batch is empty.
    pub fn add(&mut self, index: &Index, pack: PackInfo) -> Result<()> {
        let blobs = blobs_in(&pack);
        if self.blobs < MOST_BLOBS_IN_MEMORY {
            self.first_packs.push(pack);
        } else if let Err(error) = self.set_aside(index, pack) {
            // The file may end in part of a trailer. The next sync finds these packs again.
            *self = PackBatch::default();
            return Err(index.update_failed(error));
        }
        self.blobs += blobs;
        Ok(())
    }

    fn set_aside(&mut self, index: &Index, PackInfo { id, size, salt, trailer }: PackInfo) -> Result<()> {
        let file = match &mut self.trailers {
            Some(file) => file,
            None => self.trailers.insert(ScratchFile::new(index.dir())?),
        };
        let bytes = trailer.encode()?;
        file.write(&bytes)?;
        self.later_packs.push(SetAside { id, size, salt, trailer_len: bytes.len() });
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.first_packs.is_empty()
    }

    /// In the order in which they were added.
    pub(super) fn for_each(self, mut each: impl FnMut(PackInfo) -> Result<()>) -> Result<()> {
        self.first_packs.into_iter().try_for_each(&mut each)?;
        let Some(trailers) = self.trailers else { return Ok(()) };
        let mut trailers = trailers.into_reader()?;
        self.later_packs.into_iter().try_for_each(|pack| each(pack.with_next_of(&mut trailers)?))
    }
}

impl From<Vec<PackInfo>> for PackBatch {
    fn from(first_packs: Vec<PackInfo>) -> PackBatch {
        PackBatch { blobs: first_packs.iter().map(blobs_in).sum(), first_packs, ..PackBatch::default() }
    }
}

fn blobs_in(pack: &PackInfo) -> usize {
    pack.trailer.blocks.iter().map(|block| block.blobs.len()).sum()
}

impl SetAside {
    fn with_next_of(self, trailers: &mut ScratchReader) -> Result<PackInfo> {
        let mut bytes = vec![0; self.trailer_len];
        trailers.read(&mut bytes)?;
        // That would be the local disk's fault, and must not pass for damage to the pack.
        let trailer = Trailer::decode(&bytes).map_err(|_| Corrupt)?;
        Ok(PackInfo { id: self.id, size: self.size, salt: self.salt, trailer })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::examples::{Example, at_depth, delta, full, pack};

    #[test]
    fn packs_come_back_from_the_file_as_they_were_added() {
        let example = Example::of([]);
        let mut packs = vec![pack("many", &vec![full("blob", 9); MOST_BLOBS_IN_MEMORY])];
        packs.push(pack("chain", &[full("base", 90), at_depth(3, delta("link", 90, 9, &["base", "blob"]))]));
        packs.push(pack("last", &[full("other", 7)]));
        let mut batch = PackBatch::default();
        packs.iter().for_each(|pack| batch.add(&example.index, pack.clone()).unwrap());
        assert_eq!((batch.later_packs.len(), batch.blobs()), (2, MOST_BLOBS_IN_MEMORY + 3));
        let mut back = Vec::new();
        let keep = |pack| {
            back.push(pack);
            Ok(())
        };
        batch.for_each(keep).unwrap();
        assert!(back == packs);
    }
}
