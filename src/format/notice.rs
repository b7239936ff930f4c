//! What every host must know. A notice is an empty file whose name says it all, so it can be left on
//! a full disk and cannot be damaged.

use anyhow::Result;

use super::{Id, nonce};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// This pack is beyond mending.
    Damaged,
    /// A prune is about to remove this pack.
    Leaving,
    /// A later prune is to remove this pack. The notice stays for as long as the pack does.
    Retired,
    /// A repair has found that the snapshot with this origin lacks chunks.
    DataLost,
}

impl Reason {
    /// Whether the notice of this name gives this reason.
    pub fn is_given_in(self, name: &str) -> bool {
        name.starts_with(self.prefix())
    }

    fn prefix(self) -> &'static str {
        match self {
            Reason::Damaged => "damaged-",
            Reason::Leaving => "leaving-",
            Reason::Retired => "retired-",
            Reason::DataLost => "incomplete-",
        }
    }
}

/// A new notice's name. The nonce keeps one process from withdrawing another's.
pub fn name(reason: Reason, subject: &Id) -> Result<String> {
    Ok(format!("{}{subject}-{}", reason.prefix(), nonce()?))
}

/// What a notice is about. If that is a pack, nothing new may rely on it, whatever the reason.
pub fn subject_of(name: &str) -> Option<Id> {
    Id::from_hex(name.split('-').nth(1)?)
}
