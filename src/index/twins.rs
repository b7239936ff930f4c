//! Finding twins: two packs of metadata that hold the same copies, so that either can be lost.

use std::collections::HashMap;

use anyhow::Result;

use super::{PackRow, View};
use crate::format::pack::PackKind;
use crate::format::{Id, record};

impl View<'_> {
    /// Each pair of twins on which new data may rely. Of more than two such packs, the newest two are the pair.
    pub fn twin_packs(&self) -> Result<Vec<[PackRow; 2]>> {
        let mut by_size: HashMap<u64, Vec<PackRow>> = HashMap::new();
        for pack in self.packs()? {
            if pack.kind == PackKind::Metadata && !pack.noticed && pack.salvaged_at.is_none() {
                by_size.entry(pack.size).or_default().push(pack);
            }
        }
        let mut by_content: HashMap<Id, Vec<PackRow>> = HashMap::new();
        for pack in by_size.into_values().filter(|packs| packs.len() > 1).flatten() {
            by_content.entry(self.content_hash(&pack)?).or_default().push(pack);
        }
        Ok(by_content.into_values().filter_map(|packs| packs.last_chunk().cloned()).collect())
    }

    fn content_hash(&self, pack: &PackRow) -> Result<Id> {
        let mut bytes = Vec::new();
        for copy in self.copies_in_pack(pack.key)? {
            record::append(&mut bytes, &(copy.id, &copy.bases))?;
        }
        Ok(Id::of(&bytes))
    }
}
