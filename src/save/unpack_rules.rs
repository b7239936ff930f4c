//! Which files are worth unpacking. Getting one back runs at the compressor's speed, so it must be likely to pay.

use crate::format::tree::{Entry, Piece, Time};

const MAX_NEW_FILE_BYTES: u64 = 64 << 20;
const RECENT_SECONDS: i64 = 31 * 24 * 3600;

/// When to store a compressed file as what it holds, with a recipe that gives its bytes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum UnpackMode {
    /// Streams, and files that are likely to change
    #[default]
    Auto,
    /// Every file that is not stored yet
    Always,
    /// None
    Off,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Raw,
    Unpacked,
}

impl Form {
    pub fn of(entry: &Entry) -> Form {
        if entry.content().is_some_and(Piece::is_unpacked_file) { Form::Unpacked } else { Form::Raw }
    }
}

#[derive(Clone, Copy)]
pub struct UnpackRules {
    pub mode: UnpackMode,
    /// What is stored already is not to be trusted.
    pub reread: bool,
    /// The snapshot's.
    pub time: Time,
}

impl UnpackRules {
    /// Whether a file is to be unpacked, unless it is stored already. `has_namesake` is asked only if need be.
    pub fn is_worth_it(&self, len: u64, mtime: Time, old: Option<&Entry>, has_namesake: impl FnOnce() -> bool) -> bool {
        if self.mode != UnpackMode::Auto {
            return self.mode == UnpackMode::Always;
        }
        match old.filter(|old| old.content().is_some()) {
            Some(old) => Form::of(old) == Form::Unpacked || old.size() != len || old.metadata.mtime != mtime,
            None => self.is_small_and_recent(len, mtime) || has_namesake(),
        }
    }

    fn is_small_and_recent(&self, len: u64, mtime: Time) -> bool {
        len <= MAX_NEW_FILE_BYTES && self.time.seconds.saturating_sub(mtime.seconds) <= RECENT_SECONDS
    }
}
