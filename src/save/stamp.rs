//! How the file cache knows that a file need not be read again.

use anyhow::Result;

use crate::format::tree::Entry;
use crate::format::{Id, record};
use crate::index::Stamp;

/// Something that changes whenever a file does, and is known without reading it.
pub type Fingerprint = [u64; 6];

/// For what is known by these bytes, and not by an inode.
pub fn fingerprint_of(bytes: &[u8]) -> Fingerprint {
    let mut fingerprint = Fingerprint::default();
    for (word, bytes) in fingerprint.iter_mut().zip(Id::of(bytes).0.as_chunks().0) {
        *word = u64::from_le_bytes(*bytes);
    }
    fingerprint
}

/// Says that a file with this fingerprint was saved as this entry. Since it binds the two, a stale
/// or foreign file cache can only fail to match.
pub fn stamp(fingerprint: &Fingerprint, entry: &Entry) -> Result<Stamp> {
    let mut bytes = Vec::with_capacity(256);
    record::append(&mut bytes, &(fingerprint, &entry.name, &entry.metadata, &entry.kind))?;
    Ok(Id::of(&bytes).0.as_chunks().0[0])
}
