//! What every host must know about a pack. A notice is an empty file whose name says it all, so it
//! can be left on a full disk and cannot be damaged.

use anyhow::Result;

use super::{Id, random_bytes};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Damaged,
    /// A prune is about to remove it.
    Leaving,
}

/// A new notice's name. The nonce keeps one process from withdrawing another's.
pub fn name(reason: Reason, pack: &Id) -> Result<String> {
    let word = match reason {
        Reason::Damaged => "damaged",
        Reason::Leaving => "leaving",
    };
    Ok(format!("{word}-{pack}-{}", hex::encode(random_bytes::<8>()?)))
}

/// The pack that a notice is about. Whatever the reason, nothing new may rely on that pack.
pub fn pack_of(name: &str) -> Option<Id> {
    Id::from_hex(name.split('-').nth(1)?)
}
