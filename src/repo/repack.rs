//! Moving blobs out of a pack that is to go.

use anyhow::{Error, Result};
use bytes::Bytes;

use super::files::is_loss;
use super::{Repository, Sink};
use crate::format::block::{self, BlobInfo, Block};
use crate::format::sketch::{Sketch, sketch};
use crate::format::{damage, ensure_intact};
use crate::index::BlobCopy;

/// The copies in some neighbouring blocks of one pack, block by block.
pub type BlockRun = Vec<Vec<BlobCopy>>;

impl Repository {
    /// Groups a pack's copies by block, and the blocks that hold any `wanted` one into runs to fetch at once.
    pub(crate) fn block_runs(&self, copies: Vec<BlobCopy>, wanted: impl Fn(&BlobCopy) -> bool) -> Vec<BlockRun> {
        let blocks = copies.chunk_by(|a, b| a.block.key == b.block.key).filter(|block| block.iter().any(&wanted));
        self.runs(blocks.map(<[BlobCopy]>::to_vec).collect(), |copies| &copies[0].block)
    }
}

impl Sink<'_> {
    /// Stores the `wanted` copies of a run again, as they are. Returns why any block could not be read.
    pub fn move_run(&mut self, run: &BlockRun, wanted: impl Fn(&BlobCopy) -> bool) -> Result<Vec<Error>> {
        let repo = self.reader.repo;
        let mut losses = Vec::new();
        for (copies, frame) in
            run.iter().zip(repo.fetch_run(&run.iter().map(|copies| &copies[0].block).collect::<Vec<_>>()))
        {
            repo.monitor().check_interrupt()?;
            match self.move_block(copies, frame, &wanted) {
                Err(error) if is_loss(&error) => losses.push(error),
                moved => moved?,
            }
            repo.monitor().advance(copies[0].block.frame_len.into());
        }
        Ok(losses)
    }

    fn move_block(
        &mut self,
        copies: &[BlobCopy],
        frame: Option<Bytes>,
        wanted: impl Fn(&BlobCopy) -> bool,
    ) -> Result<()> {
        let (repo, place) = (self.reader.repo, &copies[0].block);
        let body = repo.block_body(place, frame)?;
        let plain = block::decompress(&body)?;
        let sketch_key = repo.files.keys.sketch_key();
        let mut kept = Vec::new();
        for copy in copies.iter().filter(|copy| wanted(copy)) {
            let payload = plain.get(copy.payload_range()).ok_or_else(|| damage("a blob lies outside its block"))?;
            ensure_intact!(
                !copy.is_whole() || repo.files.keys.blob_id(payload) == copy.id,
                "blob {} does not match its id",
                copy.id.short()
            );
            let sketch = if copy.is_whole() { sketch(payload, sketch_key) } else { Sketch::new() };
            kept.push((
                BlobInfo {
                    id: copy.id,
                    len: copy.len,
                    payload_len: copy.payload_len,
                    bases: copy.bases.clone(),
                    sketch,
                },
                payload,
            ));
        }
        // A full block that loses nothing is not compressed again.
        if kept.len() == copies.len() && plain.len() >= block::FULL_BYTES / 3 {
            return self
                .writer
                .add_block(place.kind, Block { body: &body, blobs: kept.into_iter().map(|(blob, _)| blob).collect() });
        }
        kept.into_iter().try_for_each(|(blob, payload)| self.put_payload(place.kind, blob, payload))?;
        self.pause()
    }
}
