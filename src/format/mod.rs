//! Ids, stored records and their codecs, without any I/O. `docs/format.md` specifies the bytes.

pub mod block;
pub mod config;
pub mod delta;
mod id;
pub mod key_file;
pub mod notice;
pub mod pack;
pub mod parity;
mod raw_path;
pub mod record;
pub mod seal;
pub mod sketch;
pub mod snapshot;
pub mod tree;

pub use id::{Id, random_bytes};
pub use raw_path::{RawPath, escaped};

/// Stored bytes that are not what was written.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damage(pub String);

/// Something that a later release wrote.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0} is unknown to this build; upgrade cdcbak")]
pub struct TooNew(pub String);

pub fn damage(what: impl Into<String>) -> anyhow::Error {
    Damage(what.into()).into()
}

/// Returns [`Damage`] unless the condition holds.
macro_rules! ensure_intact {
    ($condition:expr, $($message:tt)+) => {
        let intact: bool = $condition;
        if !intact {
            return Err($crate::format::damage(format!($($message)+)));
        }
    };
}
pub(crate) use ensure_intact;
