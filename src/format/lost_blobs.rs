//! The blobs that a repair has reported lost. A prune goes on without these, and without no other.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::record::Record;
use super::seal::Keys;
use super::{Id, parity};

/// A longer list is split over several files.
pub const MAX_IDS_IN_A_FILE: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub struct LostBlobs(pub Vec<Id>);

impl Record for LostBlobs {
    const NAME: &'static str = "list of lost blobs";
}

impl LostBlobs {
    pub fn to_file(&self, keys: &Keys, repository: &Id) -> Result<Vec<u8>> {
        parity::protect(&keys.seal_file("losses", &repository.0, &self.encode()?)?)
    }

    pub fn from_file(keys: &Keys, repository: &Id, file: &[u8]) -> Result<LostBlobs> {
        LostBlobs::decode(&keys.unseal_file("losses", &repository.0, parity::payload(file)?)?)
    }
}
