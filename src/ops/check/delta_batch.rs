//! Proving many deltas at once. Their links lie in more blocks than the cache holds, so following one chain after
//! another would decode those blocks again and again. A batch gathers its payloads in one pass over them.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use bytes::Bytes;

use crate::error::unless_lost;
use crate::index::{BlobCopy, Chain, CopyKey};
use crate::repo::Reader;

const MAX_DELTAS: usize = 2048;
const MAX_PAYLOAD_BYTES: usize = 12 << 20;

#[derive(Default)]
pub struct DeltaBatch {
    chains: Vec<Chain>,
    /// The deltas among their links, in the order in which they are stored.
    links: BTreeMap<CopyKey, BlobCopy>,
    payload_bytes: usize,
}

impl DeltaBatch {
    pub fn add(&mut self, chain: Chain) {
        for link in chain.copies().filter(|link| !link.is_full()) {
            if self.links.insert(link.key, link.clone()).is_none() {
                self.payload_bytes += link.payload_len as usize;
            }
        }
        self.chains.push(chain);
    }

    pub fn is_full(&self) -> bool {
        self.chains.len() >= MAX_DELTAS || self.payload_bytes >= MAX_PAYLOAD_BYTES
    }

    /// Returns the deltas that these chains did not give. Other copies of their links still may.
    pub fn unproved(self, reader: &Reader) -> Result<Vec<BlobCopy>> {
        let mut payloads = HashMap::new();
        for (key, link) in &self.links {
            if let Some(payload) = unless_lost(reader.blobs.payload(link))? {
                payloads.insert(*key, Bytes::copy_from_slice(&payload));
            }
        }
        let payload_of = |link: &BlobCopy| match payloads.get(&link.key) {
            Some(payload) => Ok(payload.clone()),
            None => reader.blobs.payload(link),
        };
        let mut unproved = Vec::new();
        for chain in &self.chains {
            reader.monitor().check_interrupt()?;
            if reader.blobs.read_chain_from(chain, payload_of).is_err() {
                unproved.push(chain.top().clone());
            }
        }
        Ok(unproved)
    }
}
