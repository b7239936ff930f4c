//! What a prune has found out about each copy, in two bytes for most.

use std::collections::HashSet;

use crate::index::{CopyKey, KeyMap};
use crate::repo::read::Role;
use crate::repo::write::Need;

#[derive(Clone, Copy)]
pub enum Mark {
    /// A snapshot refers to its blob.
    Needed,
    /// A used delta rests on it.
    Base,
    /// The newest snapshot of some host and sources uses it, in either way.
    Current,
    /// A dead base that is to go.
    Dissolved,
    /// An heir of a dissolved base, which is to be stored anew.
    Reencoded,
    /// On a blob's best copy: the blob has been met in this role.
    Seen(Role),
}

impl Mark {
    fn bit(self) -> u16 {
        match self {
            Mark::Needed => 1,
            Mark::Base => 2,
            Mark::Dissolved => 4,
            Mark::Reencoded => 8,
            Mark::Current => 16,
            Mark::Seen(Role::Chunk { .. }) => 32,
            Mark::Seen(Role::List) => 64,
            Mark::Seen(Role::Tree) => 128,
            Mark::Seen(Role::Unpacked { .. }) => 256,
        }
    }
}

#[derive(Default)]
pub struct Marks {
    bits: KeyMap<u16>,
    /// Copies that were tried and could not be read. Only those of blobs with several are tried.
    pub unreadable: HashSet<CopyKey>,
    /// Some blob that is wanted is in no pack.
    pub has_gaps: bool,
}

impl Marks {
    pub fn set(&mut self, key: CopyKey, mark: Mark) {
        *self.bits.get_mut(key) |= mark.bit();
    }

    pub fn clear(&mut self, key: CopyKey, mark: Mark) {
        *self.bits.get_mut(key) &= !mark.bit();
    }

    pub fn has(&self, key: CopyKey, mark: Mark) -> bool {
        self.bits.get(key) & mark.bit() != 0
    }

    /// Whether any snapshot would be the worse without this copy, as things are stored now.
    pub fn is_used(&self, key: CopyKey) -> bool {
        self.has(key, Mark::Needed) || self.has(key, Mark::Base)
    }

    pub fn is_dead_base(&self, key: CopyKey) -> bool {
        self.has(key, Mark::Base) && !self.has(key, Mark::Needed)
    }

    /// For a copy that is used.
    pub fn need(&self, key: CopyKey) -> Need {
        match (self.has(key, Mark::Current), self.has(key, Mark::Base)) {
            (true, false) => Need::Newest,
            (true, true) => Need::BelowNewest,
            (false, _) => Need::History,
        }
    }

    /// Whether it is still there after the prune, in its pack or moved to another.
    pub fn stays_as_it_is(&self, key: CopyKey) -> bool {
        self.is_used(key) && !self.has(key, Mark::Dissolved) && !self.has(key, Mark::Reencoded)
    }
}
