//! Ids, stored records and their codecs, without any I/O. `docs/format.md` specifies the bytes.

pub mod alarm;
pub mod barrier;
pub mod block;
mod byte_string;
pub mod config;
pub mod deflate;
pub mod delta;
mod errors;
pub mod extras;
mod id;
pub mod key_file;
pub mod limits;
pub mod lost_blobs;
pub mod notice;
pub mod omitted;
pub mod pack;
pub mod parity;
mod raw_path;
pub mod recipe;
pub mod record;
pub mod report;
pub mod rewritten_out;
pub mod scope;
pub mod seal;
mod shell_word;
pub mod sketch;
pub mod snapshot;
mod trailer;
pub mod tree;
pub mod unpacked;

pub use byte_string::ByteString;
pub(crate) use errors::ensure_intact;
pub use errors::{damage, too_new};
pub use id::{Id, InvalidId, nonce, random_bytes};
pub use raw_path::{RawPath, escaped, printable};
pub use shell_word::shell_word;
