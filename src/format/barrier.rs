//! The file with which `upgrade` stops the builds that know only format 1 and are running already.
//!
//! Such a build reads the config only when it starts, but reads every new file in `snapshots/` before it removes a
//! pack. The barrier lies there, is sealed as a snapshot is, and holds a record that is too new for that build.

use anyhow::Result;

use super::Id;
use super::parity::{self, GEOMETRY_BYTES};
use super::seal::Keys;

/// A snapshot's padded record: its length, and a lone version byte.
const CONTENT: [u8; 5] = [1, 0, 0, 0, 2];

/// Its bytes follow from the repository's id and keys, so later builds know it by its name and never read it.
pub fn file(keys: &Keys, repository: &Id) -> Result<Vec<u8>> {
    // A fixed salt is safe, since it never seals anything else.
    let salt = blake3::derive_key("cdcbak 2 barrier", &repository.0);
    let sealed = keys.seal_file_with_salt(&salt, "snapshot", &repository.0, &CONTENT)?;
    let mut file = [&[0; GEOMETRY_BYTES], &sealed[..]].concat();
    parity::protect_in_place(&mut file, 0)?;
    Ok(file)
}
