//! What opening a repository gives.

use crate::format::Id;
use crate::repo::storage::Storage;

pub struct Opened {
    pub storage: Storage,
    /// The key that the password opened, if the repository is encrypted.
    pub key_id: Option<Id>,
}
