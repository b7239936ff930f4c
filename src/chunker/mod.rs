//! Content-defined chunking: a rolling hash, a cut rule, and what happens at the largest size.
//!
//! ```
//! use cdcbak::chunker::{Chunker, Settings};
//!
//! let mut settings = Settings::default();
//! settings.avg = Some(8192);
//! let chunker = Chunker::new(settings.solve()?)?;
//! let data = vec![7; 100_000];
//! assert_eq!(chunker.slice(&data).map(|chunk| chunk.len).sum::<usize>(), data.len());
//! # Ok::<(), cdcbak::chunker::InvalidSettings>(())
//! ```

mod cutter;
mod distribution;
mod hashes;
mod histogram;
mod iter;
mod lanes;
mod params;
#[cfg(test)]
mod reference;
mod rng;
mod rule;
mod settings;
mod simulate;
mod theory;

pub use cutter::{Chunk, Chunker, Cut};
pub use histogram::{Bucket, SizeReport, SizeSummary};
pub use iter::{ReadChunks, SliceChunks};
pub use params::{AtMax, Hash, InvalidSettings, Params, Rule};
pub use settings::Settings;

pub(crate) use histogram::Histogram;
pub(crate) use iter::{Fill, Segment};
pub(crate) use params::MAX_CHUNK_BYTES;
pub(crate) use rng::Rng;
