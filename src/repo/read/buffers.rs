//! Memory for decoded blocks.
//!
//! They are large, differ in size, and pass from thread to thread. On the allocator's heaps that leaves gaps nearly as
//! large as the cache. So each buffer is a mapping of its own, which the system resizes in place. And it is used again,
//! since a new one costs a page fault for every 4 KiB.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;

use crate::format::block;
use crate::parallel::cores;

/// A smaller block does well enough on a heap.
const LARGE_BYTES: u32 = 256 << 10;
/// glibc gives a request of over 32 MiB a mapping of its own, and keeps it so when it shrinks. Only what is used takes memory.
const OWN_MAPPING_BYTES: usize = 33 << 20;
/// One is seldom spare for long, since blocks leave the cache as others come.
const MOST_SPARE_BUFFERS: usize = 4;

#[derive(Clone, Default)]
pub struct Buffers {
    spare: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Buffers {
    /// A block's plain bytes, of which `payload_bytes` are expected.
    pub fn decompress(&self, body: &[u8], payload_bytes: u32) -> Result<Bytes> {
        if payload_bytes < LARGE_BYTES {
            return Ok(block::decompress(body)?.into());
        }
        let spare = self.spare.lock().pop();
        let mut plain = spare.unwrap_or_else(|| Vec::with_capacity(OWN_MAPPING_BYTES));
        block::decompress_into(body, &mut plain)?;
        plain.shrink_to_fit();
        Ok(Bytes::from_owner(Lent { plain, home: self.clone() }))
    }
}

struct Lent {
    plain: Vec<u8>,
    home: Buffers,
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.plain
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        let mut spare = self.home.spare.lock();
        if spare.len() < cores().min(MOST_SPARE_BUFFERS) {
            spare.push(std::mem::take(&mut self.plain));
        }
    }
}
