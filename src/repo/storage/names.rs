//! Where each kind of file lies in a repository.

use anyhow::Result;

use crate::format::{Id, nonce};

pub const CONFIG: &str = "config";
pub const KEYS: &str = "keys";
pub const PACKS: &str = "packs";
pub const SNAPSHOTS: &str = "snapshots";
/// An empty file for each snapshot that was published, and whose forgotten file no prune has removed.
pub const RECEIPTS: &str = "receipts";
/// What each snapshot's file held when it was forgotten.
pub const FORGOTTEN: &str = "forgotten";
/// Marks of the keys that are being removed, or have been.
pub const REVOKED: &str = "revoked";
/// A lasting mark for each origin from whose snapshots `rewrite --forget` has taken files.
pub const REWRITTEN: &str = "rewritten";
/// Lists of the blobs that a repair has reported lost.
pub const LOSSES: &str = "losses";
/// How the last run of each job went, and the last check.
pub const REPORTS: &str = "reports";
/// Format 1: why the snapshots of an origin are unusual.
pub const ALARMS: &str = "alarms";
/// A mark for each unusual origin that a user has accepted.
pub const ACCEPTED: &str = "accepted";
/// A mark for each history or job that a user has declared retired.
pub const DISMISSED: &str = "dismissed";
pub const NOTICES: &str = "notices";
/// Marks that change whenever packs have been removed.
pub const REMOVALS: &str = "removals";
pub const LOCKS: &str = "locks";
/// Where repair sets aside what it cannot mend.
pub const DAMAGED: &str = "damaged";
/// The config and the keys exist twice: without them, nothing else can be read.
pub const SPARE_SUFFIX: &str = ".spare";

pub fn pack_name(id: &Id) -> String {
    format!("{PACKS}/{:02x}/{id}", id.0[0])
}

/// The id in a pack's name, if it is one and lies where that id belongs.
pub fn pack_id(name: &str) -> Option<Id> {
    let id = Id::from_hex(name.rsplit('/').next()?)?;
    (pack_name(&id) == name).then_some(id)
}

pub fn snapshot_name(id: &Id) -> String {
    format!("{SNAPSHOTS}/{id}")
}

/// The id in a snapshot's name, if it is one.
pub fn snapshot_id(name: &str) -> Option<Id> {
    Id::from_hex(name.strip_prefix(SNAPSHOTS)?.strip_prefix('/')?)
}

pub fn receipt_name(id: &Id) -> String {
    format!("{RECEIPTS}/{id}")
}

/// A new name in `dir` for a file about `subject`. No other process will write or reuse it.
pub fn unique_name(dir: &str, subject: &Id) -> Result<String> {
    Ok(format!("{dir}/{subject}-{}", nonce()?))
}

/// What a file is about whose name, without its directory, is an id and perhaps a dash and a nonce.
pub fn subject_of(name: &str) -> Option<Id> {
    Id::from_hex(name.split('-').next()?)
}

pub fn key_name(id: &Id) -> String {
    format!("{KEYS}/{id}")
}

/// The id in the name of a key or of its spare.
pub fn key_id(name: &str) -> Option<Id> {
    Id::from_hex(name.strip_prefix(KEYS)?.strip_prefix('/')?.trim_end_matches(SPARE_SUFFIX))
}

/// A file's name, and then its spare's.
pub fn with_spare(name: &str) -> [String; 2] {
    [name.to_owned(), format!("{name}{SPARE_SUFFIX}")]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_file_in_its_own_place_is_a_pack_or_a_snapshot() {
        let id = Id([0xab; 32]);
        assert_eq!((pack_id(&pack_name(&id)), snapshot_id(&snapshot_name(&id))), (Some(id), Some(id)));
        let upper = id.to_string().to_uppercase();
        for name in [format!("packs/cd/{id}"), format!("packs/{id}"), format!("packs/ab/{upper}"), snapshot_name(&id)] {
            assert_eq!(pack_id(&name), None, "{name}");
        }
        for name in [format!("snapshots/ab/{id}"), format!("snapshots/{id}.replaced"), format!("snapshots/{upper}")] {
            assert_eq!(snapshot_id(&name), None, "{name}");
        }
    }
}
