//! The small packs that a sync has just fetched whole from a remote. They are the newest, so a read that follows is
//! likely to want their blocks.

use bytes::Bytes;
use lru::LruCache;
use parking_lot::Mutex;

use crate::format::Id;
use crate::index::BlockPlace;

const LIMIT_BYTES: usize = 8 << 20;

pub struct SmallPacks(Mutex<Contents>);

struct Contents {
    files: LruCache<Id, Bytes>,
    total_bytes: usize,
}

impl SmallPacks {
    pub fn new() -> SmallPacks {
        SmallPacks(Mutex::new(Contents { files: LruCache::unbounded(), total_bytes: 0 }))
    }

    pub fn put(&self, pack: Id, file: Bytes) {
        let mut contents = self.0.lock();
        contents.total_bytes += file.len();
        contents.total_bytes -= contents.files.put(pack, file).map_or(0, |earlier| earlier.len());
        while contents.total_bytes > LIMIT_BYTES
            && let Some((_, oldest)) = contents.files.pop_lru()
        {
            contents.total_bytes -= oldest.len();
        }
    }

    pub fn frame(&self, block: &BlockPlace) -> Option<Bytes> {
        let file = self.0.lock().files.peek(&block.pack)?.clone();
        file.get(block.range()).map(|frame| file.slice_ref(frame))
    }
}
