//! What the parent snapshot says of a file that is about to be read.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::format::tree::{Entry, Piece, Time};
use crate::format::{Id, RawPath};
use crate::repo::read::{BlobSource, DirReader};

#[derive(Default)]
pub struct Earlier {
    /// The entry of the same name.
    pub entry: Option<Entry>,
    pub dir: Option<Arc<EarlierDir>>,
}

/// A directory as it was. Its listing is read only if it is asked for a namesake.
pub struct EarlierDir {
    tree: Id,
    /// The newest file of each family.
    newest: OnceLock<HashMap<Id, (Time, Vec<Piece>)>>,
}

impl Earlier {
    /// That of the file's last version, or none.
    pub fn content(&self) -> &[Piece] {
        self.entry.as_ref().and_then(Entry::content).unwrap_or_default()
    }

    /// The content of the newest file whose name differs only in digits or by `.gz`, as that of last night's dump does.
    pub fn namesake(&self, blobs: &dyn BlobSource, name: &RawPath) -> Option<&[Piece]> {
        let dir = self.dir.as_ref()?;
        let (_, content) = dir.newest.get_or_init(|| newest_by_family(blobs, &dir.tree)).get(&family_of(name))?;
        Some(content)
    }
}

impl EarlierDir {
    pub fn new(tree: Id) -> Arc<EarlierDir> {
        Arc::new(EarlierDir { tree, newest: OnceLock::new() })
    }
}

/// What cannot be read only costs space.
fn newest_by_family(blobs: &dyn BlobSource, tree: &Id) -> HashMap<Id, (Time, Vec<Piece>)> {
    let mut newest = HashMap::new();
    let mut entries = DirReader::open(blobs, tree).unwrap_or_default();
    while let Ok(Some(entry)) = entries.next(blobs) {
        let family = family_of(&entry.name);
        if let Some(content) = entry.content()
            && newest.get(&family).is_none_or(|(time, _)| *time <= entry.metadata.mtime)
        {
            newest.insert(family, (entry.metadata.mtime, content.to_vec()));
        }
    }
    newest
}

fn family_of(name: &RawPath) -> Id {
    let name = name.as_bytes();
    let mut family = name.strip_suffix(b".gz").unwrap_or(name).to_vec();
    family.retain(|byte| !byte.is_ascii_digit());
    while family.pop_if(|last| b".-_".contains(last)).is_some() {}
    Id::of(&family)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_family_is_a_name_without_its_digits() {
        let is_family = |a: &str, b: &str| family_of(&RawPath::of(a)) == family_of(&RawPath::of(b));
        assert!(is_family("shop-2026-01-31.sql.gz", "shop-2026-02-1.sql.gz"));
        assert!(is_family("app.log", "app.log.2.gz") && is_family("app.log", "app.log-20260131.gz"));
        assert!(!is_family("shop-1.sql.gz", "shed-1.sql.gz") && !is_family("a1.zip", "a1.pdf"));
    }
}
